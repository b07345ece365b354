"""Places a request by routing its flows one by one, each seeing what the earlier ones took."""

from abc import abstractmethod
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

from solvers.ledger import Ledger
from solvers.path_search import Price, cheapest_path
from solvers.placement import Hop, Placement, Rejection, Route
from solvers.request import Flow, Request
from solvers.shortage import Room, explain
from solvers.solver import Solver
from solvers.usage import placement_usage, route_usage
from topologies.model import Arc

RouteFlow = Callable[[Flow, Ledger], Route | Rejection]


def route_over(arcs: Iterable[Arc], flow: Flow) -> Route:
    """Return the route that carries the whole of ``flow`` over a path or tree."""
    return Route(tuple(Hop(arc.link.id, arc.source, arc.target, flow.bandwidth_mbps) for arc in arcs))


def cheapest_route(flow: Flow, ledger: Ledger, price: Price) -> Route | Rejection:
    """Return the cheapest timely path with room for a flow with one destination."""
    with_room = Room(flow, ledger).only(price)
    path = cheapest_path(ledger.network, {flow.source: 0.0}, flow.destinations, with_room, flow.max_delay_ms)
    return explain(flow, ledger) if path is None else route_over(path.arcs, flow)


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


def route_widest_first(
    requests: Sequence[Request], ledger: Ledger, route_flow: RouteFlow
) -> list[Placement | Rejection]:
    """Place requests, and the flows within each, by falling rate. The answers keep the given order."""
    trial = ledger.copy()
    outcomes: dict[int, Placement | Rejection] = {}
    rates = [[flow.bandwidth_mbps for flow in request.flows] for request in requests]
    for position in _falling([max(own, default=0.0) for own in rates]):
        request, order = requests[position], _falling(rates[position])
        outcome = route_in_turn(
            Request(request.id, tuple(request.flows[i] for i in order)), trial, route_flow
        )
        if isinstance(outcome, Placement):
            routes = dict(zip(order, outcome.routes, strict=True))
            outcome = Placement(tuple(routes[index] for index in sorted(routes)))
            trial.book(placement_usage(ledger.network, request, outcome))
        outcomes[position] = outcome
    return [outcomes[position] for position in sorted(outcomes)]


def _falling(rates: Sequence[float]) -> list[int]:
    return sorted(range(len(rates)), key=lambda position: -rates[position])


@dataclass(kw_only=True)
class SequentialSolver(Solver):
    """Base of the algorithms that route one flow at a time."""

    @abstractmethod
    def route(self, flow: Flow, ledger: Ledger) -> Route | Rejection:
        """Route ``flow`` within what ``ledger`` has free, leaving the ledger as it was."""

    def place(self, request: Request, ledger: Ledger) -> Placement | Rejection:
        return route_in_turn(request, ledger, self.route)
