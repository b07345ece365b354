"""Has the solver service re-plan the standing reservations, and makes its moves one by one."""

from collections.abc import Callable, Iterable
from functools import partial

from pydantic import BaseModel, Field

from controller.reservations.forms import ReservationState
from controller.reservations.moving import Moving, describe
from controller.reservations.registry import Reservations
from controller.routing.solver_session import Failure
from controller.routing.solver_view import View
from solvers.replanning import Figures, Goal, Move, figures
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
    least_possible_load: float | None = Field(
        default=None, description="For `balance`: a proved bound on `after`."
    )


Reply = Callable[[ReplanReport | Failure], None]


def replan(reservations: Reservations, form: ReplanForm, reply: Reply) -> None:
    """A reservation that named its solver stays where that solver put it."""
    fabric, ledger = reservations.fabric, reservations.fabric.topology.ledger
    view = View(ledger.network, fabric.topology.closed.unused)
    standing = [
        Standing(request=held.request, usage=view.amounts(held.usage.items()))
        for held in reservations.by_id.values()
        if held.state is ReservationState.ACTIVE
        and held.form.solver is None
        and not any(part.drain for part in held.parts)
    ]
    if not standing:
        reply(ReplanReport(dry_run=form.dry_run, before=figures(ledger), after=figures(ledger)))
        return
    call = ReplanCall(
        network=to_node_link(view.network),
        used=view.amounts(ledger.totals().items()),
        standing=standing,
        goal=form.goal,
        max_flows=form.max_moves,
    )
    start = partial(_carry_out, reservations, form, reply)
    fabric.solving.call_once(REPLAN_PATH, call, fabric.settings.solver_timeout_s, ReplanReply, start)


def _carry_out(
    reservations: Reservations, form: ReplanForm, reply: Reply, answer: ReplanReply | Failure
) -> None:
    if isinstance(answer, Failure):
        reply(answer)
        return
    plan, topology = answer.plan, reservations.fabric.topology

    def tell(made: Iterable[Move], skipped: Iterable[Move]) -> None:
        reply(
            ReplanReport(
                dry_run=form.dry_run,
                moves=[describe(topology, move) for move in made],
                skipped=[move.request.id for move in skipped],
                before=plan.before,
                after=plan.after if form.dry_run else figures(topology.ledger),
                least_possible_load=plan.least_possible_load,
            )
        )

    if form.dry_run:
        tell(plan.moves, ())
    else:
        Moving(reservations, plan.moves, tell).go_on()
