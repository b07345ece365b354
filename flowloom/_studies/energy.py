"""The evaluation of Fernández-Fernández et al., section IV."""

import operator
from collections.abc import Iterator, Sequence
from functools import partial

from flowloom._loading import load_requests
from flowloom._report.estimates import matching
from flowloom._report.model import Chart, Row, Target
from flowloom._studies.charts import chart
from flowloom._studies.measures import mean
from flowloom._studies.settings import Positive, Seeds, Settings, Several, Share, Size
from flowloom._studies.simulator import Workload
from flowloom._studies.study import Case, Study
from flowloom._studies.targets import everywhere, faster, pairings
from flowloom._studies.workloads import abilene_matrix, energy_network, matrix_demands, timely_demands
from solvers.energy.front import Front, Score
from solvers.energy.in_band import InBandSolver
from solvers.energy.pareto_exact import ParetoExact
from solvers.ledger import Ledger
from solvers.offline import place_all
from solvers.solver import Solver
from topologies.errors import InputError, located
from topologies.model import Network

# Ten times what the exact model may be off by.
_QUALITY_TOLERANCE = 1e-5
_FIXED_PATHS = "mod-spr detour=false"
_SOLVERS: dict[str, dict[str, object]] = {
    "auto": {"energy": True},
    "spea2": {},
    "mod-spr": {},
    _FIXED_PATHS: {"detour": False},
    "pareto-exact": {},
}


class EnergySettings(Settings):
    seeds: Seeds = 30
    qos_shares: Several[Share] = (0.0, 0.5, 1.0)
    demands: Size = 250
    matrix: str | None = None
    matrix_scale: Positive = 1.0
    matrix_demands: Size | None = None
    front_demands: Size = 20


QUICK = {"seeds": 2, "demands": 6, "matrix_demands": 6, "front_demands": 3}


def study(settings: EnergySettings) -> Study:
    return Study(
        title="Energy and QoS with in-band control",
        description="Demands arrive one by one and stay, on Abilene with one in-band controller, as in"
        " Fernández-Fernández et al. They come from its traffic matrix, or are generated. Links asleep are"
        " counted after the last demand. auto runs with energy=true.",
        seeds=settings.seeds,
        settings=settings.model_dump(),
        cases=list(_cases(settings)),
        charts=list(_charts()),
        targets=_targets,
    )


def _cases(settings: EnergySettings) -> Iterator[Case]:
    network = energy_network()
    with located("matrix"):
        source = abilene_matrix(network) if settings.matrix is None else settings.matrix
        matrix = load_requests(source, network, scale=settings.matrix_scale)
        if not matrix or any(len(flow.destinations) != 1 for request in matrix for flow in request.flows):
            raise InputError(f"{settings.matrix}: needs demands, each from one node to one other")
    workloads = {
        "matrix": partial(matrix_demands, matrix=matrix, demands=settings.matrix_demands),
        "generated": partial(timely_demands, demands=settings.demands),
    }
    for label, parameters in _SOLVERS.items():
        for name, workload in workloads.items():
            for share in settings.qos_shares:
                yield Case(
                    labels={"solver": label, "part": "demands", "workload": name, "qos_share": share},
                    network=network,
                    workload=partial(workload, qos_share=share),
                    solver=label.split()[0],
                    parameters=parameters,
                )
    for solver in ("spea2", "mod-spr"):
        first = partial(timely_demands, qos_share=0.5, demands=settings.front_demands)
        yield Case(labels={"part": "fronts"}, network=network, workload=first, solver=solver, probe=_fronts)


def _fronts(name: str, solver: Solver, network: Network, workload: Workload) -> list[Row]:
    """Before each demand is placed, set the solver's front beside the exact one on the same ledger."""
    assert isinstance(solver, InBandSolver)
    ledger, exact = Ledger(network), ParetoExact(time_limit_s=120)
    sizes: list[float] = []
    found: list[float] = []
    unproved = 0
    for request in workload.requests:
        best, own = (finder.front(request.flows[0], ledger) for finder in (exact, solver))
        if isinstance(best, Front):
            scores = [solution.score for solution in own.solutions] if isinstance(own, Front) else []
            found += (100.0 * _attained(solution.score, scores) for solution in best.solutions)
            sizes.append(len(best.solutions))
            unproved += bool(best.gap)
        next(place_all(name, solver, [request], ledger))
    return [{"unproved": unproved, "front_size": mean(sizes), "front_found_pct": mean(found)}]


def _attained(best: Score, scores: Sequence[Score]) -> bool:
    eased = Score(best.quality + _QUALITY_TOLERANCE, best.links_woken)
    return any(score.dominates(eased) for score in scores)


def _charts() -> Iterator[Chart]:
    for column in ("asleep_pct", "control_stretch_hops", "accepted_pct", "cpu_ms"):
        yield chart(
            column,
            "on Abilene",
            x="qos_share",
            x_label="Share of QoS demands",
            series="solver",
            panel="workload",
            part="demands",
            bars=True,
        )
    yield chart("front_found_pct", "that each method finds", x="solver", x_label="Solver", part="fronts")


def _targets(rows: Sequence[Row]) -> list[Target]:
    """SPEA2 gives up energy for QoS by design, so links asleep are compared only where no demand has QoS."""
    demands = matching(rows, {"part": "demands"})
    against = partial(pairings, rival="spea2", per=["workload", "qos_share"])
    return [
        everywhere(
            "without QoS demands, auto leaves at least SPEA2's share (%) of links asleep",
            against(matching(demands, {"qos_share": 0}), "asleep_pct"),
            operator.ge,
        ),
        everywhere(
            "auto accepts at least as many demands as SPEA2", against(demands, "accepted"), operator.ge
        ),
        faster("auto takes at most 1/50 of SPEA2's time", against(demands, "cpu_ms"), 50),
        everywhere(
            "SPEA2 accepts more generated demands than Mod-SPR without detours",
            against(
                matching(demands, {"workload": "generated"}), "accepted", rival=_FIXED_PATHS, ours="spea2"
            ),
            operator.gt,
        ),
    ]
