"""What a study is: cases, each run once per seed, and how their rows are shown."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial

from flowloom._report.model import Chart, Row, Target
from flowloom._studies.measures import measure
from flowloom._studies.simulator import Workload, simulate
from solvers.solver import Solver
from topologies.model import Network

Probe = Callable[[str, Solver, Network, Workload], list[Row]]


def simulated(name: str, solver: Solver, network: Network, workload: Workload) -> list[Row]:
    return [measure(simulate(name, solver, network, workload))]


@dataclass(frozen=True, kw_only=True)
class Case:
    """One solver on one workload, which is called with the network and a seed.

    ``probe`` runs it and returns what it measured. ``labels`` are the first columns of those rows.
    """

    labels: Row
    network: Network
    workload: partial[Workload]
    solver: str
    parameters: Mapping[str, object] = field(default_factory=dict)
    probe: Probe = simulated


@dataclass(frozen=True, kw_only=True)
class Study:
    """It runs on the seeds from 1 to ``seeds``. ``settings`` go into the report, so that it can be redone."""

    title: str
    description: str
    seeds: int
    settings: Mapping[str, object]
    cases: Sequence[Case]
    charts: Sequence[Chart]
    notes: Sequence[str] = ()
    targets: Callable[[Sequence[Row]], list[Target]] = lambda rows: []
