"""Placing multicast requests as they arrive over days, which Amado et al. leave as future work."""

import operator
from collections.abc import Iterable, Iterator, Sequence
from functools import partial
from itertools import product
from typing import Annotated

from pydantic import Field

from flowloom._report.model import Chart, Row, Target
from flowloom._studies.charts import chart
from flowloom._studies.measures import delivered
from flowloom._studies.multicast import scarce_network
from flowloom._studies.settings import Settings, Several, Share, Size
from flowloom._studies.simulator import Workload
from flowloom._studies.strategies import (
    AllAgain,
    AllAgainWhenFull,
    AllForAForecast,
    Change,
    ForAForecast,
    OnWhatIsLeft,
)
from flowloom._studies.study import Case, Study
from flowloom._studies.targets import Pairing, everywhere, pairings
from flowloom._studies.workloads import HOURS_A_DAY, daily_sessions
from solvers.solver import Solver
from topologies.model import Network

_LEFT, _AGAIN, _WHEN_FULL = "on what is left", "all again", "all again when full"
_FORECAST, _HOURLY = "for a forecast", "all again for a forecast"
_STRATEGIES = {
    _LEFT: OnWhatIsLeft,
    _AGAIN: AllAgain,
    _WHEN_FULL: AllAgainWhenFull,
    _FORECAST: ForAForecast,
    _HOURLY: AllForAForecast,
}
_SOLVERS = "auto", "ofmaa"
_LIMITS = "15 Mbit/s", "12 flow entries"


class MulticastDaysSettings(Settings):
    days: Annotated[Size, Field(ge=2, le=100)] = 4
    sessions: Annotated[Size, Field(le=10_000)] = 100
    recurring: Several[Share] = (0.3, 0.9)


QUICK = {"seeds": 2, "days": 2, "sessions": 60, "recurring": 0.9}


def study(settings: MulticastDaysSettings) -> Study:
    return Study(
        title="Multicast requests over days",
        description="Sessions from two ingress nodes to four egress nodes come and go in a daily cycle, and"
        " some recur at about the same time each day. Each solver places them by five strategies, none of"
        " which ends a running session. A set goes widest first. The first day only gives the forecast a"
        " history, and is not counted for any strategy.",
        seeds=settings.seeds,
        settings=settings.model_dump(),
        cases=list(_cases(settings)),
        charts=list(_charts()),
        targets=_targets,
    )


def _cases(settings: MulticastDaysSettings) -> Iterator[Case]:
    for name, limit, share, solver in product(("nsfnet", "mesh10"), _LIMITS, settings.recurring, _SOLVERS):
        yield Case(
            labels={"part": solver, "network": f"{name}, {limit}", "recurring": share},
            network=scarce_network(name, limit),
            workload=partial(daily_sessions, days=settings.days, sessions=settings.sessions, recurring=share),
            solver=solver,
            probe=_by_each_strategy,
        )


def _by_each_strategy(name: str, solver: Solver, network: Network, workload: Workload) -> list[Row]:
    """The gain pairs the runs of one seed, which differ far less than seeds do."""
    figures = {
        label: _figures(strategy(name, solver, network).play(workload.arrivals))
        for label, strategy in _STRATEGIES.items()
    }
    base = figures[_LEFT]["delivered_pct"]
    return [
        {"strategy": label, **own, "gain_points": own["delivered_pct"] - base}
        for label, own in figures.items()
    ]


def _figures(played: Iterable[Change]) -> dict[str, float]:
    changes = [change for change in played if change.arrival.time >= HOURS_A_DAY]
    admitted = [change.arrival.request for change in changes if change.is_admitted]
    added, moved = sum(change.added for change in changes), sum(change.moved for change in changes)
    return {
        "requests": len(changes),
        "accepted": len(admitted),
        "delivered_pct": 100 * delivered(admitted) / delivered(change.arrival.request for change in changes),
        "rules_changed": (added + moved) / max(1, len(admitted)),
        "rules_moved": moved / max(1, len(admitted)),
    }


def _charts() -> Iterator[Chart]:
    for solver, column in product(_SOLVERS, ("delivered_pct", "gain_points", "rules_changed")):
        yield chart(
            column,
            f"over days, by {solver}",
            x="recurring",
            x_label="Share of sessions that recur",
            series="strategy",
            panel="network",
            part=solver,
            bars=True,
        )


def _targets(rows: Sequence[Row]) -> list[Target]:
    def strategies(column: str, ours: str, rival: str) -> Iterator[Pairing]:
        return pairings(rows, column, rival, ["solver", "network", "recurring"], ours, among="strategy")

    return [
        *(
            everywhere(
                f"placing {ours} delivers a larger share (%) than placing {_LEFT}",
                strategies("delivered_pct", ours, _LEFT),
                operator.gt,
            )
            for ours in (_AGAIN, _WHEN_FULL, _FORECAST, _HOURLY)
        ),
        everywhere(
            f"placing {_HOURLY} delivers at least the share (%) of placing {_AGAIN}",
            strategies("delivered_pct", _HOURLY, _AGAIN),
            operator.ge,
        ),
        everywhere(
            f"placing {_HOURLY} changes fewer rules than placing {_AGAIN}",
            strategies("rules_changed", _HOURLY, _AGAIN),
            operator.lt,
        ),
        everywhere(
            "by each strategy, auto delivers at least the share (%) that ofmaa does",
            pairings(rows, "delivered_pct", "ofmaa", ["strategy", "network", "recurring"]),
            operator.ge,
        ),
    ]
