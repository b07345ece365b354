"""Has the solver service re-plan the standing reservations, and makes its moves one by one."""

from collections import deque
from collections.abc import Callable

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

# Longer than the entries of a route stay after its reservation has moved.
_SETTLING_S = 0.5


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
        self._moves: deque[Move] = deque()
        self._has_just_moved = False

    def start(self, answer: ReplanReply | Failure) -> None:
        if isinstance(answer, Failure):
            self._reply(answer)
            return
        plan: Plan = answer.plan
        self._report = ReplanReport(
            dry_run=self._form.dry_run,
            before=plan.before,
            after=plan.after,
            least_possible_load=plan.least_possible_load,
        )
        if self._form.dry_run:
            self._report.moves = [self._describe(move) for move in plan.moves]
            self._reply(self._report)
        else:
            self._moves.extend(plan.moves)
            self._next()

    def _next(self) -> None:
        if not self._moves:
            self._report.after = figures(self._ledger)
            self._reply(self._report)
        elif held := self._reservations.by_id.get(self._moves[0].request.id):
            held.move(self._moves[0].request, self._moves[0].placement, self._made)
        else:
            self._made(False)

    def _made(self, succeeded: bool) -> None:
        """A move may need the entries that the last ones are still leaving, so it gets a second chance."""
        delay_s = 0.0
        if succeeded:
            self._report.moves.append(self._describe(self._moves.popleft()))
        elif self._has_just_moved:
            delay_s = _SETTLING_S
        else:
            self._report.skipped.append(self._moves.popleft().request.id)
        self._has_just_moved = succeeded
        self._reservations.fabric.timeline.after(delay_s, self._next)

    def _describe(self, move: Move) -> ResultReport:
        return report(self._network, move.request, Decision(move.placement, 0.0))
