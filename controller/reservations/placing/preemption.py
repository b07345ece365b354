"""Makes room for a reservation, at the cost of as few of lower priority as will do."""

from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import replace
from itertools import combinations
from math import comb
from typing import NamedTuple

from controller.reservations.model.installed_path import total
from controller.reservations.model.registry import Registry
from controller.reservations.model.reservation import Reservation
from controller.reservations.model.reserved_flow import ReservedFlow
from controller.reservations.placing.what_if import WhatIf, objection
from controller.routing.solver_session import Choice
from solvers.admission import Decision
from solvers.ledger import Kind, Resource, Usage, to_bits
from solvers.placement import Placement, Rejection
from solvers.request import Request
from solvers.service.protocol import Job
from solvers.usage import placement_usage

_LIMITED = (Kind.LINK, Kind.CLIQUE, Kind.FLOW_TABLE, Kind.GROUP_TABLE)
_COUNTS = (1, 2, 3, 4, 6, 8, 12, 16, 32, 64, 128, 256)
_MOST_SETS, _MOST_CALLS = 512, 16
_ENTRIES_PER_RECEIVER = 4
_PATIENCE_S, _RECHECK_S = 1.0, 0.005


class Victims(NamedTuple):
    """Only those flows of a reservation give way that are in the way."""

    parts: Mapping[Reservation, Sequence[ReservedFlow]]

    @property
    def usage(self) -> Usage:
        return total(part.usage for parts in self.parts.values() for part in parts)

    def oust(self, by: Reservation) -> None:
        if self.parts:
            by.preempted = [victim.id for victim in self.parts]
        for victim, parts in self.parts.items():
            victim.give_way(parts, by.id)


NOBODY = Victims({})


