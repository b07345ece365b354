"""Queues requests for the solver service, and checks its answers."""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple, Protocol, cast

from pydantic import BaseModel

from controller.journal import Journal
from controller.routing.bookings import Bookings
from controller.routing.solver_session import Answer, Call, Choice, Failure, ReplyT, Session, read_answer
from controller.switches.owner import Owner
from controller.timeline import Timeline
from solvers.admission import Decision
from solvers.checker import ViolationError, check, is_sound_path
from solvers.ledger import Ledger, Resource
from solvers.placement import Hop, Placement, Rejection, Route
from solvers.request import Request, best_effort_request
from solvers.service.protocol import OUT_OF_STEP, SOLVE_PATH, Job, SolveReply
from topologies.model import Link, Network, Node

STARTING = "starting"
_ATTEMPTS = 3
_MAX_IDLE_LANES = 16
_HEALTH_PERIOD_S = 1.0
_HEALTH_TIMEOUT_S = 30.0
_NO_NETWORK = Network("none", (Node("none"),), ())


class Asker(Protocol):
    def question(self) -> tuple[Owner, Request] | None:
        """Say what to solve, as of the moment of sending; ``None`` if nothing any more."""

    def answer(self, request: Request, result: Decision | Failure) -> None:
        """A placement has passed the checker against the present ledger, less the owner's own booking."""


class PathAsker(Asker, Protocol):
    """One that may ask in short. It has no booking yet."""

    def ends(self) -> tuple[str, str] | None:
        """As ``question``."""

    def take_path(self, ends: tuple[str, str], links: list[str], solve_ms: float) -> bool:
        """Take a sound path, or return False to get it through the whole checker and ``answer``."""


class _Asked(NamedTuple):
    asker: Asker
    attempt: int
    owner: Owner | None
    request: Request


_AskedInShort = tuple[PathAsker, int, tuple[str, str]]  # With its attempt and its ends.


@dataclass(eq=False)
class _Lane:
    """It has at most one call out, with either ``jobs`` or ``pairs``."""

    session: Session
    queue: deque[tuple[Asker, int]] = field(default_factory=deque)
    is_out: bool = False
    jobs: list[_Asked] = field(default_factory=list)
    pairs: list[_AskedInShort] = field(default_factory=list)

    def take_back(self) -> list[_Asked]:
        asked = self.jobs + [
            _Asked(a, attempt, None, best_effort_request(*ends)) for a, attempt, ends in self.pairs
        ]
        self.is_out, self.jobs, self.pairs = False, [], []
        return asked


