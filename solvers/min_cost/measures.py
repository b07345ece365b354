"""Compiled measures of a numbered tree: its cost, and how far it breaks the limits."""

import numpy as np
from numba import njit

from solvers.min_cost.graph import NO_ARC, Flags, Graph, Integers, Limits, Reals


@njit(cache=True)
def cost_of(graph: Graph, tree: Integers) -> float:
    cost = 0.0
    for arc in tree:
        if arc >= 0:
            cost += graph.cost[arc]
    return cost


@njit(cache=True)
def excess_of(graph: Graph, limits: Limits, tree: Integers) -> float:
    """Add up the lateness, the branches without a group entry and the transmissions without airtime."""
    excess = 0.0
    if limits.max_delay_ms < np.inf:
        for arrival in arrivals_ms(graph, tree):
            excess += max(0.0, arrival - limits.max_delay_ms)
    if not limits.may_branch.all():
        excess += _forbidden_branches(graph, limits, tree)
    if len(limits.cliques):
        excess += _overfill(limits, tree)
    return excess


@njit(cache=True)
def arrivals_ms(graph: Graph, tree: Integers) -> Reals:
    """Return each node's delay from the top of its part; 0 outside the tree."""
    arrival = np.zeros(len(tree))
    known: Flags = tree < 0
    climbed = np.empty(len(tree), np.int64)
    for node in range(len(tree)):
        height = 0
        while not known[node]:
            climbed[height], known[node] = node, True
            node, height = graph.source[tree[node]], height + 1
        for below in climbed[:height][::-1]:
            arrival[below] = arrival[graph.source[tree[below]]] + graph.delay_ms[tree[below]]
    return arrival


@njit(cache=True)
def _forbidden_branches(graph: Graph, limits: Limits, tree: Integers) -> int:
    first_output = np.full(len(tree), NO_ARC, np.int64)
    forbidden = 0
    for arc in tree:
        if arc >= 0 and not limits.may_branch[graph.source[arc]]:
            sender = graph.source[arc]
            if first_output[sender] == NO_ARC:
                first_output[sender] = limits.output[arc]
            delivers = graph.is_terminal[sender] and sender != graph.root
            forbidden += delivers or first_output[sender] != limits.output[arc]
    return forbidden


@njit(cache=True)
def _overfill(limits: Limits, tree: Integers) -> int:
    transmissions = np.zeros(len(limits.clique_room), np.int64)
    counted = {(NO_ARC, NO_ARC)}
    overfill = 0
    for arc in tree:
        if arc >= 0:
            for clique in limits.cliques[limits.first_clique[arc] : limits.first_clique[arc + 1]]:
                if (limits.output[arc], clique) not in counted:
                    counted.add((limits.output[arc], clique))
                    transmissions[clique] += 1
                    overfill += transmissions[clique] > limits.clique_room[clique]
    return overfill
