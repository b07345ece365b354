"""One reservation: admitted whole or not at all, and from then on as well off as its flows are."""

from collections.abc import Callable, Sequence
from enum import Enum, auto
from functools import partial
from typing import NamedTuple, Protocol

from controller.journal import INTERNAL_ERROR
from controller.network.routers import Leg
from controller.reservations.carriage import Carriage, check_room, flow_between, total
from controller.reservations.endpoints import Ends, UnknownHostError
from controller.reservations.forms import LiveFlowForm, ReservationForm, ReservationReport, ReservationState
from controller.reservations.life_cycle import MOVES, SHOWN_AS, Event, FlowStage, Stage
from controller.reservations.repair import Repair
from controller.reservations.reporting import notes_on, route_report, summary, traffic_report
from controller.reservations.reserved_flow import ReservedFlow, clash
from controller.reservations.stored import LastRoute, LegOf, by_flow
from controller.routing.compiler import UninstallableError
from controller.routing.fabric import Fabric
from controller.routing.solver_session import Choice, Failure
from controller.store import StoreError
from controller.switches.owner import Owner
from solvers.admission import Decision
from solvers.checker import ViolationError, check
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

    def is_settling(self) -> bool: ...

    def save(self, reservation: "Reservation", routes: list[LastRoute]) -> None: ...

    def note_change(self, reservation: "Reservation") -> None: ...

    def discard(self, reservation: "Reservation") -> None: ...


