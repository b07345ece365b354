"""The cheapest tree by dynamic programming over subsets of the destinations.

This is Dreyfus and Wagner's method (Networks 1, 1971) with one Dijkstra search per subset. For k
destinations, n nodes and m arcs it takes about 3^k n + 2^k m log n steps. It knows nothing of ``Limits``.
"""

import heapq

import numpy as np
from numba import njit

from solvers.min_cost.graph import NO_ARC, OUTSIDE, TOP, Graph, Integers, Reals
from solvers.min_cost.moves import trim

_MAX_TABLE_CELLS = 2**23
# In the local search's unit of work.
_WORK_PER_MERGE = 0.06
_WORK_PER_NODE = 12


def exact_work(graph: Graph) -> float:
    """Estimate what ``exact_tree`` would take: infinite if its table would be too large."""
    nodes, destinations = len(graph.is_terminal), int(graph.is_terminal.sum()) - 1
    if nodes << destinations > _MAX_TABLE_CELLS:
        return np.inf
    merging = _WORK_PER_MERGE * 3.0**destinations * nodes
    return merging + 2.0**destinations * (_WORK_PER_NODE * nodes + len(graph.cost) / 4)


@njit(cache=True, nogil=True)
def exact_tree(graph: Graph) -> Integers:
    """Return the cheapest tree. The root must reach every destination."""
    destinations = [node for node in np.flatnonzero(graph.is_terminal) if node != graph.root]
    # cheapest[subset, node] is the cost of reaching the subset, a bit mask, from the node.
    cheapest = np.full((1 << len(destinations), len(graph.is_terminal)), np.inf)
    first_arc = np.full(cheapest.shape, NO_ARC, np.int64)
    for bit, destination in enumerate(destinations):
        cheapest[1 << bit, destination] = 0.0
    for subset in range(1, len(cheapest)):
        _branch(cheapest, subset)
        _lead_in(graph, cheapest[subset], first_arc[subset])
    return _unfold(graph, cheapest, first_arc)


@njit(cache=True)
def _branch(cheapest: Reals, subset: int) -> None:
    """At each node, try every way to serve the subset by two subtrees."""
    whole = cheapest[subset]
    part = (subset - 1) & subset
    while part > subset ^ part:
        one, other = cheapest[part], cheapest[subset ^ part]
        for node in range(len(whole)):
            whole[node] = min(whole[node], one[node] + other[node])
        part = (part - 1) & subset


@njit(cache=True)
def _lead_in(graph: Graph, cheapest: Reals, first_arc: Integers) -> None:
    """Let each node follow a path to a better place to branch: Dijkstra's algorithm, backwards.

    A subtree that costs more than the root pays for the same subset is in no cheapest tree.
    """
    queue = [(cheapest[n], n) for n in range(len(cheapest)) if cheapest[n] < cheapest[graph.root]]
    heapq.heapify(queue)
    while queue:
        cost, node = heapq.heappop(queue)
        if cost >= cheapest[graph.root]:
            break
        if cost > cheapest[node]:
            continue
        for arc in range(graph.first_into[node], graph.first_into[node + 1]):
            sender, total = graph.source[arc], cost + graph.cost[arc]
            if total < cheapest[sender]:
                cheapest[sender], first_arc[sender] = total, arc
                heapq.heappush(queue, (total, sender))


@njit(cache=True)
def _unfold(graph: Graph, cheapest: Reals, first_arc: Integers) -> Integers:
    """Follow the table from the root. Subtrees can meet over free links; the first to arrive is kept."""
    tree = np.full(len(graph.is_terminal), OUTSIDE, np.int64)
    tree[graph.root] = TOP
    pending = [(len(cheapest) - 1, graph.root)]
    while pending:
        subset, node = pending.pop()
        arc = first_arc[subset, node]
        if arc != NO_ARC:
            if tree[graph.target[arc]] == OUTSIDE:
                tree[graph.target[arc]] = arc
            pending.append((subset, graph.target[arc]))
        elif subset & (subset - 1):  # more than one destination
            part = (subset - 1) & subset
            while cheapest[part, node] + cheapest[subset ^ part, node] > cheapest[subset, node]:
                part = (part - 1) & subset
            pending.append((part, node))
            pending.append((subset ^ part, node))
    trim(graph, tree)
    return tree
