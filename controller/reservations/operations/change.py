"""Changes a reservation in place, with its own bandwidth counted as free."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

from controller.reservations.forms import ChangeForm, ReservationState
from controller.reservations.model.registry import Registry
from controller.reservations.model.reservation import Reservation
from controller.reservations.operations.admission import with_their_hosts
from controller.reservations.operations.flow_diff import FlowDiff, kept_route
from controller.reservations.placing.outlook import Outlook
from controller.reservations.placing.refusals import Outcome, RefusedError, Verdict, refusals
from controller.reservations.placing.transaction import Goal, Resort, Transaction, until_current
from controller.reservations.placing.what_if import WhatIf
from controller.reservations.stored import Terms
from controller.routing.context import Context
from controller.routing.pruning import is_plain_tree
from controller.routing.solver_session import Choice
from solvers.placement import Placement, Route
from solvers.registry import DEFAULT_SOLVER
from solvers.request import Request
from solvers.service.protocol import Job

_PATIENCE_S, _STARTING_S = 15.0, 2.0


async def change(registry: Registry, held: Reservation, form: ChangeForm, basis: Terms | None) -> Outcome:
    """A refusal comes with the reservation as it still is. With a ``basis``, only those terms are changed."""
    context, displaced_before = registry.context, held.preempted
    try:
        with refusals(context.journal, held.id):
            await until_current(context.timeline, partial(_change, registry, held, form, basis))
    except RefusedError as refusal:
        context.journal.info("reservation.unchanged", f"did not change {held.id}: {refusal}", id=held.id)
        return Outcome(refusal.verdict, held.report().model_copy(update={"reason": str(refusal)}))
    context.journal.contain(held.id, partial(held.log, "changed"))
    displaced = None if held.preempted is displaced_before else held.preempted
    return Outcome(Verdict.ACCEPTED, held.report().model_copy(update={"preempted": displaced}))


async def _change(registry: Registry, held: Reservation, form: ChangeForm, basis: Terms | None) -> None:
    """Routes stay as they are wherever they still serve. If that does not fit, all are placed afresh."""
    context = registry.context
    if not await context.timeline.until(
        lambda: held.is_ended or (held.is_still and not context.startup.is_finding), _PATIENCE_S
    ):
        raise RefusedError("it is still being placed or moved; try again")
    if held.is_ended:
        raise RefusedError("it is no longer held")
    diff = FlowDiff(registry, held, form)
    goals = await with_their_hosts(context, diff.find_goals)
    if basis not in (None, held.terms):
        raise RefusedError(f"someone has changed {held.id} since it was read", Verdict.OVERTAKEN)
    transaction = Transaction(registry, held, goals, diff.terms, diff.legs)
    placement = await _place_sparingly(context, held, goals, transaction.choice, transaction.outlook)
    resorts = Resort.PREEMPTION | Resort.SUSPECT_LINKS
    await transaction.commit(placement or (await transaction.solve(resorts)).outcome)
    held.follow_routers()
    if (held.terms.starts_at or math.inf) <= context.timeline.unix_time:
        await context.timeline.until(lambda: held.state is not ReservationState.SCHEDULED, _STARTING_S)


async def _place_sparingly(
    context: Context, held: Reservation, goals: Sequence[Goal], choice: Choice, outlook: Outlook
) -> Placement | None:
    """Keep the routes that still fit, the least grown first, and graft onto trees. Solve only the rest."""
    if not goals:
        return Placement(())
    what_if = WhatIf(context, outlook.ledger(), outlook.closed)
    flows, kept = [goal.for_solvers for goal in goals], dict[int, Route]()
    what_if.ledger.release(held.usage)
    growth = [goal.terms.size.mbps - goal.flow.size.mbps for goal in goals]
    links = context.topology.network.link.keys() - outlook.closed.links
    for place in sorted(range(len(goals)), key=growth.__getitem__):
        flow, route = flows[place], kept_route(goals[place], links)
        if route and not what_if.take(Job(Request(held.id, (flow,))), Placement((route,))):
            kept[place] = route
        elif route and is_plain_tree(route) and choice.solver == DEFAULT_SOLVER:
            lacks_a_branch = {*flow.destinations} - {hop.target for hop in route.hops}
            flows[place] = replace(flow, keep=route.hops) if lacks_a_branch else flow
    others = tuple(flow for place, flow in enumerate(flows) if place not in kept)
    if others and not (kept or any(flow.keep for flow in others)):
        return None
    (outcome,) = (
        await what_if.place_all(choice, [Job(Request(held.id, others))]) if others else [Placement(())]
    )
    if not isinstance(outcome, Placement):
        return None
    found = iter(outcome.routes)
    return Placement(tuple(kept.get(place) or next(found) for place in range(len(goals))))
