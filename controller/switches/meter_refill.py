"""Tells from a meter's counters that its switch adds tokens only once a second."""

from collections import deque
from itertools import pairwise
from typing import NamedTuple

from controller.switches.rules import Meter

_WINDOW_S, _LONGEST_GAP_S = 2.9, 0.7
_LEAST_LOSS = 0.05
_SLACK = 1.05


class Reading(NamedTuple):
    at: float
    offered_kbit: float
    dropped_kbit: float


class RefillWatch:
    """Such a meter passes one burst a second, whatever its rate.

    A true token bucket that drops a sender's packets twice a second passes at least twice as much.
    """

    def __init__(self) -> None:
        self._readings: deque[Reading] = deque()

    def shows_slow_refill(self, meter: Meter, last: Reading) -> bool:
        readings = self._readings
        if readings and last.at - readings[-1].at > _LONGEST_GAP_S:
            readings.clear()
        readings.append(last)
        if last.at - readings[0].at < _WINDOW_S:
            return False
        steps = [after.offered_kbit - before.offered_kbit for before, after in pairwise(readings)]
        first = readings.popleft()
        seconds, offered, dropped = (end - start for start, end in zip(first, last, strict=True))
        is_steady = min(steps) > offered / len(steps) / 2
        most = min(_SLACK * meter.burst * (seconds + 1), meter.rate * seconds / _SLACK)
        return is_steady and dropped > _LEAST_LOSS * offered and offered - dropped < most
