"""Routes one flow: builds several candidate trees and takes the cheapest that fits."""

import math
from collections.abc import Iterator

from solvers.auto.prices import SHORT, Prices
from solvers.auto.tree import Tree
from solvers.ledger import Kind, Ledger
from solvers.path_search import cheapest_path
from solvers.placement import Rejection, Route
from solvers.protection import protected_route
from solvers.request import Flow
from solvers.shortage import delay_of, explain
from solvers.usage import route_usage
from topologies.model import Arc, Network

_FIRST_BRANCHES = 4
_REPRICINGS = 3
# A price holds for one hop at a time. It misses a clique that several hops overfill together, and an early
# branch that leaves later ones only nodes without a group entry to start from.
_REPRICED = (Kind.CLIQUE, Kind.GROUP_TABLE)


def route_flow(flow: Flow, ledger: Ledger, saves_energy: bool) -> Route | Rejection:
    """For a wired path this is exact: it rejects only when no path fits. A tree is a heuristic's."""
    network, prices = ledger.network, Prices(flow, ledger, saves_energy)
    if flow.protect:
        return protected_route(flow, ledger, prices.hop)
    reason = None
    for _ in range(_REPRICINGS):
        overused = []
        for tree in sorted(_candidates(network, flow, prices), key=lambda tree: tree.price):
            route = tree.route()
            usage = route_usage(network, flow, route)
            shortage = ledger.shortage(usage)
            if shortage is None:
                return route
            reason = reason or shortage
            overused += [r for r in usage if r.kind in _REPRICED and not ledger.fits(r, usage[r])]
        if not overused:
            break
        for resource in dict.fromkeys(overused):
            prices.raise_price(resource)
    return Rejection(reason) if reason else explain(flow, ledger)


def _candidates(network: Network, flow: Flow, prices: Prices) -> Iterator[Tree]:
    """The greedy tree, those that start with another destination, and the fastest one."""
    greedy = Tree(network, flow, prices)
    missing = greedy.missing()
    if greedy.complete():
        yield greedy
    if len(missing) < 2:
        return
    # The greedy order joins the hardest destinations last, so they are the ones to try first.
    joined = [arc.target for arc in greedy.arcs if arc.target in missing]
    for first in [*greedy.missing(), *reversed(joined)][:_FIRST_BRANCHES]:
        tree = Tree(network, flow, prices)
        if tree.graft({first}) and tree.complete():
            yield tree
    if flow.max_delay_ms is not None:
        yield from _fastest_trees(network, flow, prices)


def _fastest_trees(network: Network, flow: Flow, prices: Prices) -> Iterator[Tree]:
    """Trees of least-delay paths: over arcs with room, then over all.

    A cheap early branch can leave no timely way to a later destination. These trees meet the bound
    whenever any tree does.
    """

    def delay_with_room(arc: Arc) -> float:
        return arc.link.delay_ms if prices.hop(arc) < SHORT else math.inf

    for price in (delay_with_room, delay_of):
        tree = Tree(network, flow, prices)
        for destination in tree.missing():
            path = cheapest_path(network, {flow.source: 0.0}, {destination}, price)
            if path is None or not tree.join(path.arcs):
                break
        else:
            yield tree
