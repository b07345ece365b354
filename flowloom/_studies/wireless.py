"""The evaluation of Chen et al., section 6."""

import operator
from collections.abc import Iterator, Sequence
from functools import partial
from typing import Literal

from flowloom._report.estimates import matching
from flowloom._report.model import Chart, Row, Target
from flowloom._studies.charts import chart
from flowloom._studies.measures import mean, measure, use_pct
from flowloom._studies.settings import Positive, Range, Seeds, Settings, Several, Size
from flowloom._studies.simulator import Workload, simulate
from flowloom._studies.study import Case, Study
from flowloom._studies.targets import everywhere, faster, pairings
from flowloom._studies.workloads import virtual_links, wireless_network
from solvers.ledger import Kind, Resource
from solvers.solver import Solver
from topologies.model import Network

_SMALL_CLIQUE = 6
_SMALL_TABLE = 90
_UNBALANCED: dict[str, object] = {"clique_balance_weight": 0}
# As in figures 3 to 6: the variant's name, its flow table and its parameters.
_VARIANTS: tuple[tuple[str, int, dict[str, object]], ...] = (
    ("all terms", 1000, {}),
    ("no clique balance", 1000, _UNBALANCED),
    ("no clique balance, no interference", 1000, _UNBALANCED | {"interference_weight": 0}),
    ("no clique balance, no multicast advantage", 1000, _UNBALANCED | {"multicast_advantage": False}),
    ("90 entries", _SMALL_TABLE, {}),
    ("90 entries, no table balance", _SMALL_TABLE, {"table_balance_weight": 0}),
)


class WirelessSettings(Settings):
    seeds: Seeds = 8
    parts: Several[Literal["rates", "tables", "variants", "sizes"]] = ("rates", "tables", "variants", "sizes")
    horizon: Positive = 10_000
    rates: Several[Positive] = (0.01, 0.02, 0.03, 0.04)
    variant_rate: Positive = 0.02
    flows: Range[Size] = (4, 6)
    ga_sizes: Several[Size] = (6, 12, 18, 24)
    time_limit_s: Positive = 120
    split_time_limit_s: Positive = 30


QUICK = {"seeds": 2, "horizon": 150, "rates": (0.02, 0.04), "flows": (1, 1), "ga_sizes": (6, 12, 18)}


def study(settings: WirelessSettings) -> Study:
    return Study(
        title="Virtual links in a wireless mesh",
        description="Requests of several unicast and multicast virtual links come and go on mesh20, as in"
        " Chen et al. (2018). Use is averaged over time, from an idle start. The variants switch off terms of"
        " the ILP's objective, or shrink the flow tables from 1000 entries to 90.",
        seeds=settings.seeds,
        settings=settings.model_dump(),
        cases=[case for case in _cases(settings) if case.labels["part"] in settings.parts],
        charts=[one for one in _charts() if one.where["part"] in settings.parts],
        targets=_targets,
    )


def _cases(settings: WirelessSettings) -> Iterator[Case]:
    limits = {
        "embed-ilp": {"time_limit_s": settings.time_limit_s},
        "embed-ilp-split": {"time_limit_s": settings.split_time_limit_s},
    }

    def case(labels: Row, solver: str, parameters: dict[str, object], rate: float, table: int = 1000) -> Case:
        return Case(
            labels={**labels, "rate": rate},
            network=wireless_network(table),
            workload=partial(virtual_links, rate=rate, horizon=settings.horizon, flows=settings.flows),
            solver=solver,
            parameters={**parameters, **limits.get(solver, {})},
            probe=_with_clique_sizes,
        )

    for solver in ("auto", "embed-ilp", "embed-ga", "embed-ilp-split"):
        for rate in settings.rates:
            yield case({"part": "rates"}, solver, {}, rate)
    rate = settings.variant_rate
    for solver in ("auto", "embed-ilp", "embed-ga"):
        yield case({"part": "tables"}, solver, {}, rate, _SMALL_TABLE)
    for variant, table, parameters in _VARIANTS:
        yield case({"part": "variants", "variant": variant}, "embed-ilp", parameters, rate, table)
    for size in settings.ga_sizes:
        yield case(
            {"part": "sizes", "size": size}, "embed-ga", {"population": size, "generations": size}, rate
        )


def _with_clique_sizes(name: str, solver: Solver, network: Network, workload: Workload) -> list[Row]:
    """Figure 3 tells small cliques from large ones."""
    run = simulate(name, solver, network, workload)
    sizes = {
        Resource(Kind.CLIQUE, str(position)): len(links) for position, links in enumerate(network.cliques)
    }
    small = use_pct(run, (clique for clique, size in sizes.items() if size <= _SMALL_CLIQUE))
    large = use_pct(run, (clique for clique, size in sizes.items() if size > _SMALL_CLIQUE))
    return [measure(run) | {"small_clique_use_pct": mean(small), "large_clique_use_pct": mean(large)}]


def _charts() -> Iterator[Chart]:
    by_rate = partial(chart, x="rate", x_label="Arrivals per unit of time", series="solver", part="rates")
    for column in ("accepted_pct", "cpu_ms", "clique_use_pct", "flow_table_use_pct", "group_table_use_pct"):
        yield by_rate(column, "by arrival rate")
    for column in ("accepted_pct", "flow_entry_spread"):  # Figures 6 and 7.
        yield chart(column, "with tables of 90 entries", x="solver", x_label="Solver", part="tables")
    for column in (
        "accepted_pct",
        "small_clique_use_pct",
        "large_clique_use_pct",
        "clique_spread_pct",
        "flow_entry_spread",
    ):
        yield chart(column, "by variant of the ILP", x="variant", x_label="Variant", part="variants")
    for column in ("accepted_pct", "cpu_ms"):
        yield chart(column, "by size of the GA", x="size", x_label="Population and generations", part="sizes")


def _targets(rows: Sequence[Row]) -> list[Target]:
    against_ilp = partial(pairings, matching(rows, {"part": "rates"}), rival="embed-ilp", per=["rate"])
    return [
        everywhere(
            "auto accepts at least the ILP's share (%) at every rate",
            against_ilp("accepted_pct"),
            operator.ge,
        ),
        faster("auto takes at most 1/100 of the ILP's time", against_ilp("cpu_ms"), 100),
    ]
