"""A table with a row for each pair and time. It is read a block at a time, since it may have millions."""

import csv
import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from datetime import datetime
from itertools import chain, groupby, islice, pairwise
from operator import itemgetter
from typing import TYPE_CHECKING

import numpy as np

from topologies.errors import InputError, located
from topologies.fields import (
    BANDWIDTH,
    DATE,
    SOURCE,
    TARGET,
    TIME_STAMP,
    Choices,
    Column,
    is_nothing,
    squashed,
)
from topologies.series.cells import Cells
from topologies.series.model import Growing, Note, Places, Series, are_rates
from topologies.tables import Header, best_columns, find_header, is_comment, is_row_of_totals
from topologies.units import RATE

if TYPE_CHECKING:
    from _csv import Reader

MEANINGS = (TIME_STAMP, DATE, SOURCE, TARGET, BANDWIDTH)
_BLOCK_LINES = 400


def read_long_table(
    head: str, lines: Iterable[str], places: Places, choices: Choices, note: Note
) -> Series | None:
    """``head`` is the start of the text. Return ``None`` if no header names a source or a destination."""
    header = find_header(head, MEANINGS, choices)
    if not (header.has(SOURCE) and (header.has(TARGET) or header.has(BANDWIDTH))):
        return None
    columns = best_columns(header, MEANINGS, (SOURCE, TARGET, BANDWIDTH), choices, note)
    table = _Table(header, {column.meaning.flag: column for column in columns}, places, note)
    table.learn_numbers(_rows(_below(header, head.split("\n")[:-1]), header))
    done, rest = header.line, _below(header, lines)
    while block := list(islice(rest, _BLOCK_LINES)):
        if table.add_plain(block):
            done += len(block)
            continue
        rows = _rows(chain(block, rest), header)  # A quoted cell may run on past the block.
        try:
            while rows.line_num < len(block):
                table.add(next(rows))
        except (InputError, csv.Error) as error:
            raise InputError(f"line {done + rows.line_num}: {error}") from None
        done += rows.line_num
    return table.series()


def _below(header: Header, lines: Iterable[str]) -> Iterator[str]:
    below = islice(lines, header.line, None)
    return (" ".join(line.split()) + "\n" for line in below) if header.separator == " " else below


def _rows(lines: Iterable[str], header: Header) -> "Reader":
    return csv.reader(lines, delimiter=header.separator, skipinitialspace=True)


def _columns(lines: list[str], header: Header) -> Sequence[Sequence[str]]:
    """Raise a ValueError unless every line is one row, as wide as the header."""
    text, mark, width = "".join(lines), header.separator, len(header.headings)
    if '"' in text:
        *rows, end = _rows([*lines, ""], header)
        if not end and len(rows) == len(lines) and len(rows[0]) == width:
            return list(zip(*rows, strict=True))
    else:  # Splitting is several times as fast as parsing.
        cells = text.replace("\n", f"{mark}\n{mark}").split(mark)
        if cells[width :: width + 1] == ["\n"] * len(lines):
            return [cells[column : -1 : width + 1] for column in range(width)]
    raise ValueError


