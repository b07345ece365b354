"""Kernel: the exact search for the cheapest timely branch from the growing tree.

It is label setting. Towards a single goal, landmarks bound the hops and the delay still to come, which steers
the search (A*) and cuts ways that cannot arrive in time.
"""

import math

from solvers.auto.prices import SHORT, hop_price
from solvers.auto.workspace import LANDMARKS, Workspace
from solvers.kernels.labels import NONE, offer, pop, settle

# A difference of two sums of delays may be too large in its last bits.
_ROUNDING_MS = 1e-9


def cheapest_branch(space: Workspace, goal: int, ceiling: float) -> int:
    """Return the last label of a branch that costs less than ``ceiling``, or NONE.

    It leads to ``goal`` or, without one, to any node that the attempt wants.
    """
    job = space.job
    # Without a bound, all ways count as equally fast, so that each node is settled once.
    pace = 0.0 if job.max_delay_ms == math.inf else 1.0
    _begin(space, 0.0, pace)
    while space.job.queued:
        number = pop(space)
        label = space.labels[number]
        node = space.nodes[label.node]
        if not settle(node, label):
            continue
        if label.node == goal or (goal == NONE and _is_wanted(space, label.node)):
            return number
        if not may_relay(space, label.node):
            continue
        for way in range(node.first_arc, node.end_arc):
            arc = space.arcs[way]
            head, delay_ms = space.nodes[arc.head], label.delay_ms + pace * arc.delay_ms
            if head.in_tree:
                continue
            _sight(space, arc.head, goal)
            if delay_ms < head.settled_ms and delay_ms + head.ms_left <= job.max_delay_ms:
                price = label.price + hop_price(space, arc)
                # From a node that is not wanted, the branch has to go on.
                if price + (0.0 if _is_wanted(space, arc.head) else job.per_hop) < ceiling:
                    offer(space, arc.head, way, number, price, delay_ms)
    return NONE


def label_fastest_ways(space: Workspace) -> None:
    """Leave on each node, as its cheapest label, the way of least delay over arcs with room."""
    _begin(space, 1.0, 0.0)
    while space.job.queued:
        number = pop(space)
        label = space.labels[number]
        node = space.nodes[label.node]
        if settle(node, label) and may_relay(space, label.node):
            for way in range(node.first_arc, node.end_arc):
                arc = space.arcs[way]
                if not space.nodes[arc.head].in_tree and hop_price(space, arc) < SHORT:
                    _sight(space, arc.head, NONE)
                    offer(space, arc.head, way, number, label.price + arc.delay_ms, 0.0)


def may_relay(space: Workspace, node: int) -> bool:
    """Data may start or end at a controller's node, but not cross it."""
    return node == space.job.source or not space.nodes[node].is_controller


def _is_wanted(space: Workspace, number: int) -> bool:
    node = space.nodes[number]
    return not node.in_tree and (node.delivers or node.wanted_in == space.job.attempt)


def _begin(space: Workspace, price_per_ms: float, pace: float) -> None:
    """Start from every node of the tree."""
    job = space.job
    job.search += 1
    job.labels = job.queued = 0
    for position in range(-1, job.size):
        node = job.source if position < 0 else space.arcs[space.tree[position]].head
        arrival_ms = space.nodes[node].arrival_ms
        _sight(space, node, NONE)
        offer(space, node, NONE, NONE, price_per_ms * arrival_ms, pace * arrival_ms)


def _sight(space: Workspace, number: int, goal: int) -> None:
    """Prepare a node that this search may not have seen yet."""
    job, node = space.job, space.nodes[number]
    if node.seen_in == job.search:
        return
    node.seen_in, node.cheapest, node.settled_ms = job.search, NONE, math.inf
    node.price_left = node.ms_left = 0.0
    if goal != NONE and len(space.distances):
        here, there = 2 * LANDMARKS * number, 2 * LANDMARKS * goal
        if job.per_ms or job.max_delay_ms < math.inf:
            node.ms_left = max(0.0, _widest_gap(space, here + LANDMARKS, there + LANDMARKS) - _ROUNDING_MS)
        node.price_left = job.per_hop * _widest_gap(space, here, there) + job.per_ms * node.ms_left


def _widest_gap(space: Workspace, here: int, there: int) -> float:
    widest = 0.0
    for landmark in range(LANDMARKS):
        widest = max(widest, abs(space.distances[here + landmark] - space.distances[there + landmark]))
    return widest
