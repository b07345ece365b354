"""Fixed idle timeouts, adaptive ones, and adaptive ones with LRU eviction (after Kamboj and Pal)."""

import random
import time
from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

from mininet_scripts.experiments.notebook import Notebook, Row
from mininet_scripts.experiments.openflow_messages import count_messages
from mininet_scripts.testbed import Testbed
from mininet_scripts.traffic.demands import Demand
from topologies.load import load_network

_NETWORK = "sprint"
_FLOWS_PER_S = 20
_MEAN_PACKETS = 4
_MEAN_PAUSE_S = 0.5
_FRAME_BYTES = 106
_FIRST_PORT = 5000


class _Scale(NamedTuple):
    """One timeout is swept at a time. The other stays at the far end of ``timeouts_s``."""

    timeouts_s: tuple[int, ...]
    table: int
    duration_s: float


_FULL = _Scale((1, 4, 16), 60, 20.0)
_QUICK = _Scale((1, 16), 30, 5.0)


class _Setting(NamedTuple):
    longest_s: int
    shortest_s: int
    management: str


class _Packet(NamedTuple):
    at_s: float
    flow: int
    source: str
    target: str


def run(notebook: Notebook, quick: bool) -> None:
    scale = _QUICK if quick else _FULL
    network = load_network(_NETWORK).with_tables(flow_table=scale.table)
    packets = _workload(notebook.new_lab(network).hosts, scale.duration_s)
    notebook.note(
        f"Tables hold {scale.table} entries. For {scale.duration_s:g} s, {_FLOWS_PER_S} flows a second "
        f"arrive unannounced, with on average {_MEAN_PACKETS} packets, {_MEAN_PAUSE_S} s apart. Every "
        f"setting gets the same {len(packets)} packets, in a lab of its own."
    )

    @cache
    def measure(setting: _Setting) -> Row:
        notebook.progress("timeouts from {1} to {0} s, table_management = {2}".format(*setting))
        options = {
            "idle_timeout_max_s": str(setting.longest_s),
            "idle_timeout_min_s": str(setting.shortest_s),
            "table_management": setting.management,
            "forwarding": "reactive",
        }
        with notebook.lab(network, options=options) as lab:
            return _replay(lab, packets)

    least, *_, most = scale.timeouts_s
    sweep = [("longest", value, value, least) for value in scale.timeouts_s]
    sweep += [("shortest", value, most, value) for value in scale.timeouts_s]
    for swept, value, longest_s, shortest_s in [("longest", most, most, least)] if quick else sweep:
        for scheme, setting in (
            ("fixed", _Setting(value, value, "timeouts")),
            ("adaptive", _Setting(longest_s, shortest_s, "timeouts")),
            ("adaptive + LRU", _Setting(longest_s, shortest_s, "full")),
        ):
            notebook.record(
                swept=f"{swept} timeout",
                timeout_s=value,
                scheme=scheme,
                longest_s=setting.longest_s,
                shortest_s=setting.shortest_s,
                **measure(setting),
            )


def _workload(hosts: Sequence[str], duration_s: float) -> list[_Packet]:
    """Poisson arrivals between uniformly chosen hosts; geometric lengths; exponential pauses."""
    rng, packets, start_s, flow = random.Random(0), [], 0.0, 0
    while (start_s := start_s + rng.expovariate(_FLOWS_PER_S)) < duration_s:
        source, target = rng.sample(hosts, 2)
        flow, at_s = flow + 1, start_s
        while at_s < duration_s:
            packets.append(_Packet(at_s, flow, source, target))
            if rng.random() < 1 / _MEAN_PACKETS:
                break
            at_s += rng.expovariate(1 / _MEAN_PAUSE_S)
    return sorted(packets)


def _replay(lab: Testbed, packets: Sequence[_Packet]) -> Row:
    flows = {packet.flow: (packet.source, packet.target) for packet in packets}
    with lab.capture("lo") as capture:
        streams = {
            flow: lab.stream(Demand(source, [target], 1, port=_FIRST_PORT + flow), frame_bytes=_FRAME_BYTES)
            for flow, (source, target) in flows.items()
        }
        started = time.monotonic()
        for packet in packets:
            time.sleep(max(0.0, started + packet.at_s - time.monotonic()))
            streams[packet.flow].send()
        counted = lab.settle(*streams.values(), timeout_s=1)
        messages = count_messages(frame.data for frame in capture.read() if not frame.outgoing)
    return {"flows": len(flows), "sent": counted.expected, "lost": counted.lost, **messages._asdict()}
