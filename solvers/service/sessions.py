"""The service's copies of its callers' ledgers, and the solving of a call on one of them."""

import logging
import threading
import time
from collections import Counter
from contextlib import ExitStack, nullcontext
from dataclasses import dataclass

from solvers.admission import Decision, decide, decide_path
from solvers.ledger import Ledger, Resource
from solvers.placement import Placement, Rejection
from solvers.registry import DEFAULT_SOLVER, create_solver
from solvers.request import Request, best_effort_request
from solvers.service.protocol import Job, SolveCall, SolveReply
from solvers.solver import Solver
from solvers.usage import as_evictable, path_resources, placement_usage
from topologies.errors import InputError, unknown
from topologies.model import Network
from topologies.node_link import from_node_link

MAX_SESSIONS = 64
_QUICK = 10_000  # Searches, times the links that each may have to look at.
_SEARCHES_FOR_A_REFUSAL = 20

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

    def is_quick(self, call: SolveCall) -> bool:
        """Whether a call will take some milliseconds at most."""
        session = self._idle.get(call.session)
        if session is None or call.network or session.choice != (DEFAULT_SOLVER, call.parameters):
            return False
        network = session.ledger.network
        if call.jobs and (len(call.jobs) > 1 or not _is_one_search(call.jobs[0].request, network)):
            return False
        searches = len(call.pairs) + len(call.jobs) * _SEARCHES_FOR_A_REFUSAL
        return call.solver == DEFAULT_SOLVER and searches * len(network.links) <= _QUICK

    def solve(self, call: SolveCall) -> SolveReply:
        with self._lock:
            previous = self._idle.pop(call.session, None)
        session = _advance(previous, call)
        with ExitStack() as undo:
            decisions = [_solve(session, job, undo) for job in call.jobs]
            started = time.perf_counter()
            paths = _find_paths(session, call.pairs, undo)
            path_ms = 1000 * (time.perf_counter() - started) / max(1, len(paths))
        if call.session is not None:
            with self._lock:
                self._idle[call.session] = session
                if len(self._idle) > MAX_SESSIONS:
                    del self._idle[next(iter(self._idle))]
        return SolveReply.model_construct(decisions=decisions, paths=paths, path_ms=path_ms)


def _is_one_search(request: Request, network: Network) -> bool:
    flow, *others = request.flows
    is_plain = len(flow.destinations) <= 1 and flow.max_delay_ms is None and not flow.protect
    return is_plain and not (others or network.cliques or network.controllers)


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
    if reason := _unknown_avoided(job.request, ledger.network):
        return Decision(Rejection(reason), 0.0)
    try:
        with ledger.without(replaced) if replaced else nullcontext():
            decision = decide(name, session.solver, job.request, ledger)
    except Exception as error:
        return _failure(name, job.request, error)
    if job.evictable and name == DEFAULT_SOLVER and _has_copies(job.request, decision):
        return Decision(Rejection("no tree fits, and a group's members get no copies"), decision.solve_ms)
    _book(ledger, job, decision, undo)
    return decision


def _unknown_avoided(request: Request, network: Network) -> str | None:
    """Solvers pass over such ids, as they must once a link has failed. From a caller they are mistakes."""
    for flow in request.flows:
        for kind, ids, known in (
            ("link", flow.avoid_links, network.link),
            ("node", flow.avoid_nodes, network.node),
        ):
            if wrong := [name for name in ids if name not in known]:
                return f"avoid_{kind}s: {unknown(kind, wrong[0], known)}"
    return None


def _has_copies(request: Request, decision: Decision) -> bool:
    """The default solver grafts onto multicast that arrives unannounced, which takes a plain tree."""
    return isinstance(decision.outcome, Placement) and any(
        len(flow.destinations) > 1 and any(hop.copy_for for hop in route.hops)
        for flow, route in zip(request.flows, decision.outcome.routes, strict=True)
    )


def _find_paths(
    session: _Session, pairs: list[tuple[str, str]], undo: ExitStack
) -> list[list[str] | Decision]:
    ledger, name = session.ledger, session.choice[0]
    paths: list[list[str] | Decision] = []
    tallied: list[Resource] = []
    undo.callback(ledger.tally, tallied, -1)
    for source, target in pairs:
        try:
            path = decide_path(name, session.solver, source, target, ledger)
        except Exception as error:
            path = _failure(name, best_effort_request(source, target), error)
        if isinstance(path, list):
            resources = path_resources(ledger.network, source, path)
            ledger.tally(resources, 1)
            tallied += resources
        else:
            _book(ledger, Job(best_effort_request(source, target), evictable=True), path, undo)
        paths.append(path)
    return paths


def _failure(name: str, request: Request, error: Exception) -> Decision:
    """Solvers may be users' code, and the rest of the call deserves its answers."""
    log.exception("solver %s failed on request %r", name, request.id)
    return Decision(Rejection(f"solver {name} failed: {error!r}"), 0.0)


def _book(ledger: Ledger, job: Job, decision: Decision, undo: ExitStack) -> None:
    if isinstance(decision.outcome, Placement):
        usage = placement_usage(ledger.network, job.request, decision.outcome)
        usage = as_evictable(usage) if job.evictable else usage
        if job.replaces:
            usage -= Counter(dict(job.replaces))
        ledger.book(usage)
        undo.callback(ledger.release, usage)
