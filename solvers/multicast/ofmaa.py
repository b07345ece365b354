"""Algorithm 1 of Amado, Nguyen and Cheriet: the OpenFlow Multicast Allocation Algorithm.

It goes on after the first flow, despite the printed ``break``, and finds the node to branch at from
shortest-path distances, without listing every path. Of equal paths, the less loaded wins.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from typing import ClassVar

from solvers.ledger import Kind, Ledger, Resource
from solvers.multicast.legs import Legs, hops_over
from solvers.path_search import Price, least_prices
from solvers.placement import Placement, Rejection, Route
from solvers.request import Flow, Request
from solvers.sequential import cheapest_route, route_widest_first
from solvers.shortage import Room, delay_of, explain
from solvers.solver import Feature, Solver
from solvers.usage import route_usage
from topologies.model import Arc

# Small enough that a link's present load only decides between paths that add the same.
_LOAD_WEIGHT = 1e-3


@dataclass(kw_only=True)
class Ofmaa(Solver):
    """Widest flows first, each with one group entry at the node where branching adds least load."""

    supports: ClassVar[frozenset[Feature]] = frozenset(
        {Feature.MULTICAST, Feature.DELAY_BOUNDS, Feature.AVOIDANCE}
    )

    def place(self, request: Request, ledger: Ledger) -> Placement | Rejection:
        return self.plan([request], ledger)[0]

    def plan(self, requests: Sequence[Request], ledger: Ledger) -> list[Placement | Rejection]:
        """Lines 5 and 6."""
        return route_widest_first(requests, ledger, allocate)


def allocate(flow: Flow, ledger: Ledger) -> Route | Rejection:
    """Lines 7 to 9. Nodes are tried by a lower bound on their price, until none can beat the best."""
    price = _added_load(ledger)
    if len(flow.destinations) == 1:
        return cheapest_route(flow, ledger, price)
    best: tuple[float, Route] | None = None
    reason = None
    for lower_bound, node in _group_table_nodes(flow, ledger, price):
        if best is not None and lower_bound >= best[0]:
            break
        if (found := _branch_at(node, flow, ledger, price)) is None:
            continue
        if shortage := ledger.shortage(route_usage(ledger.network, flow, found[1])):
            reason = reason or shortage
        elif best is None or found[0] < best[0]:
            best = found
    return explain(flow, ledger, reason) if best is None else best[1]


def _added_load(ledger: Ledger) -> Price:
    """Price an arc by what one unit of traffic over it adds to the network's average link load."""

    @cache
    def price(arc: Arc) -> float:
        link = Resource(Kind.LINK, arc.link.id, arc.source)
        return (1 + _LOAD_WEIGHT * ledger.load(link)) / (ledger.limit(link) or 1)

    return price


def _group_table_nodes(flow: Flow, ledger: Ledger, price: Price) -> list[tuple[float, str]]:
    """The nodes that lie on a way with room to every destination, by the price of their cheapest ways."""
    network, room = ledger.network, Room(flow, ledger)
    legs = [least_prices(network, [flow.source], room.only(price))]
    legs += (least_prices(network, [end], room.only(price), towards=True) for end in flow.destinations)
    bounds = [(sum(leg.get(node, math.inf) for leg in legs), node) for node in legs[0]]
    return sorted((bound, node) for bound, node in bounds if bound < math.inf and room.to_branch(node))


def _branch_at(node: str, flow: Flow, ledger: Ledger, price: Price) -> tuple[float, Route] | None:
    """One path to ``node``, and from there one for each destination. Return their price and the route."""
    legs = Legs(flow, ledger, node, price)
    trunk = legs.add(flow.source, node, _trunk_delay_ms(node, flow, ledger))
    if trunk is None:
        return None
    paid, hops = trunk.price, hops_over(trunk.arcs, flow)
    reached = {flow.source, *(arc.target for arc in trunk.arcs)}
    for destination in flow.destinations:
        if (branch := legs.add(node, destination, flow.max_delay_ms, trunk.delay_ms)) is None:
            return None
        # With no second group entry, a branch that meets the stream again must travel as a private copy.
        entered = {arc.target for arc in branch.arcs}
        private = not reached.isdisjoint(entered)
        hops += hops_over(branch.arcs, flow, destination if private else None)
        reached |= set() if private else entered
        paid += branch.price
    return paid, Route(tuple(hops))


def _trunk_delay_ms(node: str, flow: Flow, ledger: Ledger) -> float | None:
    """The delay that may be spent before ``node``, if the farthest destination is to be in time."""
    if flow.max_delay_ms is None:
        return None
    onward = least_prices(ledger.network, [node], Room(flow, ledger).only(delay_of))
    return flow.max_delay_ms - max(onward[destination] for destination in flow.destinations)
