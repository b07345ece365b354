"""Reads a study that a user describes in YAML or JSON. See docs/studies.md."""

import math
from collections.abc import Iterator, Mapping
from functools import partial
from itertools import product
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import AfterValidator, Field, model_validator

from flowloom._report.model import Chart
from flowloom._studies.charts import WORDING, chart
from flowloom._studies.simulator import Workload
from flowloom._studies.study import Case, Positive, Range, Seeds, Several, Share, Size, Study
from flowloom._studies.traffic import Traffic, poisson, standing
from solvers.registry import create_solver
from topologies.built_in import built_in_network
from topologies.documents import lines_from, parse_json, parse_yaml
from topologies.errors import FieldError, FieldPath, InputError, located, unknown
from topologies.forms import Amount, Count, Form, Name, readable_up_to, validate
from topologies.limits import MAX_FLOWS, require_within
from topologies.load import load_network
from topologies.model import Network
from topologies.text import read_text

FORMAT_VERSION = 1

_MAX_CASES = 1000
_QUICK_SEEDS, _QUICK_REQUESTS = 2, 20
# The other figures come only from a built-in study's own probe.
_PLOTTABLE = [name for name in WORDING if not name.startswith(("small_", "large_", "front_"))]


def _plottable(name: str) -> str:
    if name not in _PLOTTABLE:
        raise ValueError(unknown("figure", name, _PLOTTABLE))
    return name


class _WorkloadForm(Form):
    requests: Size | None = None
    rate: Positive | None = None
    mean_lifetime: Positive | None = None
    horizon: Positive | None = None
    flows: Range[Size] = (1, 1)
    bandwidth_mbps: Range[Amount] = (1, 10)
    multicast_share: Share = 0
    destinations: Range[Annotated[Size, Field(ge=2)]] = (2, 4)
    delay_factor: Range[Annotated[Amount, Field(ge=1)]] | None = None
    qos_share: Share = 1

    @model_validator(mode="after")
    def _is_of_one_kind(self) -> Self:
        timing = [value is not None for value in (self.rate, self.mean_lifetime, self.horizon)]
        if any(timing) if self.requests else not all(timing):
            raise ValueError("give either requests, or all of rate, mean_lifetime and horizon")
        return self

    @property
    def expected_requests(self) -> float:
        return self.requests or (self.rate or 0) * (self.horizon or 0)


class _SolverForm(Form):
    name: Name
    label: Name | None = None
    parameters: dict[Name, Any] = {}

    @model_validator(mode="before")
    @classmethod
    def _from_name(cls, data: Any) -> Any:
        return {"name": data} if isinstance(data, str) else data


class _Version(Form, extra="ignore"):
    """Read first, since a later format may have fields that this one would call mistakes."""

    version: Annotated[Count, Field(ge=1), readable_up_to(FORMAT_VERSION)] = FORMAT_VERSION

    @classmethod
    def _is_mistake(cls, name: str, valid: list[str]) -> bool:
        return False


class _StudyForm(Form):
    version: Count = FORMAT_VERSION
    title: Name | None = None
    description: Annotated[str, Field(max_length=10_000)] = ""
    network: Annotated[str, Field(min_length=1, max_length=4096, pattern=r"^[^\x00]*$")]
    seeds: Seeds = 10
    workload: dict[Name, Any]
    solvers: Several[_SolverForm]
    sweep: Annotated[dict[Name, Several[Any]], Field(max_length=2)] = {}
    plots: Several[Annotated[Name, AfterValidator(_plottable)]] = ("accepted_pct", "hops", "cpu_ms")


def read_study(path: Path, changes: Mapping[str, object], quick: bool, encoding: str | None) -> Study:
    """``changes`` replace fields of the file, such as ``seeds`` or ``workload.horizon``."""
    notes: list[str] = []
    text = read_text(path, encoding, note=lambda note: notes.append(f"{path.name}: {note}"))
    with located(path):
        document = parse_json(text) if path.suffix.casefold() == ".json" else parse_yaml(text)
        with lines_from(text):
            validate(_Version, document)
            form = validate(_StudyForm, document)
            if quick:
                form = form.model_copy(update={"seeds": min(form.seeds, _QUICK_SEEDS)})
            form = _changed(form, changes)
            network = _network(form.network, path.parent, encoding)
            cases = list(_cases(form, network, quick))
    return Study(
        title=form.title or path.stem,
        description=form.description,
        seeds=form.seeds,
        settings=form.model_dump(),
        cases=cases,
        charts=list(_charts(form)),
        notes=[*notes, *(f"{form.network}: {note}" for note in network.notes)],
    )


