"""Runs the core on eventlet: gives it the time and its events, and carries out its effects."""

import math
import time
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from itertools import count
from typing import Any

from ryu.lib import hub

from controller.adapter.encode import encode
from controller.adapter.solver_client import SolverChild, SolverClient
from controller.adapter.tap import Tap
from controller.api.turns import Turn, Turns
from controller.core import Core
from controller.journal import INTERNAL_ERROR
from controller.routing.solver_session import Answer, Call
from controller.standby.election import DeposedError
from controller.standby.mastership import Mastership
from controller.switches.messages import Disconnected, Event, Message

_WAKING_S = 3.0
_TICK_S, _OVERRUN_S = 0.02, 0.015
# A call with less time than this, as for a new flow, does not wait for the solver service to restart.
_WORTH_WAITING_S = 5.0


class Driver:
    """The core never yields, so green threads may call it without a lock.

    Effects are carried out at the end of a turn. Under load, a turn gathers many events into one write per
    switch and one call to the solver service. ``run`` takes a turn for timers, and for changes outside one.

    With a ``mastership``, the core hears only of the switches that have taken us as their master.
    """

    def __init__(self, core: Core) -> None:
        self.core = core
        self.turns = Turns()
        self.mastership: Mastership | None = None
        settings = core.context.settings
        self.child = None if settings.solver_url else SolverChild()
        self._solver = SolverClient(
            self.child.url if self.child else settings.solver_url or "", settings.solver_token
        )
        self._numbers = count(1)
        self._number_of: dict[Any, int] = {}
        self._connections: dict[int, Tap] = {}
        self._wake = hub.Queue()
        self._waiters: set[hub.Queue] = set()
        self._asleep_until = 0.0
        self._is_in_turn = False
        self._overruns_at = math.inf
        core.timeline.is_overrunning = self._is_overrunning

    def now(self) -> float:
        return time.monotonic()

    def run(self) -> None:
        while True:
            self._asleep_until = self.core.timeline.next_due()
            with suppress(hub.QueueEmpty):
                self._wake.get(timeout=max(0.0, self._asleep_until - time.monotonic()))
            self._asleep_until = 0.0
            self.in_one_turn(lambda: None)

    def time_turns(self) -> None:
        """Whatever holds the loop, in the core or not, makes this thread wake late."""
        while True:
            due, cpu_s = time.monotonic() + _TICK_S, time.thread_time()
            self._overruns_at = due + _OVERRUN_S
            hub.sleep(_TICK_S)
            now = time.monotonic()
            self.turns.note(now, Turn(now - due, min(now - due, time.thread_time() - cpu_s)))

    def in_one_turn(self, work: Callable[[], None]) -> None:
        """``work`` must not yield."""
        self._is_in_turn = True
        try:
            self._enter()
            self.core.context.journal.contain("a turn", work)
            self._carry_out_effects()
        except Exception:
            self.core.context.journal.fault("a turn")
        self._is_in_turn = False
        if self.core.timeline.next_due() < self._asleep_until:
            self._enter()

    def connect(self, datapath: Any) -> None:
        number = self._number_of[datapath] = next(self._numbers)
        self._connections[number] = datapath.socket

    def disconnect(self, datapath: Any) -> None:
        self.handle(datapath, [Disconnected()])
        if number := self._number_of.pop(datapath, None):
            del self._connections[number]

    def handle(self, datapath: Any, events: Sequence[Event]) -> None:
        if number := self._number_of.get(datapath):
            if self.mastership is not None:
                events = self.mastership.sift(number, events)
            core = self._enter()
            for event in events:
                core.handle(number, event)

    def wait(self, start: Callable[[Callable[[Any], None]], None]) -> Any:
        answers = hub.Queue()
        self._enter()
        self._waiters.add(answers)
        try:
            start(answers.put_nowait)
            answer = answers.get()
        finally:
            self._waiters.remove(answers)
        if isinstance(answer, DeposedError):
            raise answer
        return answer

    def replace_core(self, core: Core) -> None:
        """What the old one had yet to send is dropped, and whoever waits for it gets a DeposedError."""
        self.core, core.timeline.is_overrunning = core, self._is_overrunning
        self._enter()
        for answers in self._waiters:
            answers.put_nowait(DeposedError())

    def wake_all_links(self) -> None:
        """Leave no link asleep behind us."""
        self._enter().power.stop_saving()
        deadline = time.monotonic() + _WAKING_S
        while self.core.power.count_asleep() and time.monotonic() < deadline:
            hub.sleep(0.02)

    def _is_overrunning(self) -> bool:
        return time.monotonic() > self._overruns_at

    def _enter(self) -> Core:
        self.core.timeline.now = time.monotonic()
        if not self._is_in_turn and self._wake.empty():
            self._wake.put_nowait(None)
        return self.core

    def _carry_out_effects(self) -> None:
        self.core.timeline.now = time.monotonic()
        effects = self.core.effects()
        if self.mastership is not None:
            requests, to_close = self.mastership.effects()
            effects.connections_to_close.extend(to_close)
            for number, xid, request in requests:
                self._send(number, [(xid, request)])
        for number, messages in effects.messages.items():
            self._send(number, messages)
        for call in effects.calls:
            hub.spawn(self._call_solver, call)
        for number in effects.connections_to_close:
            if connection := self._connections.get(number):
                connection.hang_up()

    def _send(self, number: int, messages: Iterable[tuple[int, Message]]) -> None:
        if connection := self._connections.get(number):
            try:
                connection.write(encode(messages))
            except Exception:
                self.core.context.journal.fault("a switch's messages")
                connection.hang_up()

    def _call_solver(self, call: Call) -> None:
        started_at = time.monotonic()
        if call.timeout_s < _WORTH_WAITING_S and self.child and self.child.is_down:
            answer: Answer = "it has ended, and is being started again"
        else:
            try:
                answer = self._solver.call(call.path, call.body, call.timeout_s)
            except Exception:
                self.core.context.journal.fault("a call to the solver service")
                answer = INTERNAL_ERROR
        limit_s = self.core.context.settings.solver_timeout_s
        if (
            self.child
            and isinstance(answer, str)
            and call.timeout_s == limit_s <= time.monotonic() - started_at + 0.01
        ):
            self.child.restart("a solve ran past solver_timeout_s, and nothing else would stop it")
        self.in_one_turn(lambda: call.done(answer))


class Tenure:
    """The driver as the API of one core sees it: of use until that core is replaced."""

    def __init__(self, driver: Driver, core: Core) -> None:
        self.core = core
        self.turns = driver.turns
        self._driver = driver

    def now(self) -> float:
        return self._driver.now()

    def wait(self, start: Callable[[Callable[[Any], None]], None]) -> Any:
        if self._driver.core is not self.core:
            raise DeposedError
        return self._driver.wait(start)
