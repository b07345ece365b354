"""The exact method, which is the GA's yardstick."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import ClassVar

from solvers.bottleneck.cost import BottleneckSolver
from solvers.ledger import Ledger
from solvers.path_search import cheapest_path
from solvers.placement import Placement, Rejection, Route
from solvers.request import Flow, Request
from solvers.sequential import route_over
from solvers.shortage import Room, explain
from solvers.solver import Feature
from topologies.model import Arc


@dataclass(kw_only=True)
class BottleneckExact(BottleneckSolver):
    """The path of least link cost plus largest node cost, exactly.

    The best path is also the one of least link cost among those with no dearer node. So it is enough to
    search once for each distinct node cost, over the nodes that cost no more.
    """

    supports: ClassVar[frozenset[Feature]] = frozenset({Feature.DELAY_BOUNDS, Feature.AVOIDANCE})

    def place(self, request: Request, ledger: Ledger) -> Placement | Rejection:
        outcome = super().place(request, ledger)
        # Several flows are each the best after those before, which proves nothing about their sum.
        if isinstance(outcome, Placement) and len(request.flows) == 1:
            return replace(outcome, gap=0.0)
        return outcome

    def route(self, flow: Flow, ledger: Ledger) -> Route | Rejection:
        best = min(_candidates(flow, ledger), key=lambda path: self.cost(ledger.network, path), default=None)
        return explain(flow, ledger) if best is None else route_over(best, flow)


def _candidates(flow: Flow, ledger: Ledger) -> Iterator[tuple[Arc, ...]]:
    """Yield the path of least link cost, then the same without nodes as dear as its dearest, and so on."""
    network, ceiling = ledger.network, math.inf
    price = Room(flow, ledger).only(
        lambda arc: arc.link.cost if network.node[arc.target].cost < ceiling else math.inf
    )
    while network.node[flow.source].cost < ceiling:
        path = cheapest_path(network, {flow.source: 0.0}, flow.destinations, price, flow.max_delay_ms)
        if path is None:
            return
        yield path.arcs
        ceiling = max(network.node[arc.target].cost for arc in path.arcs)
