"""The finished runs of a study, kept so that it can resume."""

import json
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from pydantic import BaseModel, ValidationError

from flowloom._report.model import Cell, Row
from topologies.errors import InputError

_VERSION = 1


class _Versioned(BaseModel):
    version: int = 1


class _Entry(BaseModel):
    key: str
    rows: list[dict[str, Cell]] | None


class Journal:
    """A line of JSON per run, only ever appended. A key's last line counts, and one without rows voids it.

    A line that an interruption tore is passed over, so its run is done again.
    """

    def __init__(self, folder: Path) -> None:
        self.rows: dict[str, list[Row]] = {}
        self._path = folder / "journal.jsonl"
        self._append("")
        text = self._path.read_bytes()
        for line in text.splitlines():
            with suppress(ValidationError):
                if (version := _Versioned.model_validate_json(line).version) > _VERSION:
                    raise InputError(
                        f"{self._path} has version {version}, and this Flowloom reads up to {_VERSION}; "
                        "upgrade it, or choose another folder with --out"
                    )
                self._take(_Entry.model_validate_json(line))
        if text and not text.endswith(b"\n"):
            self._append("\n")

    def record(self, key: str, rows: list[Row] | None) -> None:
        line = json.dumps({"version": _VERSION, "key": key, "rows": rows})
        self._append(line + "\n")
        self._take(_Entry.model_validate_json(line))

    def forget(self, keys: Iterable[str]) -> None:
        for key in self.rows.keys() & keys:
            self.record(key, None)

    def _take(self, entry: _Entry) -> None:
        if entry.rows is None:
            self.rows.pop(entry.key, None)
        else:
            self.rows[entry.key] = list(entry.rows)

    def _append(self, text: str) -> None:
        try:
            self._path.parent.mkdir(parents=True, exist_ok=True)
            with self._path.open("a+") as file:
                file.write(text)
        except FileExistsError:
            raise InputError(f"{self._path.parent} is not a folder; choose another with --out") from None
        except OSError as error:
            raise InputError(f"cannot write {self._path}: {error.strerror}") from None
