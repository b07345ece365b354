"""Whoever wants a route from the solver service, and how long it may have to wait."""

from collections.abc import Callable, Sized
from typing import Protocol

from controller.routing.solver_session import Cause, Failure
from controller.switches.owner import Owner
from controller.timeline import Future, Timeline
from solvers.admission import Decision
from solvers.ledger import Ledger, Usage
from solvers.request import Request


class Asker(Protocol):
    @property
    def name(self) -> str: ...

    def question(self) -> tuple[Owner, Request] | None:
        """Say what to solve, as of the moment of sending; ``None`` if nothing any more."""

    def answer(self, request: Request, decision: Decision) -> None:
        """A placement has passed the checker against the present ledger, less the owner's own booking."""

    def fail(self, failure: Failure) -> None:
        """No answer will come, or taking one raised an exception."""


class Inquiry(Owner):
    """The asker of a coroutine. It stands for the bookings that the answer is to replace.

    One that is no longer wanted when its turn comes is not sent, and fails. Its answer must fit ``ledger``.
    """

    def __init__(
        self,
        request: Request,
        ledger: Callable[[], Ledger],
        usage: Callable[[], Usage],
        is_wanted: Callable[[], bool],
    ) -> None:
        self.ledger = ledger
        self.name = request.id
        self.usage = usage
        self.result: Future[Decision | Failure] = Future()
        self._request = request
        self._is_wanted = is_wanted

    def question(self) -> tuple[Owner, Request] | None:
        if self._is_wanted():
            return self, self._request
        self.fail(Failure("it is no longer wanted"))
        return None

    def answer(self, request: Request, decision: Decision) -> None:
        self.result.set(decision)

    def fail(self, failure: Failure) -> None:
        self.result.set(failure)


class Impatient:
    """Stands for an asker that waits only so long for its turn, and as long again for its answer.

    The two waits are timed apart. Under overload, each turn would otherwise come just before the deadline,
    and every answer just after it. The time that the service takes to load the solver does not count.
    """

    def __init__(
        self, asker: Asker, timeline: Timeline, patience_s: float, queue: Sized, is_loaded: Callable[[], bool]
    ) -> None:
        self.name = asker.name
        self._asker = asker
        self._timeline = timeline
        self._patience_s = patience_s
        self._queue = queue
        self._is_loaded = is_loaded
        self._is_waiting = True
        self._questions = 0
        self._wait()

    def question(self) -> tuple[Owner, Request] | None:
        question = self._asker.question() if self._is_waiting else None
        self._is_waiting = question is not None
        if self._is_waiting:
            self._questions += 1
            self._wait()
        return question

    def answer(self, request: Request, decision: Decision) -> None:
        if self._is_waiting:
            self._asker.answer(request, decision)
            self._is_waiting = False

    def fail(self, failure: Failure) -> None:
        if self._is_waiting:
            self._is_waiting = False
            self._asker.fail(failure)

    def _wait(self) -> None:
        questions, counts = self._questions, self._is_loaded()

        def give_up() -> None:
            if self._is_waiting and questions == self._questions:
                if counts:
                    self.fail(Failure(self._lateness(), cause=Cause.DEADLINE))
                else:
                    self._wait()

        self._timeline.after(self._patience_s, give_up)

    def _lateness(self) -> str:
        if self._questions:
            return f"it gave no answer within {self._patience_s:g} s"
        return (
            f"it cannot keep up with the new flows: this one has waited {self._patience_s:g} s for its turn, "
            f"in a queue of {len(self._queue)}"
        )
