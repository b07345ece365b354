"""Has the solver service re-plan the standing reservations, and makes its moves one by one."""

from collections.abc import Callable
from functools import partial

from pydantic import BaseModel, Field

from controller.reservations.forms import ReservationState
from controller.reservations.registry import Reservations
from controller.routing.solver_session import Failure
from solvers.admission import Decision
from solvers.replanning import Figures, Goal, Move, Plan, figures
from solvers.results import ResultReport, report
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


Reply = Callable[[ReplanReport | Failure], None]


def replan(reservations: Reservations, form: ReplanForm, reply: Reply) -> None:
    """A reservation that named its solver stays where that solver put it."""
    fabric, ledger = reservations.fabric, reservations.fabric.topology.ledger
    standing = [
        Standing(request=held.request, usage=list(held.usage.items()))
        for held in reservations.by_id.values()
        if held.state is ReservationState.ACTIVE and held.form.solver is None
    ]
    if not standing:
        reply(ReplanReport(dry_run=form.dry_run, before=figures(ledger), after=figures(ledger)))
        return
    call = ReplanCall(
        network=to_node_link(ledger.network),
        used=list(ledger.totals().items()),
        standing=standing,
        goal=form.goal,
        max_flows=form.max_moves,
    )
    run = _Run(reservations, form, reply)
    fabric.solving.call_once(REPLAN_PATH, call, fabric.settings.solver_timeout_s, ReplanReply, run.start)


class _Run:
    def __init__(self, reservations: Reservations, form: ReplanForm, reply: Reply) -> None:
        self._reservations = reservations
        self._ledger = reservations.fabric.topology.ledger
        self._network = self._ledger.network
        self._form = form
        self._reply = reply

    def start(self, answer: ReplanReply | Failure) -> None:
        if isinstance(answer, Failure):
            self._reply(answer)
            return
        plan: Plan = answer.plan
        self._report = ReplanReport(dry_run=self._form.dry_run, before=plan.before, after=plan.after)
        if self._form.dry_run:
            self._report.moves = [self._describe(move) for move in plan.moves]
            self._reply(self._report)
        else:
            self._next(list(plan.moves))

    def _next(self, moves: list[Move]) -> None:
        if not moves:
            self._report.after = figures(self._ledger)
            self._reply(self._report)
        elif held := self._reservations.by_id.get(moves[0].request.id):
            held.move(moves[0].request, moves[0].placement, partial(self._made, moves))
        else:
            self._made(moves, False)

    def _made(self, moves: list[Move], succeeded: bool) -> None:
        if succeeded:
            self._report.moves.append(self._describe(moves[0]))
        else:
            self._report.skipped.append(moves[0].request.id)
        self._reservations.fabric.timeline.after(0, partial(self._next, moves[1:]))

    def _describe(self, move: Move) -> ResultReport:
        return report(self._network, move.request, Decision(move.placement, 0.0))
