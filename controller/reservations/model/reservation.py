"""One reservation: what it asks for, and its state, which follows from how well off its flows are."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from itertools import chain

from controller.network.host_sets import Wide
from controller.network.routers import Leg, Routers
from controller.packets.addresses import unscoped
from controller.reservations.forms import LiveFlowForm, ReservationForm, ReservationReport, ReservationState
from controller.reservations.model.endpoints import Ends
from controller.reservations.model.installed_path import total
from controller.reservations.model.life_cycle import MOVES, Event, FlowStage
from controller.reservations.model.reporting import notes_on, route_report, summary, traffic_report
from controller.reservations.model.reserved_flow import ReservedFlow
from controller.reservations.model.timing import Timing
from controller.reservations.stored import LastRoute, LegOf, Situation, Terms, by_flow
from controller.routing.context import Context
from solvers.calendar import as_date
from solvers.ledger import Usage
from solvers.request import Request

Legs = list[list[ReservedFlow]]  # For each flow, its legs: one, unless it crosses a router.


class Reservation:
    """``state`` changes only by the moves in ``life_cycle``. A stored one is given its ``last`` situation.

    ``on_change`` is told whenever it is held and one of its flows may have changed.
    """

    def __init__(
        self,
        context: Context,
        id_: str,
        terms: Terms,
        on_change: Callable[["Reservation"], None],
        last: Situation | None = None,
    ) -> None:
        self.id = id_
        self.terms = terms
        stored_state = ReservationState.SCHEDULED if terms.starts_at else ReservationState.BROKEN
        self.state = stored_state if last else ReservationState.PLACING
        self.risk: str | None = None  # Why it may not get all of its time.
        self.preempted = [*last.preempted] if last else []
        self.solve_ms = 0.0
        self._context = context
        self._on_change = on_change
        self._preempted_by = last.preempted_by if last else None
        self._reason = "the controller has just started" if last and not terms.starts_at else None
        self._gap: float | None = None
        stored = by_flow(last.routes) if last else [[LastRoute()]] * len(terms.flows)
        self.legs: Legs = [self.new_parts(*pair) for pair in zip(terms.flows, stored, strict=True)]

    @property
    def form(self) -> ReservationForm:
        return self.terms.form

    @property
    def flows(self) -> list[LiveFlowForm]:
        return self.terms.flows

    @property
    def parts(self) -> list[ReservedFlow]:
        return [*chain.from_iterable(self.legs)]

    @property
    def is_ended(self) -> bool:
        return self.state is ReservationState.REJECTED

    @property
    def is_accepted(self) -> bool:
        return self.state not in (ReservationState.PLACING, ReservationState.REJECTED)

    @property
    def is_in_a_transaction(self) -> bool:
        return any(part.transaction for part in self.parts)

    @property
    def is_still(self) -> bool:
        """Whether it is held, and no rules of it are on their way."""
        return self.is_accepted and all(part.is_still for part in self.parts)

    @property
    def request(self) -> Request:
        """What its routes are for. That is less than it asked for, unless it is active."""
        return Request(self.id, tuple(routed[0] for part in self.parts if (routed := part.routed)))

    @property
    def usage(self) -> Usage:
        return total(part.usage for part in self.parts)

    @property
    def situation(self) -> Situation:
        routes = [part.last_route() for part in self.parts]
        return Situation(routes=routes, preempted=self.preempted, preempted_by=self._preempted_by)

    def report(self) -> ReservationReport:
        has_run = self.is_accepted and not self.terms.starts_at
        has_routes = has_run and self.state is not ReservationState.BROKEN
        has_routes = has_routes or (
            not has_run and self.is_accepted and any(p.timing.plan for p in self.parts)
        )
        end = as_date(self.terms.span.end)
        return ReservationReport(
            id=self.id,
            accepted=self.is_accepted,
            solve_ms=round(self.solve_ms, 3),
            routes=[route_report(self._context.topology, legs) for legs in self.legs] if has_routes else None,
            gap=self._gap,
            reason=self._reason or self.risk,
            state=self.state,
            flows=self.flows,
            traffic=list(map(traffic_report, self.legs)) if has_run else None,
            notes=notes_on(self.parts) or None if self.is_accepted else None,
            priority=self.form.priority,
            preempt=self.form.preempt,
            starts_at=self.form.starts_at,
            ends_at=end or self.form.ends_at,
            expires_at=end,
            at_risk=bool(self.risk) or None,
            preempted=self.preempted or None,
            preempted_by=self._preempted_by,
        )

    def log(self, verb: str, after: str = "", **fields: object) -> None:
        journal, event = self._context.journal, f"reservation.{verb}"
        if not journal.holds_back(event, {"id": self.id, **fields}):
            text = f"{verb} {self.id}: {summary(self._context, self.parts)}{after}"
            journal.info(event, text, id=self.id, **fields)

    def admit(self, gap: float | None) -> None:
        self._gap = gap
        self._take(Event.BOOKED_AHEAD if self.terms.starts_at else Event.ADMITTED)
        self.reassess()

    def end(self, when_gone: Callable[[], None], reason: str) -> None:
        self._take(Event.ENDED)
        self._reason, self._gap, self.risk = reason, None, None
        self.terms = self.terms._replace(expires_at=None)
        end_all(self.parts, when_gone)

    def begin(self) -> None:
        """Its start has come. Its flows leave the calendar, and the caller gives them their routes."""
        self.terms = self.terms._replace(starts_at=None)
        for part in self.parts:
            part.retime(Timing(self.terms.span))

    def give_way(self, parts: Mapping[ReservedFlow, float], to: str) -> None:
        """Each of the ``parts`` comes with the time from which its room is needed."""
        self._preempted_by, text = to, f"{self.id} gives way to {to}, whose priority is higher"
        self._context.journal.warning("reservation.preempted", text, id=self.id, by=to)
        for part, since in parts.items():
            part.give_way(since, _displacement(to))

    def reassess(self) -> None:
        if not self.is_accepted:
            return
        before, parts = self.state, self.parts
        self._note_risk(next((part.timing.warning for part in parts if part.timing.risk), None))
        if reason := next((part.shortfall for part in parts if part.shortfall), None):
            if self._preempted_by and reason != (cause := _displacement(self._preempted_by)):
                reason = f"{cause}: {reason}"
            self._take(Event.SOME_SHORT if any(part.carries for part in parts) else Event.NONE_CARRIED)
            if (before, self._reason) != (self.state, reason):
                self._reason, text = reason, f"{self.id} is {self.state}: {reason}"
                self._context.journal.warning(f"reservation.{self.state}", text, id=self.id, reason=reason)
        elif all(part.stage is FlowStage.CARRYING for part in parts):
            self._take(Event.ALL_WHOLE)
            self._reason, self._preempted_by = None, self.risk and self._preempted_by
            if before is not self.state:
                self.log("started" if before is ReservationState.SCHEDULED else "restored")
        elif self.terms.starts_at and not self.risk:
            self._preempted_by = None
        self._on_change(self)

    def _note_risk(self, risk: str | None) -> None:
        if risk and self._preempted_by and (cause := _displacement(self._preempted_by)) not in risk:
            risk = f"{cause}: {risk}"
        if risk and risk != self.risk:
            text = f"{self.id} is at risk: {risk}"
            self._context.journal.warning("reservation.at_risk", text, id=self.id, reason=risk)
        self.risk = risk

    def new_parts(self, flow: LiveFlowForm, routes: Sequence[LastRoute]) -> list[ReservedFlow]:
        parts = [ReservedFlow(self._context, self.id, flow, last, self.reassess) for last in routes]
        for part in parts if self.terms.expires_at or self.terms.starts_at else ():
            part.retime(Timing(self.terms.span))
        return parts

    def follow_routers(self) -> None:
        for part in () if self.terms.starts_at else self.divide({}):
            part.assess(
                "its traffic has shown that it crosses a router" if part.leg else "its router has gone"
            )

    def divide(self, found: Mapping[ReservedFlow, Ends]) -> list[ReservedFlow]:
        """Give each unicast flow the legs that its traffic is known to take. Return the new parts."""
        new = []
        for place, (flow, parts) in enumerate(zip(self.flows, self.legs, strict=True)):
            first, at = parts[0], found.get(parts[0])
            addresses = [at.source.address, at.receivers[0].address] if at else first.endpoints.addresses
            if flow.group or not (
                traffic := first.leg.traffic if first.leg else addresses and Leg(*addresses)
            ):
                continue
            legs = _legs_of(self._context.routers, traffic)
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
                end_all(parts)
        return new

    def _take(self, event: Event) -> None:
        self.state = MOVES[self.state].get(event, self.state)


def end_all(parts: Sequence[ReservedFlow], when_gone: Callable[[], None] = lambda: None) -> None:
    remaining = set(parts)

    def gone(part: ReservedFlow) -> None:
        remaining.discard(part)
        if not remaining:
            when_gone()

    for part in parts:
        part.end(partial(gone, part))
    if not parts:
        when_gone()


def _legs_of(routers: Routers, traffic: Leg) -> list[Leg] | None:
    """A prefix goes the way of any of its hosts. Beyond a router, nothing marks a whole node's packets."""
    near, far = map(Wide.of, traffic)
    if not (near or far):
        return routers.legs(*traffic)
    sources, destinations = (
        w.prefix if w else unscoped(a)[0] for w, a in ((near, traffic[0]), (far, traffic[1]))
    )
    if not (sources and destinations and (legs := routers.legs_between(sources, destinations))):
        return None
    return [
        legs[0]._replace(source=traffic.source),
        *legs[1:-1],
        legs[-1]._replace(destination=traffic.destination),
    ]


def _displacement(by: str) -> str:
    return f"displaced by {by}"
