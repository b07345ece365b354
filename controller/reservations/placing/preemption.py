"""Makes room for a reservation, at the cost of as few of lower priority as will do."""

from collections import Counter, defaultdict
from collections.abc import Collection, Sequence
from dataclasses import replace
from itertools import combinations
from math import comb

from controller.reservations.model.ahead import holdings
from controller.reservations.model.installed_path import excess, total
from controller.reservations.model.registry import PER_TURN, Registry
from controller.reservations.model.reservation import Reservation
from controller.reservations.placing.outlook import Outlook, keys_of
from controller.reservations.placing.refusals import OutdatedError
from controller.reservations.placing.victims import NOBODY, Selection, Victims, bandwidth_of
from controller.reservations.placing.what_if import WhatIf, objection
from controller.routing.solver_session import Choice
from solvers.admission import Decision
from solvers.ledger import Kind, Ledger, Resource, Usage, bounded, to_bits
from solvers.placement import Placement, Rejection
from solvers.request import Request
from solvers.service.protocol import Job
from solvers.usage import placement_usage

MAX_DISPLACED = 256  # Of those that have yet to start. They all leave the calendar in one turn.

_COUNTS = (1, 2, 3, 4, 6, 8, 12, 16, 32, 64, 128, 256)
_MOST_SETS, _MOST_SETS_OVER_TIME, _MOST_CALLS = 512, 64, 16
_ENTRIES_PER_RECEIVER = 4
_PATIENCE_S, _RECHECK_S = 1.0, 0.005


