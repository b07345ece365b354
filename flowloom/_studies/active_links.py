"""The routing comparison of Kamboj and Pal."""

import operator
from collections.abc import Iterator, Sequence
from functools import partial

from flowloom._loading import load_network
from flowloom._report.estimates import matching
from flowloom._report.model import Chart, Row, Target
from flowloom._studies.charts import chart
from flowloom._studies.settings import Positive, Settings, Several, Size
from flowloom._studies.study import Case, Study
from flowloom._studies.targets import everywhere, pairings
from flowloom._studies.workloads import qos_flows, qos_overload

_SAVING = "auto energy=true"
_RIVALS = ("active-links", "larac", "spd")


class ActiveLinksSettings(Settings):
    flows: Several[Size] = (10, 20, 30, 40)
    offered: Several[Size] = (300, 450, 600)
    lifetimes: Positive = 4
    time_limit_s: Positive = 60


QUICK = {"seeds": 2, "flows": (5, 10), "offered": (300, 450), "lifetimes": 1}


def study(settings: ActiveLinksSettings) -> Study:
    return Study(
        title="Few active links",
        description="Flows of 1 to 10 Mbit/s with delay bounds cross links of 100 Mbit/s on Goodnet and"
        " Sprint, the networks of Kamboj and Pal. A set of flows stays, and only the ILP sees it in advance."
        " Under overload, flows come and go.",
        seeds=settings.seeds,
        settings=settings.model_dump(),
        cases=list(_cases(settings)),
        charts=list(_charts()),
        targets=_targets,
    )


def _cases(settings: ActiveLinksSettings) -> Iterator[Case]:
    online: dict[str, dict[str, object]] = {"auto": {}, _SAVING: {"energy": True}}
    online |= {rival: {} for rival in _RIVALS}
    solvers = online | {"active-links-ilp": {"time_limit_s": settings.time_limit_s}}
    for network in map(load_network, ("goodnet", "sprint")):
        for label, parameters in solvers.items():
            case = partial(Case, network=network, solver=label.split()[0], parameters=parameters)
            labels = {"solver": label, "network": network.name}
            for flows in settings.flows:
                yield case(
                    labels={**labels, "part": "sets", "flows": flows},
                    workload=partial(qos_flows, flows=flows),
                )
            for offered in settings.offered if label in online else ():
                yield case(
                    labels={**labels, "part": "overload", "offered": offered},
                    workload=partial(qos_overload, offered=offered, lifetimes=settings.lifetimes),
                )


def _charts() -> Iterator[Chart]:
    compared = partial(chart, series="solver", panel="network")
    for column in ("active_links", "delay_ms", "accepted_pct"):
        yield compared(column, "for a set of flows", x="flows", x_label="Flows", part="sets")
    for column in ("accepted_pct", "delay_ms"):
        yield compared(
            column, "under overload", x="offered", x_label="Offered load (erlangs)", part="overload"
        )


def _targets(rows: Sequence[Row]) -> list[Target]:
    sets, overload = (matching(rows, {"part": part}) for part in ("sets", "overload"))
    return [
        everywhere(
            "with energy=true, auto has no more active links than the greedy method",
            pairings(sets, "active_links", "active-links", ["network", "flows"], ours=_SAVING),
            operator.le,
        ),
        *(
            everywhere(
                f"under overload, auto admits a larger share (%) than {rival}",
                pairings(overload, "accepted_pct", rival, ["network", "offered"]),
                operator.gt,
            )
            for rival in _RIVALS
        ),
    ]
