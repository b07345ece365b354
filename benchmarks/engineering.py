"""Measures the planner of pair routes: on measured traffic against the optimum, and on large networks.

The folder holds the series of Abilene and GEANT.
"""

import argparse
import resource
import sys
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import TypeVar

import numpy as np

import flowloom
from benchmarks import report
from solvers.engineering.auto import RECENT
from solvers.engineering.linear import best_weights
from solvers.engineering.methods import K, method_named
from solvers.engineering.model import Model, Routing
from solvers.engineering.paths import Floats, Paths

# The files, what turns their rates into bit/s, and the targets.
_SERIES = {
    "Abilene": ("Abilene", "AbileneTM", 800 / 300, {"standing": 1.3, "auto": 1.06}),
    "GEANT": ("GEANT.json", "GEANT.hist", 1, {"standing": 1.6, "auto": 1.04}),
}
_BASELINES = "ecmp", "ospf", "k-paths", "last-matrix"
_LARGE, _LARGEST = "waxman:100", "waxman:300"

T = TypeVar("T")


def _timed(work: Callable[[], T]) -> tuple[T, float]:
    started = time.process_time()
    return work(), time.process_time() - started


def _mean_peak(routing: Routing, series: Floats) -> float:
    return float(np.mean([routing.loads(matrix).max() for matrix in series]))


def _measured(folder: Path, name: str, stride: int) -> bool:
    network_file, series_file, scale, targets = _SERIES[name]
    model = Model(flowloom.load_network(folder / network_file))
    series = flowloom.load_traffic(
        folder / series_file, model.network, fields={"bandwidth": ":bps"}, scale=scale
    )
    steps = range(RECENT, len(series), stride)

    def peaks(method_name: str) -> Floats:
        method = method_named(method_name)
        plan = method.succession(0) if method.succession else method.plan
        plans = (plan(model, series[: step + method.foresees]) for step in steps)
        return np.array([each.loads(series[step]).max() for each, step in zip(plans, steps, strict=True)])

    least, holds = peaks("optimum"), []
    report.note(name, f"the fullest link over the optimum, as a mean of {len(steps)} steps")
    for method in (*_BASELINES, *targets):
        ratio = float(np.mean(peaks(method) / least))
        if method in targets:
            holds.append(report.at_most(f"  {method}", ratio, targets[method]))
        else:
            report.note(f"  {method}", f"{ratio:.2f}x")
    if (published := folder / f"{name}.opt").exists():
        error = np.abs(least / np.loadtxt(published)[steps] - 1).max()
        holds.append(report.at_most("  optimum, off the published one", 100 * error, 0.1, "%"))
    return all(holds)


def _beside_highs() -> bool:
    """HiGHS is given its paths, and uses its interior point method, which is the faster here.

    Over the plan's own paths it shows how good the weights are. The planner has then done its search for it.
    """
    network = flowloom.load_network(_LARGE)
    series = flowloom.load_traffic(f"gravity:{RECENT}", network)
    routing, seconds = _timed(lambda: method_named("auto").plan(Model(network), series))
    model, peak, holds = routing.model, _mean_peak(routing, series), []
    report.note(_LARGE, f"{seconds:.2f} s, to {peak:.4f} from {_mean_peak(model.standing, series):.3f}")
    own = Paths.joined(routing.paths, model.standing.rest.all_paths[0])
    for label, paths in (("the plan's own paths", own), (f"the {K} best paths", model.k_paths(K))):
        solution, highs_s = _timed(partial(best_weights, model, paths, series, "highs-ipm"))
        text = f"{highs_s:.1f} s, which is {highs_s / seconds:.1f}x, to {solution.mean_peak:.4f}"
        report.note(f"  HiGHS over {label}", text)
        holds.append(
            report.at_most("    the plan is fuller by", 100 * (peak / solution.mean_peak - 1), 1, "%")
        )
    holds.append(report.at_least("    the plan is faster by", highs_s / seconds, 10))
    return all(holds)


def _largest() -> bool:
    """The whole public call, with its dictionaries. It runs first, so that the process's peak is its own."""
    network = flowloom.load_network(_LARGEST)
    series = flowloom.load_traffic(f"gravity:{RECENT}", network)
    routes, seconds = _timed(lambda: flowloom.plan_routes(network, series))
    megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    report.note(_LARGEST, f"{len(routes):,} routes")
    return all(
        [report.at_most("  time", seconds, 10, " s"), report.at_most("  memory", megabytes, 1000, " MB")]
    )


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.engineering", description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--stride", type=int, default=1, help="judge only every Nth step of a series")
    options = parser.parse_args()
    holds = [
        _largest(),
        _beside_highs(),
        *(_measured(options.folder, name, options.stride) for name in _SERIES),
    ]
    return int(not all(holds))


if __name__ == "__main__":
    sys.exit(main())
