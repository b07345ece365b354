"""Standing routes on scripted switches: their rules, the time to converge, and the controller's memory."""

import argparse
import random
import time
from collections.abc import Callable, Sequence
from functools import partial

from benchmarks import report
from benchmarks.controllers import FLOWLOOM, Controller, running, wait_for_links
from benchmarks.scripted.network import ScriptedNetwork
from topologies.load import load_network

# Fat trees, by their k and the hosts on each edge switch. The second has ten times the switches by hosts.
_SIZES = {"small": (8, 2), "tenfold": (12, 4), "k16": (16, 8)}
_QUIET_S, _PATIENCE_S = 2.0, 600.0
_ECHO_INTERVAL_S = 0.02
_CUTS, _TRACES = 3, 5


def run(sizes: Sequence[str] = tuple(_SIZES)) -> bool:
    verdicts = [_measure(*_SIZES[size]) for size in sizes]
    return all(verdicts)


def _measure(k: int, hosts_per_edge: int) -> bool:
    with ScriptedNetwork(load_network(f"fattree:{k},hosts=edge")) as network, running(FLOWLOOM) as flowloom:
        network.hosts = [host for host in network.hosts if host.port <= hosts_per_edge]
        print(f"  fattree:{k}, {len(network.switches)} switches and {len(network.hosts):,} hosts", flush=True)
        for switch in network.switches.values():
            switch.tables = 8
        network.connect(flowloom.port)
        wait_for_links(network, flowloom)
        _converge(network, flowloom, lambda: None)
        seconds, _, stall_ms = _converge(network, flowloom, partial(_announce, network))
        if (state := _state(network, flowloom)) != "standing":
            report.note("forwarding", f"{state}: MISSED")
            return False
        rules = sum(len(switch.later) for switch in network.switches.values())
        report.note(
            "rules", f"{rules:,}, {rules / len(network.switches) / len(network.hosts):.2f} a host and switch"
        )
        report.show("installing all hosts' routes", [seconds], "s")
        rng = random.Random(0)
        cuts = [
            _converge(network, flowloom, partial(_cut, network, link))
            for link in rng.sample(range(len(network.links)), _CUTS)
        ]
        report.show("converging after a link's loss", [cut[0] for cut in cuts], "s")
        report.show("  changes of rules and groups", [cut[1] for cut in cuts], "")
        report.show("slowest answer to an echo", [max(stall_ms, *(cut[2] for cut in cuts))], "ms")
        report.show("longest turn of the event loop", [network.run_during(flowloom.longest_turn_ms)], "ms")
        report.show("controller's peak memory", [flowloom.peak_memory_mb()], "MB")
        for sender, receiver in (rng.sample(network.hosts, 2) for _ in range(_TRACES)):
            ends = {"source": sender.address, "destination": receiver.address}
            trace = network.run_during(partial(flowloom.call, "/v1/trace", ends))
            if not trace["delivered"] or "controller" in trace["outcome"]:
                raise report.BenchmarkError(
                    f"the switches' rules do not carry {trace['packet']}: {trace['outcome']}"
                )
    return True


def _announce(network: ScriptedNetwork) -> None:
    """A few at a time, since each is flooded to all the others."""
    for count, host in enumerate(network.hosts):
        network.announce(host)
        if count % 4 == 0:
            network.run_for(0.02)


def _cut(network: ScriptedNetwork, link: int) -> None:
    for switch, port in network.links[link]:
        switch.set_port(port, up=False)


def _state(network: ScriptedNetwork, flowloom: Controller) -> str:
    return str(network.run_during(lambda: flowloom.call("/healthz"))["forwarding"])


def _converge(
    network: ScriptedNetwork, flowloom: Controller, event: Callable[[], None]
) -> tuple[float, int, float]:
    """Return the seconds from an event to the last change, how many changes, and the longest echo in ms."""
    switches, prober = network.switches.values(), network.switches[1]
    started_at, changes_before = time.perf_counter(), sum(switch.changes for switch in switches)
    prober.echo_times_s.clear()
    event()
    while True:
        prober.ask_for_echo()
        network.run_for(_ECHO_INTERVAL_S)
        last_at, now = max(started_at, *(switch.changed_at for switch in switches)), time.perf_counter()
        if now > last_at + _QUIET_S and _state(network, flowloom) != "changing":
            changes = sum(switch.changes for switch in switches) - changes_before
            return last_at - started_at, changes, 1000 * max(prober.echo_times_s)
        if now > started_at + _PATIENCE_S:
            raise report.BenchmarkError(f"the routes did not converge within {_PATIENCE_S:g} s")


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=_SIZES, action="append")
    return int(not run(parser.parse_args().only or tuple(_SIZES)))


if __name__ == "__main__":
    raise SystemExit(main())
