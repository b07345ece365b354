"""A decision as users get it. See docs/reference/formats.md."""

from pydantic import BaseModel

from solvers.admission import Decision
from solvers.checker import route_delay_ms
from solvers.placement import ControlPath, Hop, Rejection
from solvers.request import Request
from topologies.model import Network


class RouteReport(BaseModel):
    hops: list[Hop]
    backup: list[Hop] | None = None
    without_groups: list[str] | None = None
    delay_ms: float
    cost: float


class ResultReport(BaseModel):
    """Dump it with ``exclude_none``: it has ``routes`` or a ``reason``, never both."""

    id: str
    accepted: bool
    solve_ms: float
    routes: list[RouteReport] | None = None
    control_paths: list[ControlPath] | None = None
    gap: float | None = None
    reason: str | None = None


def report(network: Network, request: Request, decision: Decision) -> ResultReport:
    solve_ms = round(decision.solve_ms, 3)
    if isinstance(decision.outcome, Rejection):
        return ResultReport(id=request.id, accepted=False, solve_ms=solve_ms, reason=decision.outcome.reason)
    routes = [
        RouteReport(
            hops=list(route.hops),
            backup=list(route.backup) or None,
            without_groups=list(route.without_groups) or None,
            delay_ms=round(route_delay_ms(network, flow, route), 9),
            cost=round(sum(network.link[hop.link].cost for hop in route.hops), 9),
        )
        for flow, route in zip(request.flows, decision.outcome.routes, strict=True)
    ]
    return ResultReport(
        id=request.id,
        accepted=True,
        solve_ms=solve_ms,
        routes=routes,
        control_paths=list(decision.outcome.control_paths) or None,
        gap=decision.outcome.gap,
    )
