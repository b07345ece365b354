"""A copy from the source for every destination, all routed at once, as a flow of least cost.

Copies are equally wide, so links and flow tables each hold a whole number of them. On cables and without a
delay bound, this therefore finds copies whenever any fit.
"""

from collections import defaultdict
from collections.abc import Iterator

import networkx as nx

from solvers.ledger import Ledger, to_bits
from solvers.path_search import DELAY_TOLERANCE_MS
from solvers.placement import Hop, Route
from solvers.request import Flow
from solvers.shortage import Room, delay_of, media
from solvers.usage import flow_table, route_usage
from topologies.model import Arc

# A node is two vertices, and the edge between them holds its flow entries.
_IN, _OUT = "in", "out"


def joint_copies(flow: Flow, ledger: Ledger) -> Route | None:
    arcs = [arc for arc in Room(flow, ledger).arcs() if arc.target != flow.source]
    try:
        _, carried = nx.network_simplex(_graph(flow, ledger, arcs))
    except nx.NetworkXUnfeasible:
        return None
    entering: defaultdict[str, list[Arc]] = defaultdict(list)
    for number, arc in enumerate(arcs):
        entering[arc.target] += [arc] * carried[arc.source, _OUT][arc.target, _IN][number]
    hops: list[Hop] = []
    for end in flow.destinations:
        path = list(_take_way_back(entering, end))[::-1]
        if (
            flow.max_delay_ms is not None
            and sum(map(delay_of, path)) > flow.max_delay_ms + DELAY_TOLERANCE_MS
        ):
            return None
        hops += (Hop(arc.link.id, arc.source, arc.target, flow.bandwidth_mbps, end) for arc in path)
    route = Route(tuple(hops))
    return None if ledger.shortage(route_usage(ledger.network, flow, route)) else route


def _graph(flow: Flow, ledger: Ledger, arcs: list[Arc]) -> "nx.MultiDiGraph[tuple[str, str]]":
    """The simplex method needs whole numbers. An arc costs a hop, and under a bound its microseconds too."""
    copies, bits = len(flow.destinations), to_bits(flow.bandwidth_mbps)
    graph: nx.MultiDiGraph[tuple[str, str]] = nx.MultiDiGraph()
    for node in ledger.network.node:
        graph.add_edge((node, _IN), (node, _OUT), capacity=int(min(copies, ledger.free(flow_table(node)))))
    graph.add_node((flow.source, _OUT), demand=-copies)
    graph.add_nodes_from(((end, _OUT) for end in flow.destinations), demand=1)
    for number, arc in enumerate(arcs):
        room = int(min(map(ledger.free, media(ledger.network, arc)))) // bits if bits else copies
        weight = 1 if flow.max_delay_ms is None else 1 + round(1000 * arc.link.delay_ms)
        graph.add_edge((arc.source, _OUT), (arc.target, _IN), number, capacity=room, weight=weight)
    return graph


def _take_way_back(entering: dict[str, list[Arc]], node: str) -> Iterator[Arc]:
    """A flow of least cost has no cycle, so every way back ends at the source, which nothing enters."""
    while entering[node]:
        yield (arc := entering[node].pop())
        node = arc.source
