"""The core's sense of time. It is told the time and only asks for the date, so tests can drive it."""

import heapq
import math
import time
from collections.abc import Callable
from itertools import count

_TICK_S = 0.05
_CHORES_PER_TURN = 32
_BUSY_S, _LONGEST_PUT_OFF_S = 0.03, 0.5


def _raise_again() -> None:
    raise


class Timeline:
    """Timers cannot be cancelled: an action checks for itself whether it is still wanted.

    An action that raises holds up no other. ``on_fault`` is called while its exception is handled.
    """

    def __init__(self, now: float) -> None:
        self.now = now
        self.calendar: Callable[[], float] = time.time
        self.on_fault: Callable[[], None] = _raise_again
        self._timers: list[tuple[float, int, Callable[[], object]]] = []
        self._chores: list[tuple[float, int, Callable[[], object]]] = []
        self._busy_until = now
        self._serials = count()

    @property
    def unix_time(self) -> float:
        """For what must outlast the controller, as ``now`` does not."""
        return self.calendar()

    def after(self, delay_s: float, action: Callable[[], object]) -> None:
        heapq.heappush(self._timers, (self.now + delay_s, next(self._serials), action))

    def after_about(self, delay_s: float, action: Callable[[], object]) -> None:
        """For a chore, which may be late. It is due on the nearest tick, so that many share one turn."""
        due = round((self.now + delay_s) / _TICK_S) * _TICK_S
        heapq.heappush(
            self._chores, (due if due > self.now else self.now + delay_s, next(self._serials), action)
        )

    def put_off_chores(self) -> None:
        """More urgent work has come, and more of it is likely to follow."""
        self._busy_until = self.now + _BUSY_S

    def every(self, period_s: float, action: Callable[[], object]) -> None:
        def repeat() -> None:
            self.after(period_s, repeat)
            action()

        self.after(period_s, repeat)

    def next_due(self) -> float:
        return min(self._timers[0][0] if self._timers else math.inf, self._next_chore())

    def run_due(self) -> None:
        """Only so many chores are done at once, so that no turn takes long."""
        for _ in range(_CHORES_PER_TURN):
            if self._next_chore() > self.now:
                break
            self._run(heapq.heappop(self._chores)[2])
        while self._timers and self._timers[0][0] <= self.now:
            self._run(heapq.heappop(self._timers)[2])

    def _run(self, action: Callable[[], object]) -> None:
        try:
            action()
        except Exception:
            self.on_fault()

    def _next_chore(self) -> float:
        due = self._chores[0][0] if self._chores else math.inf
        return max(due, min(self._busy_until, due + _LONGEST_PUT_OFF_S))
