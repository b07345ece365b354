"""The evaluation of Amado et al., section 5."""

import operator
from collections.abc import Sequence
from functools import partial

from flowloom._loading import load_network
from flowloom._report.model import Row, Target
from flowloom._studies.charts import chart
from flowloom._studies.settings import Positive, Settings, Several, Share, Size
from flowloom._studies.study import Case, Study
from flowloom._studies.targets import everywhere, pairings
from flowloom._studies.workloads import multicast_mix


class MulticastSettings(Settings):
    shares: Several[Share] = (0.0, 0.2, 0.4, 0.6, 0.8)
    flows: Size = 20
    time_limit_s: Positive = 60


QUICK = {"seeds": 2, "shares": (0.0, 0.4, 0.8), "flows": 8}


def study(settings: MulticastSettings) -> Study:
    limit = {"time_limit_s": settings.time_limit_s}
    solvers = {"auto": {}, "placement-ilp": limit, "ofmaa": {}, "unicast": limit}
    cases = [
        Case(
            labels={"network": network.name, "multicast_share": share},
            network=network,
            workload=partial(multicast_mix, share=share, flows=settings.flows),
            solver=solver,
            parameters=parameters,
        )
        for network in map(load_network, ("nsfnet", "mesh10"))
        for solver, parameters in solvers.items()
        for share in settings.shares
    ]
    by_share = partial(
        chart, x="multicast_share", x_label="Multicast share of the traffic", series="solver", panel="network"
    )
    columns = "link_use_pct", "flow_entries", "group_entries", "accepted_pct"
    return Study(
        title="Multicast rule placement",
        description="Flows from two ingress nodes gain destinations among four egress nodes, as in Amado et"
        " al. (2022). auto takes the flows one by one, widest first; the others plan the whole set.",
        seeds=settings.seeds,
        settings=settings.model_dump(),
        cases=cases,
        charts=[by_share(column, "as multicast grows") for column in columns],
        targets=_targets,
    )


def _targets(rows: Sequence[Row]) -> list[Target]:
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
    ]
