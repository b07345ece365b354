"""Where to put controllers: the nodes with the fewest hops, in sum, to the nodes that they serve."""

from itertools import pairwise

import networkx as nx
from ortools.sat.python import cp_model

from solvers.exact.or_tools import Unsolved, solve_cp_sat
from solvers.path_search import least_prices, one_hop
from topologies.model import Network


def k_median(network: Network, count: int, time_limit_s: float, seed: int) -> list[str]:
    """Return ``count`` nodes, or all if there are fewer. Out of time, it returns the best set found.

    Data may not cross a controller, so of equal sets the one with the fewest cut nodes wins. On
    Abilene four nodes tie, and one of them would cut off ATLAM5.
    """
    nodes = list(network.node)
    hops = {site: _hops_to(network, site) for site in nodes}

    cut_nodes = set(nx.articulation_points(nx.Graph((link.source, link.target) for link in network.links)))

    def rank(sites: list[str]) -> tuple[int, int]:
        return sum(min(hops[site][node] for site in sites) for node in nodes), len(cut_nodes & set(sites))

    greedy: list[str] = []
    for _ in nodes[:count]:
        greedy.append(min((n for n in nodes if n not in greedy), key=lambda n: rank([*greedy, n])))
    if len(greedy) in (0, 1, len(nodes)):
        return greedy
    return min(greedy, _search(hops, cut_nodes, greedy, time_limit_s, seed), key=rank)


def _hops_to(network: Network, site: str) -> dict[str, int]:
    """A node without a way counts for more than all the others can together."""
    reached = least_prices(network, [site], one_hop, towards=True)
    return {node: round(reached.get(node, len(network.nodes) ** 2)) for node in network.node}


def _search(
    hops: dict[str, dict[str, int]], cut_nodes: set[str], start: list[str], time_limit_s: float, seed: int
) -> list[str]:
    """A node pays each step from one distance to the next unless a chosen site lies within the first."""
    model = cp_model.CpModel()
    chosen = {site: model.new_bool_var("") for site in hops}
    model.add(sum(chosen.values()) == len(start))
    steps = []
    for node in hops:
        model.add_hint(chosen[node], node in start)
        for near, far in pairwise(sorted({hops[site][node] for site in hops})):
            beyond = model.new_bool_var("")
            model.add_bool_or([beyond, *(chosen[site] for site in hops if hops[site][node] <= near)])
            steps.append((far - near) * beyond)
    model.minimize((len(start) + 1) * sum(steps) + sum(chosen[site] for site in hops if site in cut_nodes))
    result = solve_cp_sat(model, time_limit_s, seed, linearization_level=2)
    return start if isinstance(result, Unsolved) else [s for s in hops if result.values.value(chosen[s])]
