"""The integer program of Kamboj and Pal, equations 5 to 7."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Annotated, ClassVar

from pydantic import Field

from solvers.exact.routing_model import BackEnd, Crossings, Optimum, RoutingModel, Variable, total
from solvers.exact.set_model import Formulation, SetModel
from solvers.ledger import Kind, Ledger, Resource
from solvers.parameters import Weight
from solvers.placement import Rejection, Route
from solvers.request import Flow, Request
from solvers.sequential import cheapest_route, route_over
from solvers.shortage import Room
from solvers.solver import Feature
from topologies.model import Arc


@dataclass(kw_only=True)
class ActiveLinksIlp(SetModel):
    """The paths for a whole set of flows that switch on the fewest links and avoid loaded ones."""

    supports: ClassVar[frozenset[Feature]] = frozenset({Feature.DELAY_BOUNDS, Feature.AVOIDANCE})
    # On 30 flows on Goodnet, 8 s leave HiGHS a gap of 11%, SCIP 12% and CP-SAT 31%. All find 16 links.
    back_end: ClassVar[BackEnd] = BackEnd.HIGHS

    alpha: Annotated[Weight, Field(description="The cost of switching on a link.")] = 1.0
    beta: Annotated[Weight, Field(description="The cost of a hop beside a full flow table.")] = 0.1
    gamma: Annotated[Weight, Field(description="The cost of a hop over a full link.")] = 0.1
    hop_cost: Annotated[Weight, Field(description="The cost of any hop.")] = 0.001

    def worth(self, request: Request) -> float:
        return 1.0

    def formulate(self, model: RoutingModel, flows: Sequence[tuple[Flow, Variable]]) -> Formulation:
        """Equation 6a, under conservation (6b), link capacity (6c, 7b) and table size (7a)."""
        ledger, paths, readers = model.ledger, [], []
        for flow, admitted in flows:
            arcs = Room(flow, ledger).arcs()
            path = model.path(arcs, flow.source, flow.destinations[0], flow.bandwidth_mbps, admitted)
            model.bound_delay([path], flow.max_delay_ms)
            paths.append(path)
            readers.append(partial(_read_route, flow, path))
        prices = {arc: self._hop_price(arc, ledger) for arc in ledger.network.arcs}
        hops = total(prices[arc] * crossed for path in paths for arc, crossed in path.items())
        return Formulation(self.alpha * model.links_woken(paths) + hops, readers)

    def cost(self, routes: Sequence[Route], ledger: Ledger) -> float:
        arcs = [Arc(ledger.network.link[h.link], h.source, h.target) for route in routes for h in route.hops]
        woken = {arc.link.id for arc in arcs if not ledger.is_active(arc.link.id)}
        return self.alpha * len(woken) + sum(self._hop_price(arc, ledger) for arc in arcs)

    def heuristic(self, flow: Flow, ledger: Ledger) -> Route | Rejection:
        def price(arc: Arc) -> float:
            return self._hop_price(arc, ledger) + (0.0 if ledger.is_active(arc.link.id) else self.alpha)

        return cheapest_route(flow, ledger, price)

    def _hop_price(self, arc: Arc, ledger: Ledger) -> float:
        """The terms of equation 5 that each flow pays, at the load before the set is placed."""
        tables = max(_table_load(ledger, arc.source), _table_load(ledger, arc.target))
        link = Resource(Kind.LINK, arc.link.id, arc.source)
        return self.hop_cost + self.beta * tables + self.gamma * ledger.load(link)


def _table_load(ledger: Ledger, node: str) -> float:
    return ledger.load(Resource(Kind.FLOW_TABLE, node), ledger.used(Resource(Kind.EVICTABLE, node)))


def _read_route(flow: Flow, path: Crossings, best: Optimum) -> Route:
    return route_over(best.path(path, flow.source, flow.destinations[0]), flow)
