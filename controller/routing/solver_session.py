"""The controller's side of a session with the solver service: what a call holds, and what an answer means."""

import json
import secrets
from collections.abc import Callable, Mapping, Sequence
from enum import StrEnum
from http import HTTPStatus
from typing import Any, NamedTuple, TypeVar

from pydantic import BaseModel, ValidationError
from pydantic_core import to_json

from controller.network.drains import Closed
from controller.routing.solver_view import View
from solvers.ledger import Ledger, Resource
from solvers.service.protocol import ErrorReply, Job
from topologies.model import Network
from topologies.node_link import to_node_link

_TIMEOUT_PER_LINK_S, _LONGEST_STRETCH_S = 0.003, 30.0
_in_order = json.JSONEncoder(sort_keys=True, default=str).encode

Answer = tuple[int, bytes] | str
ReplyT = TypeVar("ReplyT", bound=BaseModel)


class Choice(NamedTuple):
    """How a request is to be solved. Equal choices share a lane, and wait only for each other.

    A call may take ``timeout_s``, and holds at most ``batch_size`` requests. The solver is not shown the
    links to ``avoid``, nor suspect ones unless it ``takes_suspects``. With ``patience_s``, an asker gives up
    before its call does.

    A request that must fit beside what is booked for later says what is ``closed`` during its span. The
    requests of one call are all shown the first one's ledger.
    """

    solver: str
    parameters_json: str
    timeout_s: float
    batch_size: int
    avoid: frozenset[str] = frozenset()
    patience_s: float | None = None
    takes_suspects: bool = False
    closed: Closed | None = None

    def hidden(self, closed: Closed) -> frozenset[str]:
        return self.avoid | (closed.unused - closed.shunned if self.takes_suspects else closed.unused)

    @property
    def parameters(self) -> dict[str, Any]:
        return dict(json.loads(self.parameters_json))

    @classmethod
    def of(cls, solver: str, parameters: Mapping[str, object], timeout_s: float, batch_size: int) -> "Choice":
        return cls(solver, _in_order(parameters), timeout_s, batch_size)


class Cause(StrEnum):
    """Why a solver does not route some traffic."""

    DEADLINE = "deadline"
    REFUSAL = "refusal"  # It found no route, or does not support the request.
    FAILURE = "failure"  # The service is down, or its answer is of no use.
    NO_RULES = "no_rules"  # The switches cannot take the route.


class Failure(NamedTuple):
    """No decision came. ``bad_input`` means that the service refused the solver's name or parameters."""

    reason: str
    bad_input: bool = False
    cause: Cause = Cause.FAILURE


class Call(NamedTuple):
    """``done`` takes the status and the body of the answer, or a text that says why none came."""

    path: str
    body: bytes
    timeout_s: float
    done: Callable[[Answer], None]


class Session:
    """Keeps one of the service's copies of a ledger current.

    ``changed`` is a watch on the ledger, and ``network`` the one that the copy has.
    """

    def __init__(self, choice: Choice, ledger: Ledger, changed: dict[Resource, int]) -> None:
        self.choice = choice
        self.changed = changed
        self.ledger = ledger
        self._view = View(ledger.network, frozenset())
        self._parameters = choice.parameters
        self.start_afresh()

    def start_afresh(self) -> None:
        """Take a new name, since the service may still be working under the old one."""
        self.network: Network | None = None
        self.version = 0
        self._name = secrets.token_hex(8)

    @property
    def timeout_s(self) -> float:
        """A short deadline grows with the network, which the service may first have to take in."""
        return max(
            self.choice.timeout_s,
            min(_LONGEST_STRETCH_S, _TIMEOUT_PER_LINK_S * len(self.ledger.network.links)),
        )

    def next_call(self, jobs: Sequence[Job], pairs: Sequence[tuple[str, str]], closed: Closed) -> bytes:
        """Return a SolveCall. What is ``closed`` changes only with the ledger's network."""
        ledger = self.ledger
        call: dict[str, object] = {"solver": self.choice.solver, "parameters": self._parameters}
        if self.network is ledger.network:
            self.version += 1
            call["used"] = self._view.amounts(self.changed.items())
        else:
            self.network, self.version = ledger.network, 0
            self._view = View(ledger.network, self.choice.hidden(closed))
            call["network"] = to_node_link(self._view.network)
            call["used"] = self._view.amounts(ledger.totals().items())
        self.changed.clear()
        shown = list(map(self._view.job, jobs))
        return to_json(call | {"session": self._name, "version": self.version, "jobs": shown, "pairs": pairs})


def read_answer(answer: Answer, form: type[ReplyT]) -> ReplyT | Failure:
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
