"""A path and a backup that shares no link with it, so that any one link can fail."""

import math
from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace
from itertools import permutations

import networkx as nx

from solvers.ledger import Ledger
from solvers.path_search import DELAY_TOLERANCE_MS, Price, cheapest_path
from solvers.placement import Rejection, Route
from solvers.request import Flow
from solvers.sequential import route_over
from solvers.shortage import Room, delay_of, explain
from solvers.usage import route_usage
from topologies.model import Arc, Network

_Path = Sequence[Arc]
_PRICE_STEPS = 1000


def protected_route(flow: Flow, ledger: Ledger, price: Price) -> Route | Rejection:
    """Return a cheap pair of wired paths that both meet the flow's bounds.

    Without a delay bound, a disjoint pair with room is found whenever one exists, even where the cheapest
    path would leave no room for a second. With a bound the problem is NP-complete, and a few pairs are tried.
    """
    if len(flow.destinations) > 1:
        return Rejection("only a flow with one destination can be protected")
    network, room = ledger.network, Room(flow, ledger)

    def wired(base: Price) -> Price:
        return lambda arc: base(arc) if arc.link.channel is None and room.on(arc) else math.inf

    if _cheapest(network, flow, room.only(price)) is None:
        return explain(flow, ledger)
    bound = math.inf if flow.max_delay_ms is None else flow.max_delay_ms + DELAY_TOLERANCE_MS
    shortage = None
    for pair in _pairs(network, flow, wired(price), wired(delay_of)):
        if all(sum(map(delay_of, path)) <= bound for path in pair):
            for path, backup in permutations(sorted(pair, key=lambda path: sum(map(price, path)))):
                route = replace(route_over(path, flow), backup=route_over(backup, flow).hops)
                if (short := ledger.shortage(route_usage(network, flow, route))) is None:
                    return route
                shortage = shortage or short
    ends = f"from {flow.source} to {flow.destinations[0]}"
    limits = f"with {flow.bandwidth_mbps:g} Mbit/s free" + (" and in time" if bound < math.inf else "")
    return Rejection(
        f"no backup path fits: {shortage}" if shortage else f"no backup path leads {ends} {limits}"
    )


def _pairs(network: Network, flow: Flow, price: Price, delay: Price) -> Iterator[Sequence[_Path]]:
    for measure in (price, delay):
        first = _cheapest(network, flow, measure)
        if first and (second := _cheapest(network, flow, measure, {arc.link.id for arc in first})):
            yield first, second
        if pair := _cheapest_pair(network, flow, measure):
            yield pair


def _cheapest(network: Network, flow: Flow, price: Price, avoided: Collection[str] = ()) -> _Path | None:
    def allowed(arc: Arc) -> float:
        return math.inf if arc.link.id in avoided else price(arc)

    path = cheapest_path(network, {flow.source: 0.0}, flow.destinations, allowed, flow.max_delay_ms)
    return path.arcs if path else None


def _cheapest_pair(network: Network, flow: Flow, price: Price) -> list[_Path] | None:
    """Send two units at least cost. Weights are positive, so no link is crossed both ways."""
    graph: nx.MultiDiGraph[str] = nx.MultiDiGraph()
    graph.add_node(flow.source, demand=-2)
    graph.add_node(flow.destinations[0], demand=2)
    for arc in network.arcs:
        if (cost := price(arc)) < math.inf:
            graph.add_edge(
                arc.source, arc.target, arc.link.id, capacity=1, weight=1 + round(_PRICE_STEPS * cost)
            )
    try:
        _, units = nx.network_simplex(graph)
    except nx.NetworkXUnfeasible:
        return None
    used = [arc for arc in network.arcs if units.get(arc.source, {}).get(arc.target, {}).get(arc.link.id)]
    paths: list[_Path] = []
    for _ in range(2):
        path, node = [], flow.source
        while node != flow.destinations[0]:
            path.append(used.pop(next(i for i, arc in enumerate(used) if arc.source == node)))
            node = path[-1].target
        paths.append(path)
    return paths
