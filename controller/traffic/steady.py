"""Finds a steady sender's rate from counters that lag, and that grow a frame at a time.

Any two readings bound such a rate from below and from above. The bounds of all readings close in on it,
and they cross if no steady sender could have caused those readings. A weighted mean cannot do as well: the
lag may keep step with the readings, since each change of a rule restarts the cycle that renews the counters.
"""

from collections.abc import Iterator, Sequence
from itertools import accumulate
from math import inf

LONGEST_S = 40.0  # Long enough for full frames at 10 kbit/s.
FRAME_BYTES = 1514
LAG_S = 0.5  # Open vSwitch renews its rules' counters at least so often.
_ACCURACY = 0.05
_TRUSTED_SHARE = 0.6
_WIDEST = 1.5  # Bounds that are further apart, as a ratio, say too little.

_Reading = tuple[float, float]  # Its age, and the bytes that were counted after it.


def steady_rate(ages: Sequence[float], octets: Sequence[float], window_s: float) -> float | None:
    """Return the bytes a second, or ``None`` if the readings do not show a sender that was steady.

    ``ages`` are those of the readings, newest first, and ``octets`` what was counted between them. Readings
    before the window are used while they agree with it, until lag and frames can no longer matter.
    """
    frame, counts = min(FRAME_BYTES, max(octets)), list(accumulate(octets, initial=0.0))
    readings = list(zip(ages, counts, strict=True))
    in_window = max(2, sum(age <= window_s for age in ages))
    before_start = counts.index(counts[-1])
    sending = readings[: max(in_window, before_start)]
    found: list[tuple[float, float]] = []
    for (age, count), (least, most) in zip(sending, _bounds(sending, frame), strict=True):
        if least > most:
            # The rate has changed. That shows only some readings late, so the last bounds are wrong too.
            trusted = max(in_window - 1, int(_TRUSTED_SHARE * len(found)))
            return _middle(*found[trusted]) if trusted < len(found) else None
        found.append((least, most))
        if len(found) >= in_window and count and LAG_S / age + frame / count <= _ACCURACY:
            return _middle(least, most)
    if octets[before_start - 1] <= frame:
        # That was a sender's first packet. It took the switch's slow path, which counts with no lag.
        from_start = _least_rate(readings[before_start], readings[:before_start], frame, lag_s=0)
        least = min(most, max(least, from_start))
    return _middle(least, most)


def _bounds(readings: Sequence[_Reading], frame: float) -> Iterator[tuple[float, float]]:
    """Yield the least and the most that the rate can be, going back one reading at a time."""
    least, most = 0.0, inf
    for place, reading in enumerate(readings):
        least = max(least, _least_rate(reading, readings[:place], frame, LAG_S))
        most = min(most, _most_rate(reading, readings[:place], frame))
        yield least, most


def _least_rate(reading: _Reading, later: Sequence[_Reading], frame: float, lag_s: float) -> float:
    longest, fewest = reading[0] + lag_s, reading[1] - frame
    return max([(fewest - count) / (longest - age) for age, count in later], default=0.0)


def _most_rate(reading: _Reading, later: Sequence[_Reading], frame: float) -> float:
    shortest, most = reading[0] - LAG_S, reading[1] + frame
    return min([(most - count) / (shortest - age) for age, count in later if age < shortest], default=inf)


def _middle(least: float, most: float) -> float | None:
    """It is off by the same share from both."""
    return 2 / (1 / least + 1 / most) if most < _WIDEST * least else None
