"""Follows the network for what is booked ahead: flags what no longer fits, and places it again."""

import math
from collections.abc import Collection

from controller.reservations.model.ahead import beyond_its_route, next_need
from controller.reservations.model.registry import PER_TURN, Registry, by_priority
from controller.reservations.model.reservation import Reservation
from controller.reservations.model.reserved_flow import ReservedFlow
from controller.reservations.model.timing import Plan
from controller.reservations.placing.refusals import FailedError, OutdatedError, RefusedError, refusals
from controller.reservations.placing.transaction import Goal, Resort, Transaction
from solvers.calendar import ALWAYS, NEVER, NOW, Span
from solvers.ledger import Resource
from solvers.usage import route_usage

_SOON_S, _LATER_S = 1.0, 10.0  # Between attempts, if room may have come free and if nothing suggests so.
_REVIEWED_PER_TURN = 8  # An admission takes several turns, and waits for each of these.


class Rebooking:
    """While it ``is_paused``, a drain is moving bookings by a plan of its own.

    A flow keeps a plan that has lost a link until it has a better one, as the link may well be back in time.
    """

    def __init__(self, registry: Registry) -> None:
        self.is_paused = False
        self.at_risk: set[Reservation] = set()
        self._registry = registry
        self._context = registry.context
        self._topology = registry.context.topology
        self._is_reviewing = self._is_placing = False
        self._reviewed: object = None
        self._have_drains_changed = False
        self._host_changes = 0
        self._tried: tuple[object, int, float] = None, 0, -math.inf

    def note(self, held: Reservation) -> None:
        (self.at_risk.add if held.risk else self.at_risk.discard)(held)

    def host_changed(self) -> None:
        self._host_changes += 1

    def drains_changed(self) -> None:
        self._have_drains_changed = True

    @property
    def has_flagged_all(self) -> bool:
        return not (self.is_paused or self._is_reviewing or self._have_drains_changed)

    def go_on(self) -> None:
        has_work = self._registry.scheduled or self._topology.closures.ahead or self._have_drains_changed
        if not (has_work or self.at_risk) or self.is_paused or not self._context.startup.has_restored:
            return
        situation, timeline = (self._topology.network, self._host_changes), self._context.timeline
        if not (self._is_reviewing or _is_same(situation, self._reviewed)):
            self._reviewed = situation
            timeline.start(self._review_all())
        then, writes, at = self._tried
        pause_s = _SOON_S if writes != self._registry.writes else _LATER_S
        is_due = not _is_same(situation, then) or timeline.now >= at + pause_s
        if self.at_risk and is_due and not (self._is_reviewing or self._is_placing):
            self._tried = situation, self._registry.writes, timeline.now
            timeline.start(self._place_all())

    # Flagging.

    async def _review_all(self) -> None:
        """Where a link has become too narrow, the lowest priorities lose their room, and the latest first."""
        registry, is_for_all = self._registry, self._topology.closures.ahead or self._have_drains_changed
        self._have_drains_changed = False
        everyone = by_priority((registry.by_id if is_for_all else registry.scheduled).values())[::-1]
        self._is_reviewing = True
        try:
            overbooked = self._topology.ledger.during(ALWAYS).overbooked()
            async for held in self._context.timeline.in_turns(
                everyone, 1 if overbooked else _REVIEWED_PER_TURN
            ):
                for flow in held.parts if held.is_accepted else ():
                    if flow.is_free:
                        self._review(flow, overbooked)
        finally:
            self._is_reviewing = False

    def _review(self, flow: ReservedFlow, overbooked: Collection[Resource]) -> None:
        timing = flow.timing
        if timing.good_until != NEVER:
            return
        need = next_need(flow, self._topology.closures)
        if need is None or need[0] == NOW:
            plan, risk = None, None
        elif timing.plan is None or timing.plan.start > need[0]:
            plan, risk = timing.plan, timing.risk or need[1]
        else:
            plan, risk = self._judged(flow, timing.plan._replace(start=need[0]), overbooked)
        if (plan, risk) != (timing.plan, timing.risk):
            flow.retime(timing._replace(plan=plan, risk=risk))
            flow.assess()

    def _judged(
        self, flow: ReservedFlow, plan: Plan, overbooked: Collection[Resource]
    ) -> tuple[Plan | None, str | None]:
        """Return what the flow keeps of its plan, and what is wrong with that."""
        topology, span = self._topology, Span(plan.start, flow.timing.span.end)
        hops = (*plan.route.hops, *plan.route.backup)
        if gone := next((hop.link for hop in hops if hop.link not in topology.known.link), None):
            return plan, f"link {gone} is down"
        if met := topology.closures.on(plan.flow.source, plan.route, span):
            return plan, f"{met[0].name} is drained{met[0].times}"
        if not flow.endpoints.are_at(plan.flow.source, plan.flow.destinations):
            return plan, "its hosts have moved"
        if topology.network.cliques:  # Those go by their positions, which change with the radios' links.
            plan = plan._replace(
                usage=beyond_its_route(flow, route_usage(topology.known, plan.flow, plan.route))
            )
        tight = {resource: amount for resource, amount in plan.usage.items() if resource in overbooked}
        if tight and (shortage := topology.ledger.during(span, [flow]).shortage(tight)):
            return None, topology.ledger.dated(shortage, span, [flow])
        return plan, None

    # Placing again.

    async def _place_all(self) -> None:
        self._is_placing = True
        try:
            self.at_risk = {held for held in self.at_risk if held.is_accepted}
            order = by_priority(held for held in self._registry.by_id.values() if held in self.at_risk)
            async for held in self._context.timeline.in_turns(order, PER_TURN):
                for flow in held.parts:
                    if flow.timing.risk and flow.is_still and not (flow.shortfall or self.is_paused):
                        await self._place(held, flow)
        except FailedError:
            self._tried = self._tried[0], -1, self._context.timeline.now
        finally:
            self._is_placing = False

    async def _place(self, held: Reservation, flow: ReservedFlow) -> None:
        """A running flow whose room is another's from some time on moves at once. Raises FailedError."""
        need = next_need(flow, self._topology.closures) if flow.timing.good_until == NEVER else None
        try:
            with refusals(self._context.journal, flow.name):
                goal = Goal(flow, flow.terms, flow.endpoints.find_all(), flow.form.protect)
                transaction = Transaction(self._registry, held, [goal], start=need[0] if need else NOW)
                resorts = Resort.PREEMPTION if flow.path else Resort.PREEMPTION | Resort.SUSPECT_LINKS
                await transaction.commit((await transaction.solve(resorts)).outcome)
        except OutdatedError:
            self._tried = None, 0, -math.inf
        except FailedError:
            raise
        except RefusedError as refusal:
            if flow.timing.risk not in (None, str(refusal)):
                flow.retime(flow.timing._replace(risk=str(refusal)))
                flow.assess()
        else:
            held.log("rebooked")


def _is_same(situation: tuple[object, int], other: object) -> bool:
    """Comparing two networks would take long, and a new one is news anyway."""
    return isinstance(other, tuple) and situation[0] is other[0] and situation[1] == other[1]
