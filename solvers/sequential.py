"""Places a request by routing its flows one by one, each seeing what the earlier ones took."""

from abc import abstractmethod
from collections.abc import Callable, Iterable
from dataclasses import dataclass

from solvers.ledger import Ledger
from solvers.placement import Hop, Placement, Rejection, Route
from solvers.request import Flow, Request
from solvers.solver import Solver
from solvers.usage import route_usage
from topologies.model import Arc

RouteFlow = Callable[[Flow, Ledger], Route | Rejection]


def route_over(arcs: Iterable[Arc], flow: Flow) -> Route:
    """Return the route that carries the whole of ``flow`` over a path or tree."""
    return Route(tuple(Hop(arc.link.id, arc.source, arc.target, flow.bandwidth_mbps) for arc in arcs))


def route_in_turn(request: Request, ledger: Ledger, route_flow: RouteFlow) -> Placement | Rejection:
    """Route the flows in order. A route that does not fit rejects the request, naming what is short."""
    trial = ledger.copy() if len(request.flows) > 1 else ledger
    routes = []
    for flow in request.flows:
        route = route_flow(flow, trial)
        if isinstance(route, Rejection):
            return route
        usage = route_usage(ledger.network, flow, route)
        if shortage := trial.shortage(usage):
            return Rejection(shortage)
        if trial is not ledger:
            trial.book(usage)
        routes.append(route)
    return Placement(tuple(routes))


@dataclass(kw_only=True)
class SequentialSolver(Solver):
    """Base of the algorithms that route one flow at a time."""

    @abstractmethod
    def route(self, flow: Flow, ledger: Ledger) -> Route | Rejection:
        """Route ``flow`` within what ``ledger`` has free, leaving the ledger as it was."""

    def place(self, request: Request, ledger: Ledger) -> Placement | Rejection:
        return route_in_turn(request, ledger, self.route)
