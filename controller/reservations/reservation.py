"""One reservation's life: placed whole or not at all, stored, moved, and placed again after a failure."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from enum import Enum, auto
from functools import partial
from typing import NamedTuple, Protocol

from controller.reservations.endpoints import UnknownHostError
from controller.reservations.forms import (
    LastRoute,
    LiveFlowForm,
    ReservationForm,
    ReservationReport,
    ReservationState,
)
from controller.reservations.holdings import ReservedRoutes
from controller.routing.compiler import UninstallableError
from controller.routing.fabric import Fabric
from controller.routing.solver_session import Choice, Failure
from controller.store import StoreError
from controller.switches.owner import Owner
from controller.switches.rules import Match
from solvers.admission import Decision
from solvers.ledger import Usage
from solvers.placement import Placement, Rejection
from solvers.registry import DEFAULT_SOLVER
from solvers.request import Request
from solvers.results import ResultReport, report
from topologies.errors import InputError

_HOST_PATIENCE_S = 1.0
_RETRY_S = 0.05


class Verdict(Enum):
    ACCEPTED = auto()
    REJECTED = auto()
    BAD_INPUT = auto()
    UNAVAILABLE = auto()


class Outcome(NamedTuple):
    verdict: Verdict
    report: ReservationReport


class Book(Protocol):
    """What a reservation needs of the collection that holds it."""

    fabric: Fabric
    claimed: dict[Match, str]

    def is_restoring(self) -> bool: ...

    def save(self, reservation: "Reservation", route: LastRoute) -> None: ...

    def discard(self, reservation: "Reservation") -> None: ...


class _Rules(Owner):
    """Tells a reservation how its rules fare."""

    def __init__(self, reservation: "Reservation") -> None:
        self.name = reservation.id
        self._reservation = reservation

    def installed(self) -> None:
        self._reservation.confirm()

    def lost(self, reason: str) -> None:
        self._reservation.interrupt(reason)

    def link_lost(self, reason: str) -> None:
        self._reservation.survive(reason)


class Reservation:
    """It starts as placing or, from the store, as broken. A broken or degraded one is retried."""

    def __init__(
        self,
        book: Book,
        id_: str,
        form: ReservationForm,
        flows: list[LiveFlowForm],
        stored: LastRoute | None = None,
    ) -> None:
        self.id = id_
        self.form = form
        self.flows = flows
        self.state = ReservationState.BROKEN if stored else ReservationState.PLACING
        self.waiters: list[Callable[[Outcome], None]] = []
        self.to_restore = stored
        self._book = book
        self._fabric = book.fabric
        self._asking = False
        self._routes = ReservedRoutes(
            book.fabric, book.claimed, id_, lambda: _Rules(self), stored or LastRoute()
        )
        self._after_move: list[Callable[[bool], None]] = []
        reason = "the controller has just started" if stored else None
        self._result = ResultReport(id=id_, accepted=False, solve_ms=0.0, reason=reason)
        self._arrived_at = self._fabric.timeline.now

    @property
    def request(self) -> Request:
        return self._routes.request

    @property
    def usage(self) -> Usage:
        return self._routes.usage

    @property
    def is_accepted(self) -> bool:
        return self.state not in (ReservationState.PLACING, ReservationState.REJECTED)

    def report(self) -> ReservationReport:
        fields = {"accepted": self.is_accepted, "state": self.state, "flows": self.flows}
        return ReservationReport.model_validate(dict(self._result) | fields)

    def attempt(self) -> None:
        """Place it if it needs that: where it ran before a restart, or else where the solver says."""
        if self._asking or self._is_ended or (self.usage and self.state is not ReservationState.DEGRADED):
            return
        if self.to_restore and self._restore(self.to_restore):
            return
        if self._book.is_restoring():
            self._fabric.timeline.after(_RETRY_S, self.attempt)
        else:
            self._asking = True
            self._fabric.solving.ask(self._choice(), self)

    def question(self) -> tuple[Owner, Request] | None:
        self._asking = self._locate()
        return (self._routes.owner, self.request) if self._asking else None

    def answer(self, request: Request, result: Decision | Failure) -> None:
        self._asking = False
        if isinstance(result, Failure):
            self._fail(Verdict.BAD_INPUT if result.bad_input else Verdict.UNAVAILABLE, result.reason)
        elif not self._locate():
            return
        elif request != self.request:
            self.attempt()  # A host moved meanwhile.
        elif isinstance(result.outcome, Rejection):
            self._fail(Verdict.REJECTED, result.outcome.reason, result.solve_ms)
        elif problem := self._install(result.outcome, result.solve_ms):
            self._fail(*problem, result.solve_ms)

    def move(self, request: Request, placement: Placement, done: Callable[[bool], None]) -> None:
        """Take a new route with no packet lost, if it still fits. ``done`` is told whether it did."""
        movable = (
            self.state is ReservationState.ACTIVE
            and request == self.request
            and self._routes.passes(placement)
        )
        if movable and self._install(placement, self._result.solve_ms) is None:
            self._after_move.append(done)
        else:
            done(False)

    def confirm(self) -> None:
        self._routes.end_mending()
        if self._result.reason is None and (self.state is not ReservationState.ACTIVE or self._after_move):
            verb = "moved" if self._after_move else "restored" if self.is_accepted else "admitted"
            self.state = ReservationState.ACTIVE
            flows = "; ".join(
                f"{flow.source} > {', '.join(flow.destinations)} at {flow.bandwidth_mbps:g} Mbit/s "
                f"over {len(route.hops)} links, {route.delay_ms:.3g} ms"
                for flow, route in zip(self.flows, self._result.routes or (), strict=True)
            )
            setup_ms = 1000 * (self._fabric.timeline.now - self._arrived_at)
            times = {"solve_ms": self._result.solve_ms, "setup_ms": setup_ms} if verb == "admitted" else {}
            self._fabric.journal.info(
                f"reservation.{verb}", f"{verb} {self.id}: {flows}", id=self.id, **times
            )
            self.tell(Verdict.ACCEPTED)
            self._finish_move(True)

    def interrupt(self, reason: str) -> None:
        self._give_up_routes()
        self._fail(Verdict.REJECTED, reason)
        if self.is_accepted:
            self._routes.begin_mending()
            self._fabric.timeline.after(0, self.attempt)

    def survive(self, reason: str) -> None:
        """Keep the rules of protected flows while a new placement is looked for: they carry the traffic."""
        if self.state in (ReservationState.ACTIVE, ReservationState.DEGRADED) and any(
            f.protect for f in self.flows
        ):
            self._mark(ReservationState.DEGRADED, reason)
            self._finish_move(False)
            self._fabric.timeline.after(0, self.attempt)
        else:
            self.interrupt(reason)

    def end(self, when_gone: Callable[[], None]) -> None:
        if self.state is ReservationState.PLACING:
            self._fail(Verdict.REJECTED, "released before it was placed")
        self.state, self.to_restore = ReservationState.REJECTED, None
        self._give_up_routes(when_gone)

    def tell(self, verdict: Verdict) -> None:
        waiters, self.waiters = self.waiters, []
        for waiter in waiters:
            waiter(Outcome(verdict, self.report()))

    @property
    def _is_ended(self) -> bool:
        return self.state is ReservationState.REJECTED

    def _choice(self) -> Choice:
        settings = self._fabric.settings
        solver = self.form.solver or (
            DEFAULT_SOLVER if any(f.protect for f in self.flows) else settings.solver
        )
        parameters = settings.parameters_for(solver) | (self.form.parameters or {})
        # The deadline is for a call, so a solver that may be slow gets one request at a time.
        return Choice.of(
            solver, parameters, settings.solver_timeout_s, 256 if solver == DEFAULT_SOLVER else 1
        )

    def _restore(self, stored: LastRoute) -> bool:
        with suppress(InputError, UnknownHostError):
            self._routes.find_hosts(self.flows)
            if stored.placement and self._routes.passes(stored.placement):
                return self._install(stored.placement, 0.0, stored.generation) is None
        return False

    def _locate(self) -> bool:
        if self._is_ended:
            return False
        try:
            self._routes.find_hosts(self.flows)
        except InputError as error:
            self._fail(Verdict.BAD_INPUT, str(error))
        except UnknownHostError as error:
            if self._fabric.timeline.now < self._arrived_at + _HOST_PATIENCE_S:
                self._fabric.timeline.after(_RETRY_S, self.attempt)
            else:
                self._fail(Verdict.REJECTED, str(error))
        else:
            return True
        return False

    def _install(
        self, placement: Placement, solve_ms: float, generation: int = 0
    ) -> tuple[Verdict, str] | None:
        """Take a checked placement, or say why not."""
        try:
            self._routes.install(placement, generation, partial(self._book.save, self))
        except (UninstallableError, StoreError) as error:
            return Verdict.UNAVAILABLE if isinstance(error, StoreError) else Verdict.REJECTED, str(error)
        decision = Decision(replace(placement, control_paths=()), solve_ms)
        self.to_restore, self._result = None, report(self._fabric.topology.network, self.request, decision)
        return None

    def _give_up_routes(self, when_gone: Callable[[], None] = lambda: None) -> None:
        self._routes.give_up(when_gone)
        self._routes.end_mending()
        self._finish_move(False)

    def _finish_move(self, succeeded: bool) -> None:
        while self._after_move:
            self._after_move.pop()(succeeded)

    def _fail(self, verdict: Verdict, reason: str, solve_ms: float = 0.0) -> None:
        self._routes.end_mending()
        if self.state is ReservationState.PLACING:
            self.state = ReservationState.REJECTED
            self._result = ResultReport(
                id=self.id, accepted=False, solve_ms=round(solve_ms, 3), reason=reason
            )
            self._book.discard(self)
            text = f"rejected {self.id}: {reason}"
            self._fabric.journal.info("reservation.rejected", text, id=self.id, reason=reason)
            self.tell(verdict)
        elif self.usage and self._routes.still_lead_somewhere():
            self._mark(ReservationState.DEGRADED, reason)
        elif self.usage:
            self.interrupt(reason)
        elif not self._is_ended:
            self._result.routes = None
            self._mark(ReservationState.BROKEN, reason)

    def _mark(self, state: ReservationState, reason: str) -> None:
        if (state, reason) != (self.state, self._result.reason):
            self.state, self._result.reason = state, reason
            self._fabric.journal.warning(
                f"reservation.{state}", f"{self.id} is {state}: {reason}", id=self.id, reason=reason
            )
