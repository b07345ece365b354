"""The one way from a request to a checked placement, offline and in the service."""

import time
from dataclasses import dataclass, replace

from solvers.checker import ViolationError, check
from solvers.ledger import Ledger
from solvers.placement import Placement, Rejection, Route
from solvers.request import Request
from solvers.solver import Feature, Solver
from topologies.errors import unknown
from topologies.model import Network


@dataclass(frozen=True, slots=True)
class Decision:
    outcome: Placement | Rejection
    solve_ms: float


def decide(name: str, solver: Solver, request: Request, ledger: Ledger) -> Decision:
    """Ask the solver, and check its answer. Nothing is booked."""
    if reason := _refusal(name, solver, request, ledger.network):
        return Decision(Rejection(reason), 0.0)
    routed = replace(request, flows=tuple(flow for flow in request.flows if flow.destinations))
    started = time.perf_counter()
    outcome = solver.place(routed, ledger) if routed.flows else Placement(())
    solve_ms = (time.perf_counter() - started) * 1000
    if isinstance(outcome, Rejection):
        return Decision(outcome, solve_ms)
    try:
        check(routed, outcome, ledger)
    except ViolationError as violation:
        return Decision(Rejection(f"the checker refused the answer of solver {name}: {violation}"), solve_ms)
    if len(routed.flows) < len(request.flows):
        outcome = _with_local_flows(request, outcome, ledger)
    return Decision(outcome, solve_ms)


def _refusal(name: str, solver: Solver, request: Request, network: Network) -> str | None:
    for flow in request.flows:
        for node in (flow.source, *flow.destinations):
            if node not in network.node:
                return unknown("node", node, network.node)
    needs = {
        Feature.MULTICAST: any(len(flow.destinations) > 1 for flow in request.flows),
        Feature.DELAY_BOUNDS: any(flow.max_delay_ms is not None for flow in request.flows),
        Feature.WIRELESS: bool(network.cliques),
        Feature.GRAFTING: any(flow.keep for flow in request.flows),
    }
    lacking = [feature for feature, needed in needs.items() if needed and feature not in solver.supports]
    return f"solver {name} does not support {' or '.join(lacking)}" if lacking else None


def _with_local_flows(request: Request, routed: Placement, ledger: Ledger) -> Placement | Rejection:
    """Give each flow that stays on one switch its empty route. It still needs a flow entry."""
    routes = iter(routed.routes)
    placement = replace(
        routed, routes=tuple(next(routes) if f.destinations else Route(()) for f in request.flows)
    )
    try:
        check(request, placement, ledger)
    except ViolationError as violation:
        return Rejection(str(violation))
    return placement
