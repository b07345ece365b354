"""Where to put controllers: the nodes that are nearest, in sum, to the nodes that they serve."""

from collections import defaultdict
from itertools import pairwise

import networkx as nx
from ortools.sat.python import cp_model

from solvers.exact.or_tools import Unsolved, solve_cp_sat
from solvers.path_search import Price, least_prices, one_hop
from topologies.model import Network

# Lengths are counted in whole millionths, so that equal sums tie and CP-SAT can take them.
_UNITS = 10**6


def k_median(
    network: Network, count: int, time_limit_s: float, seed: int, length: Price = one_hop
) -> list[str]:
    """Return ``count`` nodes, or all if there are fewer. Out of time, it returns the best set found.

    No arc's ``length`` is above 1. Data may not cross a controller, so of equal sets the one with the fewest
    cut nodes wins. By hops, four nodes of Abilene tie, and one of them would cut off ATLAM5.
    """
    nodes = list(network.node)
    distances = {site: _distances_to(network, site, length) for site in nodes}

    cut_nodes = set(nx.articulation_points(nx.Graph((link.source, link.target) for link in network.links)))

    def rank(sites: list[str]) -> tuple[int, int]:
        return sum(min(distances[site][node] for site in sites) for node in nodes), len(
            cut_nodes & set(sites)
        )

    greedy: list[str] = []
    for _ in nodes[:count]:
        greedy.append(min((n for n in nodes if n not in greedy), key=lambda n: rank([*greedy, n])))
    if len(greedy) in (0, 1, len(nodes)):
        return greedy
    return min(greedy, _search(distances, cut_nodes, greedy, time_limit_s, seed), key=rank)


def _distances_to(network: Network, site: str, length: Price) -> dict[str, int]:
    """A node without a way counts for more than all the others can together."""
    reached = least_prices(network, [site], lambda arc: round(_UNITS * length(arc)), towards=True)
    return {node: round(reached.get(node, _UNITS * len(network.nodes) ** 2)) for node in network.node}


def _search(
    distances: dict[str, dict[str, int]],
    cut_nodes: set[str],
    start: list[str],
    time_limit_s: float,
    seed: int,
) -> list[str]:
    """A node pays each step from one distance to the next unless a chosen site lies within the first."""
    model = cp_model.CpModel()
    chosen = {site: model.new_bool_var("") for site in distances}
    model.add(sum(chosen.values()) == len(start))
    steps = []
    for node in distances:
        model.add_hint(chosen[node], node in start)
        sites_at = defaultdict(list)
        for site in distances:
            sites_at[distances[site][node]].append(chosen[site])
        beyond = model.new_constant(1)
        for near, far in pairwise(sorted(sites_at)):
            served_nearer, beyond = ~beyond, model.new_bool_var("")
            model.add_bool_or([served_nearer, *sites_at[near], beyond])
            steps.append((far - near) * beyond)
    model.minimize(
        (len(start) + 1) * sum(steps) + sum(chosen[site] for site in distances if site in cut_nodes)
    )
    result = solve_cp_sat(model, time_limit_s, seed, linearization_level=2)
    return start if isinstance(result, Unsolved) else [s for s in distances if result.values.value(chosen[s])]
