"""The path or tree of least total link cost."""

from dataclasses import dataclass, replace
from typing import ClassVar

from solvers.exact.or_tools import TimeLimit
from solvers.ledger import Ledger
from solvers.min_cost.search import Found, compile_kernels, search_tree
from solvers.placement import Placement, Rejection, Route
from solvers.request import Flow, Request
from solvers.sequential import cheapest_route, route_in_turn
from solvers.solver import Feature, Solver
from solvers.usage import route_usage


@dataclass(kw_only=True)
class MinCost(Solver):
    """The path or tree of least total link cost that meets every constraint.

    Paths and trees with few destinations are exact; larger trees come from a local search. The flows of a
    request are routed in order, each with its own time limit, so only a request of one flow has a gap.
    """

    supports: ClassVar[frozenset[Feature]] = frozenset(
        {Feature.MULTICAST, Feature.DELAY_BOUNDS, Feature.WIRELESS, Feature.AVOIDANCE}
    )

    time_limit_s: TimeLimit = 1.0

    def warm_up(self) -> None:
        compile_kernels()

    def place(self, request: Request, ledger: Ledger) -> Placement | Rejection:
        gaps = []

        def route(flow: Flow, trial: Ledger) -> Route | Rejection:
            found = self._search(flow, trial)
            if isinstance(found, Rejection):
                return found
            gaps.append(found.gap)
            return found.route

        outcome = route_in_turn(request, ledger, route)
        return replace(outcome, gap=gaps[0]) if isinstance(outcome, Placement) and len(gaps) == 1 else outcome

    def _search(self, flow: Flow, ledger: Ledger) -> Found | Rejection:
        if len(flow.destinations) == 1:
            route = cheapest_route(flow, ledger, lambda arc: arc.link.cost)
            if isinstance(route, Rejection):
                return route
            # Several radio hops can overfill a clique together. The tree search knows how to avoid that.
            if not ledger.shortage(route_usage(ledger.network, flow, route)):
                return Found(route, 0.0)
        return search_tree(flow, ledger, self.time_limit_s, self.seed)
