"""Queues requests for the solver service, keeps its copies of the ledger current, and checks its answers."""

import json
import secrets
from collections import deque
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import partial
from http import HTTPStatus
from typing import NamedTuple, Protocol, TypeVar

from pydantic import BaseModel, ValidationError

from controller.bookings import Bookings
from controller.journal import Journal
from controller.owner import Owner
from controller.timeline import Timeline
from solvers.admission import Decision
from solvers.checker import ViolationError, check
from solvers.ledger import Ledger, Resource, Usage
from solvers.placement import Placement, Rejection
from solvers.request import Flow, Request
from solvers.service.protocol import OUT_OF_STEP, SOLVE_PATH, ErrorReply, Job, SolveCall, SolveReply
from solvers.usage import placement_usage
from topologies.model import Network, Node
from topologies.node_link import to_node_link

STARTING = "starting"

_ATTEMPTS = 3
_MAX_IDLE_LANES = 16
_MAX_REMEMBERED = 20_000
_HEALTH_PERIOD_S = 1.0
_HEALTH_TIMEOUT_S = 30.0
_NO_NETWORK = Network("none", (Node("none"),), ())


class Choice(NamedTuple):
    """How a request is to be solved. Equal choices share a lane, and wait only for each other."""

    solver: str
    parameters_json: str
    timeout_s: float
    batch_size: int

    @classmethod
    def of(cls, solver: str, parameters: Mapping[str, object], timeout_s: float, batch_size: int) -> "Choice":
        return cls(solver, json.dumps(parameters, sort_keys=True, default=str), timeout_s, batch_size)


class Failure(NamedTuple):
    """No decision came. ``bad_input`` means that the service refused the solver's name or parameters."""

    reason: str
    bad_input: bool = False


class Asker(Protocol):
    def question(self) -> tuple[Owner, Request] | None:
        """Say what to solve, as of the moment of sending; ``None`` if nothing any more."""

    def answer(self, request: Request, result: Decision | Failure) -> None:
        """A placement has passed the checker against the present ledger, less the owner's own booking."""


class _Asked(NamedTuple):
    asker: Asker
    attempt: int
    owner: Owner
    request: Request


@dataclass(eq=False)
class Lane:
    """One session with the service. It has at most one call out. ``network`` is the one last sent."""

    choice: Choice
    changed: set[Resource]
    session: str = field(default_factory=lambda: secrets.token_hex(8))
    version: int = 0
    network: Network | None = None
    queue: deque[tuple[Asker, int]] = field(default_factory=deque)
    out: list[_Asked] | None = None


Answer = tuple[int, bytes] | str
ReplyT = TypeVar("ReplyT", bound=BaseModel)


class Call(NamedTuple):
    """``done`` takes the status and the body of the answer, or a text that says why none came."""

    path: str
    body: bytes
    timeout_s: float
    done: Callable[[Answer], None]


