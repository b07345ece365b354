"""Ways to place requests that come and go, after the conclusion of Amado et al. Time is in hours."""

import heapq
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

from flowloom._studies.simulator import Arrival
from flowloom._studies.workloads import HOURS_A_DAY
from solvers.admission import decide
from solvers.ledger import Ledger
from solvers.offline import place_all
from solvers.placement import Placement
from solvers.request import Flow, Request
from solvers.solver import Solver
from solvers.usage import placement_usage
from topologies.model import Network

Plan = dict[Request, Placement]


class Change(NamedTuple):
    """What one arrival did to the switches. ``moved`` counts the rules of requests that were running."""

    arrival: Arrival
    is_admitted: bool
    added: int
    moved: int


class OnWhatIsLeft:
    """Places each request in the room that the running ones leave. No strategy ends a running request."""

    def __init__(self, name: str, solver: Solver, network: Network) -> None:
        self.ledger = Ledger(network)
        self.running: Plan = {}
        self._name = name
        self._solver = solver

    def play(self, arrivals: Iterable[Arrival]) -> Iterator[Change]:
        """A strategy learns of a request when it arrives, and of its lifetime when it leaves."""
        departures: list[tuple[float, int, Request]] = []
        for position, arrival in enumerate(arrivals):
            while departures and departures[0][0] <= arrival.time:
                self._stop(heapq.heappop(departures)[2])
            request, changed = arrival.request, self._carry_out(self.get_ready(int(arrival.time)))
            changed.update(self._carry_out(plan := self.admit(request, int(arrival.time))))
            if plan:
                heapq.heappush(departures, (arrival.time + arrival.lifetime, position, request))
            yield Change(arrival, bool(plan), changed.pop(request, 0), changed.total())

    def get_ready(self, hour: int) -> Plan:
        """Return new placements for running requests, before the next request is known."""
        return {}

    def admit(self, request: Request, hour: int) -> Plan:
        """Return the placements of the request and of those that move for it. To reject it, return none."""
        outcome = decide(self._name, self._solver, request, self.ledger).outcome
        return {request: outcome} if isinstance(outcome, Placement) else {}

    def _plan(self, requests: Iterable[Request], ledger: Ledger) -> Plan:
        """Book a set. It goes widest first, for the sake of a solver that takes requests in turn."""
        ordered = sorted(requests, key=lambda request: -max(flow.bandwidth_mbps for flow in request.flows))
        answers = zip(ordered, place_all(self._name, self._solver, ordered, ledger), strict=True)
        return {request: made.outcome for request, made in answers if isinstance(made.outcome, Placement)}

    def _all_again(self, request: Request) -> Plan:
        plan = self._plan([*self.running, request], Ledger(self.ledger.network))
        return plan if len(plan) > len(self.running) else {}

    def _carry_out(self, plan: Plan) -> Counter[Request]:
        """Return how many rules that changes for each request."""
        changed = Counter({r: rules_changed(r, self.running.get(r), new) for r, new in plan.items()})
        for request in plan.keys() & self.running.keys():
            self._stop(request)
        for request, placement in plan.items():
            self.ledger.book(placement_usage(self.ledger.network, request, placement))
        self.running |= plan
        return changed

    def _stop(self, request: Request) -> None:
        self.ledger.release(placement_usage(self.ledger.network, request, self.running.pop(request)))


class AllAgain(OnWhatIsLeft):
    """Plans the running requests and the new one as a set. If not all fit that way, nothing moves."""

    def admit(self, request: Request, hour: int) -> Plan:
        return self._all_again(request) or super().admit(request, hour)


class AllAgainWhenFull(OnWhatIsLeft):
    """Plans them all again only for a request that does not fit otherwise."""

    def admit(self, request: Request, hour: int) -> Plan:
        return super().admit(request, hour) or self._all_again(request)


class ForAForecast(OnWhatIsLeft):
    """Each hour, plans the requests that it expects as a set, in the room that the running ones leave.

    An expected request takes its planned route. Another keeps out of the planned room, if it can. No request
    is moved, and none is turned away for one that may never come.
    """

    def __init__(self, name: str, solver: Solver, network: Network) -> None:
        super().__init__(name, solver, network)
        self._seen: defaultdict[int, list[Request]] = defaultdict(list)
        self._expected: Plan = {}

    def get_ready(self, hour: int) -> Plan:
        return {} if hour in self._seen else self._expect(forecast(self._seen, hour))

    def _expect(self, requests: Sequence[Request]) -> Plan:
        self._expected = self._plan(requests, self.ledger.copy())
        return {}

    def admit(self, request: Request, hour: int) -> Plan:
        network = self.ledger.network
        self._seen[hour].append(request)
        if twin := next((other for other in self._expected if other.flows == request.flows), None):
            planned = self._expected.pop(twin)
            if not self.ledger.shortage(placement_usage(network, request, planned)):
                return {request: planned}
        with self.ledger.trial() as book:
            for other, placement in self._expected.items():
                book(placement_usage(network, other, placement))
            plan = super().admit(request, hour)
        return plan or super().admit(request, hour)


class AllForAForecast(ForAForecast):
    """Each hour, plans the running requests again with the expected ones, if they all keep a place."""

    def _expect(self, requests: Sequence[Request]) -> Plan:
        plan = self._plan([*self.running, *requests], Ledger(self.ledger.network))
        if not plan.keys() >= self.running.keys():
            return super()._expect(requests)
        self._expected = {request: plan.pop(request) for request in requests if request in plan}
        return plan


def forecast(seen: Mapping[int, Sequence[Request]], hour: int) -> list[Request]:
    """Expect as many requests as this hour had on the average earlier day: those that came on the most days.

    Of requests that came equally often, the more recent wins. Equal ones in one hour count apart.
    """
    earlier = range(hour - HOURS_A_DAY, -1, -HOURS_A_DAY)
    days_with: Counter[tuple[tuple[Flow, ...], int]] = Counter()
    for then in earlier:
        alike = Counter(request.flows for request in seen.get(then, ()))
        days_with.update((flows, nth) for flows, count in alike.items() for nth in range(count))
    likeliest = days_with.most_common(round(days_with.total() / len(earlier))) if earlier else []
    return [Request(f"expected {number}", flows) for number, ((flows, _), _) in enumerate(likeliest)]


def rules_changed(request: Request, old: Placement | None, new: Placement) -> int:
    """Count the flow entries that come, go or get other outputs. A group counts with its entry."""
    before, after = _rules(request, old) if old else {}, _rules(request, new)
    return sum(before.get(entry) != after.get(entry) for entry in before.keys() | after.keys())


def _rules(request: Request, placement: Placement) -> dict[tuple[int, str, str | None], set[str]]:
    """The links that each entry sends on. A switch has one entry for a flow, and one for each copy of it."""
    rules: dict[tuple[int, str, str | None], set[str]] = {}
    for index, (flow, route) in enumerate(zip(request.flows, placement.routes, strict=True)):
        rules[index, flow.source, None] = set()
        rules |= {(index, hop.target, hop.copy_for): set() for hop in route.hops}
        for hop in route.hops:
            sender = index, hop.source, hop.copy_for
            rules[sender if sender in rules else (index, hop.source, None)].add(hop.link)
    return rules
