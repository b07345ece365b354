"""The load that equal-cost multipath routing (ECMP) leaves, with link costs as its weights."""

import math
from collections import defaultdict
from collections.abc import Sequence

from solvers.path_search import least_prices
from solvers.request import Request
from topologies.model import Arc, Network


def highest_load(network: Network, requests: Sequence[Request]) -> float:
    """Each node divides the traffic for a destination evenly among its next hops. Nothing is rejected."""
    offered: defaultdict[str, defaultdict[str, float]] = defaultdict(lambda: defaultdict(float))
    for flow in (flow for request in requests for flow in request.flows):
        offered[flow.destinations[0]][flow.source] += flow.bandwidth_mbps
    carried: defaultdict[Arc, float] = defaultdict(float)
    for destination, waiting in offered.items():
        distance = least_prices(network, [destination], lambda arc: arc.link.cost, towards=True)
        for node in sorted(distance.keys() - {destination}, key=lambda node: -distance[node]):
            onward = [
                arc
                for arc in network.arcs_from[node]
                if math.isclose(arc.link.cost + distance.get(arc.target, math.inf), distance[node])
            ]
            for arc in onward:
                carried[arc] += waiting[node] / len(onward)
                waiting[arc.target] += waiting[node] / len(onward)
    return max(mbps / arc.link.capacity_mbps for arc, mbps in carried.items())
