"""Means over repetitions, with 95% confidence intervals."""

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from statistics import fmean, stdev
from typing import NamedTuple

from scipy.special import stdtrit

from flowloom._report.model import Cell, Chart, Row


class Estimate(NamedTuple):
    """``margin`` is half the width of Student's interval. One sample gives none."""

    mean: float
    margin: float | None
    samples: int

    def __str__(self) -> str:
        return figure(self.mean) + ("" if self.margin is None else f" ± {figure(self.margin, 2)}")


class Point(NamedTuple):
    panel: Cell
    series: Cell
    x: Cell
    y: Estimate


def estimate(values: Sequence[float]) -> Estimate:
    count = len(values)
    if count < 2:
        return Estimate(fmean(values), None, count)
    return Estimate(fmean(values), float(stdtrit(count - 1, 0.975)) * stdev(values) / math.sqrt(count), count)


def figure(value: float, digits: int = 4) -> str:
    """Round to significant digits, but keep every digit before the point."""
    return f"{value:.0f}" if abs(value) >= 10**digits - 0.5 else f"{round(value, 9) + 0:.{digits}g}"


def matching(rows: Iterable[Row], where: Row) -> list[Row]:
    return [row for row in rows if all(row.get(column) == value for column, value in where.items())]


def numbers(rows: Iterable[Row], column: str) -> list[float]:
    cells = (row.get(column) for row in rows)
    return [cell for cell in cells if isinstance(cell, int | float) and math.isfinite(cell)]


def points(chart: Chart, rows: Iterable[Row]) -> list[Point]:
    """Return the chart's estimates, in the order in which the rows first name them."""
    groups: defaultdict[tuple[Cell, Cell, Cell], list[Row]] = defaultdict(list)
    for row in matching(rows, chart.where):
        if row.get(chart.x) is not None:
            groups[row.get(chart.panel or ""), row.get(chart.series or ""), row[chart.x]].append(row)
    found = []
    for (panel, series, x), group in groups.items():
        if values := numbers(group, chart.y):
            place = round(fmean(numbers(group, chart.x_mean_of)), 2) if chart.x_mean_of else x
            found.append(Point(panel, series, place, estimate(values)))
    return found
