"""What a study is: cases, each run once per seed, and how their rows are shown."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Annotated, TypeVar

from pydantic import AfterValidator, BeforeValidator, Field

from flowloom._report.model import Chart, Row, Target
from flowloom._studies.measures import measure
from flowloom._studies.simulator import Workload, simulate
from flowloom._studies.workloads import FIRST_TUNING_SEED
from solvers.solver import Solver
from topologies.forms import Amount, Count, Form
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


def _distinct(values: tuple[object, ...]) -> tuple[object, ...]:
    if not values:
        raise ValueError("is empty")
    if repeated := [value for position, value in enumerate(values) if value in values[:position]]:
        raise ValueError(f"{repeated[0]!r} is given twice")
    return values


def _listed(value: object) -> object:
    return value if isinstance(value, list | tuple) else [value]


def _ends(value: object) -> object:
    return value if isinstance(value, list | tuple) else (value, value)


def _rising(ends: tuple[float, float]) -> tuple[float, float]:
    if ends[0] > ends[1]:
        raise ValueError(f"the range runs backwards, from {ends[0]:g} to {ends[1]:g}")
    return ends


_Value = TypeVar("_Value")
# One value, or a list of different ones.
Several = Annotated[
    tuple[_Value, ...], Field(max_length=1000), BeforeValidator(_listed), AfterValidator(_distinct)
]
# One value, or the least and the most.
Range = Annotated[tuple[_Value, _Value], BeforeValidator(_ends), AfterValidator(_rising)]
Positive = Annotated[Amount, Field(ge=1e-6)]
Share = Annotated[Amount, Field(le=1)]
Size = Annotated[Count, Field(ge=1, le=100_000)]
Seeds = Annotated[Count, Field(ge=1, lt=FIRST_TUNING_SEED)]


class Settings(Form):
    """What the command line may change about a study."""

    field_noun = "setting"

    seeds: Seeds = 10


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
