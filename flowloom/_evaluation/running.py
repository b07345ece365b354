"""``flowloom.evaluate``: shares out the steps, and gathers the figures.

See docs/tutorials/routing-methods.md.
"""

import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from concurrent.futures import Executor, as_completed
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
from numbers import Real
from pathlib import Path
from typing import Any

from flowloom._evaluation.judging import Conditions, Figures, Judge, judge_apart
from flowloom._loading import NetworkSource, load_network, load_traffic, log
from flowloom._planning import MethodSource, find_method
from flowloom._studies.progress import progress as progress_bar
from flowloom._studies.workers import cluster_workers, local_workers, lost_workers_named
from solvers.engineering.methods import Method
from solvers.method_registry import BUILT_IN_METHODS
from topologies.errors import InputError, printable, unknown
from topologies.model import Network
from topologies.series.load import TrafficSource
from topologies.series.model import Series

FORMAT_VERSION = 1
BASELINES = ("optimum", "ecmp", "ospf", "k-paths", "last-matrix", "auto")
_STEPS_PER_JOB = 48

Methods = MethodSource | Iterable[MethodSource] | Mapping[str, MethodSource]


def evaluate(
    network: Network | NetworkSource,
    traffic: TrafficSource,
    methods: Methods = BASELINES,
    *,
    scale: float = 1.0,
    fields: Mapping[str, str] | None = None,
    fail: Iterable[str] = (),
    failures: bool = False,
    threshold: float = 0.0,
    out: str | os.PathLike[str] | None = None,
    workers: int = 1,
    scheduler: str | None = None,
    progress: bool = False,
) -> dict[str, Any]:
    """Judge routing methods on a series, and return what ``flowloom evaluate --json`` prints.

    A method is a name, a function of the network and the history, or ``FILE.py[:FUNCTION]``. It sees only
    the steps before the one that it is judged on. The links in ``fail`` are down throughout, and with
    ``failures`` each link also fails in turn. ``threshold`` is the ``engineering_threshold`` for ``auto``.
    ``out`` is a folder for CSV, plots and a report.
    """
    network = network if isinstance(network, Network) else load_network(network, fields=fields)
    series = load_traffic(traffic, network, scale=scale, fields=fields)
    conditions = Conditions(network, [fail] if isinstance(fail, str) else list(fail), failures, threshold)
    if not (isinstance(threshold, Real) and 0 <= threshold <= 1):
        raise InputError(f"threshold must be a share of a link's capacity, from 0 to 1, not {threshold!r}")
    for link in conditions.failed:
        if link not in network.link:
            raise InputError(unknown("link", link, network.link))
    if not network.links:
        raise InputError(f"{network.name} has no links, so there is nothing to route")
    chosen, notes = _by_name(methods), list[str]()
    if network.channels:
        notes.append("the model gives each wireless link its whole channel, as if no link interfered")
    wanted = {"optimum": find_method("optimum"), **chosen}
    with _workers(workers, scheduler) as executor, lost_workers_named() if executor else nullcontext():
        total = len(wanted) * len(series)
        with progress_bar(0, total, "steps") if progress else nullcontext(lambda: None) as advance:
            steps = _judge_all(conditions, wanted, series, executor, advance, notes.append)
    for note in notes:
        log.warning(printable(note))
    least = [figures["highest_load"] for figures in steps["optimum"]]
    result = {
        "version": FORMAT_VERSION,
        "network": network.name,
        "steps": len(series),
        "least_possible_load": least,
        "methods": {name: _columns(steps[name], least) for name in chosen},
        "notes": notes,
    }
    if out is not None:
        from flowloom._evaluation.reporting import write_evaluation

        settings = {"scale": scale, "fail": conditions.failed, "threshold": threshold}
        write_evaluation(result, Path(out), "flowloom.evaluate(...)", settings)
    return result


def _by_name(methods: Methods) -> dict[str, Method]:
    if isinstance(methods, Mapping):
        named = [(str(name), find_method(source)) for name, source in methods.items()]
    else:
        sources = [methods] if isinstance(methods, str | os.PathLike) or callable(methods) else methods
        named = [(method.name, method) for method in map(find_method, dict.fromkeys(sources))]
    for place, (name, method) in enumerate(named):
        if name in dict(named[:place]) or (name in BUILT_IN_METHODS and method is not find_method(name)):
            raise InputError(f"two methods are called {name!r}; rename your file or function")
    if not named:
        raise InputError("give at least one method")
    return {name: replace(method, name=name) for name, method in named}


def _workers(count: int, scheduler: str | None) -> AbstractContextManager[Executor | None]:
    if scheduler is not None:
        return cluster_workers(scheduler)
    return local_workers(count) if count > 1 else nullcontext()


def _judge_all(
    conditions: Conditions,
    methods: Mapping[str, Method],
    series: Series,
    executor: Executor | None,
    advance: Callable[[], None],
    note: Callable[[str], None],
) -> dict[str, list[Figures]]:
    """A method that may keep state takes its steps in order, in this process. A user's fails early."""
    own = [name for name in methods if name not in BUILT_IN_METHODS]
    own += [name for name in methods if name in BUILT_IN_METHODS and methods[name].succession]
    built_in = [name for name in methods if name not in own]
    steps: dict[str, list[Figures]] = {name: [{} for _ in series] for name in methods}
    jobs, judge = {}, Judge(conditions)
    if executor is not None:
        for name in built_in:
            for start in range(0, len(series), _STEPS_PER_JOB):
                first = max(0, start - 2)  # The step before is planned too, and these look back by one.
                part = series[first : start + _STEPS_PER_JOB]
                jobs[executor.submit(judge_apart, conditions, name, part, start - first)] = name, start
    for name in own if jobs else own + built_in:
        for step, figures in enumerate(judge.steps(methods[name], series, 0, note)):
            steps[name][step] = figures
            advance()
    for job in as_completed(jobs):
        name, start = jobs[job]
        for step, figures in enumerate(job.result(), start):
            steps[name][step] = figures
            advance()
    return steps


def _columns(steps: Sequence[Figures], least: Sequence[float]) -> dict[str, list[float]]:
    columns = {name: [figures[name] for figures in steps] for name in steps[0]}
    loads = columns["highest_load"]
    ratios = [load / best if best else 1.0 for load, best in zip(loads, least, strict=True)]
    return {"highest_load": loads, "over_optimum": ratios} | columns