class _Table:
    def __init__(self, header: Header, columns: dict[str, Column], places: Places, note: Note) -> None:
        self._header, self._places, self._note = header, places, note
        self._rate = columns["bandwidth"]
        position = {flag: header.headings.index(column.name) for flag, column in columns.items()}
        self._cells_of = itemgetter(position["source"], position["target"], position["bandwidth"])
        self._stamps = [position[flag] for flag in ("date", "time") if flag in position]
        self._may_hide_times = not self._stamps and len(header.headings) > len(columns)
        self._found = Growing(len(places.nodes))
        self._starts: dict[str, int] = {}
        self._repeats = 0

    def learn_numbers(self, sample: Iterable[list[str]]) -> None:
        """Settle the unit, which a row below the header may give, and the decimal mark."""
        name, factor, cells = self._rate.name, self._rate.factor, []
        with suppress(csv.Error):
            cells = [self._cells_of(row)[2] for row in sample if len(row) >= len(self._header.headings)]
        if self._rate.rank and re.search(r"(bytes?|bits|[\W_][kKMGT]i?B)\W*$", name):
            raise InputError(
                f"column {name!r} seems to hold amounts, not rates; give a flag such as "
                f"--field bandwidth={name}:B/s, and a scale of 1 over the seconds in a step"
            )
        factor = factor or (RATE.factor(cells[0].strip("[]() ")) if cells else None)
        if not factor:
            self._note(f"{name} is read in Mbit/s; if not, give --field bandwidth={name}:UNIT")
        self._reader = Cells(cells, self._header.separator, factor or 1.0, self._note)

    def add_plain(self, lines: list[str]) -> bool:
        """Add them all at once, or none if any needs a closer look."""
        places, count = self._places, len(lines)
        try:
            columns = _columns(lines, self._header)
            *ends, written = self._cells_of(columns)
            rows, cells = (np.fromiter(map(places.__getitem__, names), np.intp, count) for names in ends)
            rates = np.fromiter(map(float if self._reader.is_plain else self._given_rate, written), float)
            if not are_rates(rates) or any(is_comment(cell.lstrip()) for cell in set(columns[0])):
                return False
            times = zip(*(columns[column] for column in self._stamps), strict=True) if self._stamps else [()]
            runs = [(self._start_of(stamps), len(list(run))) for stamps, run in groupby(times)]
        except (LookupError, ValueError, csv.Error):
            return False
        starts, lengths = zip(*runs, strict=True)
        positions = np.repeat(starts, lengths) + rows * len(places.nodes) + cells
        positions, rates, found = positions[rates > 0], rates[rates > 0], np.frombuffer(self._found.rates)
        self._repeats += len(positions) - len(set(positions[found[positions] == 0].tolist()))
        np.add.at(found, positions, rates)
        return True

    def add(self, row: list[str]) -> None:
        cells = [cell.strip() for cell in row] + [""] * (len(self._header.headings) - len(row))
        if self._is_data(cells):
            places, rates = self._places, self._found.rates
            source, target, written = self._cells_of(row + cells[len(row) :])
            position = places.of(source) * len(places.nodes) + places.of(target)
            rate = self._reader.rate(written.strip())
            position += self._start_of([cells[column] for column in self._stamps])
            self._repeats += bool(rate and rates[position])
            rates[position] += rate

    def _given_rate(self, cell: str) -> float:
        return np.nan if is_nothing(cell) else self._reader.rate(cell.strip())

    def _is_data(self, cells: list[str]) -> bool:
        headings, (source, target, written) = self._header.headings, self._cells_of(cells)
        if (
            not any(cells)
            or cells[0] == "\x1a"
            or is_comment(cells[0])
            or squashed(written) == squashed(self._rate.name)
        ):
            return False
        if any(cells[len(headings) :]):
            raise InputError(
                f"has more cells than the header; quote a cell that holds {self._header.separator!r}"
            )
        if is_row_of_totals(cells, (source, target)):
            self._note("rows of totals are skipped")
            return False
        if not (source and target) and not RATE.factor(written.strip("[]()")):
            raise InputError(f"the {'destination' if source else 'source'} is missing")
        if is_nothing(written):
            self._note("rows without a rate count as 0")
        return bool(source and target)

    def _start_of(self, stamps: Sequence[str]) -> int:
        if not (time := " ".join(stamp.strip() for stamp in stamps).strip() if stamps else "0"):
            raise InputError("the time is missing; repeat it on every row")
        if time not in self._starts:
            self._starts[time] = self._found.add_step()
        return self._starts[time]

    def series(self) -> Series:
        if self._repeats and len(self._starts) == 1 and self._may_hide_times:
            raise InputError(
                "repeats pairs, but has no column 'time'; if it has another name, give --field time=NAME"
            )
        if self._repeats:
            self._note(f"rates added to an earlier one of the same pair and time: {self._repeats}")
        series = self._found.series()
        series *= self._reader.mbps_per_unit
        seconds = _seconds(list(self._starts))
        if seconds is None:
            self._note("the times are neither numbers nor ISO 8601, so the steps keep the file's order")
            return series
        with located("two spellings of one time"):
            _require_distinct(seconds, list(self._starts))
        gaps = np.diff(sorted(seconds))
        if gaps.size and gaps.max() > 1.5 * gaps.min():
            self._note(f"the times are from {gaps.min():g} to {gaps.max():g} apart; each makes one step")
        return series if seconds == sorted(seconds) else series[np.argsort(seconds)]


def _seconds(times: Sequence[str]) -> list[float] | None:
    with suppress(ValueError):
        return [float(time) for time in times]
    with suppress(ValueError, TypeError):
        moments = [datetime.fromisoformat(time) for time in times]
        return [(moment - moments[0]).total_seconds() for moment in moments]
    return None


def _require_distinct(seconds: Sequence[float], times: Sequence[str]) -> None:
    for (first, one), (second, other) in pairwise(sorted(zip(seconds, times, strict=True))):
        if first == second:
            raise InputError(f"{one[:40]!r} and {other[:40]!r}")
