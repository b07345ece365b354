"""The routing comparison of Kamboj and Pal."""

import operator
from collections.abc import Iterable, Iterator, Sequence
from functools import partial

from flowloom._loading import load_network
from flowloom._report.estimates import matching
from flowloom._report.model import Chart, Row, Target
from flowloom._studies.charts import chart
from flowloom._studies.settings import Positive, Settings, Several, Size
from flowloom._studies.study import Case, Study
from flowloom._studies.targets import Pairing, against_each, everywhere
from flowloom._studies.workloads import qos_flows, qos_overload, with_tables

_SAVING = "auto energy=true"
_OURS: dict[str, dict[str, object]] = {"auto": {}, _SAVING: {"energy": True}}
_GREEDY: dict[str, dict[str, object]] = {"active-links": {}, "active-links paths=50": {"paths": 50}}
_RIVALS: dict[str, dict[str, object]] = _GREEDY | {"larac": {}, "spd": {}, "widest-shortest": {}}


class ActiveLinksSettings(Settings):
    flows: Several[Size] = (10, 20, 30, 40)
    offered: Several[Size] = (300, 450, 600)
    flow_tables: Several[Size] = (40, 80)
    lifetimes: Positive = 4
    time_limit_s: Positive = 60


QUICK = {"seeds": 2, "flows": (5, 10), "offered": (300, 450), "flow_tables": 40, "lifetimes": 1}


def study(settings: ActiveLinksSettings) -> Study:
    return Study(
        title="Few active links",
        description="Flows of 1 to 10 Mbit/s with delay bounds cross links of 100 Mbit/s on Goodnet and"
        " Sprint, the networks of Kamboj and Pal. A set of flows stays, and only the ILP sees it in advance."
        " Under overload, flows come and go. At the least overload, flow tables are then made scarce.",
        seeds=settings.seeds,
        settings=settings.model_dump(),
        cases=list(_cases(settings)),
        charts=list(_charts()),
        targets=_targets,
    )


def _cases(settings: ActiveLinksSettings) -> Iterator[Case]:
    online = _OURS | _RIVALS
    overload = partial(qos_overload, lifetimes=settings.lifetimes)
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
                    workload=partial(overload, offered=offered),
                )
            for entries in settings.flow_tables if label in online else ():
                yield case(
                    labels={**labels, "part": "tables", "flow_table": entries},
                    network=with_tables(network, flow_table=entries),
                    workload=partial(overload, offered=min(settings.offered)),
                )


def _charts() -> Iterator[Chart]:
    compared = partial(chart, series="solver", panel="network")
    for column in ("active_links", "delay_ms", "accepted_pct"):
        yield compared(column, "for a set of flows", x="flows", x_label="Flows", part="sets")
    for column in ("accepted_pct", "delay_ms"):
        yield compared(
            column, "under overload", x="offered", x_label="Offered load (erlangs)", part="overload"
        )
    for column in ("accepted_pct", "active_links"):
        yield compared(
            column, "with small tables", x="flow_table", x_label="Flow entries", part="tables", bars=True
        )


def _targets(rows: Sequence[Row]) -> list[Target]:
    """Each setting of auto answers for both measures."""

    def against(ours: str, rivals: Iterable[str], part: str, per: str, column: str) -> Iterator[Pairing]:
        return against_each(matching(rows, {"part": part}), column, rivals, ["network", per], ours)

    return [
        everywhere(f"{ours} {claim}", against(ours, *compared), holds)
        for ours in _OURS
        for claim, compared, holds in (
            (
                "has no more active links than the greedy method",
                (_GREEDY, "sets", "flows", "active_links"),
                operator.le,
            ),
            (
                "admits a larger share (%) than each baseline under overload",
                (_RIVALS, "overload", "offered", "accepted_pct"),
                operator.gt,
            ),
            (
                "admits a larger share (%) than each baseline with small tables",
                (_RIVALS, "tables", "flow_table", "accepted_pct"),
                operator.gt,
            ),
        )
    ]
