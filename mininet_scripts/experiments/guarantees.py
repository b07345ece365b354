"""What share of a reservation's rate reaches the receiver, for real kinds of traffic, idle and flooded."""

import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from functools import partial
from itertools import count, product
from pathlib import Path
from typing import NamedTuple

from mininet_scripts.experiments.notebook import Notebook
from mininet_scripts.testbed import Testbed
from mininet_scripts.traffic.demands import Demand, Stream
from topologies.model import Link, Network, Node

# Hosts 1 and 2 send to host 4. Only the last link is narrow.
NETWORK = Network(
    "funnel",
    tuple(map(Node, "abcd")),
    (Link("ac", "a", "c", 100.0), Link("bc", "b", "c", 100.0), Link("cd", "c", "d", 10.0)),
)
_FLOOD_MBPS = 15.0
_PAYLOAD = 1400
_WARM_UP_S = 1.0  # A policer starts with a full burst, which would flatter a short run.
_VIDEO_BURST_S = 0.25
_FIRST_PORT = 5000


class _Scenario(NamedTuple):
    """``send`` takes the lab, a port and a duration, and returns the share of the rate that arrived."""

    name: str
    send: Callable[[Testbed, int, float], float]
    least: float
    most: float = float("inf")

    @property
    def target(self) -> str:
        if self.most < float("inf"):
            return f"{self.least:.0%} to {self.most:.0%}"
        return "no loss" if self.least == 1 else f"at least {self.least:.0%}"


def run(notebook: Notebook, quick: bool) -> None:
    scenarios, ports = list(_scenarios(notebook)), count(_FIRST_PORT, 10)
    trials, seconds = (1, 3.0) if quick else (3, 8.0)
    with notebook.lab(NETWORK) as lab:
        for trial, load, scenario in product(
            range(trials), ("flood",) if quick else ("idle", "flood"), scenarios
        ):
            notebook.progress(f"trial {trial}: {scenario.name}, {load}")
            with ExitStack() as stack:
                if load == "flood":
                    stack.enter_context(lab.stream(Demand("h2", "h4", _FLOOD_MBPS, port=next(ports)))).start()
                share = scenario.send(lab, next(ports), seconds)
            notebook.record(
                traffic=scenario.name,
                load=load,
                trial=trial,
                delivered_percent=100 * share,
                target=scenario.target,
                met=int(scenario.least <= share <= scenario.most),
            )
            lab.release(*lab.reservations())


def _congestion_controls() -> list[str]:
    return Path("/proc/sys/net/ipv4/tcp_available_congestion_control").read_text().split()


def _scenarios(notebook: Notebook) -> Iterator[_Scenario]:
    for name in ("cubic", "bbr"):
        if name in _congestion_controls():
            yield _Scenario(f"TCP, {name.upper()}", partial(_tcp, name), 0.95)
        else:
            notebook.note(f"This kernel has no {name.upper()}.")
    yield _Scenario("160-byte packets", partial(_datagrams, 160, 1.0), 1)
    yield _Scenario("4,000-byte datagrams", partial(_datagrams, 4000, 4.0), 1)
    yield _Scenario("two videos in bursts", _videos, 1)
    yield _Scenario("four times the rate", _greedy, 0.8, 1.2)


def _reserve(lab: Testbed, ip_proto: int, port: int, mbps: float, **more: object) -> None:
    """The wait lets a flood's backlog drain, which is older than the booking."""
    ends = {"source": lab.address("h1"), "destinations": [lab.address("h4")]}
    flow = {**ends, "bandwidth_mbps": mbps, "match": {"ip_proto": ip_proto, "dst_port": port}, **more}
    lab.api("POST", "/v1/requests", {"flows": [flow]})
    time.sleep(0.5)


def _tcp(congestion_control: str, lab: Testbed, port: int, seconds: float) -> float:
    _reserve(lab, 6, port, mbps := 4.0)
    with lab.bulk_transfer("h1", "h4", port=port, congestion_control=congestion_control) as transfer:
        time.sleep(_WARM_UP_S)
        return transfer.measure_mbps(seconds) / mbps


def _datagrams(size: int, mbps: float, lab: Testbed, port: int, seconds: float) -> float:
    _reserve(lab, 17, port, mbps, packet_bytes=size)
    with _stream(lab, port, mbps, size) as stream:
        stream.send(round(seconds / stream.interval_s))
        return 1 - lab.settle(stream, timeout_s=1).loss


def _videos(lab: Testbed, port: int, seconds: float) -> float:
    """Both send a quarter of a second's worth at the same moment, and together book 80% of the link."""
    mbps, ports = 4.0, (port, port + 1)
    with ExitStack() as stack:
        for each in ports:
            _reserve(lab, 17, each, mbps)
        streams = [stack.enter_context(_stream(lab, each, mbps, _PAYLOAD)) for each in ports]
        for _ in range(round(seconds / _VIDEO_BURST_S)):
            due = time.monotonic() + _VIDEO_BURST_S
            for stream in streams:
                stream.burst(int(_VIDEO_BURST_S * mbps * 1e6 / 8 / _PAYLOAD))
            time.sleep(max(0.0, due - time.monotonic()))
        return 1 - lab.settle(*streams, timeout_s=1).loss


def _greedy(lab: Testbed, port: int, seconds: float) -> float:
    _reserve(lab, 17, port, mbps := 1.0)
    with _stream(lab, port, 4 * mbps, _PAYLOAD) as stream:
        stream.send(round((_WARM_UP_S + seconds) / stream.interval_s))
        start, end = stream.sent_at[0] + _WARM_UP_S, stream.sent_at[-1]
        bits = 8 * _PAYLOAD * sum(start <= packet.arrived_at <= end for packet in stream.packets("h4"))
        return bits / (end - start) / (mbps * 1e6)


def _stream(lab: Testbed, port: int, mbps: float, payload_bytes: int) -> Stream:
    return lab.stream(Demand("h1", "h4", mbps, port=port), payload_bytes=payload_bytes)
