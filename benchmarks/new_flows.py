"""New flows a second from 16 scripted switches, against simple_switch_13."""

import argparse
import time
from collections.abc import Sequence
from itertools import islice
from statistics import median
from typing import NamedTuple

from benchmarks import report
from benchmarks.controllers import (
    FLOWLOOM,
    NAMES,
    SIMPLE_SWITCH,
    Controller,
    attach_to_flowloom,
    attach_to_simple_switch,
    running,
)
from benchmarks.scripted.hosts import Pair
from benchmarks.scripted.load import offer, random_pairs, verify_paths
from benchmarks.scripted.network import ScriptedNetwork
from topologies.generators.grid import grid

WINDOW = 256
_HOSTS_PER_SWITCH = 16
_RUNS, _ROUNDS, _FLOWS_PER_ROUND = 5, 5, 4000
_WARM_UP_FLOWS = 500


class Measured(NamedTuple):
    """The medians of one run's rounds."""

    rate: float
    rules_per_flow: float
    cpu_us: dict[str, float]


def run(
    runs: int = _RUNS, rounds: int = _ROUNDS, flows: int = _FLOWS_PER_ROUND, window: int = WINDOW
) -> bool:
    """A ratio is of two runs that follow each other, so both meet the machine in much the same state."""
    measured = alternate([FLOWLOOM, SIMPLE_SWITCH], runs, rounds, flows, window)
    pairs = zip(measured[FLOWLOOM], measured[SIMPLE_SWITCH], strict=True)
    ratio = report.show("ratio in each run", [ours.rate / theirs.rate for ours, theirs in pairs], "x")
    return report.at_least("ratio", ratio, 1.0)


def alternate(apps: list[str], runs: int, rounds: int, flows: int, window: int) -> dict[str, list[Measured]]:
    """Start each controller afresh for every run. They take turns to go first."""
    measured: dict[str, list[Measured]] = {app: [] for app in apps}
    for number in range(runs):
        for app in reversed(apps) if number % 2 else apps:
            measured[app].append(measure(app, rounds, flows, window))
            report.show(f"run {number + 1}, {NAMES[app]}", [measured[app][-1].rate], "flows/s")
    for app, results in measured.items():
        report.show(NAMES[app], [result.rate for result in results], "flows/s")
        report.show("  rules per flow", [median(result.rules_per_flow for result in results)], "")
        for process in results[0].cpu_us:
            report.show(f"  CPU per flow, {process}", [result.cpu_us[process] for result in results], "us")
    return measured


def measure(app: str, rounds: int, flows: int, window: int) -> Measured:
    """Rules stay, so the controller's tables grow from round to round."""
    with ScriptedNetwork(grid(4, 4), _HOSTS_PER_SWITCH) as network, running(app) as controller:
        (attach_to_flowloom if app == FLOWLOOM else attach_to_simple_switch)(network, controller)
        pairs = random_pairs(network.hosts)
        offer(network, list(islice(pairs, _WARM_UP_FLOWS)), window)
        rules_before, rates, costs = network.count_rules(), [], []
        for _ in range(rounds):
            batch = list(islice(pairs, flows))
            elapsed_s, cpu_us = timed_offer(network, controller, batch, window)
            rates.append(flows / elapsed_s)
            costs.append(cpu_us)
            if app == FLOWLOOM:
                verify_paths(network, batch)
        return Measured(
            median(rates),
            (network.count_rules() - rules_before) / (rounds * flows),
            {process: median(cost[process] for cost in costs) for process in costs[0]},
        )


def timed_offer(
    network: ScriptedNetwork, controller: Controller, pairs: Sequence[Pair], window: int = WINDOW
) -> tuple[float, dict[str, float]]:
    """Return the seconds that the flows took, and each process's microseconds of CPU per flow."""
    before = controller.cpu_s() | {"switches": time.process_time()}
    elapsed_s = offer(network, pairs, window)
    after = {"switches": time.process_time()} | controller.cpu_s()
    return elapsed_s, {name: 1e6 * (after[name] - before[name]) / len(pairs) for name in before}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=_RUNS, help="of each controller")
    parser.add_argument("--rounds", type=int, default=_ROUNDS, help="in each run")
    parser.add_argument("--flows", type=int, default=_FLOWS_PER_ROUND, help="in each round")
    parser.add_argument("--window", type=int, default=WINDOW, help="how many flows are outstanding")
    parser.add_argument("--no-peer", action="store_true", help="measure Flowloom alone")
    options = parser.parse_args()
    sizes = options.runs, options.rounds, options.flows, options.window
    if min(sizes) < 1:
        parser.error("--runs, --rounds, --flows and --window must be at least 1")
    if options.no_peer:
        alternate([FLOWLOOM], *sizes)
    else:
        run(*sizes)


if __name__ == "__main__":
    main()
