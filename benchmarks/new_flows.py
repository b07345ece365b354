"""New flows a second from 16 scripted switches, against simple_switch_13."""

import argparse
import time
from collections.abc import Sequence
from itertools import islice
from statistics import median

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
_ROUNDS, _FLOWS_PER_ROUND = 5, 4000
_WARM_UP_FLOWS = 500


def run(rounds: int = _ROUNDS, flows: int = _FLOWS_PER_ROUND, window: int = WINDOW) -> bool:
    ours, theirs = (measure(app, rounds, flows, window) for app in (FLOWLOOM, SIMPLE_SWITCH))
    return report.at_least("ratio", ours / theirs, 1.0)


def measure(app: str, rounds: int, flows: int, window: int) -> float:
    """Return the median rate of one controller. Rules stay, so its tables grow from round to round."""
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
        report.show(NAMES[app], rates, "flows/s")
        report.show("  rules per flow", [(network.count_rules() - rules_before) / (rounds * flows)], "")
        for process in costs[0]:
            report.show(f"  CPU per flow, {process}", [cost[process] for cost in costs], "us")
        return median(rates)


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
    parser.add_argument("--rounds", type=int, default=_ROUNDS)
    parser.add_argument("--flows", type=int, default=_FLOWS_PER_ROUND, help="in each round")
    parser.add_argument("--window", type=int, default=WINDOW, help="how many flows are outstanding")
    parser.add_argument("--no-peer", action="store_true", help="measure Flowloom alone")
    options = parser.parse_args()
    if options.no_peer:
        measure(FLOWLOOM, options.rounds, options.flows, options.window)
    else:
        run(options.rounds, options.flows, options.window)


if __name__ == "__main__":
    main()