class Preemption:
    """Finding the fewest is as hard as set cover, so it goes in three steps, each a call to the solver.

    1. Would the request fit if all those below ``priority`` went?
    2. For rising k, would it fit if each link and table lost its own k largest? No fewer than that can do.
       The route that comes of it shows a set that does.
    3. Try the sets between those sizes, the smallest and lowest first, if there are not too many.

    The flows that the request ``replaces`` count as gone.
    """

    def __init__(
        self,
        registry: Registry,
        holder: Reservation,
        priority: int,
        request: Request,
        replaces: Sequence[ReservedFlow],
    ) -> None:
        self._context = registry.context
        self._registry = registry
        self._holder = holder
        self._priority = priority
        self._request = request
        self._replaces = replaces

    async def find(self, choice: Choice) -> tuple[Decision, Victims] | None:
        """Return a placement that fits now without its victims, or a rejection; ``None`` if none is lower."""
        await self._context.timeline.until(
            lambda: self._candidates() == self._lower(), _PATIENCE_S, _RECHECK_S
        )
        self._held = {other: other.usage for other in self._candidates()}
        if not self._held:
            return None
        self._what_if, self._own = WhatIf(self._context), total(part.usage for part in self._replaces)
        _, decision = await self._what_if.find_first(choice, [self._job(total(self._held.values()))])
        if isinstance(decision.outcome, Rejection):
            return decision, NOBODY
        least, bounded = await self._bound_from_below(choice)
        if isinstance(bounded.outcome, Rejection):
            return self._with_victims(decision, ())
        if sets := self._sets_to_try(least, bounded.outcome, choice):
            jobs = [self._job(total(self._held[other] for other in some)) for some in sets]
            position, decision = await self._what_if.find_first(choice, jobs)
            if isinstance(decision.outcome, Placement):
                return self._with_victims(decision, sets[position])
        return self._with_victims(bounded, ())

    def _lower(self) -> list[Reservation]:
        return [other for other in self._registry.lower_than(self._priority) if other is not self._holder]

    def _candidates(self) -> list[Reservation]:
        """What one in a transaction would free is not known until that has ended."""
        return [other for other in self._lower() if not other.is_in_a_transaction]

    async def _bound_from_below(self, choice: Choice) -> tuple[int, Decision]:
        amounts = defaultdict(list)
        for resource, amount in (item for usage in self._held.values() for item in usage.items()):
            if resource.kind in _LIMITED:
                amounts[resource].append(amount)
        counts = [count for count in _COUNTS if count <= len(self._held)]
        jobs = [self._job({r: sum(sorted(held)[-k:]) for r, held in amounts.items()}) for k in counts]
        position, decision = await self._what_if.find_first(choice, jobs)
        return counts[position - 1] + 1 if position else 1, decision

    def _sets_to_try(self, least: int, placement: Placement, choice: Choice) -> list[tuple[Reservation, ...]]:
        known = self._victims(placement, self._held)
        in_the_way = [other for other, usage in self._held.items() if any(map(self._is_scarce, usage))]
        budget = min(_MOST_SETS, _MOST_CALLS * choice.batch_size)
        sets: list[tuple[Reservation, ...]] = []
        for size in range(least, len(known.parts) + 1 if known else 0):
            if len(sets) + comb(len(in_the_way), size) > budget:
                break
            sets += sorted(combinations(in_the_way, size), key=self._harm)
        return sets

    def _with_victims(self, decision: Decision, chosen: Collection[Reservation]) -> tuple[Decision, Victims]:
        """The victims are counted afresh, since bookings may have come and gone."""
        topology, placement, lower = self._context.topology, decision.outcome, self._candidates()
        assert isinstance(placement, Placement)
        still_chosen = [other for other in chosen if other in lower]
        victims = self._victims(placement, still_chosen) or self._victims(placement, lower) or NOBODY
        freed = total([victims.usage, *(part.usage for part in self._replaces)])
        if reason := objection(topology.ledger, topology.closed, self._request, placement, freed):
            return replace(decision, outcome=Rejection(reason)), NOBODY
        return decision, victims

    def _victims(self, placement: Placement, among: Iterable[Reservation]) -> Victims | None:
        """Take those that free the most of what is lacking, and then spare each flow that need not go."""
        if (lacking := self._lacking(placement)) is None:
            return None
        held = {other: other.usage for other in among}
        left, taken = lacking.copy(), []
        while left:
            gains = {
                o: sum(min(usage[r], n) / lacking[r] for r, n in left.items()) for o, usage in held.items()
            }
            held = {other: usage for other, usage in held.items() if gains[other]}
            if not held:
                return None
            taken.append(max(held, key=lambda o: (gains[o], -o.form.priority, -_bits(held[o]))))
            left -= held.pop(taken[-1])
        victims: dict[Reservation, list[ReservedFlow]] = {}
        freed = total(part.usage for other in taken for part in other.parts)
        for other in sorted(taken, key=lambda other: -other.form.priority):
            for part in other.parts:
                if lacking <= (rest := freed - Counter(part.usage)):
                    freed = rest
                else:
                    victims.setdefault(other, []).append(part)
        return Victims(victims)

    def _lacking(self, placement: Placement) -> Counter[Resource] | None:
        ledger = self._context.topology.ledger
        if any(hop.link not in ledger.network.link for r in placement.routes for hop in (*r.hops, *r.backup)):
            return None
        more = placement_usage(ledger.network, self._request, replace(placement, control_paths=()))
        more.subtract(total(part.usage for part in self._replaces))
        limits = {resource: ledger.limit(resource) for resource in +more}
        return +Counter(
            {r: ledger.used(r) + more[r] - most for r, most in limits.items() if most is not None}
        )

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

    def _harm(self, victims: Collection[Reservation]) -> tuple[list[int], int]:
        priorities = sorted((victim.form.priority for victim in victims), reverse=True)
        return priorities, sum(_bits(self._held[victim]) for victim in victims)

    def _job(self, freed: Usage) -> Job:
        return Job(self._request, list(total([self._own, freed]).items()))


def _bits(usage: Usage) -> int:
    return sum(amount for resource, amount in usage.items() if resource.kind in (Kind.LINK, Kind.CLIQUE))