def _changed(form: _StudyForm, changes: Mapping[str, object]) -> _StudyForm:
    document = form.model_dump()
    for key, value in changes.items():
        if not key.startswith("workload."):
            document[key] = value
        elif key in form.sweep:
            document["sweep"][key] = value
        else:
            document["workload"] = {**form.workload, key.removeprefix("workload."): value}
        with located(f"setting {key}"):
            form = validate(_StudyForm, document)
        document = form.model_dump()
    return form


def _network(source: str, folder: Path, encoding: str | None) -> Network:
    try:
        network = built_in_network(source) or load_network(folder / source, encoding)
    except InputError as error:
        raise FieldError(f"network: {error}", ("network",)) from None
    if len(network.nodes) < 2:
        raise FieldError(f"network: {source} has fewer than two nodes", ("network",))
    return network


def _cases(form: _StudyForm, network: Network, quick: bool) -> Iterator[Case]:
    labels = [solver.label or solver.name for solver in form.solvers]
    if repeated := [label for label in labels if labels.count(label) > 1]:
        raise FieldError(f"solvers: two are called {repeated[0]!r}; give each its own label", ("solvers",))
    owners = ["workload", *labels]
    for key in form.sweep:
        if (owner := key.rpartition(".")[0]) not in owners:
            hint = unknown("solver", owner, owners) if owner else "write workload.FIELD or SOLVER.PARAMETER"
            raise FieldError(f"sweep: {key}: {hint}", ("sweep", key))
    require_within(len(labels) * math.prod(map(len, form.sweep.values())), _MAX_CASES, "cases")
    for values in product(*form.sweep.values()):
        swept = dict(zip(form.sweep, values, strict=True))
        workload = _workload(form.workload, _owned(swept, "workload"), network, quick)
        for position, (solver, label) in enumerate(zip(form.solvers, labels, strict=True)):
            varied = _owned(swept, label)
            parameters = solver.parameters | varied
            _check_solver(solver.name, parameters, ("solvers", position))
            yield Case(
                labels={"solver": label, **{key: _shown(value) for key, value in swept.items()}},
                network=network,
                workload=workload,
                solver=solver.name,
                parameters=parameters,
            )


def _owned(swept: Mapping[str, object], owner: str) -> dict[str, object]:
    return {key.rpartition(".")[2]: value for key, value in swept.items() if key.rpartition(".")[0] == owner}


def _check_solver(name: str, parameters: Mapping[str, object], path: FieldPath) -> None:
    if "seed" in parameters:
        raise FieldError(f"solver {name}: the study sets its seed; use 'seeds'", path)
    try:
        create_solver(name, parameters)
    except InputError as error:
        raise FieldError(str(error), path) from None


def _workload(
    fixed: Mapping[str, object], swept: Mapping[str, object], network: Network, quick: bool
) -> partial[Workload]:
    try:
        form = validate(_WorkloadForm, {**fixed, **swept})
    except FieldError as error:
        field = error.path[0] if error.path else ""
        path = ("sweep", f"workload.{field}") if field in swept else ("workload", *error.path)
        raise FieldError(f"{path[0]}: {error}", path) from None
    if form.multicast_share and form.destinations[1] >= len(network.nodes):
        cause = f"{form.destinations[1]} are too many for a network of {len(network.nodes)} nodes"
        raise FieldError(f"workload: destinations: {cause}", ("workload", "destinations"))
    require_within(round(form.expected_requests * form.flows[1]), MAX_FLOWS, "flows in one run")
    traffic = Traffic(**form.model_dump(exclude={"requests", "rate", "mean_lifetime", "horizon"}))
    kept = min(1.0, _QUICK_REQUESTS / form.expected_requests) if quick else 1.0
    if form.requests:
        return partial(standing, traffic=traffic, requests=round(form.requests * kept))
    timing = form.model_dump(include={"rate", "mean_lifetime"})
    return partial(poisson, traffic=traffic, horizon=(form.horizon or 0) * kept, **timing)


def _shown(value: object) -> str | float:
    """YAML leaves numbers as text, but an axis needs them as numbers."""
    if isinstance(value, list):
        return " to ".join(map(str, value))
    try:
        return float(str(value)) if math.isfinite(float(str(value))) else str(value)
    except ValueError:
        return str(value).lower() if value is None or isinstance(value, bool) else str(value)


def _charts(form: _StudyForm) -> Iterator[Chart]:
    x, *panel = form.sweep or ["solver"]
    for column in form.plots:
        series = "solver" if form.sweep else None
        yield chart(column, f"by {x}", x=x, x_label=x, series=series, panel=next(iter(panel), None))
