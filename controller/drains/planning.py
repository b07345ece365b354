"""Finds new routes for the reservations that use what is drained."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from itertools import groupby
from typing import NamedTuple

from controller.network.closures import Closure, Closures
from controller.reservations.model.ahead import next_need
from controller.reservations.model.installed_path import total
from controller.reservations.model.registry import PER_TURN, Registry
from controller.reservations.model.reservation import Reservation
from controller.reservations.model.reserved_flow import ReservedFlow
from controller.reservations.placing.outlook import keys_of
from controller.reservations.placing.transaction import choose_solver
from controller.reservations.placing.what_if import WhatIf
from controller.routing.solver_session import Choice
from solvers.calendar import ALWAYS, NEVER, NOW, Span
from solvers.ledger import Ledger, Usage, bounded
from solvers.placement import Placement, Rejection, Route
from solvers.replanning import Move
from solvers.request import Request
from solvers.service.protocol import Job
from solvers.usage import placement_usage


@dataclass
class Moves:
    """Each of ``moves`` fits once those before it are made, and is for the time in ``starts``.

    ``stuck`` says why each of the others has none.
    """

    moves: list[Move] = field(default_factory=list)
    starts: dict[str, float] = field(default_factory=dict)
    stuck: dict[str, str] = field(default_factory=dict)


class _Case(NamedTuple):
    """``job`` is for the flows of ``request`` that must move for ``span``. The others have their ``routes``.

    ``keys`` are those that the moving flows have in the calendar.
    """

    choice: Choice
    span: Span
    keys: tuple[object, ...]
    request: Request
    routes: list[Route | None]
    job: Job

    def move_to(self, placement: Placement) -> Move:
        found = iter(placement.routes)
        return Move(self.request, Placement(tuple(route or next(found) for route in self.routes)))


async def plan_moves(registry: Registry, closure: Closure) -> Moves:
    """Each reservation is placed by its own solver: the highest priority first, and then the largest.

    One that does not fit is tried again once others have left room behind them.
    """
    context, plan = registry.context, Moves()
    closures = context.topology.closures.with_another(closure)
    in_order = sorted(registry.by_id.values(), key=_urgency, reverse=True)
    cases = await registry.survey(in_order, lambda held: _case(registry, held, closures, closure))
    trial = context.topology.ledger.copy(with_calendar=True)
    is_the_present = not (trial.calendar.ahead or closures.ahead)

    def view_of(case: _Case) -> tuple[Choice, Span, tuple[object, ...]]:
        """Cases that see the same future share their calls."""
        return (case.choice, ALWAYS, ()) if is_the_present else case[:3]

    while cases:
        plan.stuck.clear()
        for (choice, span, keys), alike in [(view, list(alike)) for view, alike in groupby(cases, view_of)]:
            what_if = WhatIf(context, trial.during(span, keys), closures.during(span))
            outcomes = await what_if.place_all(choice, [case.job for case in alike])
            async for case, outcome in context.timeline.in_turns(zip(alike, outcomes, strict=True), PER_TURN):
                if isinstance(outcome, Rejection):
                    freed = dict(case.job.replaces)
                    reason = (
                        outcome.reason if is_the_present else trial.dated(outcome.reason, span, keys, freed)
                    )
                    plan.stuck[case.request.id] = reason
                else:
                    _book(trial, case, outcome)
                    plan.moves.append(case.move_to(outcome))
                    plan.starts[case.request.id] = case.span.start
        cases = (
            [case for case in cases if case.request.id in plan.stuck] if len(plan.stuck) < len(cases) else []
        )
    return plan


def _book(trial: Ledger, case: _Case, placement: Placement) -> None:
    """A flow that moves later keeps its present route booked, in case the drain is called off."""
    old = Counter(dict(case.job.replaces))
    new = placement_usage(trial.network, case.job.request, replace(placement, control_paths=()))
    for key in case.keys:
        if case.span.start == NOW or isinstance(key, ReservedFlow):
            trial.calendar.remove(key)
    if case.span.start == NOW:
        trial.release(old)
        trial.book(new)
    trial.calendar.enter(case.request.id, bounded(new if case.span.start == NOW else new - old), case.span)


def _urgency(held: Reservation) -> tuple[int, float]:
    return held.form.priority, sum(part.size.mbps for part in held.parts)


def _case(registry: Registry, held: Reservation, closures: Closures, closure: Closure) -> _Case | None:
    if not held.terms.span.overlaps(closure.span):
        return None
    starts = {part: start for part in held.parts if (start := _moves_at(part, closures, closure)) is not None}
    if not starts:
        return None
    carried = {part: routed for part in held.parts if (routed := part.routed)}
    routes = [None if part in starts else route for part, (_, route) in carried.items()]
    freed, entries = total(part.usage for part in starts), registry.context.topology.ledger.calendar.entries
    job = Job(Request(held.id, tuple(carried[part][0] for part in starts)), list(freed.items()))
    span, keys = (
        Span(min(starts.values()), held.terms.span.end),
        tuple(k for k in keys_of(starts) if k in entries),
    )
    return _Case(choose_solver(registry.context.settings, held.terms), span, keys, held.request, routes, job)


def _moves_at(flow: ReservedFlow, closures: Closures, closure: Closure) -> float | None:
    """Return from when the flow needs another route than it has booked, if this closure is in its way."""
    need, timing, met = next_need(flow, closures), flow.timing, []
    if need is None:
        return None
    if plan := timing.plan:
        met += closures.on(plan.flow.source, plan.route, Span(need[0], timing.span.end))
    if (path := flow.path) and (not plan or need[0] < plan.start):
        met += closures.on(path.ends.source.node, path.route, timing.present)
    if closure not in met:
        return None
    return need[0] if timing.good_until == NEVER else NOW  # One that must give way anyway moves at once.


def booked_moves(registry: Registry, unix_time: float) -> Iterator[tuple[Move, Usage]]:
    """Yield the moves that running reservations have booked for now, with the room that each was kept."""
    flows = (
        key for key in registry.context.topology.ledger.calendar.entries if isinstance(key, ReservedFlow)
    )
    for id_ in {flow.name: None for flow in flows if flow.path and flow.timing.planned.start <= unix_time}:
        if held := registry.by_id.get(id_):
            carried = [(part.path, part.timing) for part in held.parts if part.path]
            due = [timing.plan if timing.planned.start <= unix_time else None for _, timing in carried]
            routes = tuple((plan or path).route for plan, (path, _) in zip(due, carried, strict=True))
            yield Move(held.request, Placement(routes)), total(plan.usage for plan in due if plan)
