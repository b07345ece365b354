"""How the use of each resource is going to change. The ledger counts only what is in use now."""

import math
from bisect import bisect_left, bisect_right
from collections.abc import Hashable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from datetime import UTC, datetime
from itertools import accumulate
from typing import Generic, NamedTuple, TypeVar

NOW, NEVER = -math.inf, math.inf

_BLOCK = 256

R = TypeVar("R", bound=Hashable)


class Span(NamedTuple):
    """From one Unix time up to, but not including, another. ``NOW`` comes before every time."""

    start: float = NOW
    end: float = NEVER

    @property
    def words(self) -> str:
        """To append to a sentence. There are none for what always holds."""
        since = "" if self.start == NOW else f" from {in_words(self.start)}"
        return since if self.end == NEVER else f"{since} until {in_words(self.end)}"

    def overlaps(self, other: "Span") -> bool:
        return self.start < other.end and other.start < self.end

    def covers(self, other: "Span") -> bool:
        return self.start <= other.start and other.end <= self.end


ALWAYS = Span()
# Of what holds its room only while nothing in the calendar wants it: it has ended at every real time.
MEANWHILE = Span(NOW, 0.0)


def as_date(moment: float) -> datetime | None:
    return datetime.fromtimestamp(moment, UTC) if math.isfinite(moment) else None


def in_words(moment: float) -> str:
    """Return a time as RFC 3339 has it."""
    return datetime.fromtimestamp(moment, UTC).isoformat().replace("+00:00", "Z")


class _Block:
    """Some changes in the order of time. ``summary`` is the level before and after each, and the highest."""

    __slots__ = "steps", "summary", "times"

    def __init__(self, times: list[float], steps: list[int]) -> None:
        self.times, self.steps = times, steps
        self.summary: tuple[list[int], int] | None = None

    def summarize(self) -> tuple[list[int], int]:
        levels = list(accumulate(self.steps, initial=0))
        self.summary = levels, max(levels)
        return self.summary


class _Profile:
    """The changes to come in one resource's use. A search takes each of their blocks in one step."""

    def __init__(self, blocks: Iterable[_Block] = ()) -> None:
        self.blocks = list(blocks)
        self._borders = [block.times[0] for block in self.blocks[1:]]  # No earlier time goes into that block.
        self._totals = [sum(block.steps) for block in self.blocks]
        self._last_peak: tuple[Span, int] | None = None

    def __iter__(self) -> Iterator[tuple[float, int]]:
        for block in self.blocks:
            yield from zip(block.times, block.steps, strict=True)

    def add(self, time: float, step: int) -> None:
        blocks, self._last_peak = self.blocks, None
        if not blocks:
            blocks.append(_Block([], []))
            self._totals.append(0)
        place = bisect_right(self._borders, time)
        block = blocks[place]
        times, steps, block.summary = block.times, block.steps, None
        at = bisect_left(times, time)
        if at == len(times) or times[at] != time:
            times.insert(at, time)
            steps.insert(at, 0)
        steps[at] += step
        self._totals[place] += step
        if not steps[at]:
            del times[at], steps[at]
        if not times:
            del blocks[place], self._totals[place], self._borders[max(0, place - 1) : max(1, place)]
        elif len(times) > _BLOCK:
            half = _BLOCK // 2
            blocks.insert(place + 1, _Block(times[half:], steps[half:]))
            self._borders.insert(place, times[half])
            self._totals[place : place + 1] = sum(steps[:half]), sum(steps[half:])
            del times[half:], steps[half:]

    def peak(self, span: Span) -> int:
        """Return by how much the use exceeds the present one, at its highest during ``span``."""
        if self._last_peak is None or self._last_peak[0] != span:
            self._last_peak = span, self._find_peak(*span)
        return self._last_peak[1]

    def _find_peak(self, start: float, end: float) -> int:
        first = bisect_right(self._borders, start)
        level, highs = sum(self._totals[:first]), list[int]()
        for block in self.blocks[first:]:
            times = block.times
            if times[0] >= end:
                break
            levels, high = block.summary or block.summarize()
            if times[0] > start and times[-1] < end:
                highs.append(level + high)
            elif times[-1] > start:
                highs.append(level + max(levels[bisect_right(times, start) : bisect_left(times, end) + 1]))
            level += levels[-1]
        return max(highs, default=level)


class Entry(NamedTuple, Generic[R]):
    usage: Mapping[R, int]
    span: Span


class Calendar(Generic[R]):
    """Each entry has a key. One that starts ``NOW`` is in the ledger too, and says here only when it ends.

    The calendar has no clock. An entry counts from its start to its end, until its holder removes it. What
    is in use for good has no entry, and costs nothing here. ``ahead`` counts those yet to start.
    """

    def __init__(self) -> None:
        self.entries: dict[Hashable, Entry[R]] = {}
        self.ahead = 0
        self._profiles: dict[R, _Profile] = {}

    def enter(self, key: Hashable, usage: Mapping[R, int], span: Span) -> None:
        """It takes the place of any entry with that key."""
        self.remove(key)
        if span != ALWAYS:
            self.entries[key] = entry = Entry(usage, span)
            self._count(entry, 1)

    def remove(self, key: Hashable) -> None:
        if entry := self.entries.pop(key, None):
            self._count(entry, -1)

    @contextmanager
    def ignoring(self, keys: Iterable[Hashable]) -> Iterator[None]:
        """Until the block ends, those in use seem to go on for good, and the others never to come."""
        lifted = {key: self.entries[key] for key in keys if key in self.entries}
        for key in lifted:
            self.remove(key)
        try:
            yield
        finally:
            for key, entry in lifted.items():
                self.enter(key, *entry)

    def peaks(self, span: Span) -> Iterator[tuple[R, int]]:
        """Yield by how much each resource's use exceeds the present one, at its highest during ``span``."""
        return ((resource, profile.peak(span)) for resource, profile in self._profiles.items())

    def levels(self, resource: R, span: Span) -> Iterator[tuple[float, int]]:
        """Yield the start of ``span`` and each change during it, each with the use beyond the present."""
        moment, level = span.start, 0
        for time, step in self._profiles.get(resource, ()):
            if time >= span.end:
                break
            if time > moment:
                yield moment, level
                moment = time
            level += step
        yield moment, level

    def copy(self) -> "Calendar[R]":
        calendar = Calendar[R]()
        calendar.entries, calendar.ahead = dict(self.entries), self.ahead
        calendar._profiles = {
            resource: _Profile(_Block([*block.times], [*block.steps]) for block in profile.blocks)
            for resource, profile in self._profiles.items()
        }
        return calendar

    def _count(self, entry: Entry[R], sign: int) -> None:
        (start, end), profiles = entry.span, self._profiles
        self.ahead += sign * (start != NOW)
        for resource, amount in entry.usage.items():
            profile = profiles.get(resource) or profiles.setdefault(resource, _Profile())
            if start != NOW:
                profile.add(start, sign * amount)
            if end != NEVER:
                profile.add(end, -sign * amount)
            if not profile.blocks:
                del profiles[resource]
