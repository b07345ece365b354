"""Distances from a few outlying nodes, which bound the distance between any two (Goldberg and Harrelson)."""

from dataclasses import replace

from solvers.auto.workspace import LANDMARKS
from solvers.path_search import Price, least_prices, one_hop
from solvers.shortage import delay_of
from topologies.model import Network

# With fewer nodes, a search is over before the bounds would pay.
_LEAST_NODES = 40


def landmark_distances(network: Network) -> list[float]:
    """Return ``Workspace.distances``. Directions and load only lengthen paths, so both are ignored."""
    if len(network.nodes) < _LEAST_NODES:
        return []
    two_way = replace(network, directed=False) if network.directed else network
    columns = [*_from_outliers(two_way, one_hop), *_from_outliers(two_way, delay_of)]
    return [column.get(node, 0.0) for node in network.node for column in columns]


def _from_outliers(network: Network, length: Price) -> list[dict[str, float]]:
    """Each landmark is the node farthest from those before it."""
    hub = max(network.node, key=lambda node: len(network.arcs_from[node]))
    nearest = least_prices(network, [hub], length)
    columns = []
    for _ in range(LANDMARKS):
        columns.append(least_prices(network, [max(nearest, key=nearest.__getitem__)], length))
        nearest = {node: min(distance, columns[-1][node]) for node, distance in nearest.items()}
    return columns
