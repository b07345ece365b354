"""What standing routes give users, on real Open vSwitch."""

import subprocess
import sys
import time
from collections.abc import Callable
from contextlib import ExitStack
from statistics import median

from benchmarks import report, short_http
from benchmarks.controllers import FLOWLOOM, NAMES, SIMPLE_SWITCH
from mininet_scripts.plan.lab_plan import LabPlan
from mininet_scripts.running.lab import Lab
from mininet_scripts.system.programs import obstacle, wait_for
from mininet_scripts.traffic.bulk import BulkTransfer, total_mbps
from mininet_scripts.traffic.frames import KINDS, frames_lost
from mininet_scripts.traffic.streams import Receiver, Sender, ping
from topologies.load import load_network

_RUNS, _HTTP_S = 3, 10
_FLOWS, _LATER_PACKETS, _PAUSE_S = 40, 3, 0.03
_FRAMES_PER_S, _FRAMES = 3000, 9000
_SETTLING_S, _WATCHING_S = 2.0, 3.0


def _needing_a_lab(run: Callable[[], bool]) -> Callable[[], bool]:
    def checked() -> bool:
        if problem := obstacle():
            raise report.SkippedError(problem)
        return run()

    return checked


def _line(switches: int, app: str = FLOWLOOM) -> Lab:
    network = load_network(f"grid:1x{switches},capacity_mbps=10000")
    return Lab(LabPlan(network, app=() if app == FLOWLOOM else (app,)))


@_needing_a_lab
def http() -> bool:
    """The controllers take turns, and each run is compared with its neighbour."""
    runs = [[_requests_per_s(app) for app in (FLOWLOOM, SIMPLE_SWITCH)] for _ in range(_RUNS)]
    for app, rates in zip((FLOWLOOM, SIMPLE_SWITCH), zip(*runs, strict=True), strict=True):
        report.show(NAMES[app], rates, "requests/s")
    return report.at_least(
        "ratio", report.show("run by run", [ours / theirs for ours, theirs in runs], "x"), 0.8
    )


def _requests_per_s(app: str) -> float:
    with _line(3, app) as lab:
        wait_for(lambda: ping(lab, 1, lab.address(3), timeout_s=1), "a ping to cross the line", 60)
        program = sys.executable, "-P", short_http.__file__
        server = lab.spawn(*program, "serve", host=3, stdout=subprocess.PIPE)
        assert server.stdout is not None
        server.stdout.readline()
        time.sleep(_SETTLING_S)  # The solver service is still loading its kernels.
        return float(lab.run(*program, "fetch", lab.address(3), str(_HTTP_S), host=1))


@_needing_a_lab
def first_and_later() -> bool:
    with _line(5) as lab, Receiver(lab, 5, 5001) as receiver:
        ping(lab, 1, lab.address(5))
        time.sleep(_SETTLING_S)
        flows = [_delays_ms(lab, receiver, flow) for flow in range(_FLOWS)]
    first = report.show("first packet", [delays[0] for delays in flows], "ms")
    later = report.show("later packets", [median(delays[1:]) for delays in flows], "ms")
    return report.at_most("ratio", first / later, 2.0)


def _delays_ms(lab: Lab, receiver: Receiver, flow: int) -> list[float]:
    with Sender(lab, 1, lab.address(5), 5001, stream=flow) as sender:
        time.sleep(_PAUSE_S)
        sender.send(1 + _LATER_PACKETS, _PAUSE_S)
        wait_for(lambda: len(receiver.numbers(flow)) == sender.sent, "a flow's packets")
        return [1000 * (a.at - sender.sent_at[a.number]) for a in receiver.arrivals if a.stream == flow]


@_needing_a_lab
def frames() -> bool:
    with _line(3) as lab:
        lost = {kind: frames_lost(lab, kind, 1, 3, _FRAMES, _FRAMES_PER_S) for kind in KINDS}
    verdicts = [report.at_most(f"{kind}, lost of {_FRAMES:,}", count, 0, "") for kind, count in lost.items()]
    return all(verdicts)


@_needing_a_lab
def spreading() -> bool:
    runs = [[_fat_tree_mbps(options) for options in ({}, {"promotions_per_s": "0"})] for _ in range(_RUNS)]
    for label, rates in zip(("with promotion", "without"), zip(*runs, strict=True), strict=True):
        report.show(f"from 2 s on, {label}", rates, "Mbit/s")
    return report.at_least(
        "ratio", report.show("run by run", [ours / theirs for ours, theirs in runs], "x"), 1.5
    )


def _fat_tree_mbps(options: dict[str, str]) -> float:
    """From a core switch, the one shortest way to any switch of a pod begins with the same link."""
    network = load_network("fattree:4,capacity_mbps=20")
    number = {node.id: place for place, node in enumerate(network.nodes, 1)}
    with Lab(LabPlan(network, options)) as lab, ExitStack() as stack:
        time.sleep(_SETTLING_S)
        transfers = [
            stack.enter_context(BulkTransfer(lab, number["core1.1"], number[target], port))
            for port, target in enumerate(("edge1.1", "edge1.2") * 2, 5000)
        ]
        time.sleep(_SETTLING_S)
        return total_mbps(transfers, _WATCHING_S)
