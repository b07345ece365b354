"""Has the solver service re-plan the standing reservations, and makes its moves."""

from pydantic import BaseModel, Field

from controller.reservations.forms import ReservationState
from controller.reservations.model.registry import Registry
from controller.reservations.model.reservation import Reservation
from controller.reservations.operations.moves import described, make_moves
from controller.reservations.placing.refusals import FailedError, RefusedError, refusals
from controller.routing.solver_session import Failure
from controller.routing.solver_view import View
from solvers.replanning import Figures, Goal, Plan, figures
from solvers.results import ResultReport
from solvers.service.protocol import REPLAN_PATH, ReplanCall, ReplanReply, Standing
from topologies.forms import Count, Form
from topologies.node_link import to_node_link


class ReplanForm(Form):
    goal: Goal = Goal.CAPACITY
    max_moves: Count | None = Field(None, description="The most flows that may move.")
    dry_run: bool = False


class ReplanReport(BaseModel):
    """In a dry run, `moves` and `after` are what would be. A move is `skipped` if it no longer fits."""

    dry_run: bool
    moves: list[ResultReport] = []
    skipped: list[str] = []
    before: Figures
    after: Figures
    measured_highest_load: float | None = Field(
        default=None, description="The fullest link beforehand, by all the traffic that it carried."
    )
    least_possible_load: float | None = Field(
        default=None, description="For `balance`: a proved bound on `after`."
    )


async def replan(registry: Registry, form: ReplanForm) -> ReplanReport | RefusedError:
    topology = registry.context.topology
    try:
        with refusals(registry.context.journal, "re-planning"):
            if (plan := await _plan(registry, form)) is None:
                unchanged = figures(topology.ledger)
                return ReplanReport(dry_run=form.dry_run, before=unchanged, after=unchanged)
            made, skipped = (plan.moves, []) if form.dry_run else await make_moves(registry, plan.moves)
            return ReplanReport(
                dry_run=form.dry_run,
                moves=await described(registry.context, made),
                skipped=[move.request.id for move in skipped],
                before=plan.before,
                after=plan.after if form.dry_run else figures(topology.ledger),
                least_possible_load=plan.least_possible_load,
            )
    except RefusedError as refusal:
        return refusal


async def _plan(registry: Registry, form: ReplanForm) -> Plan | None:
    """A reservation that named its solver, or a path, stays where it is."""
    context, ledger = registry.context, registry.context.topology.ledger
    hidden = context.topology.closed.unused
    view = View(ledger.network, hidden)

    def as_standing(held: Reservation) -> str | None:
        """It is JSON, since all of them together are too many to write in one turn."""
        is_free = held.form.solver is None and not any(flow.path for flow in held.flows)
        is_leaving = any(part.drain or (part.path and part.path.links & hidden) for part in held.parts)
        if held.state is not ReservationState.ACTIVE or not is_free or is_leaving:
            return None
        return Standing(request=held.request, usage=view.amounts(held.usage.items())).model_dump_json()

    standing = await registry.survey(registry.by_id.values(), as_standing)
    if not standing:
        return None
    call = ReplanCall(
        network=to_node_link(view.network),
        used=view.amounts(ledger.totals().items()),
        standing=[],
        goal=form.goal,
        max_flows=form.max_moves,
    )
    body = f'{{"standing":[{",".join(standing)}],{call.model_dump_json(exclude={"standing"})[1:]}'
    reply = await context.solving.call_once(REPLAN_PATH, body, context.settings.solver_timeout_s, ReplanReply)
    if isinstance(reply, Failure):
        raise FailedError.of(reply)
    return reply.plan
