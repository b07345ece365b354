"""Queues requests for the solver service, and checks its answers."""

from collections import deque
from dataclasses import dataclass, field
from functools import partial

from pydantic import BaseModel

from controller.journal import INTERNAL_ERROR, Journal
from controller.network.drains import Closed
from controller.network.topology import Topology
from controller.routing.asker import Asker, Impatient, Inquiry
from controller.routing.bookings import Bookings
from controller.routing.plain_paths import PlainPaths, ends_if_plain
from controller.routing.solver_session import Answer, Call, Choice, Failure, ReplyT, Session, read_answer
from controller.settings import Settings
from controller.switches.owner import Owner
from controller.timeline import Future, Timeline
from solvers.admission import Decision
from solvers.checker import ViolationError, check
from solvers.ledger import Ledger, Usage
from solvers.placement import Placement, Rejection
from solvers.registry import DEFAULT_SOLVER
from solvers.request import Request
from solvers.service.protocol import OUT_OF_STEP, SOLVE_PATH, WARM_UP_PATH, Job, Nothing, SolveReply
from topologies.model import Network, Node

STARTING = "starting"
_ATTEMPTS = 3
_OVERDUE_S = 10.0
_CALL_S = 0.1  # What a batch should take, since its first request waits for its last.
_MAX_IDLE_LANES = 16
_HEALTH_PERIOD_S = 1.0
_HEALTH_TIMEOUT_S = 30.0
_NO_NETWORK = Network("none", (Node("none"),), ())


_Asked = tuple[Asker, int, Owner, Request]  # With the number of its attempt.


@dataclass(eq=False)
class _Lane:
    """It has at most one call out, with ``jobs``, and with ``pairs`` in the short form.

    ``batch_size`` follows the solver's speed. The next ``singly`` askers each get a call of their own, to
    find out whose request spoilt a batch. Until it ``is_loaded``, a call is empty, and only has the service
    load the solver.
    """

    session: Session
    batch_size: int = 1
    is_loaded: bool = True
    queue: deque[tuple[Asker, int]] = field(default_factory=deque)
    is_out: bool = False
    sent_at: float = 0.0
    singly: int = 0
    jobs: list[_Asked] = field(default_factory=list)
    pairs: list[_Asked] = field(default_factory=list)
    ends: list[tuple[str, str]] = field(default_factory=list)

    def take_back(self) -> list[_Asked]:
        asked = self.jobs + self.pairs
        self.is_out, self.is_loaded, self.jobs, self.pairs, self.ends = False, True, [], [], []
        return asked

    def pace(self, reply: SolveReply, now: float) -> None:
        """Shrink the batch at once to what the solver manages, and let it grow only to twice the last."""
        solved = len(reply.paths) + sum(any(f.destinations for f in job[3].flows) for job in self.jobs)
        said_ms = reply.path_ms * len(reply.paths) + sum(decision.solve_ms for decision in reply.decisions)
        took_s = max(1e-6, min(said_ms / 1000, now - self.sent_at))
        if solved:
            largest = min(self.session.choice.batch_size, max(self.batch_size, 2 * solved))
            self.batch_size = max(1, min(largest, int(solved * _CALL_S / took_s)))