class Reservation:
    """``stage`` changes only by the moves in ``life_cycle``. A stored one is given its ``last`` routes."""

    def __init__(
        self,
        registry: Registry,
        id_: str,
        form: ReservationForm,
        flows: list[LiveFlowForm],
        last: Sequence[LastRoute] = (),
    ) -> None:
        self.id = self.name = id_
        self.form = form
        self.flows = flows
        self.stage = Stage.BROKEN if last else Stage.WAITING
        self.waiters: list[Callable[[Outcome], None]] = []
        self._registry = registry
        self._fabric = fabric = registry.fabric
        self.choice = self._choose_solver()
        self._repairs: dict[ReservedFlow, Repair] = {}
        # For each flow, its legs: one, unless it crosses a router.
        stored = by_flow(last) or [[LastRoute()]] * len(flows)
        self.legs = [self._new_parts(flow, routes) for flow, routes in zip(flows, stored, strict=True)]
        self._reason = "the controller has just started" if last else None
        self._solve_ms = 0.0
        self._gap: float | None = None
        self._arrived_at = fabric.timeline.now
        self._move: tuple[Placement, Callable[[bool], None]] | None = None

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
    def request(self) -> Request:
        """What an active reservation's routes are for."""
        return self._request([part.carriage.ends for part in self.parts if part.carriage])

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
        )

    # Admission.

    def ask(self) -> None:
        if self._take(Event.ASKED):
            self._fabric.solving.ask(self.choice, self)

    def question(self) -> tuple[Owner, Request] | None:
        ends = self._locate()
        return (self.parts[0].owner, self._request(ends)) if ends else None

    def answer(self, request: Request, decision: Decision) -> None:
        if (ends := self._locate()) is None:
            return
        self._solve_ms = decision.solve_ms
        if request != self._request(ends):  # A host moved meanwhile, or a router showed.
            self._put_off()
        elif isinstance(decision.outcome, Rejection):
            self._refuse_unless_settling(Verdict.REJECTED, decision.outcome.reason)
        else:
            self._gap = decision.outcome.gap
            trios = zip(self.parts, ends, decision.outcome.routes, strict=True)
            try:
                self._book(
                    {part: Carriage(at, route, part.size, part.first_generation) for part, at, route in trios}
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
            return [part.endpoints.find_all() for part in self.parts]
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
            self._reason, self._gap = reason, None
            self._tell(verdict)
            self._registry.discard(self)
            self._end_flows(lambda: None)
            self._fabric.journal.info(
                "reservation.rejected", f"rejected {self.id}: {reason}", id=self.id, reason=reason
            )

    # Once it is held.

    def move(self, request: Request, placement: Placement, done: Callable[[bool], None]) -> None:
        """Take new routes with no packet lost, if they still fit. ``done`` is told whether it did."""
        is_still = self.stage is Stage.ACTIVE and all(part.stage is FlowStage.CARRYING for part in self.parts)
        if not is_still or request != self.request:
            done(False)
            return
        changes = {
            part: part.carriage._replace(route=route, generation=part.carriage.next_generation)
            for part, route in zip(self.parts, placement.routes, strict=True)
            if part.carriage and route != part.carriage.route
        }
        try:
            with self._fabric.topology.ledger.without(self.usage) as ledger:
                check(request, placement, ledger)
            self._book(changes)
        except (ViolationError, UninstallableError):
            done(False)
        else:
            self._move = placement, done
            self._flow_changed()

    def repair(self, *, only_if_changed: bool = False) -> None:
        for repair in list(self._repairs.values()):
            begin = repair.begin_if_changed if only_if_changed else repair.begin
            self._fabric.journal.contain(self.id, begin, partial(repair.fail, Failure(INTERNAL_ERROR)))

    def follow_routers(self) -> None:
        for part in self._divide({}):
            part.assess(
                "its traffic has shown that it crosses a router" if part.leg else "its router has gone"
            )

    def end(self, when_gone: Callable[[], None]) -> None:
        self._refuse(Verdict.REJECTED, "released before it was placed")
        self._take(Event.RELEASED)
        self._end_flows(when_gone)
        self._finish_move()

    def _new_parts(self, flow: LiveFlowForm, routes: Sequence[LastRoute]) -> list[ReservedFlow]:
        parts = [ReservedFlow(self._fabric, self.id, flow, last, self._flow_changed) for last in routes]
        self._repairs |= {part: Repair(self._fabric, part, self.choice) for part in parts}
        return parts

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
                for part in parts:
                    part.end(lambda: None)
                    del self._repairs[part]
                routes = [
                    LastRoute(
                        addresses=[*leg],
                        leg=LegOf(ends=leg, traffic=traffic, count=len(legs)) if leg != traffic else None,
                    )
                    for leg in legs
                ]
                self.legs[place] = self._new_parts(flow, routes)
                new += self.legs[place]
        return new

    def _book(self, carriages: dict[ReservedFlow, Carriage]) -> None:
        """Raises UninstallableError, or StoreError for a new reservation, and then changes nothing."""
        made = {part: part.prepare(carriage) for part, carriage in carriages.items()}
        claims = [part.claim_on(match) for part, compiled in made.items() for match in compiled.matches]
        if len(set(claims)) < len(claims):
            raise UninstallableError(clash("another of its flows", max(claims, key=claims.count).match))
        wanted, held = [compiled.usage for compiled in made.values()], [part.usage for part in made]
        check_room(self._fabric.topology.ledger, wanted, held, side_by_side=True)
        if not self.is_accepted:
            self._registry.save(self, [part.last_route(carriage) for part, carriage in carriages.items()])
        self._take(Event.BOOKED)
        for part, compiled in made.items():
            part.book(compiled)

    def _flow_changed(self) -> None:
        before = self.stage
        reason = next((part.shortfall for part in self.parts if part.shortfall), None)
        if reason and not self.is_accepted:
            self._refuse(Verdict.UNAVAILABLE if reason == INTERNAL_ERROR else Verdict.REJECTED, reason)
        elif reason:
            self._take(Event.SOME_SHORT if any(part.carries for part in self.parts) else Event.NONE_CARRIED)
            if (before, self._reason) != (self.stage, reason):
                self._reason, text = reason, f"{self.id} is {self.state}: {reason}"
                self._fabric.journal.warning(f"reservation.{self.state}", text, id=self.id, reason=reason)
        elif all(part.stage is FlowStage.CARRYING for part in self.parts) and self._take(Event.ALL_WHOLE):
            self._reason = None
            self._tell(Verdict.ACCEPTED)
            self._log_activation(before)
        if self.stage is not Stage.MOVING:
            self._finish_move()
        if self.is_accepted:
            self._registry.note_change(self)

    def _log_activation(self, before: Stage) -> None:
        verb = {Stage.INSTALLING: "admitted", Stage.MOVING: "moved", Stage.ACTIVE: None}.get(
            before, "restored"
        )
        if verb is None:
            return
        journal, setup_ms = self._fabric.journal, 1000 * (self._fabric.timeline.now - self._arrived_at)
        times = {"solve_ms": round(self._solve_ms, 3), "setup_ms": setup_ms} if verb == "admitted" else {}
        text = f"{verb} {self.id}: {summary(self._fabric.topology, self.parts)}"
        journal.info(f"reservation.{verb}", text, id=self.id, **times)
        for note in notes_on(self.parts) if times else ():
            journal.info("traffic.note", f"{self.id}: {note}", id=self.id)

    def _finish_move(self) -> None:
        if self._move:
            (placement, done), self._move = self._move, None
            routes = tuple(part.carriage and part.carriage.route for part in self.parts)
            done(self.stage is Stage.ACTIVE and routes == placement.routes)

    def _end_flows(self, when_gone: Callable[[], None]) -> None:
        remaining = set(self.parts)

        def gone(part: ReservedFlow) -> None:
            remaining.discard(part)
            if not remaining:
                when_gone()

        for part in self.parts:
            part.end(partial(gone, part))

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

    def _choose_solver(self) -> Choice:
        settings = self._fabric.settings
        solver = self.form.solver or (
            DEFAULT_SOLVER if any(f.protect for f in self.flows) else settings.solver
        )
        parameters = settings.parameters_for(solver) | (self.form.parameters or {})
        # The deadline is for a call, so a solver that may be slow gets one request at a time.
        return Choice.of(
            solver, parameters, settings.solver_timeout_s, 256 if solver == DEFAULT_SOLVER else 1
        )
