"""Times the solver auto beside NetworkX, on the same requests in the same run.

The folder holds the Topology Zoo's Cogentco and Kdl, as GraphML. Times are CPU time. Between requests, auto's
placements are booked and the oldest released, so it searches a loaded network and has to follow the ledger;
NetworkX searches a graph that never changes.
"""

import argparse
import sys
import time
from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from random import Random
from statistics import mean, median, quantiles
from typing import Any, TypeVar

import networkx as nx

from benchmarks import report
from solvers.admission import decide
from solvers.auto import Auto
from solvers.auto.engine import ENGINE
from solvers.ledger import Ledger, Usage
from solvers.placement import Placement
from solvers.request import Flow, Request
from solvers.usage import placement_usage
from topologies.load import load_network
from topologies.model import Network

T = TypeVar("T")

CAPACITY_MBPS = 1000.0
RECEIVERS = 10
TIMES_FASTER = 5.0


@dataclass
class Timer:
    micros: list[float] = field(default_factory=list)

    def __call__(self, function: Callable[..., T], *arguments: Any) -> T:
        started = time.thread_time_ns()
        result = function(*arguments)
        self.micros.append((time.thread_time_ns() - started) / 1000)
        return result

    def __str__(self) -> str:
        low, middle, high = quantiles(self.micros)
        return f"{middle:8.1f} us (quartiles {low:.1f} to {high:.1f}, mean {mean(self.micros):.1f})"


class Run:
    """Admits flows one by one, of which the last ``standing`` stay booked."""

    def __init__(self, network: Network, standing: int) -> None:
        self._solver, self._ledger = Auto(), Ledger(network)
        self._solver.prepare([], self._ledger)
        self._standing = standing
        self._booked: deque[Usage] = deque()
        self.rejected = 0

    def place(self, request: Request) -> object:
        return self._solver.place(request, self._ledger)

    def decide(self, request: Request) -> object:
        return decide("auto", self._solver, request, self._ledger).outcome

    def book(self, request: Request, outcome: object) -> None:
        if not isinstance(outcome, Placement):
            self.rejected += 1
            return
        self._booked.append(placement_usage(self._ledger.network, request, outcome))
        self._ledger.book(self._booked[-1])
        if len(self._booked) > self._standing:
            self._ledger.release(self._booked.popleft())

    def admit(self, request: Request) -> None:
        self.book(request, self.decide(request))


def graph_of(network: Network) -> "nx.Graph[int]":
    """Nodes are numbered, because ties among names would be broken by their hashes."""
    number = {node: position for position, node in enumerate(network.node)}
    graph: nx.Graph[int] = nx.Graph()
    for link in sorted(network.links, key=lambda link: -link.delay_ms):
        graph.add_edge(number[link.source], number[link.target], delay=link.delay_ms, weight=1)
    return graph


def request_between(
    network: Network, ends: Sequence[int], mbps: float, bound: float | None = None
) -> Request:
    source, *destinations = (network.nodes[end].id for end in ends)
    return Request("r", (Flow(source, tuple(destinations), mbps, bound),))


def compare(
    title: str, network: Network, work: Sequence[tuple[Request, Callable[[], object]]], standing: int
) -> bool:
    """The contestants take turns of 50 requests, so that all meet the same state of the machine."""
    solving, deciding = Run(network, standing), Run(network, standing)
    peer, solved, decided = Timer(), Timer(), Timer()
    for start in range(0, len(work), 50):
        turn = work[start : start + 50]
        for _, networkx in turn:
            peer(networkx)
        for request, _ in turn:
            solving.book(request, solved(solving.place, request))
        for request, _ in turn:
            deciding.book(request, decided(deciding.decide, request))
    print(f"{title}: {len(work)} requests, {standing} standing, {solving.rejected} rejected")
    print(f"  NetworkX          {peer}")
    for name, timer in (("auto", solved), ("auto and checker", decided)):
        print(f"  {name:17} {timer}  {median(peer.micros) / median(timer.micros):.1f}x", flush=True)
    return report.at_least(
        "ratio, with the checker", median(peer.micros) / median(decided.micros), TIMES_FASTER
    )