class Preemption:
    """Finding the fewest is as hard as set cover, so it goes in three steps, each a call to the solver.

    1. Would the request fit if all those below ``priority`` went?
    2. For rising k, would it fit if each link and table lost its own k largest? No fewer than that can do.
       The route that comes of it shows a set that does.
    3. Try the sets between those sizes, the smallest and lowest first, if there are not too many.

    Only those count that hold something during the span of the ``outlook``.
    """

    def __init__(
        self, registry: Registry, holder: Reservation, priority: int, request: Request, outlook: Outlook
    ) -> None:
        self._context = registry.context
        self._registry = registry
        self._holder = holder
        self._priority = priority
        self._request = request
        self._outlook = outlook

    async def find(self, choice: Choice) -> tuple[Decision, Victims] | None:
        """Return a placement that fits without its victims, or a rejection; ``None`` if none is lower."""
        outlook, timeline = self._outlook, self._context.timeline
        lower = self._lower()
        busy = [other async for other in timeline.in_turns(lower, PER_TURN) if other.is_in_a_transaction]
        await timeline.until(
            lambda: not any(other.is_in_a_transaction for other in busy), _PATIENCE_S, _RECHECK_S
        )
        turns = timeline.in_turns(self._lower(), PER_TURN)
        self._held = {other: self._usage_of(other) async for other in turns if self._may_give_way(other)}
        if not self._held:
            return None
        self._what_if, self._own = (
            WhatIf(self._context, outlook.ledger(), outlook.closed),
            outlook.own_usage(),
        )
        self._all = await self._freed_by(self._held)
        _, decision = await self._what_if.find_first(choice, [self._job(self._all)])
        if isinstance(decision.outcome, Rejection):
            return await self._refused(decision.outcome.reason, decision), NOBODY
        least, bound = await self._bound_from_below(choice)
        if isinstance(bound.outcome, Rejection):
            return await self._with_victims(decision, ())
        if sets := await self._sets_to_try(least, bound.outcome, choice):
            per_turn = PER_TURN if outlook.is_the_present else 1
            jobs = [self._job(await self._freed_by(some)) async for some in timeline.in_turns(sets, per_turn)]
            position, decision = await self._what_if.find_first(choice, jobs)
            if isinstance(decision.outcome, Placement):
                return await self._with_victims(decision, sets[position])
        return await self._with_victims(bound, ())

    def _lower(self) -> list[Reservation]:
        lower, span = self._registry.lower_than(self._priority), self._outlook.span
        return [other for other in lower if other is not self._holder and other.terms.span.overlaps(span)]

    def _may_give_way(self, other: Reservation) -> bool:
        """What one in a transaction would free is not known until that has ended."""
        is_lower = other.is_accepted and other.form.priority < self._priority
        return is_lower and not (other.is_ended or other.is_in_a_transaction)

    def _usage_of(self, other: Reservation) -> Usage:
        booked = (holding for part in other.parts for holding in holdings(part))
        return bounded(total(usage for usage, span in booked if span.overlaps(self._outlook.span)))

    async def _freed_by(self, some: Collection[Reservation]) -> Usage:
        """Over time that is less than they hold, where others are as much in the way at other moments."""
        timeline, outlook = self._context.timeline, self._outlook
        if outlook.is_the_present:
            freed = Counter[Resource]()
            async for other in timeline.in_turns(some, PER_TURN):
                freed.update(self._held[other])
        else:
            left = (await self._without(some)).during(outlook.span)
            freed = Counter(bounded(self._what_if.ledger.totals())) - Counter(left.totals())
        return {
            r: min(amount, self._what_if.ledger.used(r) - self._own.get(r, 0)) for r, amount in freed.items()
        }

    async def _without(self, some: Collection[Reservation]) -> Ledger:
        """Return a ledger with its calendar, from which they have gone."""
        trial, freed = self._context.topology.ledger.copy(with_calendar=True), Counter[Resource]()
        for key in keys_of(self._outlook.replaces):
            trial.calendar.remove(key)
        async for other in self._context.timeline.in_turns(some, PER_TURN):
            for key in keys_of(other.parts):
                trial.calendar.remove(key)
            freed.update(other.usage)
        trial.overwrite({r: max(0, trial.used(r) - amount) for r, amount in freed.items()})
        return trial

    async def _refused(self, reason: str, decision: Decision) -> Decision:
        if not self._outlook.is_the_present:
            reason = (await self._without(self._held)).dated(reason, self._outlook.span, (), self._own)
        return replace(decision, outcome=Rejection(reason))

    async def _bound_from_below(self, choice: Choice) -> tuple[int, Decision]:
        amounts = defaultdict(list)
        async for usage in self._context.timeline.in_turns(self._held.values(), PER_TURN):
            for resource, amount in usage.items():
                amounts[resource].append(amount)
        for held in amounts.values():
            held.sort()
        counts = [count for count in _COUNTS if count <= len(self._held)]
        most = self._all
        jobs = [self._job({r: min(most[r], sum(amounts[r][-k:])) for r in most}) for k in counts]
        position, decision = await self._what_if.find_first(choice, jobs)
        return counts[position - 1] + 1 if position else 1, decision

    async def _sets_to_try(
        self, least: int, placement: Placement, choice: Choice
    ) -> list[tuple[Reservation, ...]]:
        known, scarce = await self._victims(placement, self._held), set(filter(self._is_scarce, self._all))
        in_the_way = [other for other, usage in self._held.items() if not scarce.isdisjoint(usage)]
        budget = _MOST_SETS if self._outlook.is_the_present else _MOST_SETS_OVER_TIME
        budget = min(budget, _MOST_CALLS * choice.batch_size)
        sets: list[tuple[Reservation, ...]] = []
        for size in range(least, len(known.parts) + 1 if known else 0):
            if len(sets) + comb(len(in_the_way), size) > budget:
                break
            sets += sorted(combinations(in_the_way, size), key=_harm)
        return sets

    async def _with_victims(
        self, decision: Decision, chosen: Collection[Reservation]
    ) -> tuple[Decision, Victims]:
        """A few victims are counted afresh at the end, since bookings may have come and gone."""
        placement, writes = decision.outcome, self._registry.writes
        assert isinstance(placement, Placement)
        victims = self._victims_now(placement, chosen)
        if not victims and (victims := await self._victims(placement, self._lower())):
            if len(victims.parts) <= PER_TURN:
                victims = self._victims_now(placement, victims.parts)
            elif (ahead := sum(bool(other.terms.starts_at) for other in victims.parts)) > MAX_DISPLACED:
                text = f"it would displace {ahead:,} scheduled reservations; the limit is {MAX_DISPLACED}"
                return replace(decision, outcome=Rejection(text)), NOBODY
            elif not all(map(self._may_give_way, victims.parts)) or (
                victims.has_times and writes != self._registry.writes
            ):
                victims = None
            if not victims:
                raise OutdatedError("those that would give way to it kept changing meanwhile; try again")
        outlook = self._outlook
        if not victims and (
            reason := objection(
                outlook.ledger(), outlook.closed, self._request, placement, outlook.own_usage()
            )
        ):
            return replace(decision, outcome=Rejection(outlook.explained(reason))), NOBODY
        return decision, victims or NOBODY

    async def _victims(self, placement: Placement, among: Collection[Reservation]) -> Victims | None:
        """It works in turns, so the answer may be out of date."""
        if selection := self._selection(placement):
            async for _ in self._context.timeline.in_turns(
                selection.steps(among, self._may_give_way), PER_TURN
            ):
                pass
        return selection.victims if selection else None

    def _victims_now(self, placement: Placement, among: Collection[Reservation]) -> Victims | None:
        if selection := self._selection(placement):
            for _ in selection.steps(among, self._may_give_way):
                pass
        return selection.victims if selection else None

    def _selection(self, placement: Placement) -> Selection | None:
        network = self._context.topology.network
        if any(hop.link not in network.link for r in placement.routes for hop in (*r.hops, *r.backup)):
            return None
        more = placement_usage(network, self._request, replace(placement, control_paths=()))
        more.subtract(self._outlook.own_usage())
        return Selection(self._outlook, more)

    def _is_scarce(self, resource: Resource) -> bool:
        """Whether the request might want more of it than is free."""
        ledger, flows = self._what_if.ledger, self._request.flows
        if resource.kind is Kind.LINK:
            most = sum(to_bits(flow.bandwidth_mbps) * len(flow.destinations) for flow in flows)
            return resource.name in ledger.network.link and ledger.free(resource) < most
        if resource.kind in (Kind.FLOW_TABLE, Kind.GROUP_TABLE):
            most = sum(_ENTRIES_PER_RECEIVER * max(1, len(flow.destinations)) for flow in flows)
            return resource.name in ledger.network.node and ledger.free(resource) < most
        return resource.kind is Kind.CLIQUE

    def _job(self, freed: Usage) -> Job:
        return Job(self._request, list(excess(total([self._own, freed]), {}).items()))


def _harm(victims: Sequence[Reservation]) -> tuple[list[int], int]:
    priorities = sorted((victim.form.priority for victim in victims), reverse=True)
    return priorities, sum(map(bandwidth_of, victims))