class Solving:
    """``trouble`` says why the service cannot be used, and is ``None`` while it answers."""

    def __init__(
        self, timeline: Timeline, journal: Journal, ledger: Ledger, bookings: Bookings, default: Choice
    ) -> None:
        self.trouble: str | None = STARTING
        self._journal = journal
        self._ledger = ledger
        self._bookings = bookings
        self._lanes: dict[Choice, _Lane] = {}
        self._single_calls: list[Call] = []
        # An empty call finds out whether the service is there, and has it load the configured solver.
        self._health = _Lane(Session(default._replace(timeout_s=_HEALTH_TIMEOUT_S), Ledger(_NO_NETWORK), {}))
        self._health_due = True
        timeline.every(_HEALTH_PERIOD_S, self._ask_health_again)

    @property
    def is_down(self) -> bool:
        return self.trouble not in (None, STARTING)

    def ask(self, choice: Choice, asker: Asker) -> None:
        """If the choice is ``in_short``, the asker must be a PathAsker."""
        lane = self._lanes.get(choice)
        if lane is None:
            lane = self._lanes[choice] = _Lane(Session(choice, self._ledger, self._watcher()))
        lane.queue.append((asker, 1))

    def take_calls(self) -> list[Call]:
        calls, self._single_calls = self._single_calls, []
        for lane in list(self._lanes.values()):
            if lane.queue and not lane.is_out and self._fill(lane):
                calls.append(self._call(lane))
        if self._health_due and not self._health.is_out:
            self._health_due = False
            calls.append(self._call(self._health))
        return calls

    def call_once(
        self,
        path: str,
        call: BaseModel,
        timeout_s: float,
        form: type[ReplyT],
        done: Callable[[ReplyT | Failure], None],
    ) -> None:
        """Make a call that belongs to no session."""
        body = call.model_dump_json().encode()
        self._single_calls.append(Call(path, body, timeout_s, lambda answer: done(read_answer(answer, form))))

    def _fill(self, lane: _Lane) -> bool:
        choice, queue, jobs, pairs = lane.session.choice, lane.queue, lane.jobs, lane.pairs
        while queue and len(jobs) + len(pairs) < choice.batch_size:
            asker, attempt = queue.popleft()
            if choice.in_short:
                path_asker = cast("PathAsker", asker)
                if ends := path_asker.ends():
                    pairs.append((path_asker, attempt, ends))
            elif question := asker.question():
                jobs.append(_Asked(asker, attempt, *question))
        return bool(jobs or pairs)

    def _call(self, lane: _Lane) -> Call:
        lane.is_out = True
        jobs = [
            Job(request, list(self._bookings.usage_of(owner).items()), owner.evictable)
            for _, _, owner, request in lane.jobs
            if owner
        ]
        timeout_s = lane.session.timeout_s
        body = lane.session.next_call(jobs, [ends for _, _, ends in lane.pairs])
        return Call(SOLVE_PATH, body, timeout_s, partial(self._answered, lane))

    def _answered(self, lane: _Lane, answer: Answer) -> None:
        if answer[0] == OUT_OF_STEP and lane.session.version > 0:
            lane.queue.extendleft((asked.asker, asked.attempt) for asked in reversed(lane.take_back()))
            lane.session.start_afresh()
        elif isinstance(reply := read_answer(answer, SolveReply), Failure):
            self._fail(lane, reply)
        elif (len(reply.decisions), len(reply.paths)) != (len(lane.jobs), len(lane.pairs)):
            self._fail(lane, Failure("the solver service did not give one answer to each request"))
        else:
            pairs, lane.pairs = lane.pairs, []
            if lane is self._health:
                self._set_trouble(None)
            for asked, decision in zip(lane.take_back(), reply.decisions, strict=True):
                self._hand_over(lane, asked, decision)
            self._hand_over_paths(lane, pairs, reply)

    def _hand_over_paths(self, lane: _Lane, pairs: list[_AskedInShort], reply: SolveReply) -> None:
        network, solve_ms = self._ledger.network, reply.path_ms
        for (asker, attempt, ends), path in zip(pairs, reply.paths, strict=True):
            if isinstance(path, list):
                if is_sound_path(network, *ends, path) and asker.take_path(ends, path, solve_ms):
                    continue
                path = Decision(Placement((_route_over(network, ends[0], path),)), solve_ms)
            self._hand_over(lane, _Asked(asker, attempt, None, best_effort_request(*ends)), path)

    def _hand_over(self, lane: _Lane, asked: _Asked, decision: Decision) -> None:
        violation = self._violation(asked, decision)
        # Either answer may rest on a ledger or a network that has changed since the call left.
        is_stale = (
            isinstance(decision.outcome, Rejection) and lane.session.network is not self._ledger.network
        )
        if (violation or is_stale) and asked.attempt < _ATTEMPTS:
            lane.queue.append((asked.asker, asked.attempt + 1))
        elif violation:
            asked.asker.answer(
                asked.request, Failure(f"the checker refused the solver's answer: {violation}")
            )
        else:
            asked.asker.answer(asked.request, decision)

    def _violation(self, asked: _Asked, decision: Decision) -> str | None:
        if isinstance(decision.outcome, Placement):
            try:
                with self._ledger.without(self._bookings.usage_of(asked.owner) if asked.owner else {}):
                    check(asked.request, decision.outcome, self._ledger)
            except ViolationError as violation:
                return str(violation)
        return None

    def _fail(self, lane: _Lane, failure: Failure) -> None:
        lane.session.start_afresh()
        if lane is self._health:
            self._set_trouble(failure.reason)
        elif not failure.bad_input:
            self._health_due = True
        for asked in lane.take_back():
            asked.asker.answer(asked.request, failure)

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

    def _watcher(self) -> dict[Resource, int]:
        """Return a watch on the ledger: a new one, or that of an idle lane if there are many of those."""
        idle = [key for key, lane in self._lanes.items() if not (lane.queue or lane.is_out)]
        return (
            self._lanes.pop(idle[0]).session.changed if len(idle) >= _MAX_IDLE_LANES else self._ledger.watch()
        )


def _route_over(network: Network, node: str, links: list[str]) -> Route:
    """The links may be nonsense, which is for the checker to say."""
    hops = []
    for name in links:
        link = network.link.get(name, Link(name, node, node))
        hops.append(Hop(name, node, link.target if link.source == node else link.source, 0.0))
        node = hops[-1].target
    return Route(tuple(hops))
