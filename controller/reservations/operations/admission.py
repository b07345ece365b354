"""Admits a new reservation, whole or not at all."""

from collections.abc import Callable
from functools import partial
from typing import TypeVar

from controller.reservations.model.endpoints import UnknownHostError
from controller.reservations.model.named_places import check_places
from controller.reservations.model.registry import Registry
from controller.reservations.model.reporting import notes_on
from controller.reservations.model.reservation import Reservation
from controller.reservations.placing.refusals import FailedError, Outcome, RefusedError, Verdict, refusals
from controller.reservations.placing.transaction import Goal, Resort, Transaction, until_current
from controller.routing.context import Context
from controller.routing.solver_session import Cause
from controller.routing.wide_routes import MAX_PAIRS
from controller.routing.wording import solved_by
from solvers.calendar import in_words
from solvers.placement import Placement
from topologies.errors import InputError

_HOST_PATIENCE_S, _RETRY_S = 1.0, 0.05

T = TypeVar("T")


async def admit(registry: Registry, held: Reservation) -> Outcome:
    context, arrived_at = registry.context, registry.context.timeline.now
    try:
        with refusals(context.journal, held.id):
            solver = await _place_when_found(registry, held)
            _log_admission(context, held, solver, 1000 * (context.timeline.now - arrived_at))
            return Outcome(Verdict.ACCEPTED, held.report())
    except RefusedError as refusal:
        if held.is_ended:
            return Outcome(Verdict.REJECTED, held.report())
        context.journal.contain(held.id, partial(registry.remove, held, reason := str(refusal)))
        context.journal.info(
            "reservation.rejected", f"rejected {held.id}: {reason}", id=held.id, reason=reason
        )
        return Outcome(refusal.verdict, held.report())


async def _place_when_found(registry: Registry, held: Reservation) -> str:
    """While the network is being found after a restart, a refusal would be premature."""
    context = registry.context
    while True:
        try:
            with refusals(context.journal, held.id):
                return await until_current(context.timeline, partial(_place, registry, held))
        except RefusedError as refusal:
            if isinstance(refusal, FailedError) or held.is_ended or not context.startup.is_finding:
                raise
        await context.timeline.sleep(_RETRY_S)


async def _place(registry: Registry, held: Reservation) -> str:
    """Return the name of the solver."""
    context = registry.context

    def find_goals() -> list[Goal]:
        held.divide({part: part.endpoints.find_all() for part in held.parts})
        return [Goal(part, part.terms, part.endpoints.find_all(), part.form.protect) for part in held.parts]

    goals = await with_their_hosts(context, find_goals)
    transaction = Transaction(registry, held, goals, held.terms.asked_at(context.timeline.unix_time))
    decision = await transaction.solve(Resort.PREEMPTION | Resort.SUSPECT_LINKS)
    held.solve_ms = decision.solve_ms
    if context.topology.network.cliques and context.startup.is_finding:
        raise RefusedError("stored reservations cannot book their airtime until the cliques are known")
    transaction.terms = held.terms.asked_at(context.timeline.unix_time)
    await transaction.commit(decision.outcome)
    assert isinstance(decision.outcome, Placement)
    held.admit(decision.outcome.gap)
    return transaction.choice.solver


async def with_their_hosts(context: Context, find_goals: Callable[[], list[Goal]]) -> list[Goal]:
    """Raises as ``find_all`` does."""
    goals = await once_found(context, find_goals)
    for goal in goals:
        check_places(context.topology, goal.terms.form, goal.ends, is_whole=not goal.flow.leg)
        if goal.ends.gap and not goal.flow.path:
            raise InputError(goal.ends.gap)
    if (pairs := sum(goal.ends.members.pairs for goal in goals if goal.ends.members)) > 2 * MAX_PAIRS:
        raise InputError(
            f"its flows join {pairs:,} pairs of a port and a host; the limit is {2 * MAX_PAIRS:,}"
        )
    return goals


async def once_found(context: Context, find: Callable[[], T]) -> T:
    """Give hosts that are being asked for a moment to answer."""
    deadline = context.timeline.now + _HOST_PATIENCE_S
    while True:
        try:
            return find()
        except UnknownHostError:
            if context.timeline.now >= deadline:
                raise
            await context.timeline.sleep(_RETRY_S)


def _log_admission(context: Context, held: Reservation, solver: str, setup_ms: float) -> None:
    times = {"solve_ms": round(held.solve_ms, 3), "setup_ms": setup_ms}
    start = f"; from {in_words(held.terms.starts_at)}" if held.terms.starts_at else ""
    held.log("admitted", f"{start}; {solved_by(solver, held.solve_ms)}", solver=solver, **times)
    if solver != (named := held.form.solver or context.settings.solver):
        has_a_path = any(flow.path for flow in held.form.flows)
        reason = "the request names a path" if has_a_path else "the request asks for a backup path"
        context.fallbacks.note(named, Cause.REFUSAL, held.id, reason, f"{solver} has placed it")
    for note in notes_on(held.parts):
        context.journal.info("traffic.note", f"{held.id}: {note}", id=held.id)
