"""Finding Cogentco's links, and noticing that one has fallen silent, against ryu.topology.switches."""

import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

from benchmarks import report
from benchmarks.controllers import FLOWLOOM, running
from benchmarks.scripted.network import ScriptedNetwork
from topologies.load import load_network
from topologies.model import Network

_ROUNDS = 7
_SOONER = 10.0
_PATIENCE_S = 90.0
_SETTLING_S = 1.0


class _Contender(NamedTuple):
    """``count_links`` takes the API's answer at ``path``."""

    name: str
    arguments: tuple[str, ...]
    path: str
    count_links: Callable[[Any], float]


_OURS = _Contender("Flowloom", (FLOWLOOM,), "/v1/topology", lambda found: len(found["links"]))
_THEIRS = _Contender(
    "ryu.topology.switches",
    ("--observe-links", "ryu.app.rest_topology"),
    "/v1.0/topology/links",
    lambda directions: len(directions) / 2,
)


def run(data: Path) -> bool:
    file = data / "zoo/Cogentco.graphml"
    if not file.is_file():
        raise report.SkippedError(f"{file}: no such file")
    network = load_network(file)
    ours: list[tuple[float, float]] = []
    trials: list[tuple[float, float]] = []
    for _ in range(_ROUNDS):  # In turn, so that both meet the same state of the machine.
        ours.append(_trial(_OURS, network, _PATIENCE_S))
        # The peer takes minutes to notice, so it gets one trial, which ends well after the target is decided.
        patience_s = 2 * _SOONER * ours[0][1]
        trials.append(_trial(_THEIRS, network, 0 if trials else patience_s))
    our_discovery = report.show(f"discovery, {_OURS.name}", [found for found, _ in ours], "s")
    our_notice = report.show(f"silent link, {_OURS.name}", [noticed for _, noticed in ours], "s")
    their_discovery = report.show(f"discovery, {_THEIRS.name}", [found for found, _ in trials], "s")
    their_notice = trials[0][1]
    bound = "more than " if their_notice >= patience_s else ""
    report.note(f"silent link, {_THEIRS.name}", f"{bound}{their_notice:.1f} s")
    verdicts = (
        report.at_most("ratio, discovery", our_discovery / their_discovery, 1.0),
        report.at_least(f"ratio, silent link{bound and ', more than'}", their_notice / our_notice, _SOONER),
    )
    return all(verdicts)


def _trial(contender: _Contender, described: Network, patience_s: float) -> tuple[float, float]:
    """Return the seconds until the API lists every link, and until it lists fewer or patience ends."""
    name, arguments, path, count_links = contender
    with ScriptedNetwork(described, hosts_per_switch=1) as network, running(*arguments) as controller:
        links = len(network.links)
        started_at = time.perf_counter()
        network.connect(controller.port)
        if not controller.poll(network, path, lambda answer: count_links(answer) == links, _PATIENCE_S):
            raise report.BenchmarkError(f"{name} did not find {links} links in {_PATIENCE_S:g} s")
        found_s = time.perf_counter() - started_at
        network.run_for(_SETTLING_S)
        for switch, port in network.links[0]:
            switch.ports[port].silent = True
        started_at = time.perf_counter()
        controller.poll(network, path, lambda answer: count_links(answer) < links, patience_s)
        return found_s, time.perf_counter() - started_at
