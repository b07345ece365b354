"""The evaluation of Amado et al., section 5."""

import operator
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from random import Random

from flowloom._loading import load_network
from flowloom._report.estimates import matching
from flowloom._report.model import Row, Target
from flowloom._studies.charts import chart
from flowloom._studies.settings import Positive, Settings, Several, Share, Size
from flowloom._studies.simulator import Workload
from flowloom._studies.study import Case, Study
from flowloom._studies.targets import everywhere, pairings
from flowloom._studies.workloads import multicast_mix, with_tables
from topologies.model import Network


class MulticastSettings(Settings):
    shares: Several[Share] = (0.0, 0.2, 0.4, 0.6, 0.8)
    flows: Size = 20
    time_limit_s: Positive = 60
    scarce_time_limit_s: Positive = 5


QUICK = {"seeds": 2, "shares": (0.0, 0.4, 0.8), "flows": 8, "scarce_time_limit_s": 0.5}

_UNICAST_IN_TURN, _AUTO_WITH_GROUPS = "unicast in turn", "auto with needs_groups"
_AUTO_SHUFFLED = "auto in random order"
# What is scarce: the sizes of every node's tables, and the capacity of every link.
_SCARCITIES: dict[str, tuple[dict[str, int], float | None]] = {
    "1 group entry": ({"group_table": 1}, None),
    "no group entry": ({"group_table": 0}, None),
    "12 flow entries": ({"flow_table": 12}, None),
    "15 Mbit/s": ({}, 15),
    "no group entry, 20 Mbit/s": ({"group_table": 0}, 20),
}


def study(settings: MulticastSettings) -> Study:
    compared = partial(chart, series="solver", panel="network")
    by_share = partial(compared, x="multicast_share", x_label="Multicast share of the traffic", part="shares")
    columns = "link_use_pct", "flow_entries", "group_entries", "accepted_pct"
    charts = [by_share(column, "as multicast grows") for column in columns]
    charts.append(compared("delivered_pct", "under scarcity", x="scarce", x_label="Limit", part="scarcity"))
    return Study(
        title="Multicast rule placement",
        description="Flows from two ingress nodes gain destinations among four egress nodes, as in Amado et"
        " al. (2022). The study sorts the flows, widest first. auto takes them one by one in that order,"
        " and the others plan the whole set. At the largest share, tables and links are then made scarce."
        " There unicast also takes the sorted flows in turn, and auto also takes them in random order."
        " Where group entries run out, only auto may branch without one. With needs_groups it does not.",
        seeds=settings.seeds,
        settings=settings.model_dump(),
        cases=list(_cases(settings)),
        charts=charts,
        targets=_targets,
    )


def _cases(settings: MulticastSettings) -> Iterator[Case]:
    def cases(network: Network, share: float, time_limit_s: float, /, **labels: str) -> Iterator[Case]:
        limit = {"time_limit_s": time_limit_s}
        for solver, parameters in {"auto": {}, "placement-ilp": limit, "ofmaa": {}, "unicast": limit}.items():
            yield Case(
                labels={**labels, "multicast_share": share},
                network=network,
                workload=partial(multicast_mix, share=share, flows=settings.flows),
                solver=solver,
                parameters=parameters,
            )

    for name in ("nsfnet", "mesh10"):
        for share in settings.shares:
            yield from cases(load_network(name), share, settings.time_limit_s, part="shares", network=name)
        for scarce in _SCARCITIES:
            network = scarce_network(name, scarce)
            share, limit_s = max(settings.shares), settings.scarce_time_limit_s
            scarcity = list(cases(network, share, limit_s, part="scarcity", scarce=scarce, network=name))
            yield from scarcity
            yield from (_in_turn(case) for case in scarcity if case.solver == "unicast")
            yield from (_in_random_order(case) for case in scarcity if case.solver == "auto")
            yield from (_needing_groups(case) for case in scarcity if case.solver == "auto")


def scarce_network(name: str, scarce: str) -> Network:
    tables, mbps = _SCARCITIES[scarce]
    return with_tables(load_network(f"{name},capacity_mbps={mbps}" if mbps else name), **tables)


def _needing_groups(case: Case) -> Case:
    """Under the paper's rule, which the other solvers keep to."""
    return replace(
        case, labels={**case.labels, "solver": _AUTO_WITH_GROUPS}, parameters={"needs_groups": True}
    )


def _in_turn(case: Case) -> Case:
    """The same flows, still widest first, which the solver now learns of one by one, as auto does."""
    workload = partial(_one_by_one, **case.workload.keywords)
    return replace(case, labels={**case.labels, "solver": _UNICAST_IN_TURN}, workload=workload)


def _one_by_one(network: Network, seed: int, share: float, flows: int) -> Workload:
    return replace(multicast_mix(network, seed, share, flows), horizon=1)


def _in_random_order(case: Case) -> Case:
    """As in a controller, where nobody sorts the flows before they arrive."""
    workload = partial(_shuffled, **case.workload.keywords)
    return replace(case, labels={**case.labels, "solver": _AUTO_SHUFFLED}, workload=workload)


def _shuffled(network: Network, seed: int, share: float, flows: int) -> Workload:
    arrivals = multicast_mix(network, seed, share, flows).arrivals
    return Workload(tuple(Random(f"order {seed}").sample(arrivals, len(arrivals))))


def _targets(all_rows: Sequence[Row]) -> list[Target]:
    rows, scarcity = (matching(all_rows, {"part": part}) for part in ("shares", "scarcity"))
    against = partial(pairings, per=["network", "multicast_share"])
    with_multicast = [row for row in rows if row["multicast_share"]]
    return [
        everywhere(
            "auto's link use (%) is within 2% of the optimum's",
            against(rows, "link_use_pct", "placement-ilp"),
            lambda ours, optimum: ours <= 1.02 * optimum,
        ),
        everywhere(
            "auto's link use (%) is below OFMAA's, where there is multicast",
            against(with_multicast, "link_use_pct", "ofmaa"),
            operator.lt,
        ),
        everywhere(
            "auto saves none of that by rejecting: it accepts as many flows as the optimum",
            against(rows, "accepted", "placement-ilp"),
            operator.ge,
        ),
        *(
            everywhere(
                f"under scarcity, {ours} delivers at least the share (%) that {rival} does",
                pairings(scarcity, "delivered_pct", rival, ["network", "scarce"], ours),
                operator.ge,
            )
            for ours in ("auto", _AUTO_WITH_GROUPS)
            for rival in ("ofmaa", "unicast", _UNICAST_IN_TURN)
        ),
    ]
