"""Discrete events on the controller's own ledger and checker: requests come, hold resources and leave."""

import heapq
import math
import time
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass

from solvers.admission import decide
from solvers.auto import Auto
from solvers.auto.awake import links_kept_awake
from solvers.ledger import Ledger, Resource, Usage
from solvers.offline import place_all
from solvers.placement import Placement, Rejection
from solvers.request import Request
from solvers.solver import Solver
from solvers.usage import placement_usage
from topologies.model import Network


@dataclass(frozen=True, slots=True)
class Arrival:
    request: Request
    time: float = 0.0
    lifetime: float = math.inf


@dataclass(frozen=True, slots=True)
class Workload:
    """Arrivals in order of time. Without a ``horizon`` they are one set, known in advance, that stays."""

    arrivals: tuple[Arrival, ...]
    horizon: float | None = None

    @property
    def requests(self) -> list[Request]:
        return [arrival.request for arrival in self.arrivals]


@dataclass(frozen=True)
class Run:
    """What a solver did with a workload.

    ``used`` and the counts of links are averages over the horizon or, for a set, what stands at the end.
    ``cpu_s`` is spent inside the solver, so neither the checker nor other work on the machine counts.
    """

    network: Network
    outcomes: Sequence[tuple[Request, Placement | Rejection]]
    used: Mapping[Resource, float]
    active_links: float
    awake_links: float
    cpu_s: float

    @property
    def placed(self) -> list[tuple[Request, Placement]]:
        return [(request, outcome) for request, outcome in self.outcomes if isinstance(outcome, Placement)]


def simulate(name: str, solver: Solver, network: Network, workload: Workload) -> Run:
    """Offer ``workload`` to a fresh ``solver`` on an idle network."""
    ledger, timed = Ledger(network), _Timed(solver)
    if workload.horizon is None:
        outcomes = [decision.outcome for decision in place_all(name, timed, workload.requests, ledger)]
        averages = _Averages(solver, ledger, 1.0)
    else:
        averages = _Averages(solver, ledger, workload.horizon)
        timed.prepare(workload.requests, ledger)
        outcomes = list(_play(name, timed, workload.arrivals, ledger, averages))
    averages.advance(averages.horizon)
    answered = list(zip(workload.requests, outcomes, strict=True))
    return Run(
        network, answered, dict(averages.used), averages.active_links, averages.awake_links, timed.cpu_s
    )


def awake_links(solver: Solver, ledger: Ledger) -> frozenset[str]:
    """Return the links that routes cross, and any spare ones that the solver keeps awake."""
    if isinstance(solver, Auto) and solver.spare_links:
        return links_kept_awake(ledger)
    return frozenset(filter(ledger.is_active, ledger.network.link))


class _Averages:
    """Integrates the ledger over time. Advance it before each change."""

    def __init__(self, solver: Solver, ledger: Ledger, horizon: float) -> None:
        self.horizon = horizon
        self.used: defaultdict[Resource, float] = defaultdict(float)
        self.active_links = self.awake_links = 0.0
        self._solver = solver
        self._ledger = ledger
        self._now = 0.0

    def advance(self, now: float) -> None:
        weight, self._now = (now - self._now) / self.horizon, now
        for resource, amount in self._ledger.totals().items():
            self.used[resource] += weight * amount
        self.active_links += weight * sum(map(self._ledger.is_active, self._ledger.network.link))
        self.awake_links += weight * len(awake_links(self._solver, self._ledger))


def _play(
    name: str, solver: Solver, arrivals: Sequence[Arrival], ledger: Ledger, averages: _Averages
) -> Iterator[Placement | Rejection]:
    """Yield the answer to each arrival. Of two events at one time, the departure comes first."""
    departures: list[tuple[float, int, Usage]] = []

    def depart_until(now: float) -> None:
        while departures and departures[0][0] <= now:
            leaves, _, usage = heapq.heappop(departures)
            averages.advance(leaves)
            ledger.release(usage)
        averages.advance(now)

    for position, arrival in enumerate(arrivals):
        depart_until(arrival.time)
        outcome = decide(name, solver, arrival.request, ledger).outcome
        if isinstance(outcome, Placement):
            usage = placement_usage(ledger.network, arrival.request, outcome)
            ledger.book(usage)
            heapq.heappush(departures, (arrival.time + arrival.lifetime, position, usage))
        yield outcome
    depart_until(averages.horizon)


class _Timed(Solver):
    """Adds up a solver's CPU time. It is the thread's, since a cluster's worker may run several at once."""

    def __init__(self, solver: Solver) -> None:
        self.supports = solver.supports  # type: ignore[misc]
        self.cpu_s = 0.0
        self._solver = solver

    def prepare(self, requests: Sequence[Request], ledger: Ledger) -> None:
        self._solver.prepare(requests, ledger)

    def place(self, request: Request, ledger: Ledger) -> Placement | Rejection:
        with self._counting():
            return self._solver.place(request, ledger)

    def plan(self, requests: Sequence[Request], ledger: Ledger) -> Sequence[Placement | Rejection] | None:
        with self._counting():
            return self._solver.plan(requests, ledger)

    @contextmanager
    def _counting(self) -> Iterator[None]:
        started = time.thread_time()
        yield
        self.cpu_s += time.thread_time() - started
