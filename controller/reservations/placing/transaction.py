"""The one way in which a reservation gets new routes: make before break, whole or not at all."""

from collections.abc import Awaitable, Callable, Sequence
from dataclasses import replace
from enum import Enum, Flag, auto
from typing import NamedTuple, TypeVar

from controller.journal import INTERNAL_ERROR
from controller.reservations.model.ahead import book_ahead
from controller.reservations.model.endpoints import Ends
from controller.reservations.model.installed_path import (
    Compiled,
    InstalledPath,
    check_room,
    excess,
    flow_between,
    total,
    without_entries,
)
from controller.reservations.model.registry import Registry
from controller.reservations.model.reservation import Legs, Reservation, end_all
from controller.reservations.model.reserved_flow import FlowTerms, ReservedFlow
from controller.reservations.model.timing import Timing
from controller.reservations.placing.outlook import Outlook
from controller.reservations.placing.preemption import Preemption
from controller.reservations.placing.refusals import FailedError, OutdatedError, RefusedError, Verdict
from controller.reservations.placing.victims import NOBODY
from controller.reservations.placing.what_if import objection
from controller.reservations.stored import Terms
from controller.routing.asker import Inquiry
from controller.routing.claims import clash, first_clash
from controller.routing.compiler import UninstallableError
from controller.routing.pruning import is_plain_tree
from controller.routing.solver_session import Choice, Failure
from controller.settings import Settings
from controller.timeline import Future, Timeline
from solvers.admission import Decision
from solvers.calendar import ALWAYS, MEANWHILE, NOW, Span
from solvers.ledger import Kind, Usage
from solvers.placement import Hop, Placement, Rejection, Route
from solvers.registry import DEFAULT_SOLVER
from solvers.request import Flow, Request

_ATTEMPTS, _RETRY_S = 5, 0.05
_OUTDATED = "it, or its hosts, kept changing meanwhile; try again"

T = TypeVar("T")


class Goal(NamedTuple):
    """What one flow is to get: a route between ``ends`` that holds the hops to ``keep``."""

    flow: ReservedFlow
    terms: FlowTerms
    ends: Ends
    protect: bool
    keep: tuple[Hop, ...] = ()

    @classmethod
    def like(cls, flow: ReservedFlow, path: InstalledPath) -> "Goal":
        return cls(flow, flow.terms, path.ends, bool(path.route.backup))

    @property
    def for_solvers(self) -> Flow:
        flow = flow_between(self.terms.form, self.ends, self.terms.size.mbps, self.protect)
        return replace(flow, keep=self.keep) if self.keep else flow


class Resort(Flag):
    """What may be tried, in this order, when no route has room."""

    NONE = 0
    PREEMPTION = auto()  # If the reservation has asked for it.
    SUSPECT_LINKS = auto()


class Horizon(Enum):
    """For how long the routes must fit."""

    WHOLE = auto()  # To the reservation's end.
    AS_BOOKED = auto()  # They are those that the flows have, and only what they grow by is checked.
    MEANWHILE = auto()  # Only now. They give way to whatever in the calendar needs their room.


class _Former(NamedTuple):
    terms: FlowTerms
    path: InstalledPath | None


