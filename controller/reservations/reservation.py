"""One reservation: admitted whole or not at all, and from then on as well off as its flows are."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from datetime import UTC, datetime
from enum import Enum, auto
from functools import partial
from typing import NamedTuple, Protocol

from controller.journal import INTERNAL_ERROR
from controller.network.routers import Leg
from controller.reservations.carriage import Carriage, check_room, flow_between, total, without_entries
from controller.reservations.constraints import check_avoided
from controller.reservations.endpoints import Ends, UnknownHostError
from controller.reservations.forms import LiveFlowForm, ReservationForm, ReservationReport, ReservationState
from controller.reservations.life_cycle import MOVES, SHOWN_AS, Event, FlowStage, Stage
from controller.reservations.preemption import NOBODY, Preemption, Victims
from controller.reservations.repair import Repair
from controller.reservations.repair_order import RepairOrder
from controller.reservations.reporting import notes_on, route_report, summary, traffic_report
from controller.reservations.reserved_flow import ReservedFlow, clash
from controller.reservations.stored import LastRoute, LegOf, Terms, by_flow
from controller.reservations.trial import objection
from controller.routing.compiler import UninstallableError
from controller.routing.fabric import Fabric
from controller.routing.solver_session import Cause, Choice, Failure
from controller.routing.wording import clauses, solved_by
from controller.settings import Settings
from controller.store import StoreError
from controller.switches.owner import Owner
from solvers.admission import Decision
from solvers.ledger import Usage
from solvers.placement import Placement, Rejection
from solvers.registry import DEFAULT_SOLVER
from solvers.request import Request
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


class Registry(Protocol):
    """What a reservation needs of the collection that holds it."""

    fabric: Fabric
    by_id: dict[str, "Reservation"]
    repair_order: RepairOrder

    def is_settling(self) -> bool: ...

    def save(self, reservation: "Reservation", routes: list[LastRoute]) -> None: ...

    def note_change(self, reservation: "Reservation") -> None: ...

    def discard(self, reservation: "Reservation") -> None: ...


class Reservation:
    """``stage`` changes only by the moves in ``life_cycle``. A stored one is given its ``last`` routes.

    While it ``is_changing``, its terms are on trial: the state file has the former ones.
    """

    def __init__(self, registry: Registry, id_: str, terms: Terms, last: Sequence[LastRoute] = ()) -> None:
        self.id = self.name = id_
        self.terms = terms
        self.is_changing = False
        self.preempted: list[str] = []
        self._preempted_by: str | None = None
        self.stage = Stage.BROKEN if last else Stage.WAITING
        self.waiters: list[Callable[[Outcome], None]] = []
        self._registry = registry
        self._fabric = fabric = registry.fabric
        self._repairs: dict[ReservedFlow, Repair] = {}
        # For each flow, its legs: one, unless it crosses a router.
        self.legs: list[list[ReservedFlow]] = []
        stored = by_flow(last) or [[LastRoute()]] * len(terms.flows)
        self.restate(terms, [self.new_parts(*pair) for pair in zip(terms.flows, stored, strict=True)])
        self._reason = "the controller has just started" if last else None
        self._solve_ms = 0.0
        self._gap: float | None = None
        self._arrived_at = fabric.timeline.now
        self._transit: tuple[list[ReservedFlow], Callable[[str | None], None]] | None = None

    @property
    def form(self) -> ReservationForm:
        return self.terms.form

    @property
    def flows(self) -> list[LiveFlowForm]:
        return self.terms.flows

    @property
    def parts(self) -> list[ReservedFlow]:
        return [part for legs in self.legs for part in legs]

    @property
    def state(self) -> ReservationState:
        return SHOWN_AS[self.stage]

    @property
    def is_accepted(self) -> bool:
        return self.state not in (ReservationState.PLACING, ReservationState.REJECTED)

    @property
    def is_still(self) -> bool:
        """Whether it is held, and no rules of it are on their way."""
        stages = {part.stage for part in self.parts}
        is_busy = self.is_changing or self._transit is not None
        return self.is_accepted and not is_busy and stages <= {FlowStage.CARRYING, FlowStage.UNPLACED}

    @property
    def request(self) -> Request:
        """What its routes are for. That is less than it asked for, unless it is active."""
        held = [(part.form, part.carriage) for part in self.parts if part.carriage]
        return Request(
            self.id, tuple(flow_between(form, c.ends, c.size.mbps, bool(c.route.backup)) for form, c in held)
        )

    @property
    def usage(self) -> Usage:
        return total(part.usage for part in self.parts)

    def report(self) -> ReservationReport:
        has_routes = self.is_accepted and self.stage is not Stage.BROKEN
        return ReservationReport(
            id=self.id,
            accepted=self.is_accepted,
            solve_ms=round(self._solve_ms, 3),
            routes=[route_report(self._fabric.topology, legs) for legs in self.legs] if has_routes else None,
            gap=self._gap,
            reason=self._reason,
            state=self.state,
            flows=self.flows,
            traffic=list(map(traffic_report, self.legs)) if self.is_accepted else None,
            notes=notes_on(self.parts) or None if self.is_accepted else None,
            priority=self.form.priority,
            preempt=self.form.preempt,
            expires_at=datetime.fromtimestamp(end, UTC) if (end := self.terms.expires_at) else None,
            preempted=self.preempted or None,
            preempted_by=self._preempted_by,
        )

    # Admission.

    def ask(self) -> None:
        if self._take(Event.ASKED):
            self._fabric.solving.ask(self.choice, self)

    def question(self) -> tuple[Owner, Request] | None:
        ends = self._locate()
        return (self.parts[0].owner, self._request(ends)) if ends else None

    def answer(self, request: Request, decision: Decision) -> None:
        is_wanting = isinstance(decision.outcome, Rejection) and self.form.preempt
        if is_wanting and self.stage is Stage.SOLVING and self.lower_than(self.form.priority):
            found = partial(self._admit, request)
            Preemption(self._fabric, self, self.form.priority, request, (), found).begin(
                self.choice, self.fail
            )
        else:
            self._admit(request, decision, NOBODY)

    def _admit(self, request: Request, decision: Decision, victims: Victims) -> None:
        if (ends := self._locate()) is None:
            return
        self._solve_ms = decision.solve_ms
        if request != self._request(ends):  # A host moved meanwhile, or a router showed.
            self._put_off()
        elif isinstance(decision.outcome, Rejection):
            reason = self._fabric.topology.closed.beside(decision.outcome.reason)
            self._refuse_unless_settling(Verdict.REJECTED, reason)
        else:
            self._gap = decision.outcome.gap
            self.terms = self.terms.leased_from(self._fabric.timeline.unix_time)
            trios = zip(self.parts, ends, decision.outcome.routes, strict=True)
            try:
                self._book(
                    {p: Carriage(at, way, p.size, p.first_generation) for p, at, way in trios}, victims
                )
            except UninstallableError as error:
                self._refuse(Verdict.REJECTED, str(error))
            except StoreError as error:
                self._refuse(Verdict.UNAVAILABLE, str(error))

    def fail(self, failure: Failure) -> None:
        self._refuse(Verdict.BAD_INPUT if failure.bad_input else Verdict.UNAVAILABLE, failure.reason)

    def _locate(self) -> list[Ends] | None:
        if self.stage is not Stage.SOLVING:
            return None
        if self._fabric.topology.network.cliques and self._registry.is_settling():
            self._put_off()  # Stored reservations cannot book their airtime until the cliques are known.
            return None
        try:
            self._divide({part: part.endpoints.find_all() for part in self.parts})
            found = {part: part.endpoints.find_all() for part in self.parts}
            for part, ends in found.items():
                check_avoided(self._fabric.topology, part.form, ends)
            return list(found.values())
        except InputError as error:
            self._refuse_unless_settling(Verdict.BAD_INPUT, str(error))
        except UnknownHostError as error:
            if self._fabric.timeline.now < self._arrived_at + _HOST_PATIENCE_S:
                self._put_off()
            else:
                self._refuse_unless_settling(Verdict.REJECTED, str(error))
        return None

    def _put_off(self) -> None:
        if self._take(Event.PUT_OFF):
            fail = partial(self.fail, Failure(INTERNAL_ERROR))
            self._fabric.timeline.after(
                _RETRY_S, partial(self._fabric.journal.contain, self.id, self.ask, fail)
            )

    def _refuse_unless_settling(self, verdict: Verdict, reason: str) -> None:
        if self._registry.is_settling():
            self._put_off()
        else:
            self._refuse(verdict, reason)

    def _refuse(self, verdict: Verdict, reason: str) -> None:
        if self._take(Event.REFUSED):
            self._reason, self._gap, self.terms = reason, None, self.terms._replace(expires_at=None)
            self._tell(verdict)
            self._registry.discard(self)
            _end_all(self.parts, lambda: None)
            self._fabric.journal.info(
                "reservation.rejected", f"rejected {self.id}: {reason}", id=self.id, reason=reason
            )

    # Once it is held.

    def move(self, request: Request, placement: Placement, done: Callable[[str | None], None]) -> None:
        """Take new routes with no packet lost, if they still fit. ``done`` is told why not, or ``None``."""
        if not self.is_still or request != self.request:
            done("it has changed since the move was planned")
            return
        carried = [(part, part.carriage) for part in self.parts if part.carriage]
        flows, changes, topology = [], {}, self._fabric.topology
        for (part, old), flow, route in zip(carried, request.flows, placement.routes, strict=True):
            if route != old.route:
                flows.append(flow)
                changes[part] = old._replace(route=route, generation=old.next_generation)
        moving = Request(self.id, tuple(flows)), Placement(tuple(new.route for new in changes.values()))
        if reason := objection(topology.ledger, topology.closed, *moving, total(p.usage for p in changes)):
            done(reason)
            return
        try:
            self.carry(changes, NOBODY, done)
        except UninstallableError as error:
            done(str(error))

    def carry(
        self, carriages: Mapping[ReservedFlow, Carriage], victims: Victims, done: Callable[[str | None], None]
    ) -> None:
        """Raises as ``_book`` does. ``done`` gets the first setback, or ``None`` once all rules are in."""
        self._book(carriages, victims)
        self._transit = list(carriages), done
        self._flow_changed()

    def restate(self, terms: Terms, legs: list[list[ReservedFlow]]) -> None:
        """Flows that are no longer among the ``legs`` go on until ``drop_former_flows``."""
        self.terms, self.legs = terms, legs
        self.choice = choose_solver(self._fabric.settings, terms)
        order = self._registry.repair_order
        self._repairs |= {
            p: Repair(self._fabric, p, self, order) for p in self.parts if p not in self._repairs
        }

    def drop_former_flows(self, when_gone: Callable[[], None] = lambda: None) -> None:
        former = self._former_flows()
        for part in former:
            del self._repairs[part]
        _end_all(former, when_gone)

    def lower_than(self, priority: int) -> list["Reservation"]:
        """While the network is being found after a restart, room may yet turn up."""
        held = () if self._registry.is_settling() else self._registry.by_id.values()
        return [
            r
            for r in held
            if r.form.priority < priority and r.is_accepted and not r.is_changing and r is not self
        ]

    def give_way(self, parts: Iterable[ReservedFlow], to: str) -> None:
        self._preempted_by, text = to, f"{self.id} gives way to {to}, whose priority is higher"
        self._fabric.journal.warning("reservation.preempted", text, id=self.id, by=to)
        for part in parts:
            part.give_up(_displacement(to))
            part.stop_mending()

    def reassess(self) -> None:
        self._flow_changed()

    def repair(self, *, only_if_changed: bool = False) -> None:
        for repair in list(self._repairs.values()):
            begin = repair.begin_if_changed if only_if_changed else repair.begin
            self._fabric.journal.contain(self.id, begin, partial(repair.fail, Failure(INTERNAL_ERROR)))

    def follow_routers(self) -> None:
        for part in () if self.is_changing else self._divide({}):
            part.assess(
                "its traffic has shown that it crosses a router" if part.leg else "its router has gone"
            )

    def end(self, when_gone: Callable[[], None]) -> None:
        self._refuse(Verdict.REJECTED, "released before it was placed")
        self._take(Event.RELEASED)
        _end_all(list(self._repairs), when_gone)
        self._finish_transit()

    def new_parts(self, flow: LiveFlowForm, routes: Sequence[LastRoute]) -> list[ReservedFlow]:
        return [ReservedFlow(self._fabric, self.id, flow, last, self._flow_changed) for last in routes]

    def _former_flows(self) -> list[ReservedFlow]:
        present = set(self.parts)
        return [part for part in self._repairs if part not in present]

    def _divide(self, found: dict[ReservedFlow, Ends]) -> list[ReservedFlow]:
        """Give each unicast flow the legs that its traffic is known to take. Return the new parts."""
        new = []
        for place, (flow, parts) in enumerate(zip(self.flows, self.legs, strict=True)):
            first, at = parts[0], found.get(parts[0])
            addresses = [at.source.address, at.receivers[0].address] if at else first.endpoints.addresses
            if flow.group or not (
                traffic := first.leg.traffic if first.leg else addresses and Leg(*addresses)
            ):
                continue
            legs = self._fabric.routers.legs(*traffic)
            if legs and legs != [part.leg.ends if part.leg else traffic for part in parts]:
                routes = [
                    LastRoute(
                        addresses=[*leg],
                        leg=LegOf(ends=leg, traffic=traffic, count=len(legs)) if leg != traffic else None,
                    )
                    for leg in legs
                ]
                self.legs[place] = self.new_parts(flow, routes)
                new += self.legs[place]
                self.restate(self.terms, self.legs)
                self.drop_former_flows()
        return new

    def _book(self, carriages: Mapping[ReservedFlow, Carriage], victims: Victims) -> None:
        """Raises UninstallableError, or StoreError for a new reservation, and then changes nothing."""
        made = {part: part.prepare(carriage) for part, carriage in carriages.items()}
        claims = [part.claim_on(match) for part, compiled in made.items() for match in compiled.matches]
        if len(set(claims)) < len(claims):
            raise UninstallableError(clash("another of its flows", max(claims, key=claims.count).match))
        freed = [part.freed_by(carriage) for part, carriage in carriages.items()]
        freed += (victims.usage, *(without_entries(part.usage) for part in self._former_flows()))
        check_room(self._fabric.topology.ledger, [compiled.usage for compiled in made.values()], freed)
        if not self.is_accepted:
            self._registry.save(self, [part.last_route(carriage) for part, carriage in carriages.items()])
        victims.oust(self)
        self._take(Event.BOOKED)
        for part, compiled in made.items():
            part.setback = None
            part.book(compiled)

    def _flow_changed(self) -> None:
        before = self.stage
        reason = next((part.shortfall for part in self.parts if part.shortfall), None)
        if reason and self._preempted_by and reason != (cause := _displacement(self._preempted_by)):
            reason = f"{cause}: {reason}"
        if reason and not self.is_accepted:
            self._refuse(Verdict.UNAVAILABLE if reason == INTERNAL_ERROR else Verdict.REJECTED, reason)
        elif reason:
            self._take(Event.SOME_SHORT if any(part.carries for part in self.parts) else Event.NONE_CARRIED)
            if (before, self._reason) != (self.stage, reason):
                self._reason, text = reason, f"{self.id} is {self.state}: {reason}"
                self._fabric.journal.warning(f"reservation.{self.state}", text, id=self.id, reason=reason)
        elif all(part.stage is FlowStage.CARRYING for part in self.parts) and self._take(Event.ALL_WHOLE):
            self._reason = self._preempted_by = None
            self._tell(Verdict.ACCEPTED)
            self._log_activation(before)
        self._finish_transit()
        if self.is_accepted:
            self._registry.note_change(self)

    def _log_activation(self, before: Stage) -> None:
        verb = {Stage.INSTALLING: "admitted", Stage.MOVING: "moved", Stage.ACTIVE: None}.get(
            before, "restored"
        )
        if verb is None or self.is_changing:
            return
        journal, setup_ms = self._fabric.journal, 1000 * (self._fabric.timeline.now - self._arrived_at)
        times = {"solve_ms": round(self._solve_ms, 3), "setup_ms": setup_ms} if verb == "admitted" else {}
        solver, named = self.choice.solver, self.form.solver or self._fabric.settings.solver
        text = clauses(summary(self._fabric, self.parts), times and solved_by(solver, self._solve_ms))
        journal.info(f"reservation.{verb}", f"{verb} {self.id}: {text}", id=self.id, solver=solver, **times)
        if times and solver != named:
            reason = "the request asks for a backup path"
            self._fabric.fallbacks.note(named, Cause.REFUSAL, self.id, reason, f"{solver} has placed it")
        for note in notes_on(self.parts) if times else ():
            journal.info("traffic.note", f"{self.id}: {note}", id=self.id)

    def _finish_transit(self) -> None:
        if self._transit:
            parts, done = self._transit
            setback = next((part.setback for part in parts if part.setback), None)
            if setback or not any(part.is_in_transit for part in parts):
                self._transit = None
                done(setback)

    def _tell(self, verdict: Verdict) -> None:
        while self.waiters:
            outcome = Outcome(verdict, self.report())
            self.waiters.pop()(outcome)

    def _take(self, event: Event) -> bool:
        """Make the move for an event. Say whether the present stage has one."""
        if following := MOVES[self.stage].get(event):
            self.stage = following
        return following is not None

    def _request(self, ends: Sequence[Ends]) -> Request:
        pairs = zip(self.parts, ends, strict=False)
        return Request(
            self.id, tuple(flow_between(p.form, at, p.size.mbps, p.form.protect) for p, at in pairs)
        )


def choose_solver(settings: Settings, terms: Terms) -> Choice:
    solver = terms.form.solver or (DEFAULT_SOLVER if any(f.protect for f in terms.flows) else settings.solver)
    parameters = settings.parameters_for(solver) | (terms.form.parameters or {})
    # The deadline is for a call, so a solver that may be slow gets one request at a time.
    return Choice.of(solver, parameters, settings.solver_timeout_s, 256 if solver == DEFAULT_SOLVER else 1)


def _displacement(by: str) -> str:
    return f"displaced by {by}"


def _end_all(parts: Sequence[ReservedFlow], when_gone: Callable[[], None]) -> None:
    remaining = set(parts)

    def gone(part: ReservedFlow) -> None:
        remaining.discard(part)
        if not remaining:
            when_gone()

    for part in parts:
        part.end(partial(gone, part))
    if not parts:
        when_gone()