def paths(network: Network, count: int, random: Random) -> bool:
    """Each bound is 1.05 to 1.5 times the least delay."""
    graph, work = graph_of(network), []
    for _ in range(count):
        ends = random.sample(list(graph), 2)
        bound = nx.dijkstra_path_length(graph, ends[0], ends[1], "delay") * random.uniform(1.05, 1.5)
        request = request_between(network, ends, random.uniform(1, 10), bound)
        work.append((request, partial(nx.dijkstra_path, graph, ends[0], ends[1], "delay")))
    return compare(f"Delay-bounded path on {network.name}, against dijkstra_path", network, work, 200)


def trees(network: Network, count: int, random: Random) -> bool:
    graph = graph_of(network)
    groups = [random.sample(list(graph), 1 + RECEIVERS) for _ in range(count)]
    work = [
        (
            request_between(network, ends, random.uniform(1, 10)),
            partial(nx.approximation.steiner_tree, graph, ends),
        )
        for ends in groups
    ]
    is_fast = compare(
        f"Tree to {RECEIVERS} receivers on {network.name}, against steiner_tree", network, work, 50
    )
    idle, links = Run(network, 0), []
    for request, networkx in work:
        placement = idle.decide(request)
        assert isinstance(placement, Placement), placement
        links.append((len(placement.routes[0].hops), networkx().number_of_edges()))
    ours, theirs = map(mean, zip(*links, strict=True))
    fewer, more = sum(a < b for a, b in links), sum(a > b for a, b in links)
    print(f"  links when idle   {ours:.2f} against {theirs:.2f}; fewer in {fewer} trees, more in {more}")
    return report.at_most("ratio of links", ours / theirs, 1.0) and is_fast


def best_effort(network: Network, standing: int, random: Random) -> None:
    """All that a new flow costs: solving, checking, counting its usage, booking it and releasing another."""
    run, timer, nodes = Run(network, standing), Timer(), range(len(network.nodes))
    for position in range(standing + 5000):
        request = request_between(network, random.sample(nodes, 2), 0.0)
        run.admit(request) if position < standing else timer(run.admit, request)
    print(f"Flow without bandwidth on {network.name}, {standing:6} standing: {timer}", flush=True)


def with_even_capacity(network: Network) -> Network:
    return replace(network, links=tuple(replace(k, capacity_mbps=CAPACITY_MBPS) for k in network.links))


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--only", choices=["paths", "trees", "flows", "large"])
    options = parser.parse_args()
    files = [options.folder / f"{name}.graphml" for name in ("Cogentco", "Kdl")]
    if missing := [file for file in files if not file.is_file()]:
        parser.error(f"{missing[0]}: no such file")
    cogentco, kdl = (with_even_capacity(load_network(file)) for file in files)
    ENGINE.load()
    verdicts = []
    if options.only in (None, "paths"):
        verdicts.append(paths(kdl, 1000, Random(options.seed)))
    if options.only in (None, "trees"):
        verdicts += (trees(network, 200, Random(options.seed)) for network in (cogentco, kdl))
    if options.only in (None, "flows"):
        for standing in (1000, 100_000):
            best_effort(load_network("fattree:4"), standing, Random(options.seed))
    if options.only in (None, "large"):
        large = with_even_capacity(load_network("grid:100x100,seed=1"))
        started = time.thread_time()
        Run(large, 0)
        print(f"Preparing for {len(large.nodes)} nodes: {time.thread_time() - started:.1f} s")
        verdicts.append(paths(large, 100, Random(options.seed)))
    return int(not all(verdicts))


if __name__ == "__main__":
    sys.exit(main())
