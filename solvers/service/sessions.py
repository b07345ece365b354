"""The service's copies of its callers' ledgers, and the solving of a call on one of them."""

import logging
import threading
from collections import Counter
from contextlib import ExitStack, nullcontext
from dataclasses import dataclass

from solvers.admission import Decision, decide
from solvers.ledger import Ledger
from solvers.placement import Placement, Rejection
from solvers.registry import create_solver
from solvers.service.protocol import Job, SolveCall
from solvers.solver import Solver
from solvers.usage import as_evictable, placement_usage
from topologies.errors import InputError
from topologies.node_link import from_node_link

MAX_SESSIONS = 64

log = logging.getLogger(__name__)


class OutOfStepError(Exception):
    """The call builds on a copy that the service does not hold. The caller must send everything."""


@dataclass
class _Session:
    ledger: Ledger
    version: int
    choice: tuple[str, dict[str, object]]
    solver: Solver


class Sessions:
    """A call takes its session out for as long as it runs, so calls on other sessions never wait."""

    def __init__(self) -> None:
        self._idle: dict[str | None, _Session] = {}
        self._lock = threading.Lock()

    def solve(self, call: SolveCall) -> list[Decision]:
        with self._lock:
            previous = self._idle.pop(call.session, None)
        session = _advance(previous, call)
        with ExitStack() as undo:
            decisions = [_solve(session, job, undo) for job in call.jobs]
        if call.session is not None:
            with self._lock:
                self._idle[call.session] = session
                if len(self._idle) > MAX_SESSIONS:
                    del self._idle[next(iter(self._idle))]
        return decisions


def _advance(previous: _Session | None, call: SolveCall) -> _Session:
    if call.network is not None:
        ledger = Ledger(from_node_link(call.network))
    elif previous is not None and call.version == previous.version + 1:
        ledger = previous.ledger
    else:
        raise OutOfStepError(f"no copy of version {call.version - 1} is held; send the network and all use")
    ledger.overwrite(dict(call.used))
    choice = call.solver, call.parameters
    solver = previous.solver if previous and previous.choice == choice else create_solver(*choice)
    return _Session(ledger, call.version, choice, solver)


def _solve(session: _Session, job: Job, undo: ExitStack) -> Decision:
    """Place one job, and book it until the call ends."""
    ledger, name = session.ledger, session.choice[0]
    replaced = dict(job.replaces)
    if replaced and any(ledger.used(resource) < amount for resource, amount in job.replaces):
        raise InputError(f"request {job.request.id} replaces more than is booked")
    try:
        with ledger.without(replaced) if replaced else nullcontext():
            decision = decide(name, session.solver, job.request, ledger)
    except Exception as error:  # Solvers may be users' code, and the other jobs deserve their answers.
        log.exception("solver %s failed on request %r", name, job.request.id)
        return Decision(Rejection(f"solver {name} failed: {error!r}"), 0.0)
    if isinstance(decision.outcome, Placement):
        usage = placement_usage(ledger.network, job.request, decision.outcome)
        usage = as_evictable(usage) if job.evictable else usage
        usage -= Counter(dict(job.replaces))
        ledger.book(usage)
        undo.callback(ledger.release, usage)
    return decision
