"""An offline run, for the Python API and the command line."""

import os
import sys
import traceback
from collections import defaultdict
from collections.abc import Iterator, Mapping
from contextlib import contextmanager

from flowloom._loading import NetworkSource, RequestSource, load_network, load_requests
from flowloom._solution import Solution
from solvers.calendar import ALWAYS
from solvers.failures import link_failures
from solvers.ledger import Kind, Ledger, Resource
from solvers.offline import place_all
from solvers.placement import Placement
from solvers.plugins import describe_crash, name_of_file, names_a_file, solver_from_file
from solvers.registry import DEFAULT_SOLVER, build_solver, solver_class
from solvers.request import span_of
from solvers.results import report
from solvers.solver import Solver
from topologies.errors import InputError, printable
from topologies.model import Network


class SolverError(RuntimeError):
    """A solver crashed. The message names its file and line, and ``__cause__`` is what it raised."""


def solve(
    network: Network | NetworkSource,
    requests: RequestSource,
    solver: str | os.PathLike[str] | type[Solver] = DEFAULT_SOLVER,
    *,
    parameters: Mapping[str, object] | None = None,
    seed: int | None = None,
    failures: bool = False,
) -> Solution:
    """Place ``requests`` in order on an idle ``network``, and check every answer.

    ``solver`` is a name, a subclass of Solver, or ``FILE.py[:CLASS]``, which is run as code.
    With ``failures``, each link is then failed in turn.
    """
    network = network if isinstance(network, Network) else load_network(network)
    batch = load_requests(requests, network)
    has_times = any(span_of(request) != ALWAYS for request in batch)
    if has_times and failures:
        raise InputError("failures can be tried only on requests without times, which all hold at once")
    name, cls = find_solver(solver)
    settings = dict(parameters or {})
    if seed is not None:
        if "seed" in settings:
            raise InputError("the seed is given twice, on its own and as a parameter")
        settings["seed"] = seed
    with _blaming(cls, f"solver {name} failed to start"):
        instance = build_solver(name, cls, settings)
    ledger = Ledger(network)
    decisions = place_all(name, instance, batch, ledger)
    results, placed = [], []
    for request in batch:
        with _blaming(cls, f"solver {name} failed on request {request.id!r}", answering=True):
            decision = next(decisions)
            results.append(report(network, request, decision))
        if failures and isinstance(decision.outcome, Placement):
            placed.append((request, decision.outcome))
    with _blaming(cls, f"solver {name} failed to repair a failure"):
        repairs = link_failures(name, lambda: build_solver(name, cls, settings), placed, ledger)
        outcomes = tuple(repairs) if failures else None
    fullest, least = ledger.during(ALWAYS), None if has_times else instance.proved_least_load()
    return Solution(name, tuple(results), fullest.fullest_link()[1], least, outcomes, _loads(fullest))


def _loads(ledger: Ledger) -> dict[str, float]:
    """A cable has the load of its fuller direction, and a wireless link in use that of its fullest clique."""
    network, loads = ledger.network, defaultdict[str, float](float)
    on_air = set()
    for link, source, _ in network.arcs:
        loads[link.id] = max(loads[link.id], ledger.load(Resource(Kind.LINK, link.id, source)))
        if ledger.used(Resource(Kind.ROUTES, link.id, source)):
            on_air.add(link.id)
    for place, clique in enumerate(network.cliques):
        for name in on_air.intersection(clique):
            loads[name] = max(loads[name], ledger.load(Resource(Kind.CLIQUE, str(place))))
    return {name: loads[name] for name in sorted(loads, key=lambda name: -loads[name]) if loads[name]}


def find_solver(solver: str | os.PathLike[str] | type[Solver]) -> tuple[str, type[Solver]]:
    """Return the name and class of a solver that the operator chose. Unlike the registry, this runs files."""
    if isinstance(solver, type) and issubclass(solver, Solver):
        return solver.__name__, solver
    if not isinstance(solver, str | os.PathLike):
        raise InputError(f"a solver is a name, a file or a subclass of Solver, not {solver!r}")
    text = os.fspath(solver)
    return (name_of_file(text), solver_from_file(text)) if names_a_file(text) else (text, solver_class(text))


@contextmanager
def _blaming(cls: type[Solver], failure: str, answering: bool = False) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except (Exception, SystemExit) as error:
        place = cls.place.__code__
        ran = [frame.f_code for frame, _ in traceback.walk_tb(error.__traceback__)]
        file = getattr(sys.modules.get(cls.__module__), "__file__", None)
        cause = describe_crash(error, file)
        if answering and not any(
            code in (place, cls.plan.__code__) or code.co_filename == file for code in ran
        ):
            cause = (
                f"{place.co_filename}, line {place.co_firstlineno}: place(self, request, ledger) must return"
                f" a Rejection, or a Placement of Routes of Hops ({type(error).__name__}: {error})"
            )
        raise SolverError(printable(f"{failure}: {cause}")) from error
