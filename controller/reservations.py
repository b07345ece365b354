"""Requests that come through the API: placed whole or not at all, and kept until they are released."""

from collections.abc import Callable
from enum import Enum, auto
from ipaddress import IPv4Network
from itertools import count
from typing import NamedTuple

from controller.compiler import UninstallableError, compile_route
from controller.endpoints import LocatedFlow, UnknownHostError, locate
from controller.fabric import Fabric
from controller.reservation_forms import LiveFlowForm, ReservationForm, ReservationReport
from controller.rules import Match
from controller.solving import Choice, Failure
from controller.table import Owner
from solvers.admission import Decision
from solvers.placement import Placement, Rejection
from solvers.registry import DEFAULT_SOLVER
from solvers.request import Request
from solvers.results import ResultReport, report
from solvers.usage import placement_usage
from topologies.errors import InputError

_HOST_PATIENCE_S = 1.0
_HOST_RETRY_S = 0.05
_REPAIR_PERIOD_S = 1.0
_CHOSEN_GROUPS = IPv4Network("239.192.0.0/14")  # Organisation-local scope (RFC 2365).


class Verdict(Enum):
    ACCEPTED = auto()
    REJECTED = auto()
    BAD_INPUT = auto()
    UNAVAILABLE = auto()


class Outcome(NamedTuple):
    verdict: Verdict
    report: ReservationReport


class _Routes(Owner):
    """The rules of one placement. A reservation that is placed again gets a new one."""

    def __init__(self, reservation: "Reservation") -> None:
        self.name = reservation.id
        self._reservation = reservation

    def installed(self) -> None:
        self._reservation.confirm()

    def lost(self, reason: str) -> None:
        self._reservation.interrupt(reason)


class Reservation:
    """Placing until it is first installed or refused; then active, or broken and being retried."""

    def __init__(
        self, book: "Reservations", id_: str, form: ReservationForm, flows: list[LiveFlowForm]
    ) -> None:
        self.id = id_
        self.form = form
        self.flows = flows
        self.waiters: list[Callable[[Outcome], None]] = []
        self.is_broken = False
        self._book = book
        self._fabric = book.fabric
        self._accepted = False
        self._ended = False
        self._asking = False
        self._routes = _Routes(self)
        self._located: list[LocatedFlow] = []
        self._claims: list[Match] = []
        self._result = ResultReport(id=id_, accepted=False, solve_ms=0.0)
        self._host_deadline = self._fabric.timeline.now + _HOST_PATIENCE_S

    def report(self) -> ReservationReport:
        if self._accepted:
            state = "broken" if self.is_broken else "active"
        else:
            state = "rejected" if self._ended else "placing"
        fields = dict(self._result) | {"accepted": self._accepted, "state": state, "flows": self.flows}
        return ReservationReport.model_validate(fields)

    def attempt(self) -> None:
        if not (self._ended or self._asking or self._routes in self._fabric.bookings):
            self._asking = True
            self._fabric.solving.ask(self._choice(), self)

    def question(self) -> tuple[Owner, Request] | None:
        if self._locate():
            return self._routes, Request(self.id, tuple(located.flow for located in self._located))
        self._asking = False
        return None

    def answer(self, request: Request, result: Decision | Failure) -> None:
        self._asking = False
        if isinstance(result, Failure):
            self._refuse(Verdict.BAD_INPUT if result.bad_input else Verdict.UNAVAILABLE, result.reason)
        elif self._locate():
            if request.flows != tuple(located.flow for located in self._located):
                self.attempt()  # A host moved meanwhile.
            elif isinstance(result.outcome, Rejection):
                self._refuse(Verdict.REJECTED, result.outcome.reason, result.solve_ms)
            elif reason := self._install(request, result.outcome):
                self._refuse(Verdict.REJECTED, reason, result.solve_ms)
            else:
                self._result = report(self._fabric.topology.network, request, result)

    def confirm(self) -> None:
        if self._accepted and not self.is_broken:
            return
        verb = "restored" if self._accepted else "admitted"
        self._accepted, self.is_broken = True, False
        flows = "; ".join(
            f"{flow.source} > {', '.join(flow.destinations)} at {flow.bandwidth_mbps:g} Mbit/s "
            f"over {len(route.hops)} links, {route.delay_ms:.3g} ms"
            for flow, route in zip(self.flows, self._result.routes or (), strict=True)
        )
        self._fabric.journal.info(f"reservation.{verb}", f"{verb} {self.id}: {flows}", id=self.id)
        self.tell(Verdict.ACCEPTED)

    def interrupt(self, reason: str) -> None:
        self._give_up_routes()
        self._refuse(Verdict.REJECTED, reason)
        self._fabric.timeline.after(0, self.attempt)

    def end(self, when_gone: Callable[[], None]) -> None:
        if not self._accepted:
            self._refuse(Verdict.REJECTED, "released before it was placed")
        self._ended = True
        self._give_up_routes(when_gone)

    def tell(self, verdict: Verdict) -> None:
        waiters, self.waiters = self.waiters, []
        for waiter in waiters:
            waiter(Outcome(verdict, self.report()))

    @property
    def is_accepted(self) -> bool:
        return self._accepted

    def _choice(self) -> Choice:
        settings, form = self._fabric.settings, self.form
        solver = form.solver or settings.solver
        configured = settings.solver_parameters if solver == settings.solver else {}
        # The deadline is for a call, so a solver that may be slow gets one request at a time.
        batch_size = 64 if solver == DEFAULT_SOLVER else 1
        return Choice(
            solver, {**configured, **(form.parameters or {})}, settings.solver_timeout_s, batch_size
        )

    def _locate(self) -> bool:
        if self._ended:
            return False
        try:
            self._located = [locate(self._fabric, flow) for flow in self.flows]
        except InputError as error:
            self._refuse(Verdict.BAD_INPUT, str(error))
        except UnknownHostError as error:
            if self._fabric.timeline.now < self._host_deadline:
                self._fabric.timeline.after(_HOST_RETRY_S, self.attempt)
            else:
                self._refuse(Verdict.REJECTED, str(error))
        else:
            return True
        return False

    def _install(self, request: Request, placement: Placement) -> str | None:
        """Book a checked placement, or say why not."""
        fabric, ledger = self._fabric, self._fabric.topology.ledger
        claims = [located.traffic.match for located in self._located]
        for position, match in enumerate(claims):
            if match in self._book.claimed or match in claims[:position]:
                other = (
                    f"request {self._book.claimed[match]}"
                    if match in self._book.claimed
                    else "another of its flows"
                )
                return f"{other} already covers {match.ip_src} > {match.ip_dst}; tell them apart with `match`"
        try:
            rules = [
                rule
                for located, route in zip(self._located, placement.routes, strict=True)
                for rule in compile_route(fabric.topology, located.traffic, route)
            ]
        except UninstallableError as error:
            return str(error)
        usage = fabric.bookings.usage_for(
            self._routes, rules, placement_usage(ledger.network, request, placement)
        )
        if shortage := ledger.shortage(usage):
            return shortage
        fabric.space.force_room(self._routes, rules)
        fabric.bookings.book(
            self._routes, rules, usage, [host for flow in self._located for host in flow.hosts]
        )
        self._claims = claims
        self._book.claimed.update(dict.fromkeys(claims, self.id))
        return None

    def _give_up_routes(self, when_gone: Callable[[], None] = lambda: None) -> None:
        self._fabric.bookings.release(self._routes, when_gone)
        self._routes = _Routes(self)
        for match in self._claims:
            del self._book.claimed[match]
        self._claims = []

    def _refuse(self, verdict: Verdict, reason: str, solve_ms: float = 0.0) -> None:
        if self._ended:
            return
        is_news = reason != self._result.reason
        self._result = ResultReport(id=self.id, accepted=False, solve_ms=round(solve_ms, 3), reason=reason)
        if not self._accepted:
            self._ended = True
            del self._book.by_id[self.id]
            self._fabric.journal.info(
                "reservation.rejected", f"rejected {self.id}: {reason}", id=self.id, reason=reason
            )
            self.tell(verdict)
        elif is_news:
            self.is_broken = True
            self._fabric.journal.warning(
                "reservation.broken", f"{self.id} is broken: {reason}", id=self.id, reason=reason
            )


