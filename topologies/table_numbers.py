"""Reads the numbers in a table, with either decimal mark and with grouped digits."""

import re
import unicodedata
from collections.abc import Callable, Iterable

from topologies.errors import InputError

_LONGEST_NUMBER = 40
_EITHER_WAY = re.compile(r"\+?[1-9]\d{0,2}[.,]\d{3}")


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
