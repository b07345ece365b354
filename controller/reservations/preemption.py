"""Makes room for a reservation, at the cost of as few of lower priority as will do."""

from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from itertools import combinations
from math import comb
from typing import NamedTuple, Protocol

from controller.reservations.carriage import total
from controller.reservations.forms import ReservationForm
from controller.reservations.reserved_flow import ReservedFlow
from controller.reservations.trial import Trial, objection
from controller.routing.fabric import Fabric
from controller.routing.solver_session import Choice, Failure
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


class Holder(Protocol):
    """A reservation. ``preempted`` names those that last gave way to it."""

    id: str
    choice: Choice
    preempted: list[str]

    @property
    def form(self) -> ReservationForm: ...

    @property
    def parts(self) -> list[ReservedFlow]: ...

    def lower_than(self, priority: int) -> Sequence["Holder"]:
        """Return the other accepted reservations that have less."""

    def give_way(self, parts: Iterable[ReservedFlow], to: str) -> None: ...


class Victims(NamedTuple):
    """Only those flows of a reservation give way that are in the way."""

    parts: Mapping[Holder, Sequence[ReservedFlow]]

    @property
    def usage(self) -> Usage:
        return total(part.usage for parts in self.parts.values() for part in parts)

    def oust(self, by: Holder) -> None:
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

    ``done`` gets a placement that fits now, without the flows that it ``replaces`` and the victims.
    """

    def __init__(
        self,
        fabric: Fabric,
        holder: Holder,
        priority: int,
        request: Request,
        replaces: Sequence[ReservedFlow],
        done: Callable[[Decision, Victims], None],
    ) -> None:
        self._fabric = fabric
        self._lower = partial(holder.lower_than, priority)
        self._request = request
        self._replaces = replaces
        self._done = done
        self._own = total(part.usage for part in replaces)
        self._held = {other: total(part.usage for part in other.parts) for other in self._lower()}

    def begin(self, choice: Choice, on_failure: Callable[[Failure], None]) -> None:
        self._choice, self._trial = choice, Trial(self._fabric, on_failure)
        self._trial.find_first(choice, [self._job(total(self._held.values()))], self._bound_from_below)

    def _bound_from_below(self, _: int, without_all: Decision) -> None:
        if isinstance(without_all.outcome, Rejection):
            self._done(without_all, NOBODY)
            return
        amounts = defaultdict(list)
        for resource, amount in (item for usage in self._held.values() for item in usage.items()):
            if resource.kind in _LIMITED:
                amounts[resource].append(amount)
        counts = [count for count in _COUNTS if count <= len(self._held)]
        jobs = [self._job({r: sum(sorted(held)[-k:]) for r, held in amounts.items()}) for k in counts]

        def bounded(position: int, decision: Decision) -> None:
            if isinstance(decision.outcome, Placement):
                self._try_sets(counts[position - 1] + 1 if position else 1, decision, decision.outcome)
            else:
                self._finish(without_all, ())

        if jobs:
            self._trial.find_first(self._choice, jobs, bounded)
        else:
            self._finish(without_all, ())

    def _try_sets(self, least: int, found: Decision, placement: Placement) -> None:
        known = self._victims(placement, self._held)
        in_the_way = [other for other, usage in self._held.items() if any(map(self._is_scarce, usage))]
        budget = min(_MOST_SETS, _MOST_CALLS * self._choice.batch_size)
        sets: list[tuple[Holder, ...]] = []
        for size in range(least, len(known.parts) + 1 if known else 0):
            if len(sets) + comb(len(in_the_way), size) > budget:
                break
            sets += sorted(combinations(in_the_way, size), key=self._harm)

        def tried(position: int, decision: Decision) -> None:
            self._finish(
                *((decision, sets[position]) if isinstance(decision.outcome, Placement) else (found, ()))
            )

        if sets:
            jobs = [self._job(total(self._held[other] for other in some)) for some in sets]
            self._trial.find_first(self._choice, jobs, tried)
        else:
            self._finish(found, ())

    def _finish(self, decision: Decision, chosen: Collection[Holder]) -> None:
        """The victims are counted afresh, since bookings may have come and gone."""
        topology, placement = self._fabric.topology, decision.outcome
        assert isinstance(placement, Placement)
        lower = self._lower()
        still_chosen = [other for other in chosen if other in lower]
        victims = self._victims(placement, still_chosen) or self._victims(placement, lower) or NOBODY
        freed = total([victims.usage, *(part.usage for part in self._replaces)])
        if reason := objection(topology.ledger, topology.closed, self._request, placement, freed):
            self._done(replace(decision, outcome=Rejection(reason)), NOBODY)
        else:
            self._done(decision, victims)

    def _victims(self, placement: Placement, among: Iterable[Holder]) -> Victims | None:
        """Take those that free the most of what is lacking, and then spare each flow that need not go."""
        if (lacking := self._lacking(placement)) is None:
            return None
        held = {other: total(part.usage for part in other.parts) for other in among}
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
        victims: dict[Holder, list[ReservedFlow]] = {}
        freed = total(part.usage for other in taken for part in other.parts)
        for other in sorted(taken, key=lambda other: -other.form.priority):
            for part in other.parts:
                if lacking <= (rest := freed - Counter(part.usage)):
                    freed = rest
                else:
                    victims.setdefault(other, []).append(part)
        return Victims(victims)

    def _lacking(self, placement: Placement) -> Counter[Resource] | None:
        ledger = self._fabric.topology.ledger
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
        ledger, flows = self._trial.ledger, self._request.flows
        if resource.kind is Kind.LINK:
            most = sum(to_bits(flow.bandwidth_mbps) * len(flow.destinations) for flow in flows)
            return resource.name in ledger.network.link and ledger.free(resource) < most
        if resource.kind in (Kind.FLOW_TABLE, Kind.GROUP_TABLE):
            most = sum(_ENTRIES_PER_RECEIVER * max(1, len(flow.destinations)) for flow in flows)
            return resource.name in ledger.network.node and ledger.free(resource) < most
        return resource.kind is Kind.CLIQUE

    def _harm(self, victims: Collection[Holder]) -> tuple[list[int], int]:
        priorities = sorted((victim.form.priority for victim in victims), reverse=True)
        return priorities, sum(_bits(self._held[victim]) for victim in victims)

    def _job(self, freed: Usage) -> Job:
        return Job(self._request, list(total([self._own, freed]).items()))


def _bits(usage: Usage) -> int:
    return sum(amount for resource, amount in usage.items() if resource.kind in (Kind.LINK, Kind.CLIQUE))