class Reservations:
    """``claimed`` tells which reservation carries which traffic. A packet can follow only one route."""

    def __init__(self, fabric: Fabric) -> None:
        self.fabric = fabric
        self.by_id: dict[str, Reservation] = {}
        self.claimed: dict[Match, str] = {}
        self._numbers = count(1)
        fabric.timeline.every(_REPAIR_PERIOD_S, self._repair)

    def submit(self, form: ReservationForm, reply: Callable[[Outcome], None]) -> None:
        """Repeating a request with the same id and body books nothing more."""
        id_ = form.id or next(name for number in self._numbers if (name := f"r{number}") not in self.by_id)
        reservation = self.by_id.get(id_)
        if reservation is None:
            reservation = self.by_id[id_] = Reservation(self, id_, form, self._with_groups(form.flows))
            reservation.attempt()
        elif reservation.form != form:
            reason = f"a different request has the id {id_}"
            clash = ReservationReport(
                id=id_, accepted=False, solve_ms=0, reason=reason, state="rejected", flows=form.flows
            )
            reply(Outcome(Verdict.REJECTED, clash))
            return
        reservation.waiters.append(reply)
        if reservation.is_accepted:
            reservation.tell(Verdict.ACCEPTED)

    def release(self, id_: str, when_gone: Callable[[], None]) -> None:
        self.by_id[id_].end(when_gone)
        if self.by_id.pop(id_, None):
            self.fabric.journal.info("reservation.released", f"released {id_}", id=id_)

    def _with_groups(self, flows: list[LiveFlowForm]) -> list[LiveFlowForm]:
        if all(flow.group or len(flow.destinations) == 1 for flow in flows):
            return flows
        taken = {flow.group for other in self.by_id.values() for flow in other.flows} | {
            f.group for f in flows
        }
        free = (group for group in map(str, _CHOSEN_GROUPS.hosts()) if group not in taken)
        return [
            flow
            if flow.group or len(flow.destinations) == 1
            else flow.model_copy(update={"group": next(free)})
            for flow in flows
        ]

    def _repair(self) -> None:
        for reservation in self.by_id.values():
            if reservation.is_broken:
                reservation.attempt()