class Solving:
    """``trouble`` says why the service cannot be used, and is ``None`` while it answers."""

    def __init__(
        self, timeline: Timeline, journal: Journal, topology: Topology, bookings: Bookings, settings: Settings
    ) -> None:
        self.trouble: str | None = STARTING
        self._timeline = timeline
        self._journal = journal
        self._topology = topology
        self._ledger = topology.ledger
        self._bookings = bookings
        self._lanes: dict[Choice, _Lane] = {}
        self._paths = PlainPaths()
        self._single_calls: list[Call] = []
        # An empty call finds out whether the service is there, and has it load the configured solver.
        default = Choice.of(settings.solver, settings.parameters_for(settings.solver), _HEALTH_TIMEOUT_S, 1)
        self._health = _Lane(Session(default, Ledger(_NO_NETWORK), {}))
        self._health_due = True
        timeline.every(_HEALTH_PERIOD_S, self._ask_health_again)

    @property
    def is_down(self) -> bool:
        return self.trouble not in (None, STARTING)

    def overdue(self) -> str | None:
        """Name a solver whose call is long past its deadline, with neither an answer nor a failure."""
        lanes = (*self._lanes.values(), self._health)
        then = self._timeline.now - _OVERDUE_S
        late = (lane for lane in lanes if lane.is_out and then > lane.sent_at + lane.session.timeout_s)
        return next((lane.session.choice.solver for lane in late), None)

    def ask(self, choice: Choice, asker: Asker) -> None:
        lane = self._lanes.get(choice)
        if lane is None:
            lane = self._lanes[choice] = _Lane(self._new_session(choice))
            lane.is_loaded = choice.patience_s is None
            if choice.solver == DEFAULT_SOLVER:
                lane.batch_size = choice.batch_size
        if choice.patience_s:
            asker = Impatient(asker, self._timeline, choice.patience_s, lane.queue, lambda: lane.is_loaded)
        lane.queue.append((asker, 1))

    def solve(self, choice: Choice, inquiry: Inquiry) -> Future[Decision | Failure]:
        self.ask(choice, inquiry)
        return inquiry.result

    def take_calls(self) -> list[Call]:
        calls, self._single_calls = self._single_calls, []
        for lane in list(self._lanes.values()):
            while lane.queue and not lane.is_out and (not lane.is_loaded or self._fill(lane)):
                calls += self._call_if_possible(lane)
        if self._health_due and not self._health.is_out:
            self._health_due = False
            calls += self._call_if_possible(self._health)
        return calls

    def call_once(
        self, path: str, call: BaseModel | str, timeout_s: float, form: type[ReplyT]
    ) -> Future[ReplyT | Failure]:
        """Make a call that belongs to no session. It may be JSON already."""
        reply = Future[ReplyT | Failure]()

        def read(answer: Answer) -> None:
            self._journal.contain(
                path, lambda: reply.set(read_answer(answer, form)), lambda: reply.set(Failure(INTERNAL_ERROR))
            )

        body = call if isinstance(call, str) else call.model_dump_json()
        self._single_calls.append(Call(path, body.encode(), timeout_s, read))
        return reply

    def expect_many(self) -> None:
        """Have the service load now what would otherwise hold up the first burst of requests."""
        self.call_once(WARM_UP_PATH, Nothing(), _HEALTH_TIMEOUT_S, Nothing)

    def _fill(self, lane: _Lane) -> bool:
        queue, jobs, pairs = lane.queue, lane.jobs, lane.pairs
        batch_size = 1 if lane.singly else lane.batch_size
        # The short form gives only a mean time, and the log is to show a named solver's time for each route.
        is_short = lane.session.choice.solver == DEFAULT_SOLVER
        while queue and len(jobs) + len(pairs) < batch_size:
            asker, attempt = queue.popleft()
            try:
                question = asker.question()
            except Exception:
                self._blame(asker)
                continue
            if question:
                owner, request = question
                is_new = owner.evictable and owner not in self._bookings
                if is_short and is_new and (ends := ends_if_plain(request)):
                    pairs.append((asker, attempt, owner, request))
                    lane.ends.append(ends)
                else:
                    jobs.append((asker, attempt, owner, request))
        lane.singly = max(0, lane.singly - 1) if queue else 0
        return bool(jobs or pairs)

    def _call_if_possible(self, lane: _Lane) -> list[Call]:
        try:
            return [self._call(lane)]
        except Exception:
            self._journal.fault("a call to the solver service")
            self._spoil(lane, Failure(INTERNAL_ERROR))
            return []

    def _call(self, lane: _Lane) -> Call:
        lane.is_out, lane.sent_at = True, self._timeline.now
        jobs = [
            Job(request, list(self._usage_of(owner).items()), owner.evictable)
            for _, _, owner, request in lane.jobs
        ]
        if closed := lane.session.choice.closed:
            lane.session.ledger.follow(self._ledger_of(lane, lane.jobs[0][2]))
        body = lane.session.next_call(jobs, lane.ends, closed or self._topology.closed)
        return Call(SOLVE_PATH, body, lane.session.timeout_s, partial(self._answered, lane))

    def _answered(self, lane: _Lane, answer: Answer) -> None:
        spoil = partial(self._spoil, lane, Failure(INTERNAL_ERROR))
        self._journal.contain("an answer of the solver service", partial(self._read, lane, answer), spoil)

    def _read(self, lane: _Lane, answer: Answer) -> None:
        if answer[0] == OUT_OF_STEP and lane.session.version > 0:
            lane.queue.extendleft(asked[:2] for asked in reversed(lane.take_back()))
            lane.session.start_afresh()
        elif isinstance(reply := read_answer(answer, SolveReply), Failure):
            (self._fail if isinstance(answer, str) else self._spoil)(lane, reply)
        elif (len(reply.decisions), len(reply.paths)) != (len(lane.jobs), len(lane.pairs)):
            self._fail(lane, Failure("the solver service did not give one answer to each request"))
        else:
            jobs, pairs, ends = lane.jobs, lane.pairs, lane.ends
            lane.pace(reply, self._timeline.now)
            lane.take_back()
            if lane is self._health:
                self._set_trouble(None)
            for asked, decision in zip(jobs, reply.decisions, strict=True):
                try:
                    self._hand_over(lane, asked, decision)
                except Exception:
                    self._blame(asked[0])
            for asked, pair, path in zip(pairs, ends, reply.paths, strict=True):
                try:
                    if isinstance(path, list):
                        placement, is_sound = self._paths.read(self._ledger.network, pair, path)
                        self._hand_over(lane, asked, Decision(placement, reply.path_ms), is_sound)
                    else:
                        self._hand_over(lane, asked, path)
                except Exception:
                    self._blame(asked[0])

    def _hand_over(self, lane: _Lane, asked: _Asked, decision: Decision, is_checked: bool = False) -> None:
        asker, attempt, owner, request = asked
        closed = lane.session.choice.closed or self._topology.closed
        if closed.is_any and (reason := _closed_in_the_way(closed, owner, request, decision)):
            decision, is_checked = Decision(Rejection(reason), decision.solve_ms), False
        if is_checked:
            asker.answer(request, decision)
            return
        violation = self._violation(lane, owner, request, decision)
        # Either answer may rest on a ledger or a network that has changed since the call left.
        is_stale = (
            isinstance(decision.outcome, Rejection) and lane.session.network is not self._ledger.network
        )
        if (violation or is_stale) and attempt < _ATTEMPTS:
            lane.queue.append((asker, attempt + 1))
        elif violation:
            asker.fail(Failure(f"the checker refused the solver's answer: {violation}"))
        else:
            asker.answer(request, decision)

    def _usage_of(self, owner: Owner) -> Usage:
        return owner.usage() if isinstance(owner, Inquiry) else self._bookings.usage_of(owner)

    def _ledger_of(self, lane: _Lane, owner: Owner) -> Ledger:
        return owner.ledger() if lane.session.choice.closed and isinstance(owner, Inquiry) else self._ledger

    def _violation(self, lane: _Lane, owner: Owner, request: Request, decision: Decision) -> str | None:
        if isinstance(decision.outcome, Placement):
            try:
                with self._ledger_of(lane, owner).without(self._usage_of(owner)) as ledger:
                    check(request, decision.outcome, ledger)
            except ViolationError as violation:
                return str(violation)
        return None

    def _fail(self, lane: _Lane, failure: Failure) -> None:
        lane.session.start_afresh()
        if lane is self._health:
            self._set_trouble(failure.reason)
        elif not failure.bad_input:
            self._health_due = True
        for asker, *_ in lane.take_back():
            self._journal.contain(asker.name, partial(asker.fail, failure))

    def _spoil(self, lane: _Lane, failure: Failure) -> None:
        """A call has failed in a way that one of its requests may have caused."""
        if len(lane.jobs) + len(lane.pairs) > 1:
            asked = lane.take_back()
            lane.queue.extendleft(one[:2] for one in reversed(asked))
            lane.singly = len(asked)
        self._fail(lane, failure)

    def _blame(self, asker: Asker) -> None:
        self._journal.fault(asker.name)
        self._journal.contain(asker.name, partial(asker.fail, Failure(INTERNAL_ERROR)))

    def _set_trouble(self, trouble: str | None) -> None:
        if trouble != self.trouble:
            self.trouble = trouble
            if trouble is None:
                self._journal.info(
                    "solver.ready", f"solver service is ready, with {self._health.session.choice.solver}"
                )
            else:
                self._journal.warning("solver.failed", f"{trouble}; best-effort traffic takes shared routes")

    def _ask_health_again(self) -> None:
        self._health_due = True

    def _new_session(self, choice: Choice) -> Session:
        """Where many lanes of its kind are idle, it replaces one, and takes over its watch on the ledger."""
        alike = ((key, lane) for key, lane in self._lanes.items() if bool(key.closed) == bool(choice.closed))
        idle = [key for key, lane in alike if not (lane.queue or lane.is_out)]
        if len(idle) >= _MAX_IDLE_LANES:
            old = self._lanes.pop(idle[0]).session
            return Session(choice, old.ledger, old.changed)
        ledger = Ledger(self._ledger.network) if choice.closed else self._ledger
        return Session(choice, ledger, ledger.watch())


def _closed_in_the_way(closed: Closed, owner: Owner, request: Request, decision: Decision) -> str | None:
    if isinstance(placement := decision.outcome, Rejection):
        return None
    if not owner.evictable:
        return closed.objection_to(request, placement)
    hops = (hop for route in placement.routes for hop in route.hops)
    return next((f"link {hop.link} is out of use" for hop in hops if hop.link in closed.unused), None)
