"""What auto gains on idle backbones by weighing delay, and what that costs under overload."""

import sys
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from statistics import fmean

from benchmarks import report
from flowloom._report.estimates import estimate
from flowloom._studies.measures import measure
from flowloom._studies.simulator import Workload, simulate
from flowloom._studies.traffic import Traffic, poisson, standing
from solvers.auto import Auto
from solvers.auto.engine import ENGINE
from solvers.ledger import Ledger
from solvers.path_search import least_prices
from solvers.placement import Placement
from solvers.request import Flow, Request
from solvers.shortage import delay_of
from topologies.load import load_network
from topologies.model import Network
from topologies.published import published_names

_BACKBONES = ("nobel-us", "abilene", "geant", "janos-us", "nobel-eu", "cost266", "germany50")
# Of 1 to 10 Mbit/s, on links of 100.
_FLOWS_PER_LINK = 10
_LIFETIMES = 3
_SEEDS = range(1, 6)


def _stretches(network: Network) -> Iterator[float]:
    """For each pair of nodes, the delay of auto's path over the least."""
    ledger, solver = Ledger(network), Auto()
    for source in network.node:
        for target, least in least_prices(network, [source], delay_of).items():
            if least:
                placed = solver.place(Request("r", (Flow(source, (target,), 1),)), ledger)
                if not isinstance(placed, Placement):
                    raise report.BenchmarkError(f"{network.name}: {placed.reason}")
                yield sum(network.link[hop.link].delay_ms for hop in placed.routes[0].hops) / least


def idle() -> list[bool]:
    names = [f"{family}:{name}" for family in ("zoo", "sndlib") for name in published_names(family)]
    found = [stretches for name in names if (stretches := list(_stretches(load_network(name))))]
    print(f"  Delay over the least, for all pairs of {len(found)} idle networks")
    return [
        report.at_most("the highest mean of a network", 100 * (max(map(fmean, found)) - 1), 5, "%"),
        report.at_most("the slowest path", max(map(max, found)), 1.7),
    ]


def _admitted(network: Network, workload: Callable[[int], Workload]) -> Iterator[tuple[float, float]]:
    """The share (%) that auto admits, and the same with equal delays, where it counts hops alone."""
    by_hops = replace(network, links=tuple(replace(link, delay_ms=1.0) for link in network.links))
    for offered in map(workload, _SEEDS):
        ours, theirs = (measure(simulate("auto", Auto(), one, offered)) for one in (network, by_hops))
        yield float(ours["delivered_pct"] or 0), float(theirs["delivered_pct"] or 0)


def _staying(network: Network, seed: int) -> Workload:
    return standing(network, seed, Traffic(), _FLOWS_PER_LINK * len(network.links))


def _leaving(network: Network, seed: int) -> Workload:
    return poisson(network, seed, Traffic(), _FLOWS_PER_LINK * len(network.links), 1, _LIFETIMES)


def overload() -> None:
    print(f"  Bandwidth admitted on {len(_BACKBONES)} backbones, against counting hops, with 95% intervals")
    networks = [load_network(f"sndlib:{name},capacity_mbps=100") for name in _BACKBONES]
    for label, workload in (("flows that stay", _staying), ("flows that come and go", _leaving)):
        shares = [pair for one in networks for pair in _admitted(one, partial(workload, one))]
        gain = estimate([ours - theirs for ours, theirs in shares])
        report.note(label, f"{fmean(ours for ours, _ in shares):.1f}%, a difference of {gain} points")


def main() -> int:
    ENGINE.load()
    verdicts = idle()
    overload()
    return int(not all(verdicts))


if __name__ == "__main__":
    sys.exit(main())