class Solving:
    """``trouble`` says why the service cannot be used, and is ``None`` while it answers."""

    def __init__(
        self, timeline: Timeline, journal: Journal, ledger: Ledger, bookings: Bookings, default: Choice
    ) -> None:
        self.trouble: str | None = STARTING
        self._journal = journal
        self._ledger = ledger
        self._bookings = bookings
        self._lanes: dict[Choice, Lane] = {}
        self._sound_in = ledger.network
        self._sound: dict[tuple[tuple[Flow, ...], Placement], Usage] = {}
        self._single_calls: list[Call] = []
        # An empty call finds out whether the service is there, and has it load the configured solver.
        self._health = Lane(default._replace(timeout_s=_HEALTH_TIMEOUT_S), set())
        self._health_due = True
        timeline.every(_HEALTH_PERIOD_S, self._ask_health_again)

    @property
    def is_down(self) -> bool:
        return self.trouble not in (None, STARTING)

    def ask(self, choice: Choice, asker: Asker) -> None:
        if choice not in self._lanes:
            self._lanes[choice] = Lane(choice, self._watcher())
        self._lanes[choice].queue.append((asker, 1))

    def take_calls(self) -> list[Call]:
        calls = [self._call(lane) for lane in list(self._lanes.values()) if lane.queue and lane.out is None]
        if self._health_due and self._health.out is None:
            self._health_due, self._health.out = False, []
            calls.append(self._encode(self._health, _NO_NETWORK, []))
        singles, self._single_calls = self._single_calls, []
        return [call for call in (*calls, *singles) if call]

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
        self._single_calls.append(Call(path, body, timeout_s, lambda answer: done(_read(answer, form))))

    def _answered(self, lane: Lane, answer: Answer) -> None:
        if answer[0] == OUT_OF_STEP and lane.version > 0:
            lane.queue.extendleft((asked.asker, asked.attempt) for asked in reversed(lane.out or []))
            lane.network, lane.out = None, None
        elif isinstance(reply := _read(answer, SolveReply), Failure):
            self._fail(lane, reply)
        else:
            self._decided(lane, reply.decisions)

    def _call(self, lane: Lane) -> Call | None:
        batch: list[_Asked] = []
        while lane.queue and len(batch) < lane.choice.batch_size:
            asker, attempt = lane.queue.popleft()
            if question := asker.question():
                batch.append(_Asked(asker, attempt, *question))
        if not batch:
            return None
        lane.out = batch
        jobs = [
            Job(
                request=asked.request,
                replaces=list(self._bookings.usage_of(asked.owner).items()),
                evictable=asked.owner.evictable,
            )
            for asked in batch
        ]
        return self._encode(lane, self._ledger.network, jobs)

    def _encode(self, lane: Lane, network: Network, jobs: list[Job]) -> Call:
        whole = lane.network is not network
        used = (
            list(self._ledger.totals().items())
            if whole
            else [(r, self._ledger.used(r)) for r in lane.changed]
        )
        lane.changed.clear()
        lane.network, lane.version = network, 0 if whole else lane.version + 1
        call = SolveCall.model_construct(
            session=lane.session,
            version=lane.version,
            network=to_node_link(network) if whole else None,
            used=used if jobs else [],
            solver=lane.choice.solver,
            parameters=json.loads(lane.choice.parameters_json),
            jobs=jobs,
        )
        return Call(
            SOLVE_PATH,
            call.model_dump_json(exclude_defaults=True).encode(),
            lane.choice.timeout_s,
            partial(self._answered, lane),
        )

    def _decided(self, lane: Lane, decisions: list[Decision]) -> None:
        batch = lane.out or []
        if len(decisions) != len(batch):
            self._fail(
                lane, Failure(f"the solver service gave {len(decisions)} answers to {len(batch)} requests")
            )
            return
        lane.out = None
        if lane is self._health:
            self._set_trouble(None)
        for asked, decision in zip(batch, decisions, strict=True):
            violation = self._violation(asked, decision)
            # Either answer may rest on a ledger or a network that has changed since the call left.
            is_stale = isinstance(decision.outcome, Rejection) and lane.network is not self._ledger.network
            if (violation or is_stale) and asked.attempt < _ATTEMPTS:
                lane.queue.append((asked.asker, asked.attempt + 1))
            elif violation:
                asked.asker.answer(
                    asked.request, Failure(f"the checker refused the solver's answer: {violation}")
                )
            else:
                asked.asker.answer(asked.request, decision)

    def _violation(self, asked: _Asked, decision: Decision) -> str | None:
        """Whether a placement is well formed depends only on the network, so that verdict is remembered."""
        placement, ledger = decision.outcome, self._ledger
        if not isinstance(placement, Placement):
            return None
        if self._sound_in is not ledger.network or len(self._sound) > _MAX_REMEMBERED:
            self._sound_in, self._sound = ledger.network, {}
        key, replaced = (asked.request.flows, placement), self._bookings.usage_of(asked.owner)
        if not replaced and (limited := self._sound.get(key)) is not None:
            return ledger.shortage(limited)
        try:
            with ledger.without(replaced):
                check(asked.request, placement, ledger)
        except ViolationError as violation:
            return str(violation)
        if not placement.control_paths:
            usage = placement_usage(ledger.network, asked.request, placement)
            self._sound[key] = {r: amount for r, amount in usage.items() if ledger.limit(r) is not None}
        return None

    def _fail(self, lane: Lane, failure: Failure) -> None:
        # The service may still be working on the old session.
        batch, lane.out, lane.network, lane.session = lane.out or [], None, None, secrets.token_hex(8)
        if lane is self._health:
            self._set_trouble(failure.reason)
        elif not failure.bad_input:
            self._health_due = True
        for asked in batch:
            asked.asker.answer(asked.request, failure)

    def _set_trouble(self, trouble: str | None) -> None:
        if trouble != self.trouble:
            self.trouble = trouble
            if trouble is None:
                self._journal.info(
                    "solver.ready", f"solver service is ready, with {self._health.choice.solver}"
                )
            else:
                self._journal.warning("solver.failed", f"{trouble}; best-effort traffic takes shared routes")

    def _ask_health_again(self) -> None:
        self._health_due |= self.trouble is not None

    def _watcher(self) -> set[Resource]:
        """Return a watch on the ledger: a new one, or that of an idle lane if there are many of those."""
        idle = [key for key, lane in self._lanes.items() if not lane.queue and lane.out is None]
        return self._lanes.pop(idle[0]).changed if len(idle) >= _MAX_IDLE_LANES else self._ledger.watch()


def _read(answer: Answer, form: type[ReplyT]) -> ReplyT | Failure:
    if isinstance(answer, str):
        return Failure(f"the solver service failed: {answer}")
    status, body = answer
    try:
        if status == HTTPStatus.OK:
            return form.model_validate_json(body)
        error = ErrorReply.model_validate_json(body).error
    except ValidationError:
        return Failure(f"the solver service's answer (HTTP {status}) makes no sense")
    if status == HTTPStatus.UNPROCESSABLE_ENTITY:
        return Failure(error, bad_input=True)
    return Failure(f"the solver service answered {status}: {error}")
