"""Chooses the flows that give way, so that a placement has room at every moment of its span."""

import heapq
from bisect import bisect_left
from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

from controller.reservations.model.ahead import holdings
from controller.reservations.model.reservation import Reservation
from controller.reservations.model.reserved_flow import ReservedFlow
from controller.reservations.placing.outlook import Outlook, keys_of
from solvers.calendar import NOW
from solvers.ledger import Kind, Resource, Usage

_MOMENTS_PER_STEP = 50

_Need = tuple[Resource, float]  # A resource at one moment.


class Victims(NamedTuple):
    """Only those flows of a reservation give way that are in the way, each from the time that it first is."""

    parts: Mapping[Reservation, Mapping[ReservedFlow, float]]

    @property
    def flows(self) -> list[ReservedFlow]:
        return [part for parts in self.parts.values() for part in parts]

    @property
    def has_times(self) -> bool:
        """Whether some go on running for a while. Only a fresh count says for how long they may."""
        return any(
            part.path and since != NOW for parts in self.parts.values() for part, since in parts.items()
        )

    def oust(self, by: Reservation) -> None:
        if self.parts:
            by.preempted = [victim.id for victim in self.parts]
        for victim, parts in self.parts.items():
            victim.give_way(parts, by.id)


NOBODY = Victims({})


class Selection:
    """Takes those that free the most of what ``more`` lacks, and then spares each flow that need not go.

    It has its ``victims``, if any will do, once all its ``steps`` are taken. Those may be spread over turns.
    """

    def __init__(self, outlook: Outlook, more: Usage) -> None:
        self.victims: Victims | None = None
        self._outlook = outlook
        self._more = more
        self._lacking: dict[_Need, int] = {}
        self._moments = defaultdict[Resource, list[float]](list)
        self._shares: dict[Reservation, dict[ReservedFlow, Counter[_Need]]] = {}
        self._queue: list[tuple[float, int, int, int, Reservation, Counter[_Need]]] = []
        self._taken: list[Reservation] = []

    def steps(
        self, among: Collection[Reservation], may_give_way: Callable[[Reservation], bool]
    ) -> Iterator[None]:
        yield from self._find_what_lacks(among)
        for other in among:
            if may_give_way(other):
                self._consider(other)
            yield
        left = dict(self._lacking)
        while left and self._queue:
            self._take_the_best(left)
            yield
        if not left:
            yield from self._spare()

    def _find_what_lacks(self, among: Collection[Reservation]) -> Iterator[None]:
        """Where one booking takes over from another, the use may not change, but who could give way does."""
        outlook, more = self._outlook, self._more
        ledger, span = outlook.topology.ledger, outlook.span
        fullest, limits = outlook.ledger(), {r: ledger.limit(r) for r, amount in more.items() if amount > 0}
        excess = {
            r: ledger.used(r) + more[r] - most
            for r, most in limits.items()
            if most is not None and fullest.lacks(r, more[r])
        }
        if outlook.is_the_present:
            levels = {resource: [(span.start, 0)] for resource in excess}
        else:
            with ledger.calendar.ignoring(keys_of(outlook.replaces)):
                levels = {resource: list(ledger.calendar.levels(resource, span)) for resource in excess}
        moments = {resource: {time for time, _ in steps} for resource, steps in levels.items()}
        for other in () if outlook.is_the_present else among:
            for usage, held_for in (holding for part in other.parts for holding in holdings(part)):
                for resource in excess.keys() & usage.keys():
                    moments[resource].update(time for time in held_for if span.start < time < span.end)
            yield
        for resource, steps in levels.items():
            level_from, level = dict(steps), 0
            for number, moment in enumerate(sorted(moments[resource]), 1):
                if (amount := excess[resource] + (level := level_from.get(moment, level))) > 0:
                    self._lacking[resource, moment] = amount
                    self._moments[resource].append(moment)
                if not number % _MOMENTS_PER_STEP:
                    yield

    def _consider(self, other: Reservation) -> None:
        shares = {part: _share(part, self._moments) for part in other.parts}
        if held := _sum(shares.values()):
            self._shares[other] = shares
            rank = other.form.priority, bandwidth_of(other), len(self._shares)
            heapq.heappush(self._queue, (-self._gain(held, self._lacking), *rank, other, held))

    def _take_the_best(self, left: dict[_Need, int]) -> None:
        """A step of greedy set cover. A gain only ever falls, so only the best one need be counted afresh."""
        was, priority, bandwidth, place, other, held = heapq.heappop(self._queue)
        if (now := self._gain(held, left)) == -was:
            self._taken.append(other)
            for need in held.keys() & left.keys():
                left[need] -= held[need]
                if left[need] <= 0:
                    del left[need]
        elif now:
            heapq.heappush(self._queue, (-now, priority, bandwidth, place, other, held))

    def _spare(self) -> Iterator[None]:
        spare = Counter({need: -amount for need, amount in self._lacking.items()})
        for share in (share for other in self._taken for share in self._shares[other].values()):
            spare.update(share)
            yield
        victims: dict[Reservation, dict[ReservedFlow, float]] = {}
        for other in sorted(self._taken, key=lambda other: -other.form.priority):
            for part, share in self._shares[other].items():
                if all(amount <= spare[need] for need, amount in share.items()):
                    spare.subtract(share)
                else:
                    victims.setdefault(other, {})[part] = min(moment for _, moment in share)
            yield
        self.victims = Victims(victims)

    def _gain(self, held: Counter[_Need], left: Mapping[_Need, int]) -> float:
        return sum(min(amount, left.get(need, 0)) / self._lacking[need] for need, amount in held.items())


def bandwidth_of(held: Reservation) -> int:
    amounts = (item for part in held.parts for usage, _ in holdings(part) for item in usage.items())
    return sum(amount for resource, amount in amounts if resource.kind in (Kind.LINK, Kind.CLIQUE))


def _share(flow: ReservedFlow, moments: Mapping[Resource, Sequence[float]]) -> Counter[_Need]:
    """Return what the flow holds of the resources that are short, at the moments when they are."""
    share = Counter[_Need]()
    for usage, (start, end) in holdings(flow):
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
