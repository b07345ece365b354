"""The experiment ``engineering``. Its matrices are scaled here, since the lab may not use the solvers."""

from collections.abc import Callable, Iterator, Sequence

from flowloom._loading import load_network, load_traffic
from flowloom._report.estimates import matching, numbers
from flowloom._report.model import Row, Target
from mininet_scripts.experiments import engineering, steering
from mininet_scripts.experiments.engineering import LONG_FLOWS, SETTLING_S, SHORT_FLOWS, TCP
from mininet_scripts.experiments.notebook import Notebook
from solvers.engineering.linear import optimum
from solvers.engineering.model import Model
from topologies.model import Network
from topologies.series.model import Series

_NETWORK, _OPTIMUM = "abilene,capacity_mbps=10", 0.8
_LEAST_DELIVERED, _HIGHEST_LOAD, _LEAST_TCP = 99.5, 0.9, 95
_LONGEST_CHANGE_S, _LONGEST_GAP_MS = 1, 50


def run(notebook: Notebook, quick: bool) -> None:
    network, watching_s = load_network(_NETWORK), 5 if quick else 20
    notebook.note(
        f"Matrices are scaled so that the best routes would fill the fullest link to {_OPTIMUM:.0%}. "
        f"Traffic is judged for {watching_s} s, from {SETTLING_S} s after its start."
    )
    names = (f"gravity:1,seed={seed}" for seed in range(1 if quick else 4))
    matrices = {name: scaled(network, load_traffic(name, network)[0]) for name in names}
    engineering.replay_matrices(notebook, network, matrices, watching_s)
    controls, seeds = engineering.congestion_controls(), range(1 if quick else 10)
    for control in controls:
        engineering.permute_tcp(notebook, control, seeds, watching_s)
    engineering.permute_tcp(notebook, controls[-1], seeds, watching_s, limits_hosts=True)
    steering.change_all_pairs(notebook, 2 if quick else 10)
    steering.fall_back(notebook, 1 if quick else 5)


def scaled(network: Network, matrix: Series) -> Series:
    result: Series = matrix * (_OPTIMUM / optimum(Model(network), matrix).loads(matrix).max())
    return result


def targets(rows: Sequence[Row]) -> list[Target]:
    return [*relief_targets(rows), *_steering_targets(rows)]


def relief_targets(rows: Sequence[Row]) -> Iterator[Target]:
    """Each is followed by what the same traffic gets with ``engineering = off``."""

    def judged(traffic: str, claim: str, column: str, holds: Callable[[float], bool]) -> Target:
        ours, off = (
            numbers(matching(rows, {"traffic": traffic, "engineering": method}), column)
            for method in engineering.METHODS
        )
        baseline = f"; {_span(off)} without engineering" if off and column != "later_changes" else ""
        return Target(f"{traffic}: {claim}", _span(ours) + baseline, all(map(holds, ours)) if ours else None)

    for traffic in (LONG_FLOWS, SHORT_FLOWS):
        claim = f"at least {_LEAST_DELIVERED}% is delivered"
        yield judged(traffic, claim, "delivered_percent", lambda percent: percent >= _LEAST_DELIVERED)
        claim = f"the fullest link is at most {_HIGHEST_LOAD:.2f}"
        yield judged(traffic, claim, "highest_load", lambda load: load <= _HIGHEST_LOAD)
    kinds = dict.fromkeys(str(row.get("traffic")) for row in rows)
    permutations = [traffic for traffic in kinds if traffic.startswith(TCP)]
    for traffic in permutations:
        claim = f"the flows get {_LEAST_TCP}% of the full rate"
        yield judged(traffic, claim, "delivered_percent", lambda percent: percent >= _LEAST_TCP)
    for traffic in (LONG_FLOWS, SHORT_FLOWS, *permutations):
        yield judged(
            traffic, "steady traffic causes no further moves", "later_changes", lambda count: not count
        )


def _steering_targets(rows: Sequence[Row]) -> Iterator[Target]:
    changes = matching(rows, {"trial": steering.CHANGE})
    for carrier in dict.fromkeys(row["carrier"] for row in changes):
        seconds = numbers(matching(changes, {"carrier": carrier}), "change_s")
        claim = (
            f"The routes of all {changes[0]['pairs']} pairs change within {_LONGEST_CHANGE_S} s ({carrier})"
        )
        yield Target(claim, f"{_span(seconds)} s", max(seconds) <= _LONGEST_CHANGE_S)
    arrived = numbers(changes, "arrived_percent")
    yield Target("No packet is lost while they change", f"{min(arrived):.3f}% arrived", min(arrived) == 100)
    for controller in ("alive", "dead"):
        gaps = numbers(matching(rows, {"trial": steering.FALLBACK, "controller": controller}), "gap_ms")
        claim = f"With the controller {controller}, a route falls back within {_LONGEST_GAP_MS} ms"
        yield Target(claim, f"{_span(gaps)} ms", max(gaps) <= _LONGEST_GAP_MS)


def _span(values: Sequence[float]) -> str:
    return " to ".join(dict.fromkeys(f"{bound(values):.4g}" for bound in (min, max))) if values else "not run"
