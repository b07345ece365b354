"""Chooses the flows that give way, so that a placement has room at every moment of its span."""

import heapq
from bisect import bisect_left, bisect_right
from collections import Counter, defaultdict
from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

from controller.reservations.model.reservation import Reservation
from controller.reservations.model.reserved_flow import ReservedFlow
from controller.reservations.placing.outlook import Outlook, keys_of
from solvers.ledger import Kind, Resource, Usage

_Need = tuple[Resource, float]  # A resource at one moment.


class Victims(NamedTuple):
    """Only those flows of a reservation give way that are in the way, each from the time that it first is."""

    parts: Mapping[Reservation, Mapping[ReservedFlow, float]]

    @property
    def flows(self) -> list[ReservedFlow]:
        return [part for parts in self.parts.values() for part in parts]

    def oust(self, by: Reservation) -> None:
        if self.parts:
            by.preempted = [victim.id for victim in self.parts]
        for victim, parts in self.parts.items():
            victim.give_way(parts, by.id)


NOBODY = Victims({})


def choose_victims(outlook: Outlook, more: Usage, among: Collection[Reservation]) -> Victims | None:
    """Take those that free the most of what ``more`` lacks, and then spare each flow that need not go."""
    lacking = _lacking(outlook, more, among)
    moments = defaultdict(list)
    for resource, moment in lacking:
        moments[resource].append(moment)
    shares = {part: _share(part, moments) for other in among for part in other.parts}
    if (taken := _cover(lacking, among, shares)) is None:
        return None
    spare = _sum([shares[part] for other in taken for part in other.parts])
    spare.subtract(lacking)
    victims: dict[Reservation, dict[ReservedFlow, float]] = {}
    for other in sorted(taken, key=lambda other: -other.form.priority):
        for part in other.parts:
            if all(amount <= spare[need] for need, amount in shares[part].items()):
                spare.subtract(shares[part])
            else:
                victims.setdefault(other, {})[part] = min(moment for _, moment in shares[part])
    return Victims(victims)


def bandwidth_of(held: Reservation) -> int:
    amounts = (item for part in held.parts for usage, _ in part.holdings for item in usage.items())
    return sum(amount for resource, amount in amounts if resource.kind in (Kind.LINK, Kind.CLIQUE))


def _lacking(outlook: Outlook, more: Usage, among: Collection[Reservation]) -> dict[_Need, int]:
    """Where one booking takes over from another, the use may not change, but who could give way does."""
    ledger, span = outlook.topology.ledger, outlook.span
    limits = {r: most for r, amount in more.items() if amount > 0 and (most := ledger.limit(r)) is not None}
    excess = {r: ledger.used(r) + more[r] - most for r, most in limits.items()}
    if outlook.is_the_present:
        return {(resource, span.start): amount for resource, amount in excess.items() if amount > 0}
    handovers = defaultdict[Resource, list[float]](list)
    for usage, held_for in (holding for other in among for part in other.parts for holding in part.holdings):
        for resource in limits.keys() & usage.keys():
            handovers[resource] += (time for time in held_for if span.start < time < span.end)
    lacking = {}
    with ledger.calendar.ignoring(keys_of(outlook.replaces)):
        for resource in limits:
            times, levels = zip(*ledger.calendar.levels(resource, span), strict=True)
            for moment in (
                sorted({*times, *handovers[resource]}) if excess[resource] + max(levels) > 0 else ()
            ):
                if (amount := excess[resource] + levels[bisect_right(times, moment) - 1]) > 0:
                    lacking[resource, moment] = amount
    return lacking


def _share(flow: ReservedFlow, moments: Mapping[Resource, Sequence[float]]) -> Counter[_Need]:
    """Return what the flow holds of the resources that are short, at the moments when they are."""
    share = Counter[_Need]()
    for usage, (start, end) in flow.holdings:
        for resource in moments.keys() & usage.keys():
            times = moments[resource]
            for moment in times[bisect_left(times, start) : bisect_left(times, end)]:
                share[resource, moment] += usage[resource]
    return share


def _cover(
    lacking: Mapping[_Need, int],
    among: Collection[Reservation],
    shares: Mapping[ReservedFlow, Counter[_Need]],
) -> list[Reservation] | None:
    """Greedy set cover. A gain only ever falls, so only the best one need be counted afresh."""
    left, taken = dict(lacking), []
    held = {other: share for other in among if (share := _sum([shares[part] for part in other.parts]))}

    def gain(other: Reservation) -> float:
        return sum(min(amount, left.get(need, 0)) / lacking[need] for need, amount in held[other].items())

    queue = [(-gain(o), o.form.priority, bandwidth_of(o), place, o) for place, o in enumerate(held)]
    heapq.heapify(queue)
    while left and queue:
        was, *rank, other = heapq.heappop(queue)
        if (now := gain(other)) == -was:
            taken.append(other)
            for need in held[other].keys() & left.keys():
                left[need] -= held[other][need]
                if left[need] <= 0:
                    del left[need]
        elif now:
            heapq.heappush(queue, (-now, rank[0], rank[1], rank[2], other))
    return None if left else taken


def _sum(shares: Sequence[Counter[_Need]]) -> Counter[_Need]:
    summed = Counter[_Need]()
    for share in shares:
        summed.update(share)
    return summed
