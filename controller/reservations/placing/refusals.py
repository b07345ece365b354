"""How an operation on reservations ends: with a verdict, and unless it is accepted, with a reason."""

from collections.abc import Coroutine, Iterator
from contextlib import contextmanager
from enum import Enum, auto
from typing import Any, NamedTuple, TypeVar

from controller.journal import INTERNAL_ERROR, Journal
from controller.reservations.forms import ReservationReport
from controller.reservations.model.endpoints import UnknownHostError
from controller.routing.solver_session import Failure
from controller.store import StoreError
from controller.timeline import Future, Timeline
from topologies.errors import InputError

T = TypeVar("T")


class Verdict(Enum):
    ACCEPTED = auto()
    REJECTED = auto()
    OVERTAKEN = auto()  # Another change came first.
    BAD_INPUT = auto()
    UNAVAILABLE = auto()


class Outcome(NamedTuple):
    verdict: Verdict
    report: ReservationReport


class RefusedError(Exception):
    """What was asked for cannot be had, and nothing has changed. Its text is the reason."""

    def __init__(self, reason: str, verdict: Verdict = Verdict.REJECTED) -> None:
        super().__init__(reason)
        self.verdict = verdict


class OutdatedError(RefusedError):
    """The reservation, its hosts or the ledger have changed while a solver was at work."""


class FailedError(RefusedError):
    """The solver service, a switch or the store has failed, so asking for less would not help."""

    @classmethod
    def of(cls, failure: Failure) -> "FailedError":
        return cls(failure.reason, Verdict.BAD_INPUT if failure.bad_input else Verdict.UNAVAILABLE)


def answered(
    timeline: Timeline, operation: Coroutine[Any, Any, T | RefusedError]
) -> Future[T | RefusedError]:
    """Start an operation whose caller waits. That gets an answer even if a bug ends it."""
    return timeline.start(operation, FailedError(INTERNAL_ERROR, Verdict.UNAVAILABLE))


@contextmanager
def refusals(journal: Journal, subject: str) -> Iterator[None]:
    """Whatever goes wrong inside comes out as a RefusedError. A bug costs ``subject`` and no more."""
    try:
        yield
    except RefusedError:
        raise
    except InputError as error:
        raise RefusedError(str(error), Verdict.BAD_INPUT) from None
    except UnknownHostError as error:
        raise RefusedError(str(error)) from None
    except StoreError as error:
        raise FailedError(str(error), Verdict.UNAVAILABLE) from None
    except Exception:
        journal.fault(subject)
        raise FailedError(INTERNAL_ERROR, Verdict.UNAVAILABLE) from None
