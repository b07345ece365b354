"""Reads CSV as spreadsheets and people write it: any separator, a title on top, either decimal mark."""

import csv
import io
import re
import unicodedata
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from itertools import islice
from typing import NamedTuple

from topologies.errors import InputError, unknown
from topologies.forms import is_near_miss

_SEPARATORS = ",;\t|"
_HEADER_WITHIN = 100
_LONGEST_NUMBER = 40
_END = "\0"  # No text holds it. Put after the last line, it lands inside a cell whose quote was left open.
_EITHER_WAY = re.compile(r"\+?[1-9]\d{0,2}[.,]\d{3}")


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


class Numbers:
    """Reads the numbers of one table. 1,250 and 1.250 can each mean two things, so the others decide."""

    def __init__(self, cells: Iterable[str], separator: str, note: Callable[[str], None]) -> None:
        marks = {_decimal_mark(cell) for cell in cells if not _EITHER_WAY.fullmatch(cell)} - {None}
        self._shown = marks.pop() if len(marks) == 1 else None
        self._customary = "," if separator == ";" else "."
        self._note = note

    def plain(self, cell: str) -> str:
        """Return ``cell`` with a decimal point and no grouping. What is no number comes back as it is."""
        if len(cell) > _LONGEST_NUMBER:
            return cell
        cell = unicodedata.normalize("NFKC", cell) if re.fullmatch(r"[\d\W]+", cell) else cell
        mark = self._mark_for(cell) if _EITHER_WAY.fullmatch(cell) else _decimal_mark(cell)
        whole, _, fraction = cell.rpartition(mark) if mark and mark in cell else (cell, "", "")
        if re.fullmatch(r"\+?\d{1,3}([.,'\u2019\s]\d{3})+", whole):
            whole = re.sub(r"\D", "", whole)
        number = f"{whole}.{fraction}" if fraction else whole
        return number if re.fullmatch(r"[-+]?\d*\.?\d*([eE][-+]?\d+)?", number) else cell

    def _mark_for(self, cell: str) -> str:
        if self._shown is None and self._customary not in cell:
            grouped, decimal = re.sub("[.,]", "", cell), re.sub("[.,]", self._customary, cell)
            raise InputError(f"{cell!r} is ambiguous; write {grouped} or {decimal}")
        if self._shown is None and self._customary == ",":
            self._note(f"commas in numbers, as in {cell}, are read as decimal commas")
            self._shown = ","
        return self._shown or self._customary


def _decimal_mark(cell: str) -> str | None:
    """Return the decimal mark that a number shows: its last mark, unless that is repeated to group digits."""
    marks = re.findall("[.,]", cell)
    if not marks:
        return None
    return marks[-1] if marks.count(marks[-1]) == 1 else ",.".replace(marks[-1], "")
