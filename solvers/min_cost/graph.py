"""One flow's tree problem as arrays, for the compiled searches.

Nodes and arcs are numbers. A tree is an array that gives each node the arc from its parent, ``TOP`` for a
node without a parent, or ``OUTSIDE``. While a search rebuilds a tree, it has several tops.
"""

import heapq
import math
from collections.abc import Hashable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from solvers.embedding.objective import output_of
from solvers.ledger import Kind, Ledger, Resource, to_bits
from solvers.path_search import DELAY_TOLERANCE_MS
from solvers.request import Flow
from topologies.model import Arc

Integers = NDArray[np.int64]
Reals = NDArray[np.float64]
Flags = NDArray[np.bool_]

OUTSIDE = -2
TOP = -3
NO_ARC = -1


class Graph(NamedTuple):
    """The arcs that enter node ``n`` are ``range(first_into[n], first_into[n + 1])``."""

    root: int
    is_terminal: Flags  # the root and the destinations
    first_into: Integers
    source: Integers
    target: Integers
    reverse: Integers  # the same link's other direction, or NO_ARC
    cost: Reals
    delay_ms: Reals


class Limits(NamedTuple):
    """What a tree can break although each of its arcs has room."""

    max_delay_ms: float
    may_branch: Flags
    output: Integers  # equal for the arcs that one transmission serves
    first_clique: Integers  # arc a lies in cliques[first_clique[a] : first_clique[a + 1]]
    cliques: Integers
    clique_room: Integers  # in transmissions


class TreeProblem:
    """Numbers the nodes and ``arcs``, and turns numbered trees back into arcs."""

    def __init__(self, flow: Flow, ledger: Ledger, arcs: Sequence[Arc]) -> None:
        self._number = {node: number for number, node in enumerate(ledger.network.node)}
        self._arcs = sorted(arcs, key=lambda arc: self._number[arc.target])
        self.graph = self._graph(flow)
        self.limits = self._limits(flow, ledger)

    def arcs_of(self, tree: Integers) -> list[Arc]:
        """List a tree's arcs, parents before children."""
        children: dict[int, list[int]] = {}
        for arc in tree[tree >= 0]:
            children.setdefault(self.graph.source[arc], []).append(arc)
        ordered = children.get(self.graph.root, [])
        for arc in ordered:
            ordered += children.get(self.graph.target[arc], [])
        return [self._arcs[arc] for arc in ordered]

    def fastest_tree(self) -> Integers:
        """Return the tree of least-delay paths from the root to every node that it reaches."""
        graph = self.graph
        leaving: list[list[tuple[float, int, int]]] = [[] for _ in self._number]
        for position, arc in enumerate(self._arcs):
            leaving[self._number[arc.source]].append((arc.link.delay_ms, self._number[arc.target], position))
        tree = [OUTSIDE] * len(leaving)
        queue = [(0.0, graph.root, TOP)]
        while queue:
            arrival, node, entry = heapq.heappop(queue)
            if tree[node] == OUTSIDE:
                tree[node] = entry
                for delay, target, position in leaving[node]:
                    if tree[target] == OUTSIDE:
                        heapq.heappush(queue, (arrival + delay, target, position))
        return _integers(tree)

    def _graph(self, flow: Flow) -> Graph:
        number, arcs = self._number, self._arcs
        position = {(arc.link.id, arc.source): index for index, arc in enumerate(arcs)}
        target = _integers([number[arc.target] for arc in arcs])
        terminals = {flow.source, *flow.destinations}
        return Graph(
            root=number[flow.source],
            is_terminal=np.array([node in terminals for node in number]),
            first_into=np.searchsorted(target, np.arange(len(number) + 1)),
            source=_integers([number[arc.source] for arc in arcs]),
            target=target,
            reverse=_integers([position.get((arc.link.id, arc.target), NO_ARC) for arc in arcs]),
            cost=np.array([arc.link.cost for arc in arcs], np.float64),
            delay_ms=np.array([arc.link.delay_ms for arc in arcs], np.float64),
        )

    def _limits(self, flow: Flow, ledger: Ledger) -> Limits:
        network, bits = ledger.network, to_bits(flow.bandwidth_mbps)
        outputs: dict[Hashable, int] = {}
        senders = [(arc.source, output_of(arc.link, flow, multicast_advantage=True)) for arc in self._arcs]
        memberships = [network.cliques_of[arc.link.id] for arc in self._arcs]
        cliques = [Resource(Kind.CLIQUE, str(position)) for position in range(len(network.cliques))]
        free = [int(ledger.free(clique)) for clique in cliques]
        return Limits(
            max_delay_ms=math.inf if flow.max_delay_ms is None else flow.max_delay_ms + DELAY_TOLERANCE_MS,
            may_branch=np.array([ledger.fits(Resource(Kind.GROUP_TABLE, node), 1) for node in self._number]),
            output=_integers([outputs.setdefault(sender, len(outputs)) for sender in senders]),
            first_clique=np.cumsum(_integers([0, *map(len, memberships)])),
            cliques=_integers([clique for held in memberships for clique in held]),
            clique_room=_integers([room // bits if bits else len(self._arcs) for room in free]),
        )


def _integers(values: Sequence[int]) -> Integers:
    return np.array(values, np.int64)
