"""An hour of what one switch has counted, from which rates are worked out."""

from array import array
from bisect import bisect_right
from collections.abc import Hashable, Mapping
from itertools import zip_longest
from operator import attrgetter, mul
from typing import Generic, NamedTuple, TypeVar

from controller.traffic.steady import LONGEST_S, steady_rate

KEPT_S = 3600.0
# Readings are kept apart for a minute. After that, those of each step are added up.
_APART_S, STEP_S = 60.0, 10.0
_RAMP_SHARE = 0.3

K = TypeVar("K", bound=Hashable)


class _Interval(NamedTuple):
    start: float
    end: float
    amounts: "array[float]"  # By column. Columns that came later are missing.


class Tally(Generic[K]):
    """Amounts by key, for each interval between two readings. Intervals may have gaps between them.

    An hour takes about 2 kB for each key, whatever the traffic is.
    """

    def __init__(self) -> None:
        self._columns: dict[K, int] = {}
        self._intervals: list[_Interval] = []
        self._merged = 0  # How many of the first intervals are whole steps.

    @property
    def end(self) -> float | None:
        return self._intervals[-1].end if self._intervals else None

    def add(self, start: float, end: float, amounts: Mapping[K, float]) -> None:
        if end <= start:
            return
        for key in amounts:
            self._columns.setdefault(key, len(self._columns))
        row = array("f", [amounts.get(key, 0) for key in self._columns] if amounts else ())
        self._intervals.append(_Interval(start, end, row))
        self._age(end)

    def mean(self, start: float, end: float) -> dict[K, float]:
        """Return each key's amount per second, over as much of that time as was counted."""
        return self._weighted(start, end, ramp_s=0)

    def recent(self, window_s: float) -> dict[K, float]:
        """As ``mean``, up to the last reading, but the window's first and last seconds count for less.

        A switch's rule counters lag by up to half a second, and a slow sender's packets are a second apart.
        Between just two readings, ten seconds apart, that would be an error of up to 15%.
        """
        if not self._intervals:
            return {}
        end = self._intervals[-1].end
        start = max(end - window_s, self._intervals[0].start)
        return self._weighted(start, end, ramp_s=_RAMP_SHARE * min(STEP_S, end - start))

    def steady(self, window_s: float) -> dict[K, float]:
        """As ``recent``, for the bytes that rules count. It is slower, and more exact for steady senders."""
        rates, ends, rows = self.recent(window_s), [self.end or 0.0], []
        for interval in reversed(self._intervals):
            if interval.end != ends[-1] or ends[0] - interval.end > LONGEST_S:
                break
            ends.append(interval.start)
            rows.append(interval.amounts)
        ages = [ends[0] - end for end in ends]
        for key, column in zip(self._columns, zip_longest(*rows, fillvalue=0.0), strict=False):
            if key in rates and window_s <= ages[-1]:
                rates[key] = steady_rate(ages, column, window_s) or rates[key]
        return rates

    def _weighted(self, start: float, end: float, ramp_s: float) -> dict[K, float]:
        def area(until: float) -> float:
            """Under a weight that rises from 0 to 1 over the ramp, and falls likewise at the end."""
            done, left = max(start, min(end, until)) - start, end - max(start, min(end, until))
            rising, falling = min(done, ramp_s), max(0.0, ramp_s - left)
            return done - rising + (rising**2 - falling**2) / (2 * ramp_s) if ramp_s else done

        rows, weights, total = [], [], 0.0
        for interval in self._intervals[bisect_right(self._intervals, start, key=attrgetter("end")) :]:
            if interval.start >= end:
                break
            total += (share := area(interval.end) - area(interval.start))
            rows.append(interval.amounts)
            weights.append(share / (interval.end - interval.start))
        columns = zip(self._columns, zip_longest(*rows, fillvalue=0.0), strict=False) if total > 0 else ()
        return {key: sum(map(mul, column, weights)) / total for key, column in columns if any(column)}

    def _age(self, now: float) -> None:
        intervals = self._intervals
        while (old := intervals[self._merged]).end < now - _APART_S:
            step = intervals[self._merged - 1] if self._merged else None
            if step and step.end == old.start and step.end // STEP_S == old.end // STEP_S:
                summed = array("f", map(sum, zip_longest(step.amounts, old.amounts, fillvalue=0.0)))
                intervals[self._merged - 1 : self._merged + 1] = [_Interval(step.start, old.end, summed)]
            else:
                self._merged += 1
        while intervals[0].end < now - KEPT_S - STEP_S:
            del intervals[0]
            self._merged -= 1
