"""What a reserved flow has booked for later, and what it has yet to book."""

from collections import Counter

from controller.network.closures import Closures
from controller.reservations.model.installed_path import Compiled
from controller.reservations.model.reserved_flow import ReservedFlow
from controller.reservations.model.timing import Plan, Timing
from solvers.calendar import Span
from solvers.ledger import Usage, bounded


def holdings(flow: ReservedFlow) -> list[tuple[Usage, Span]]:
    """Return what it has booked, and for when."""
    timing, plan = flow.timing, flow.timing.plan
    return [(flow.usage, timing.present), *([(plan.usage, timing.planned)] if plan else [])]


def next_need(flow: ReservedFlow, closures: Closures) -> tuple[float, str] | None:
    """Say from when it needs a route that it is not on yet, and why."""
    if flow.timing.is_scheduled:
        return flow.span.start, "no route is booked for it"
    path = flow.path
    met = closures.on(path.ends.source.node, path.route, flow.timing.present) if path else []
    return (met[0].span.start, f"{met[0].name} is drained{met[0].times}") if met else None


def beyond_its_route(flow: ReservedFlow, usage: Usage) -> Usage:
    return dict(Counter(bounded(usage)) - Counter(flow.usage))


def book_ahead(flow: ReservedFlow, made: Compiled, start: float) -> None:
    plan = Plan(made.flow, made.path.route, start, beyond_its_route(flow, made.usage))
    flow.retime(Timing(flow.span, plan=plan))
    if flow.timing.is_scheduled:
        flow.endpoints.admit(made.path.ends)
        flow.packets.claim(made.claims)
