"""One request for a drain, from its plan until the traffic has left."""

from itertools import count
from typing import NamedTuple

from controller.drains.forms import (
    MAX_DRAINS,
    DrainForm,
    DrainReport,
    DrainState,
    PairRouteReport,
    StuckReport,
)
from controller.drains.planning import Moves, plan_moves
from controller.drains.registry import Drain, Drains
from controller.network.closures import Closure
from controller.reservations.operations.moves import described, make_moves
from controller.reservations.placing.refusals import RefusedError, Verdict, refusals
from controller.store import StoreError
from solvers.calendar import NOW, Span
from solvers.request_files.times import require_time_left
from topologies.errors import listed

_ROUNDS, _ROUND_PAUSE_S = 4, 0.5
_PATIENCE_S = 60.0


class DrainOutcome(NamedTuple):
    verdict: Verdict
    report: DrainReport
    error: str | None = None


class Draining:
    """Nothing changes until a plan has a way for every reservation, or the drain is forced.

    Bookings go on meanwhile, so a move may no longer fit: then it plans again. If some are stuck after all,
    the drain is called off. For a drain that starts later, the moves are only booked. Raises InputError.
    """

    def __init__(self, drains: Drains, form: DrainForm) -> None:
        self._drains = drains
        self._context = drains.context
        self._registry = drains.reservations.registry
        self._form = form
        self._target = drains.target_of(form)
        self._report = DrainReport(
            link=form.link,
            node=form.node,
            state=DrainState.PROPOSED,
            starts_at=form.starts_at,
            ends_at=form.ends_at,
        )
        require_time_left(form.span(self._context.timeline.unix_time), self._context.timeline.unix_time)
        self._drain: Drain | None = None

    async def run(self) -> DrainOutcome:
        drains, until = self._drains, self._context.timeline.until
        if not await until(lambda: self._context.startup.has_restored and not drains.is_busy, _PATIENCE_S):
            error = "another drain, or the controller's start, is still under way; try again"
            return self._outcome(Verdict.UNAVAILABLE, error)
        now = self._context.timeline.unix_time
        start, end = self._form.span(now)
        closure = Closure(self._target, Span(start if start > now else NOW, end))
        if same := next((drain for drain in drains.by_id.values() if drain.closure == closure), None):
            self._drain, self._report = same, same.report
        else:
            drains.is_busy = True
            try:
                with refusals(self._context.journal, "a drain"):
                    if len(drains.by_id) >= MAX_DRAINS:
                        raise RefusedError(f"there are {MAX_DRAINS:,} drains already, which is the limit")
                    await self._move_reservations(closure)
            except RefusedError as refusal:
                return self._call_off(refusal)
            finally:
                drains.is_busy = False
        if self._form.dry_run or (self._report.state is DrainState.SCHEDULED and not self._is_released()):
            return self._outcome(Verdict.ACCEPTED)
        if not await until(
            lambda: self._is_released() or self._report.state is DrainState.DRAINED, _PATIENCE_S
        ):
            return self._outcome(
                Verdict.UNAVAILABLE, "some traffic has not left yet; the drain stays in force"
            )
        if self._is_released():
            self._report.state = DrainState.REFUSED
            return self._outcome(Verdict.REJECTED, "it was released meanwhile")
        return self._outcome(Verdict.ACCEPTED)

    async def _move_reservations(self, closure: Closure) -> None:
        """The first plan is made before the drain is in force, so there is always a second."""
        topology = self._context.topology
        closed = topology.closures.with_another(closure).during(closure.span)
        links = closed.unused - topology.closures.during(closure.span).unused
        on_it = map(self._context.bookings.owners_needing, links)
        self._report.flows = len({owner for owners in on_it for owner in owners if owner.evictable})
        self._report.pair_routes = [
            PairRouteReport(source=route.source, destination=route.destination, owner=owner)
            for owner, routes in self._drains.pair_routes.of.items()
            for route in routes.values()
            if any(links.intersection(path.links) for path in route.paths)
        ]
        self._report.cut_off = sorted(closed.cut_off)
        for number in count(1):
            plan = await self._plan(closure, is_last=number > _ROUNDS)
            moves = plan.moves
            if self._form.dry_run:
                self._report.moves = await described(self._context, moves)
                return
            drain = self._drain or self._enter(closure)
            made, skipped = await make_moves(self._registry, moves, plan.starts)
            self._report.moves += await described(self._context, made)
            if self._is_released() or (number > 1 and not moves):
                drain.is_final = True
                return
            await self._context.timeline.sleep(_ROUND_PAUSE_S if skipped else 0)

    async def _plan(self, closure: Closure, *, is_last: bool) -> Moves:
        plan = await plan_moves(self._registry, closure)
        if is_last:
            failed = {move.request.id: "its new route could not be had" for move in plan.moves}
            plan = Moves(stuck=plan.stuck | failed)
        stuck = plan.stuck
        self._report.stuck = [StuckReport(id=id_, reason=reason) for id_, reason in stuck.items()]
        if stuck and not (self._form.force or self._form.dry_run):
            first, *others = stuck
            causes = f"{first} ({stuck[first]})" + (f", and {listed(others, 10)}" if others else "")
            raise RefusedError(f"it would break {causes}; force it, or make room first")
        return plan

    def _enter(self, closure: Closure) -> Drain:
        self._drain = self._drains.add(closure, self._form)
        self._report.id, self._report.state = self._drain.report.id, self._drain.report.state
        self._drain.report = self._report
        return self._drain

    def _call_off(self, refusal: RefusedError) -> DrainOutcome:
        if self._drain:
            try:
                self._drains.release(self._drain)
            except StoreError as error:
                self._drain.is_final = True
                return self._outcome(Verdict.UNAVAILABLE, f"{refusal}; and the drain stays in force: {error}")
        self._report.id, self._report.state = None, DrainState.REFUSED
        return self._outcome(refusal.verdict, str(refusal))

    def _is_released(self) -> bool:
        return self._drain not in self._drains.by_id.values()

    def _outcome(self, verdict: Verdict, error: str | None = None) -> DrainOutcome:
        return DrainOutcome(verdict, self._report.model_copy(), error)
