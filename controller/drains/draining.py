"""One request for a drain, from its plan until the traffic has left."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

from controller.drains.forms import DrainForm, DrainReport, DrainState, StuckReport
from controller.drains.planning import Plan, Planning
from controller.drains.registry import Drain, Drains
from controller.journal import INTERNAL_ERROR
from controller.reservations.moving import Moving, describe
from controller.reservations.reservation import Verdict
from controller.routing.solver_session import Failure
from controller.store import StoreError
from solvers.replanning import Move
from topologies.errors import listed

_ROUNDS, _ROUND_PAUSE_S = 4, 0.5
_RETRY_S, _PATIENCE_S = 0.05, 60.0


class DrainOutcome(NamedTuple):
    verdict: Verdict
    report: DrainReport
    error: str | None = None


class Draining:
    """Nothing changes until a plan has a way for every reservation, or the drain is forced.

    Bookings go on meanwhile, so a move may no longer fit: then it plans again. If some are stuck after all,
    the drain is called off. Raises InputError.
    """

    def __init__(self, drains: Drains, form: DrainForm, reply: Callable[[DrainOutcome], None]) -> None:
        self._drains = drains
        self._fabric = drains.fabric
        self._form = form
        self._reply: Callable[[DrainOutcome], None] | None = reply
        self._closure = drains.closure_for(form)
        self._report = DrainReport(link=form.link, node=form.node, state=DrainState.PROPOSED)
        self._drain: Drain | None = None
        self._has_the_turn = False
        self._rounds = 0
        self._deadline = self._fabric.timeline.now + _PATIENCE_S

    def begin(self) -> None:
        drains, reservations = self._drains, self._drains.reservations
        if drains.is_busy or reservations.is_settling() or reservations.is_restoring():
            self._wait(self.begin, "another drain, or the controller's start, is still under way; try again")
        elif same := next((drain for drain in drains.by_id.values() if drain.closure == self._closure), None):
            self._drain, self._report = same, same.report
            self._await_emptiness()
        else:
            drains.is_busy = self._has_the_turn = True
            self._carefully(self._plan)

    def _plan(self) -> None:
        topology, bookings = self._fabric.topology, self._fabric.bookings
        closed = topology.closed_with(self._closure)
        if not self._rounds:
            on_it = {
                o for link in closed.unused - topology.closed.unused for o in bookings.owners_needing(link)
            }
            self._report.flows = sum(owner.evictable for owner in on_it)
            self._report.cut_off = sorted(closed.cut_off)
        self._rounds += 1
        Planning(self._drains.reservations, closed, self._planned, self._fail).go_on()

    def _planned(self, plan: Plan) -> None:
        stuck, moves = plan.stuck, plan.moves
        if self._rounds > _ROUNDS:
            stuck, moves = stuck | {move.request.id: "its new route could not be had" for move in moves}, []
        self._report.stuck = [StuckReport(id=id_, reason=reason) for id_, reason in stuck.items()]
        if self._form.dry_run:
            self._report.moves = [describe(self._fabric.topology, move) for move in moves]
            self._answer(Verdict.ACCEPTED)
        elif stuck and not self._form.force:
            first, *others = stuck
            causes = f"{first} ({stuck[first]})" + (f", and {listed(others, 10)}" if others else "")
            self._call_off(Verdict.REJECTED, f"it would break {causes}; force it, or make room first")
        elif self._drain or self._close():
            Moving(self._drains.reservations, moves, self._after_moves).go_on()

    def _close(self) -> bool:
        try:
            self._drain = self._drains.add(self._closure)
        except StoreError as error:
            self._call_off(Verdict.UNAVAILABLE, str(error))
            return False
        self._report.id, self._report.state = self._drain.report.id, DrainState.DRAINING
        self._drain.report = self._report
        return True

    def _after_moves(self, made: list[Move], skipped: list[Move]) -> None:
        self._carefully(partial(self._moved, made, skipped))

    def _moved(self, made: list[Move], skipped: list[Move]) -> None:
        """The first plan was made before it closed, so there is always a second."""
        self._report.moves += [describe(self._fabric.topology, move) for move in made]
        if self._is_released():
            self._await_emptiness()
        elif made or skipped or self._rounds == 1:
            self._fabric.timeline.after(
                _ROUND_PAUSE_S if skipped else 0, partial(self._carefully, self._plan)
            )
        elif self._drain:
            self._drain.is_final = True
            self._deadline = self._fabric.timeline.now + _PATIENCE_S
            self._give_up_the_turn()
            self._await_emptiness()

    def _await_emptiness(self) -> None:
        if self._is_released():
            self._report.state = DrainState.REFUSED
            self._answer(Verdict.REJECTED, "it was released meanwhile")
        elif self._report.state is DrainState.DRAINED or self._form.dry_run:
            self._answer(Verdict.ACCEPTED)
        else:
            self._wait(self._await_emptiness, "some traffic has not left yet; the drain stays in force")

    def _is_released(self) -> bool:
        return self._drain not in self._drains.by_id.values()

    def _wait(self, step: Callable[[], None], otherwise: str) -> None:
        if self._fabric.timeline.now < self._deadline:
            self._fabric.timeline.after(_RETRY_S, partial(self._carefully, step))
        else:
            self._answer(Verdict.UNAVAILABLE, otherwise)

    def _carefully(self, step: Callable[[], None]) -> None:
        self._fabric.journal.contain("a drain", step, partial(self._fail, Failure(INTERNAL_ERROR)))

    def _fail(self, failure: Failure) -> None:
        self._call_off(Verdict.UNAVAILABLE, failure.reason)

    def _call_off(self, verdict: Verdict, error: str) -> None:
        try:
            if self._drain and not self._drain.is_final:
                self._drains.release(self._drain)
        except StoreError as failure:
            assert self._drain
            self._drain.is_final = True
            self._answer(Verdict.UNAVAILABLE, f"{error}; and the drain stays in force: {failure}")
            return
        if self._is_released():
            self._report.id, self._report.state = None, DrainState.REFUSED
        self._answer(verdict, error)

    def _give_up_the_turn(self) -> None:
        if self._has_the_turn:
            self._drains.is_busy = self._has_the_turn = False

    def _answer(self, verdict: Verdict, error: str | None = None) -> None:
        self._give_up_the_turn()
        reply, self._reply = self._reply, None
        if reply:
            reply(DrainOutcome(verdict, self._report.model_copy(), error))
