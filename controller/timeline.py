"""The core's sense of time. It is told the time and only asks for the date, so tests can drive it."""

import heapq
import math
import time
from collections.abc import AsyncIterator, Callable, Coroutine, Generator, Iterable
from functools import partial
from itertools import count
from typing import Any, Generic, TypeVar

_TICK_S = 0.05
_CHORES_PER_TURN = 32
_LOOKS_PER_TURN = 8  # At whether it is overrunning.
_BUSY_S, _LONGEST_PUT_OFF_S = 0.03, 0.5
_LOOK_AGAIN_S = 0.05
_NEXT_TURN_S = 1e-6  # What is due at once runs in this turn.

T = TypeVar("T")


class Future(Generic[T]):
    """A value to come. The first that is set counts, and whoever waits for it goes on at once."""

    def __init__(self) -> None:
        self._values: list[T] = []
        self._waiting: list[Callable[[T], object]] = []

    @property
    def value(self) -> T | None:
        """None until it is set."""
        return self._values[0] if self._values else None

    def set(self, value: T) -> None:
        if not self._values:
            self._values.append(value)
            while self._waiting:
                self._waiting.pop(0)(value)

    def finish(self: "Future[None]") -> None:
        self.set(None)

    def then(self, action: Callable[[T], object]) -> None:
        if self._values:
            action(self._values[0])
        else:
            self._waiting.append(action)

    def __await__(self) -> Generator["Future[T]", None, T]:
        if not self._values:
            yield self
        return self._values[0]


def _raise_again() -> None:
    raise


class Timeline:
    """Timers cannot be cancelled: an action checks for itself whether it is still wanted.

    An action that raises holds up no other. ``on_fault`` is called while its exception is handled.

    Work of several steps is a coroutine, which awaits Futures. Nothing else runs between two of its awaits.
    It is dropped with its core, so its ``finally`` clauses must not reach outside the core.

    ``is_overrunning`` says whether this turn has taken so long that work which can wait should.
    """

    def __init__(self, now: float) -> None:
        self.now = now
        self.calendar: Callable[[], float] = time.time
        self.on_fault: Callable[[], None] = _raise_again
        self.is_overrunning: Callable[[], bool] = lambda: False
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

    def start(self, coroutine: Coroutine[Any, Any, T], if_it_raises: T | None = None) -> Future[T]:
        """Run it up to its first wait, and return its result to come."""
        result: Future[T] = Future()
        self._go_on(coroutine, result, if_it_raises)
        return result

    def sleep(self, delay_s: float) -> Future[None]:
        woken: Future[None] = Future()
        self.after(delay_s, woken.finish)
        return woken

    async def until(
        self, condition: Callable[[], object], patience_s: float, period_s: float = _LOOK_AGAIN_S
    ) -> bool:
        """Say whether the condition came to hold in time."""
        deadline = self.now + patience_s
        while not condition():
            if self.now >= deadline:
                return False
            await self.sleep(period_s)
        return True

    async def in_turns(self, items: Iterable[T], per_turn: int) -> AsyncIterator[T]:
        """Yield the items, and let everything else run after each ``per_turn`` of them, or sooner."""
        least = max(1, per_turn // _LOOKS_PER_TURN)
        for number, item in enumerate(items):
            if number and (not number % per_turn or (not number % least and self.is_overrunning())):
                await self.sleep(_NEXT_TURN_S)
            yield item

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

    def _go_on(
        self, coroutine: Coroutine[Any, Any, T], result: Future[T], if_it_raises: T | None, _: object = None
    ) -> None:
        try:
            coroutine.send(None).then(partial(self._go_on, coroutine, result, if_it_raises))
        except StopIteration as end:
            result.set(end.value)
        except Exception:
            self.on_fault()
            if if_it_raises is not None:
                result.set(if_it_raises)

    def _run(self, action: Callable[[], object]) -> None:
        try:
            action()
        except Exception:
            self.on_fault()

    def _next_chore(self) -> float:
        due = self._chores[0][0] if self._chores else math.inf
        return max(due, min(self._busy_until, due + _LONGEST_PUT_OFF_S))
