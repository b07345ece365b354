"""Reads a study that a user describes in YAML or JSON. See docs/tasks/studies.md."""

import math
from collections.abc import Iterator, Mapping
from functools import partial
from itertools import product
from pathlib import Path

from flowloom._report.model import Chart
from flowloom._studies.charts import chart
from flowloom._studies.simulator import Workload
from flowloom._studies.study import Case, Study
from flowloom._studies.study_forms import StudyForm, Version, WorkloadForm
from flowloom._studies.traffic import Traffic, poisson, standing
from solvers.admission import unsupported
from solvers.registry import create_solver
from solvers.solver import Feature
from topologies.built_in import built_in_network
from topologies.documents import lines_from, parse_json, parse_yaml
from topologies.errors import FieldError, FieldPath, InputError, located, unknown
from topologies.forms import validate
from topologies.limits import MAX_FLOWS, require_within
from topologies.load import load_network
from topologies.model import Network
from topologies.text import read_text

_MAX_CASES = 1000
_QUICK_SEEDS, _QUICK_REQUESTS = 2, 20


def read_study(path: Path, changes: Mapping[str, object], quick: bool, encoding: str | None) -> Study:
    """``changes`` replace fields of the file, such as ``seeds`` or ``workload.horizon``."""
    notes: list[str] = []
    text = read_text(path, encoding, note=lambda note: notes.append(f"{path.name}: {note}"))
    with located(path):
        document = parse_json(text) if path.suffix.casefold() == ".json" else parse_yaml(text)
        with lines_from(text):
            validate(Version, document)
            form = validate(StudyForm, document)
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


def _changed(form: StudyForm, changes: Mapping[str, object]) -> StudyForm:
    document = form.model_dump()
    for key, value in changes.items():
        if not key.startswith("workload."):
            document[key] = value
        elif key in form.sweep:
            document["sweep"][key] = value
        else:
            document["workload"] = {**form.workload, key.removeprefix("workload."): value}
        with located(f"setting {key}"):
            form = validate(StudyForm, document)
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


def _cases(form: StudyForm, network: Network, quick: bool) -> Iterator[Case]:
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
            parameters = solver.parameters | _owned(swept, label)
            needs = _always_needed(network, workload.keywords["traffic"])
            _check_solver(solver.name, parameters, needs, ("solvers", position))
            yield Case(
                labels={"solver": label, **{key: _shown(value) for key, value in swept.items()}},
                network=network,
                workload=workload,
                solver=solver.name,
                parameters=parameters,
            )


def _owned(swept: Mapping[str, object], owner: str) -> dict[str, object]:
    return {key.rpartition(".")[2]: value for key, value in swept.items() if key.rpartition(".")[0] == owner}


def _always_needed(network: Network, traffic: Traffic) -> list[Feature]:
    needs = {
        Feature.MULTICAST: traffic.multicast_share == 1,
        Feature.DELAY_BOUNDS: traffic.delay_factor is not None,
        Feature.WIRELESS: bool(network.cliques),
    }
    return [feature for feature, needed in needs.items() if needed]


def _check_solver(name: str, parameters: Mapping[str, object], needs: list[Feature], path: FieldPath) -> None:
    if "seed" in parameters:
        raise FieldError(f"solver {name}: the study sets its seed; use 'seeds'", path)
    try:
        solver = create_solver(name, parameters)
    except InputError as error:
        raise FieldError(str(error), path) from None
    if refusal := unsupported(name, solver, needs):
        raise FieldError(f"{refusal}, so it would refuse every request", path)


def _workload(
    fixed: Mapping[str, object], swept: Mapping[str, object], network: Network, quick: bool
) -> partial[Workload]:
    try:
        form = validate(WorkloadForm, {**fixed, **swept})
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


def _charts(form: StudyForm) -> Iterator[Chart]:
    x, *panel = form.sweep or ["solver"]
    for column in form.plots:
        series = "solver" if form.sweep else None
        yield chart(column, f"by {x}", x=x, x_label=x, series=series, panel=next(iter(panel), None))