class Transaction:
    """``solve`` finds routes and changes nothing. ``commit`` books them, has the switches install them with
    the ingress last, stores the result, and lets the old routes go. Both raise RefusedError.

    Nothing is locked while a solver works, so either step first checks that its basis still stands. From its
    booking on, a flow belongs to the transaction, and any setback of one rolls them all back.

    With new ``terms``, the flows of the ``goals`` become the reservation's ``legs``, and its others end.

    Routes from a later ``start`` on, as all those of a scheduled reservation are, go into the calendar, and
    nothing is installed.
    """

    def __init__(
        self,
        registry: Registry,
        held: Reservation,
        goals: Sequence[Goal],
        terms: Terms | None = None,
        legs: Legs | None = None,
        *,
        start: float = NOW,
        horizon: Horizon = Horizon.WHOLE,
    ) -> None:
        self.terms = terms or held.terms
        self.choice = choose_solver(registry.context.settings, self.terms)
        self._registry = registry
        self._context = registry.context
        self._held = held
        self._goals = goals
        self._legs = legs or [*held.legs]
        self._former_terms, self._former_legs = held.terms, [*held.legs]
        flows = dict.fromkeys([*(goal.flow for goal in goals), *(held.parts if legs else ())])
        self._former = {flow: _Former(flow.terms, flow.path) for flow in flows}
        self._retired = [*flows][len(goals) :]
        self._hosts = self._find_hosts()
        self._start, self._horizon = start, horizon
        self._timings: dict[ReservedFlow, Timing] = {}
        self._victims = NOBODY
        self._way_back: Usage = {}
        self._setback: str | None = None
        self._settled: Future[None] = Future()

    @property
    def outlook(self) -> Outlook:
        """One that named its start looks from this moment, so what holds room only meanwhile has ended."""
        if self._horizon is Horizon.MEANWHILE:
            span = MEANWHILE
        elif self._horizon is Horizon.AS_BOOKED:
            span = max(goal.flow.timing.present for goal in self._goals)
        elif self._later == NOW and self.terms.form.starts_at:
            span = Span(self._context.timeline.unix_time, self.terms.span.end)
        else:
            span = Span(self._later, self.terms.span.end)
        return Outlook(self._context.topology, span, [*self._former])

    @property
    def _later(self) -> float:
        return self.terms.starts_at or self._start

    # Solving.

    async def solve(self, resorts: Resort, avoid: frozenset[str] = frozenset()) -> Decision:
        """Return a placement that fits, with the flows' own bookings counted as free, or a rejection."""
        request = Request(self._held.id, tuple(goal.for_solvers for goal in self._goals))
        choice, form = self.choice._replace(avoid=avoid) if avoid else self.choice, self.terms.form
        decision = await self._ask(choice, request)
        if _is_rejected(decision) and Resort.PREEMPTION in resorts and form.preempt:
            preemption = Preemption(self._registry, self._held, form.priority, request, self.outlook)
            decision, self._victims = await preemption.find(choice) or (decision, NOBODY)
            self._require_basis()
        if not _is_rejected(decision):
            return decision
        closed = self.outlook.closed
        if Resort.SUSPECT_LINKS in resorts and closed.shunned:
            decision = await self._ask(choice._replace(takes_suspects=True), request)
        if isinstance(decision.outcome, Rejection):
            return replace(decision, outcome=Rejection(closed.beside(decision.outcome.reason)))
        return decision

    async def _ask(self, choice: Choice, request: Request) -> Decision:
        """Only requests that see the same future can share a call."""
        outlook = self.outlook
        if not outlook.is_the_present:
            is_plain = outlook.span == ALWAYS and all(flow.timing == Timing() for flow in self._former)
            choice = choice._replace(closed=outlook.closed, batch_size=choice.batch_size if is_plain else 1)
        inquiry = Inquiry(request, outlook.ledger, self._own_usage, self._has_its_basis)
        answer = await self._context.solving.solve(choice, inquiry)
        self._require_basis()
        if isinstance(answer, Failure):
            raise FailedError.of(answer)
        if isinstance(answer.outcome, Rejection):
            return replace(answer, outcome=Rejection(outlook.explained(answer.outcome.reason)))
        return answer

    def _own_usage(self) -> Usage:
        return total(flow.usage for flow in self._former)

    def _find_hosts(self) -> list[Ends | None]:
        return [_without_members(goal.terms.endpoints.find_some()[0]) for goal in self._goals]

    def _has_its_basis(self) -> bool:
        held = self._held
        return (
            not held.is_ended
            and (held.terms, held.legs) == (self._former_terms, self._former_legs)
            and all(flow.is_free and flow.path == was.path for flow, was in self._former.items())
            and self._find_hosts() == self._hosts
        )

    def _require_basis(self) -> None:
        if not self._has_its_basis():
            raise OutdatedError(_OUTDATED)

    # Committing.

    async def commit(self, outcome: Placement | Rejection) -> None:
        """The placement has a route for each goal."""
        if isinstance(outcome, Rejection):
            raise RefusedError(outcome.reason)
        await self.commit_paths([*map(self._path_on, self._goals, outcome.routes)])

    async def commit_paths(self, paths: Sequence[InstalledPath]) -> None:
        """As ``commit``, for a caller that has chosen the paths' versions too."""
        self._require_basis()
        compiled = self._compile(paths)
        try:
            self._book(compiled)
            if compiled and self._later == NOW:
                await self._settled
            if self._setback:
                is_a_bug = self._setback == INTERNAL_ERROR
                raise FailedError(self._setback, Verdict.UNAVAILABLE if is_a_bug else Verdict.REJECTED)
            if self.terms is not self._former_terms:  # A crash until here leaves the former terms in force.
                self._registry.save(self._held)
        except Exception as error:
            self.roll_back(str(error))
            raise
        self._close()
        self._warn_of_suspects(paths)
        if self._retired:
            end_all(self._retired, (gone := Future[None]()).finish)
            await gone

    def _path_on(self, goal: Goal, route: Route) -> InstalledPath:
        """Rules change in place if branches only come or only go. Else the new stand beside the old."""
        present, size = goal.flow.path, goal.terms.size
        if present is None:
            return InstalledPath(goal.ends, route, size, goal.flow.first_version)
        old = present.at_rate(size.mbps).route
        before, after = set(old.hops), set(route.hops)
        # A new branch that met a pruned one's rules would duplicate packets.
        may_grow = self._context.bookings.is_converged(goal.flow.owner) and not old.backup
        is_in_place = route == old or (
            is_plain_tree(old)
            and is_plain_tree(route)
            and not route.backup
            and (after <= before or (before <= after and may_grow))
        )
        wanted = self._hosts[self._goals.index(goal)]
        unserved = set(wanted.receivers if wanted else ()).difference(goal.ends.receivers)
        relayed = tuple(end for end in present.relayed if end in unserved)
        return InstalledPath(
            goal.ends, route, size, present.version if is_in_place else present.next_version, relayed
        )

    def _compile(self, paths: Sequence[InstalledPath]) -> list[Compiled]:
        """Return the paths' rules, if they fit in the place of what is freed. Nothing changes yet."""
        topology, pairs = self._context.topology, list(zip(self._goals, paths, strict=True))
        outlook = Outlook(topology, self.outlook.span, [*self._former, *self._victims.flows])
        ledger, is_as_booked = outlook.ledger(), self._horizon is Horizon.AS_BOOKED
        may_keep = is_as_booked or outlook.is_the_present  # What it has now may be another's later.
        if new := [
            (g, p) for g, p in pairs if not (may_keep and g.flow.path and p.links <= g.flow.path.links)
        ]:
            request = Request(self._held.id, tuple(path.flow(goal.terms.form) for goal, path in new))
            placement = Placement(tuple(path.route for _, path in new))
            basis = (topology.ledger, topology.closed) if is_as_booked else (ledger, outlook.closed)
            if reason := objection(*basis, request, placement, outlook.own_usage()):
                raise OutdatedError(reason if may_keep else outlook.explained(reason))
        freed_by = [goal.flow.freed_by(path) for goal, path in pairs]
        freed_by += (flow.usage for flow in self._victims.flows)
        freed_by += (without_entries(flow.usage) for flow in self._retired)
        try:
            compiled = [goal.flow.prepare(path, goal.terms.form, outlook.span) for goal, path in pairs]
            if twice := first_clash(claim for made in compiled for claim in made.claims):
                raise RefusedError(clash("another of its flows", twice))
            check_room(ledger, [made.usage for made in compiled], freed_by)
        except UninstallableError as error:
            raise RefusedError(
                str(error) if outlook.is_the_present else outlook.explained(str(error))
            ) from None
        return compiled

    def _book(self, compiled: Sequence[Compiled]) -> None:
        """The bandwidth that the flows give up stays booked to the end, so that they can always go back."""
        held, before = self._held, self._own_usage()
        self._victims.oust(held)
        for flow in self._former:
            flow.transaction = self
        held.terms, held.legs = self.terms, self._legs
        self._retime()
        if self._later == NOW and self.terms.form.starts_at and self._horizon is Horizon.WHOLE:
            more = excess(total(made.usage for made in compiled), before)
            self._context.bookings.make_way(more, self._context.timeline.unix_time, held.id)
        for goal, made in zip(self._goals, compiled, strict=True):
            goal.flow.restate(goal.terms)
            if self._later == NOW:
                goal.flow.book(made)
            else:
                book_ahead(goal.flow, made, self._later)
        given_up = excess(before, self._own_usage()) if before else {}
        self._way_back = {r: amount for r, amount in given_up.items() if r.kind in (Kind.LINK, Kind.CLIQUE)}
        if self._way_back:
            self._context.topology.ledger.book(self._way_back)

    def _retime(self) -> None:
        span, is_as_booked = self.terms.span, self._horizon is Horizon.AS_BOOKED
        fresh = Timing(span)
        if self._horizon is Horizon.MEANWHILE:
            fresh = Timing(span, MEANWHILE.end, risk="no route has room for all of its time")
        wanted = {} if is_as_booked else {goal.flow: fresh for goal in self._goals}
        if self.terms is not self._former_terms:
            wanted = {flow: flow.timing.over(span) for flow in self._held.parts} | wanted
        for flow, timing in wanted.items():
            self._timings[flow] = flow.timing
            flow.retime(timing)

    def _warn_of_suspects(self, paths: Sequence[InstalledPath]) -> None:
        suspects, id_ = self._context.topology.closed.shunned, self._held.id
        had = (link for former in self._former.values() if former.path for link in former.path.links)
        if suspects and (
            taken := suspects.intersection(link for p in paths for link in p.links).difference(had)
        ):
            text = f"{id_} takes the suspect link {min(taken)}, as no other way has room"
            self._context.journal.warning("reservation.at_risk", text, id=id_, link=min(taken))

    def _close(self) -> None:
        if self._way_back:
            self._context.topology.ledger.release(self._way_back)
            self._way_back = {}
        for flow in self._former:
            flow.transaction = None
        self._held.reassess()

    # What its flows tell it. It goes on in a turn of its own, outside of whatever told them.

    def flow_confirmed(self) -> None:
        if not any(flow.is_in_transit for flow in self._former):
            self._context.timeline.after(0, self._settled.finish)

    def roll_back(self, reason: str) -> None:
        """Give each flow at once what is left of its former path."""
        if self._setback:
            return
        self._setback, held = reason, self._held
        self._context.timeline.after(0, self._settled.finish)
        if held.is_ended:
            self._close()
            end_all(self._retired)
            return
        try:
            held.terms, held.legs = self._former_terms, self._former_legs
            for flow, former in self._former.items():
                flow.transaction = None
                flow.restate(former.terms)
            for flow, timing in self._timings.items():
                flow.retime(timing)
            end_all([flow for flow in self._former if flow not in held.parts])
            for flow, former in self._former.items():
                if flow in held.parts and flow.path is not former.path:
                    flow.fall_back(former.path, reason)
        finally:
            self._close()


def choose_solver(settings: Settings, terms: Terms) -> Choice:
    needs_default = any(flow.protect or flow.path for flow in terms.flows)
    solver = terms.form.solver or (DEFAULT_SOLVER if needs_default else settings.solver)
    parameters = settings.parameters_for(solver) | (terms.form.parameters or {})
    # The deadline is for a call, so a solver that may be slow gets one request at a time.
    return Choice.of(solver, parameters, settings.solver_timeout_s, 256 if solver == DEFAULT_SOLVER else 1)


async def until_current(timeline: Timeline, attempt: Callable[[], Awaitable[T]]) -> T:
    """Begin a few times anew, when a transaction finds its basis gone."""
    for _ in range(_ATTEMPTS - 1):
        try:
            return await attempt()
        except OutdatedError:
            await timeline.sleep(_RETRY_S)
    return await attempt()


def _without_members(ends: Ends | None) -> Ends | None:
    """The hosts of a wide end may come and go meanwhile, since its rules follow them anyway."""
    return Ends(*ends[:2]) if ends and ends.members else ends


def _is_rejected(decision: Decision) -> bool:
    return isinstance(decision.outcome, Rejection)
