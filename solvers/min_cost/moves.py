"""Compiled steps that take a tree apart and join it up again. They change the tree in place."""

import heapq
from typing import NamedTuple

import numpy as np
from numba import njit

from solvers.min_cost.graph import NO_ARC, OUTSIDE, TOP, Graph, Integers, Reals

# Work is counted in arcs looked at, and a step of the heap takes about as long as this many.
_WORK_PER_PUSH = 12


class Lengths(NamedTuple):
    """How a search measures a path: by cost, delay and chance, and by where it meets the tree."""

    per_ms: float
    noise: float  # each arc's cost grows by a random share, up to this one
    leaving: Reals  # the toll for starting at a node
    branching: Reals  # the toll for giving a node one more output


@njit(cache=True)
def isolate(graph: Graph, tree: Integers, node: int) -> None:
    """Remove the tree's arcs at ``node``."""
    for child in range(len(tree)):
        if tree[child] >= 0 and graph.source[tree[child]] == node:
            tree[child] = TOP
    tree[node] = TOP


@njit(cache=True)
def trim(graph: Graph, tree: Integers) -> None:
    """Remove the paths that end in no terminal, whether they hang from a part or lead down to one."""
    members = np.flatnonzero(tree != OUTSIDE)
    children = np.zeros(len(tree), np.int64)
    child_sum = np.zeros(len(tree), np.int64)  # names the child of a node that has only one
    for node in members:
        if tree[node] >= 0:
            children[graph.source[tree[node]]] += 1
            child_sum[graph.source[tree[node]]] += node
    for node in members:
        while tree[node] != OUTSIDE and children[node] == 0 and not graph.is_terminal[node]:
            arc, tree[node] = tree[node], OUTSIDE
            if arc >= 0:
                children[graph.source[arc]] -= 1
                child_sum[graph.source[arc]] -= node
                node = graph.source[arc]
    for node in members:
        while tree[node] == TOP and children[node] == 1 and not graph.is_terminal[node]:
            tree[node] = OUTSIDE
            node = child_sum[node]
            tree[node] = TOP


@njit(cache=True)
def attach(
    graph: Graph, tree: Integers, top: int, lengths: Lengths, reach: float, random: np.random.Generator
) -> int:
    """Hang the part under ``top`` from the nearest other part, if one is within ``reach``; return the work.

    This is Dijkstra's algorithm, backwards from the top. Going against one of the part's own arcs costs
    nothing, so where links run both ways the part can be entered anywhere, and is turned round to suit.
    """
    distance = np.full(len(tree), np.inf)
    onward = np.empty(len(tree), np.int64)
    distance[top], onward[top] = 0.0, NO_ARC
    queue = [(0.0, top)]
    joint, work = OUTSIDE, len(tree) // 16
    while queue:
        length, node = heapq.heappop(queue)
        if length >= reach:
            break
        if length > distance[node]:
            continue
        if tree[node] != OUTSIDE and not _is_under(graph, tree, node, top, onward[node]):
            length += lengths.leaving[node] + lengths.branching[node]
            if length < reach:
                joint, reach = node, length
            continue
        entry_toll = lengths.branching[node] if tree[node] >= 0 else 0.0
        for arc in range(graph.first_into[node], graph.first_into[node + 1]):
            work += 1
            sender = graph.source[arc]
            total = length + lengths.per_ms * graph.delay_ms[arc]
            cost = 0.0 if _turns(graph, tree, arc) else graph.cost[arc] + entry_toll
            if total + cost < min(reach, distance[sender]):
                total += cost * (1 + lengths.noise * random.random())
                if total < distance[sender]:
                    distance[sender], onward[sender] = total, arc
                    heapq.heappush(queue, (total, sender))
                    work += _WORK_PER_PUSH
    while joint != OUTSIDE and joint != top:
        arc = onward[joint]
        joint = graph.target[arc]
        tree[joint] = arc
    return work


@njit(cache=True, inline="always")
def _turns(graph: Graph, tree: Integers, arc: int) -> bool:
    """Whether ``arc`` is the other direction of one in the tree."""
    return bool(tree[graph.source[arc]] == graph.reverse[arc])


@njit(cache=True, inline="always")
def _is_under(graph: Graph, tree: Integers, node: int, top: int, onward: int) -> bool:
    if onward != NO_ARC and _turns(graph, tree, onward):
        return True  # The search came from the node's parent, which saves the climb.
    while tree[node] != TOP:
        node = graph.source[tree[node]]
    return node == top
