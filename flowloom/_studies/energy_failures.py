"""What sleeping links cost in reliability, which Fernández-Fernández et al. leave as future work."""

import operator
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import product
from statistics import fmean

from flowloom._loading import load_network
from flowloom._report.estimates import matching
from flowloom._report.model import Chart, Row, Target
from flowloom._studies.charts import chart
from flowloom._studies.measures import measure
from flowloom._studies.outages import mbps_of, outages
from flowloom._studies.settings import Settings, Several, Size
from flowloom._studies.simulator import Workload, awake_links, simulate
from flowloom._studies.study import Case, Study
from flowloom._studies.targets import against_each, everywhere
from flowloom._studies.workloads import saving_flows
from solvers.ledger import Ledger
from solvers.solver import Solver
from solvers.usage import placement_usage
from topologies.model import Network

_SAVING, _SPARING = "auto energy=true", "auto spare_links=true"
_PUBLISHED: dict[str, dict[str, object]] = {
    "spea2": {"controllers": 0},
    "active-links": {},
    "active-links paths=50": {"paths": 50},
}
_OTHERS = _PUBLISHED | {"auto": {}, _SAVING: {"energy": True}}
_SOLVERS = _OTHERS | {_SPARING: {"energy": True, "spare_links": True}}
_PARTS = {"unbounded": "without delay bounds", "bounded": "with delay bounds"}


class EnergyFailuresSettings(Settings):
    flows: Several[Size] = (10, 20, 40)


QUICK = {"seeds": 2, "flows": (3, 6)}


def study(settings: EnergyFailuresSettings) -> Study:
    return Study(
        title="What sleeping links cost in reliability",
        description="A set of best-effort flows is placed, idle links sleep, and each link then fails alone."
        " auto repairs the flows that were hit, whichever solver placed them. Traffic is stranded if it finds"
        " no way over the links that are awake, and lost if waking links does not help. No solver routes"
        " control traffic here. spare_links=true goes with energy=true.",
        seeds=settings.seeds,
        settings=settings.model_dump(),
        cases=list(_cases(settings)),
        charts=list(_charts()),
        targets=_targets,
    )


def _cases(settings: EnergyFailuresSettings) -> Iterator[Case]:
    networks = map(load_network, ("abilene", "goodnet", "sprint"))
    for part, network, flows, label in product(_PARTS, networks, settings.flows, _SOLVERS):
        yield Case(
            labels={"solver": label, "part": part, "network": network.name, "flows": flows},
            network=network,
            workload=partial(saving_flows, flows=flows, bounded=part == "bounded"),
            solver=label.split()[0],
            parameters=_SOLVERS[label],
            probe=_with_each_failure,
        )


def _with_each_failure(name: str, solver: Solver, network: Network, workload: Workload) -> list[Row]:
    """One row for the run, and one for each link. The means are over all links, asleep or not."""
    run, ledger = simulate(name, solver, network, workload), Ledger(network)
    for request, placement in run.placed:
        ledger.book(placement_usage(network, request, placement))
    found = list(outages(run.placed, ledger, awake_links(solver, ledger)))
    one_pct = mbps_of([request for request, _ in run.placed]) / 100 or 1
    figures = {
        "hit_pct": fmean(outage.hit_mbps for outage in found) / one_pct,
        "stranded_pct": fmean(outage.stranded_mbps for outage in found) / one_pct,
        "worst_stranded_pct": max(outage.stranded_mbps for outage in found) / one_pct,
        "lost_pct": fmean(outage.lost_mbps for outage in found) / one_pct,
        "mean_links_woken": fmean(outage.links_woken for outage in found),
    }
    return [measure(run) | figures, *(outage._asdict() for outage in found)]


def _charts() -> Iterator[Chart]:
    columns = "asleep_pct", "stranded_pct", "worst_stranded_pct", "lost_pct", "mean_links_woken"
    for part, subject in _PARTS.items():
        compared = partial(chart, x="flows", x_label="Flows", series="solver", panel="network", part=part)
        yield replace(
            compared("stranded_pct", f"against links asleep, {subject}"),
            name=f"{part}-trade-off",
            x_label="Links asleep (%), for each number of flows",
            x_mean_of="asleep_pct",
        )
        yield from (compared(column, subject) for column in columns)


def _targets(rows: Sequence[Row]) -> list[Target]:
    against = partial(against_each, per=["part", "network", "flows"])
    return [
        *(
            everywhere(
                f"{subject}, {_SPARING} strands a smaller share (%) than each other solver",
                against(matching(rows, {"part": part}), "stranded_pct", _OTHERS, ours=_SPARING),
                operator.lt,
            )
            for part, subject in _PARTS.items()
        ),
        everywhere(
            f"{_SPARING} wakes fewer links after a failure than each other solver",
            against(rows, "mean_links_woken", _OTHERS, ours=_SPARING),
            operator.lt,
        ),
        everywhere(
            f"{_SPARING} leaves at least plain auto's share (%) of links asleep",
            against(rows, "asleep_pct", ["auto"], ours=_SPARING),
            operator.ge,
        ),
        everywhere(
            f"{_SAVING} leaves at least each published method's share (%) of links asleep",
            against(rows, "asleep_pct", _PUBLISHED, ours=_SAVING),
            operator.ge,
        ),
    ]
