"""One case on one seed: the unit of work that is handed out, kept and resumed."""

import hashlib
import inspect
from collections.abc import Iterator
from dataclasses import dataclass, fields
from functools import cache
from importlib.metadata import version
from pathlib import Path

from flowloom._report.model import Row
from flowloom._studies.study import Case, Study
from solvers.plugins import describe_crash
from solvers.registry import create_solver, solver_class
from topologies.errors import InputError, printable
from topologies.model import Link, Network, Node

# Kept journals are keyed by these fields. A later one counts only where a network uses it.
_FIRST_FIELDS = {
    Network: ("name", "nodes", "links", "directed", "channels", "cliques", "controllers", "notes"),
    Node: ("id", "flow_table", "group_table", "cost", "position"),
    Link: ("id", "source", "target", "capacity_mbps", "delay_ms", "cost", "channel"),
}


class StudyError(RuntimeError):
    """A run failed. The message names the cause and can be shown as it is."""


@dataclass(frozen=True)
class Job:
    """``key`` digests all that the rows depend on, so equal jobs run once and changed ones run again."""

    key: str
    case: Case
    seed: int


def jobs_of(study: Study) -> Iterator[Job]:
    for case in study.cases:
        workload = case.workload.func.__name__, sorted(case.workload.keywords.items())
        solver = case.solver, sorted(case.parameters.items()), _code_of(case.solver)
        digest = hashlib.sha256(_spelt((case.network, workload, solver, case.probe.__name__)).encode())
        for seed in range(1, study.seeds + 1):
            yield Job(f"{digest.hexdigest()[:24]}-{seed}", case, seed)


def _spelt(value: object) -> str:
    """As ``repr``, less the later fields that have their defaults."""
    if type(value) is tuple:
        return f"({', '.join(map(_spelt, value))}{',' * (len(value) == 1)})"
    if not isinstance(value, Network | Node | Link):
        return repr(value)
    first = _FIRST_FIELDS[type(value)]
    used = [f.name for f in fields(value) if f.name in first or getattr(value, f.name) != f.default]
    return f"{type(value).__name__}({', '.join(f'{name}={_spelt(getattr(value, name))}' for name in used)})"


@cache
def _code_of(solver: str) -> tuple[str, bytes]:
    """Flowloom's solvers change with its version, and a user's with its file."""
    cls = solver_class(solver)
    own = cls.__module__.startswith("solvers.")
    return version("flowloom"), b"" if own else Path(inspect.getfile(cls)).read_bytes()


def perform(job: Job) -> list[Row]:
    """Run in a worker. The seed draws the workload and the solver's own choices."""
    case = job.case
    try:
        solver = create_solver(case.solver, {**case.parameters, "seed": job.seed})
        return case.probe(case.solver, solver, case.network, case.workload(case.network, job.seed))
    except InputError:
        raise
    except (Exception, SystemExit) as error:
        cause = describe_crash(error, inspect.getfile(solver_class(case.solver)))
        raise StudyError(printable(f"solver {case.solver} failed on seed {job.seed}: {cause}")) from None
