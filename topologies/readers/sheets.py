"""A sheet of a workbook, as the text of a table."""

import os
import re
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from topologies.errors import InputError, listed
from topologies.limits import MAX_FILE_BYTES, MAX_VALUES, require_within
from topologies.readers.apart import parse_apart
from topologies.text import tidy

_NAME = re.compile(r"(.+\.(?:xlsx|xlsm|xlsb|xls|ods))(?::(.+))?", re.IGNORECASE)
_SIGNATURES = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_CPU_S, _MEMORY_MB = 4, 400


class Sheet(NamedTuple):
    path: Path
    name: str


def sheet_named_by(source: str) -> Sheet | None:
    """``source`` is FILE or FILE:SHEET. Some programs give plain text a workbook's name, and that is none."""
    if not (match := _NAME.fullmatch(source)) or not os.access(match[1], os.R_OK):
        return None
    path = Path(match[1])
    if not path.is_file():
        return None
    with path.open("rb") as file:
        return Sheet(path, match[2] or "") if file.read(4) in _SIGNATURES else None


def read_sheet(sheet: Sheet, note: Callable[[str], None]) -> str:
    """A row of the sheet is a line of the text."""
    require_within(sheet.path.stat().st_size, MAX_FILE_BYTES, "bytes")
    found = parse_apart("sheet_text", sheet.path, sheet.name, MAX_VALUES, cpu_s=_CPU_S, memory_mb=_MEMORY_MB)
    if found["others"] and not sheet.name:
        note(f"sheets ignored: {listed(found['others'])}; choose one as FILE:SHEET")
    if not found["text"].strip():
        raise InputError("is empty")
    return tidy(found["text"])
