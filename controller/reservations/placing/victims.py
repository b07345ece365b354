"""Chooses the flows that give way, so that a placement has room at every moment of its span."""

import heapq
from bisect import bisect_left, bisect_right
from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence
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


class Selection:
    """Takes those that free the most of what ``more`` lacks, and then spares each flow that need not go.

    It is to ``consider`` each of ``among`` first, which may take many turns.
    """

    def __init__(self, outlook: Outlook, more: Usage, among: Collection[Reservation]) -> None:
        self._lacking = _lacking(outlook, more, among)
        self._moments = defaultdict[Resource, list[float]](list)
        for resource, moment in self._lacking:
            self._moments[resource].append(moment)
        self._shares: dict[Reservation, dict[ReservedFlow, Counter[_Need]]] = {}
        self._queue: list[tuple[float, int, int, int, Reservation, Counter[_Need]]] = []

    def consider(self, other: Reservation) -> None:
        shares = {part: _share(part, self._moments) for part in other.parts}
        if held := _sum(shares.values()):
            self._shares[other] = shares
            rank = other.form.priority, bandwidth_of(other), len(self._shares)
            heapq.heappush(self._queue, (-self._gain(held, self._lacking), *rank, other, held))

    def victims(self) -> Victims | None:
        if (taken := self._cover()) is None:
            return None
        spare = _sum(share for other in taken for share in self._shares[other].values())
        spare.subtract(self._lacking)
        victims: dict[Reservation, dict[ReservedFlow, float]] = {}
        for other in sorted(taken, key=lambda other: -other.form.priority):
            for part, share in self._shares[other].items():
                if all(amount <= spare[need] for need, amount in share.items()):
                    spare.subtract(share)
                else:
                    victims.setdefault(other, {})[part] = min(moment for _, moment in share)
        return Victims(victims)

    def _cover(self) -> list[Reservation] | None:
        """Greedy set cover. A gain only ever falls, so only the best one need be counted afresh."""
        left, taken, queue = dict(self._lacking), [], self._queue
        while left and queue:
            was, priority, bandwidth, place, other, held = heapq.heappop(queue)
            if (now := self._gain(held, left)) == -was:
                taken.append(other)
                for need in held.keys() & left.keys():
                    left[need] -= held[need]
                    if left[need] <= 0:
                        del left[need]
            elif now:
                heapq.heappush(queue, (-now, priority, bandwidth, place, other, held))
        return None if left else taken

    def _gain(self, held: Counter[_Need], left: Mapping[_Need, int]) -> float:
        return sum(min(amount, left.get(need, 0)) / self._lacking[need] for need, amount in held.items())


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


def _sum(shares: Iterable[Counter[_Need]]) -> Counter[_Need]:
    summed = Counter[_Need]()
    for share in shares:
        summed.update(share)
    return summed
