"""Algorithm 1 of Kamboj and Pal."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from typing import Annotated, ClassVar

import networkx as nx
from pydantic import Field

from solvers.ledger import Ledger
from solvers.path_search import DELAY_TOLERANCE_MS
from solvers.placement import Rejection, Route
from solvers.request import Flow
from solvers.sequential import SequentialSolver, route_over
from solvers.shortage import delay_of, explain, is_barred
from solvers.solver import Feature
from solvers.usage import route_usage
from topologies.model import Arc, Network


@dataclass(kw_only=True)
class ActiveLinks(SequentialSolver):
    """Of the k shortest paths, the one with room that switches on the fewest links."""

    supports: ClassVar[frozenset[Feature]] = frozenset({Feature.DELAY_BOUNDS, Feature.AVOIDANCE})

    paths: Annotated[int, Field(ge=1, le=1000, description="How many shortest paths to choose from.")] = 10

    def __post_init__(self) -> None:
        self._shortest: _ShortestPaths | None = None

    def route(self, flow: Flow, ledger: Ledger) -> Route | Rejection:
        """Find_QoS_Path."""
        if self._shortest is None or self._shortest.network is not ledger.network:
            self._shortest = _ShortestPaths(ledger.network, self.paths)
        candidates = self._shortest.of(flow)
        timely = [path for path in candidates if _is_timely(path, flow)]
        reason = None
        for path in sorted(timely, key=lambda path: sum(not ledger.is_active(arc.link.id) for arc in path)):
            route = route_over(path, flow)
            shortage = ledger.shortage(route_usage(ledger.network, flow, route))
            if shortage is None:
                return route
            reason = reason or shortage
        if reason:
            return Rejection(reason)
        return explain(flow, ledger, f"none of the {self.paths} shortest paths meets the delay bound")


def _is_timely(path: Sequence[Arc], flow: Flow) -> bool:
    return flow.max_delay_ms is None or sum(map(delay_of, path)) <= flow.max_delay_ms + DELAY_TOLERANCE_MS


class _ShortestPaths:
    """The paths of fewest hops between two nodes, by Yen's algorithm. Load does not change them."""

    def __init__(self, network: Network, count: int) -> None:
        self.network = network
        self._count = count
        self._known: dict[Flow, list[list[Arc]]] = {}
        # Each arc is a node of this graph, named by its position, which keeps parallel links apart.
        self._graph: nx.DiGraph[str | int] = nx.DiGraph()
        self._graph.add_nodes_from(network.node)
        for position, arc in enumerate(network.arcs):
            nx.add_path(self._graph, [arc.source, position, arc.target])

    def of(self, flow: Flow) -> list[list[Arc]]:
        key = Flow(flow.source, flow.destinations, avoid_links=flow.avoid_links, avoid_nodes=flow.avoid_nodes)
        if key not in self._known:
            self._known[key] = list(islice(self._search(flow), self._count))
        return self._known[key]

    def _search(self, flow: Flow) -> Iterator[list[Arc]]:
        source, target, network = flow.source, flow.destinations[0], self.network
        barred = {position for position, arc in enumerate(network.arcs) if is_barred(network, flow, arc)}
        graph = self._graph.subgraph(self._graph.nodes - barred) if barred else self._graph
        if nx.has_path(graph, source, target):
            for steps in nx.shortest_simple_paths(graph, source, target):
                yield [network.arcs[step] for step in steps if isinstance(step, int)]
