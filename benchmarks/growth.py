"""1,000 scripted switches and 100,000 flows: the cost of a new flow, stalls, and memory."""

import argparse
import time
from itertools import islice
from statistics import median

from benchmarks import report
from benchmarks.controllers import FLOWLOOM, attach_to_flowloom, running
from benchmarks.new_flows import timed_offer
from benchmarks.scripted.load import random_pairs, verify_paths
from benchmarks.scripted.network import ScriptedNetwork
from topologies.generators.waxman import waxman

_SWITCHES, _FLOWS = 1000, 100_000
_STEPS = 20
_STEPS_COMPARED = 3
_TIME_LIMIT_S = 150.0
_ECHO_INTERVAL_S = 0.01
_WATCH_S = 6.0
# Medians of CPU time differ by about this much when nothing has changed.
_COST_RATIO_TARGET = 1.25
_STALL_TARGET_MS = 100.0
_MEMORY_TARGET_MB = 500.0


def run(switches: int = _SWITCHES, flows: int = _FLOWS, time_limit_s: float = _TIME_LIMIT_S) -> bool:
    with ScriptedNetwork(waxman(switches), hosts_per_switch=1) as network, running(FLOWLOOM) as flowloom:
        started_at = time.monotonic()
        attach_to_flowloom(network, flowloom)
        report.show(f"finding {switches:,} switches and hosts", [time.monotonic() - started_at], "s")

        pairs, step, deadline = random_pairs(network.hosts), flows // _STEPS, time.monotonic() + time_limit_s
        rules_before, rates, costs_us = network.count_rules(), list[float](), list[float]()
        while len(rates) < _STEPS and time.monotonic() < deadline:
            batch = list(islice(pairs, step))
            elapsed_s, cpu_us = timed_offer(network, flowloom, batch)
            verify_paths(network, batch)
            rates.append(step / elapsed_s)
            costs_us.append(cpu_us["controller"] + cpu_us["solver service"])
        installed = step * len(rates)
        report.show("new flows", rates, "flows/s")
        report.show("  rules per flow", [(network.count_rules() - rules_before) / installed], "")
        report.note(
            f"  CPU per flow, by {step:,} flows", " ".join(f"{cost:.0f}" for cost in costs_us) + " us"
        )
        growth = median(costs_us[-_STEPS_COMPARED:]) / median(costs_us[:_STEPS_COMPARED])

        echoes_ms = _echo_times_ms(network)
        report.show("echo while statistics are polled", echoes_ms, "ms")
        verdicts = (
            report.at_least(f"flows installed within {time_limit_s:g} s", installed, step * _STEPS, ""),
            report.at_most("cost of the last flows to the first", growth, _COST_RATIO_TARGET),
            report.at_most("longest stall", max(echoes_ms), _STALL_TARGET_MS, " ms"),
            report.at_most("controller's peak memory", flowloom.peak_memory_mb(), _MEMORY_TARGET_MB, " MB"),
        )
    return all(verdicts)


def _echo_times_ms(network: ScriptedNetwork) -> list[float]:
    """Echo from one switch until the controller has read every table again, and for some seconds at least."""
    prober, asked = network.switches[1], 0
    unread = {switch: switch.rules_reported for switch in network.switches.values()}
    started_at = time.monotonic()
    while unread or time.monotonic() - started_at < _WATCH_S:
        if time.monotonic() - started_at > 10 * _WATCH_S:
            report.note("tables not read meanwhile", str(len(unread)))
            break
        prober.ask_for_echo()
        asked += 1
        network.run_for(_ECHO_INTERVAL_S)
        unread = {switch: count for switch, count in unread.items() if switch.rules_reported == count}
    network.run_until(lambda: len(prober.echo_times_s) == asked, "the last echo")
    return [1000 * seconds for seconds in prober.echo_times_s]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--switches", type=int, default=_SWITCHES)
    parser.add_argument("--flows", type=int, default=_FLOWS)
    parser.add_argument("--time-limit-s", type=float, default=_TIME_LIMIT_S, help="for installing the flows")
    options = parser.parse_args()
    run(options.switches, options.flows, options.time_limit_s)


if __name__ == "__main__":
    main()
