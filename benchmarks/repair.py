"""How long 1,000 flows are without a path after the link that they share fails."""

import time
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from itertools import islice

from benchmarks import report
from benchmarks.controllers import FLOWLOOM, Controller, attach_to_flowloom, running, wait_for_links
from benchmarks.new_flows import WINDOW
from benchmarks.scripted.hosts import Pair
from benchmarks.scripted.load import offer, random_pairs
from benchmarks.scripted.network import ScriptedNetwork
from topologies.generators.grid import grid
from topologies.model import Link, Network

_FLOWS = 1000
_ROUNDS = 3
_HOSTS_PER_SWITCH = 16
_PACKET_INTERVAL_S = 0.1
_RESERVED_MBPS = 1.0
_PATIENCE_S = 60.0
_TARGET_S = 1.0

_Install = Callable[[ScriptedNetwork, Controller, Sequence[Pair]], object]


def run() -> bool:
    kinds: dict[str, _Install] = {
        "best effort": lambda network, _, pairs: offer(network, pairs, WINDOW),
        "reservations": lambda network, flowloom, pairs: network.run_during(
            partial(_reserve, flowloom, pairs)
        ),
    }
    verdicts = []
    for kind, install in kinds.items():
        median_s = report.show(kind, [_repair_s(install) for _ in range(_ROUNDS)], "s")
        verdicts.append(report.at_most("  until the last flow is back", median_s, _TARGET_S, " s"))
    return all(verdicts)


def _halves() -> Network:
    """A 4 x 4 grid whose last two links are the only ones between its upper and lower half."""
    network = grid(4, 4)
    within = [link for link in network.links if (link.source[:2], link.target[:2]) != ("r2", "r3")]
    across = [Link(f"across{column}", f"r2c{column}", f"r3c{column}") for column in (2, 3)]
    return replace(network, links=(*within, *across))


def _repair_s(install: _Install) -> float:
    """The spare link comes up only after the flows are placed, so that all of them take the other."""
    with ScriptedNetwork(_halves(), _HOSTS_PER_SWITCH) as network, running(FLOWLOOM) as flowloom:
        doomed, spare = network.links[-2:]
        for switch, port in spare:
            switch.ports[port].up = False
        attach_to_flowloom(network, flowloom)
        upper = set(network.hosts[: len(network.hosts) // 2])
        crossing = (pair for pair in random_pairs(network.hosts) if len(upper.intersection(pair)) == 1)
        pairs = list(islice(crossing, _FLOWS))
        install(network, flowloom, pairs)
        for switch, port in spare:
            switch.set_port(port, up=True)
        wait_for_links(network, flowloom)
        if not all(set(doomed).intersection(network.path(pair) or ()) for pair in pairs):
            raise report.BenchmarkError("not every flow crosses the link that is to fail")

        started_at = time.perf_counter()
        for switch, port in doomed:
            switch.set_port(port, up=False)
        _send_until_delivered(network, pairs)
        elapsed_s = time.perf_counter() - started_at
        if not all(map(network.path, pairs)):
            raise report.BenchmarkError("a repaired flow lost its path again")
        return elapsed_s


def _reserve(flowloom: Controller, pairs: Sequence[Pair]) -> None:
    for sender, receiver in pairs:
        flow = {
            "source": sender.address,
            "destinations": [receiver.address],
            "bandwidth_mbps": _RESERVED_MBPS,
        }
        flowloom.call("/v1/requests", {"flows": [flow]})


def _send_until_delivered(network: ScriptedNetwork, pairs: Sequence[Pair]) -> None:
    """Each flow sends a packet per interval, until the rules alone take one to its receiver."""
    deadline = time.monotonic() + _PATIENCE_S
    while True:
        next_at = time.monotonic() + _PACKET_INTERVAL_S
        pairs = [pair for pair in pairs if network.path(pair, send=True) is None]
        if not pairs:
            return
        if next_at > deadline:
            raise report.BenchmarkError(f"{len(pairs)} flows still have no path after {_PATIENCE_S:g} s")
        network.run_for(max(next_at - time.monotonic(), _PACKET_INTERVAL_S / 2))
