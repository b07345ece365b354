"""The core's sense of time. It is told the time and never reads a clock, so tests can drive it."""

import heapq
from collections.abc import Callable
from itertools import count

_TICK_S = 0.05


class Timeline:
    """Timers cannot be cancelled: an action checks for itself whether it is still wanted."""

    def __init__(self, now: float) -> None:
        self.now = now
        self._timers: list[tuple[float, int, Callable[[], object]]] = []
        self._serials = count()

    def after(self, delay_s: float, action: Callable[[], object]) -> None:
        heapq.heappush(self._timers, (self.now + delay_s, next(self._serials), action))

    def after_about(self, delay_s: float, action: Callable[[], object]) -> None:
        """Act on the nearest common tick, so that the timers of many switches share one turn."""
        due = round((self.now + delay_s) / _TICK_S) * _TICK_S
        heapq.heappush(
            self._timers, (due if due > self.now else self.now + delay_s, next(self._serials), action)
        )

    def every(self, period_s: float, action: Callable[[], object]) -> None:
        def repeat() -> None:
            self.after(period_s, repeat)
            action()

        self.after(period_s, repeat)

    def next_due(self) -> float:
        return self._timers[0][0] if self._timers else float("inf")

    def run_due(self) -> None:
        while self.next_due() <= self.now:
            heapq.heappop(self._timers)[2]()
