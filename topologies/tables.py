"""Reads CSV as spreadsheets and people write it: with any separator, and a title on top."""

import csv
import io
import re
from collections.abc import Callable, Collection, Iterator, Mapping
from itertools import islice
from typing import NamedTuple

from topologies.errors import InputError, unknown
from topologies.forms import is_near_miss

_SEPARATORS = ",;\t|"
_HEADER_WITHIN = 100
_END = "\0"  # No text holds it. Put after the last line, it lands inside a cell whose quote was left open.


class Row(NamedTuple):
    """``cells`` holds the cells that are not empty, by column."""

    line: int
    cells: dict[str, str]


class Table(NamedTuple):
    separator: str
    columns: list[str]
    rows: Iterator[Row]


def read_table(
    text: str, spellings: Mapping[str, str], required: Collection[str], note: Callable[[str], None]
) -> Table:
    """``spellings`` maps each accepted heading, in lower case with underscores, to its column."""
    lines = text.split("\n", _HEADER_WITHIN)[:_HEADER_WITHIN]
    candidates = [
        (i, separator, _headings(line, separator))
        for i, line in enumerate(lines)
        for separator in _SEPARATORS
    ]
    skipped, separator, headings = max(candidates, key=lambda found: len(spellings.keys() & found[2]))
    if not spellings.keys() & headings:
        raise InputError(f"found no header row; it needs the columns {', '.join(required)}")
    columns = [spellings.get(heading, "") for heading in headings]
    foreign = [heading for heading in headings if heading and heading not in spellings]
    absent = tuple(set(spellings.values()) - set(columns))
    problems = [
        *(unknown("column", heading, absent) for heading in foreign if is_near_miss(heading, absent)),
        *(f"column {column!r} is given twice" for column in spellings.values() if columns.count(column) > 1),
        *(f"column {column!r} is missing" for column in required if column not in columns),
    ]
    if problems:
        raise InputError(f"line {skipped + 1}: {problems[0]}")
    if foreign:
        note(f"columns ignored: {', '.join(foreign)}")
    return Table(separator, columns, _rows(text, separator, skipped + 1, headings, columns))


def _headings(line: str, separator: str) -> list[str]:
    cells = next(csv.reader([line[:10_000]], delimiter=separator, skipinitialspace=True), [])
    return list(map(_heading, cells))


def _heading(cell: str) -> str:
    """Turn "Bandwidth (Mbit/s)" and "bandwidthMbps" into bandwidth_mbps."""
    words = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", cell).casefold()
    return "_".join(re.findall(r"[^\W_]+", re.sub(r"mb(it)?/s|mbit\b", "mbps", words)))


def _rows(
    text: str, separator: str, header_line: int, headings: list[str], columns: list[str]
) -> Iterator[Row]:
    reader = csv.reader(
        islice(io.StringIO(f"{text}\n{_END}"), header_line, None), delimiter=separator, skipinitialspace=True
    )
    line = header_line + 1
    width = max(position for position, heading in enumerate(headings, 1) if heading)
    try:
        for record in reader:
            if record == [_END]:
                return
            if record and record[-1].endswith(_END):
                raise InputError(f"line {line}: a quotation mark is never closed")
            cells = [cell.strip() for cell in record]
            if any(cells[width:]):
                raise InputError(
                    f"line {line}: has more cells than the header; quote a cell that holds {separator!r}"
                )
            if _holds_data(cells, headings):
                yield Row(
                    line, {name: cell for name, cell in zip(columns, cells, strict=False) if name and cell}
                )
            line = header_line + reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"line {line}: not CSV: {error}; is a quotation mark left open?") from None


def _holds_data(cells: list[str], headings: list[str]) -> bool:
    is_comment = bool(cells) and cells[0].startswith("#") and not any(cells[1:])
    is_header = all(_heading(cell) == heading for cell, heading in zip(cells, headings, strict=False))
    return any(cells) and not is_comment and not is_header
