"""Links asleep, and packets lost, while the load on a network in energy mode rises and falls."""

import random
import time
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

from mininet_scripts.experiments.notebook import Notebook
from mininet_scripts.experiments.workload import drawn
from mininet_scripts.testbed import Reservation, Testbed
from mininet_scripts.traffic.demands import Stream
from topologies.load import load_network

_CAPACITY_MBPS = 2
_RATE_MBPS = 0.3
_UNANNOUNCED_EVERY = 4
_HOLD_DOWN_S = 2
_IDLE_TIMEOUT_S = 2
_FIRST_PORT = 5000


class _Scale(NamedTuple):
    """The load changes by ``step`` flows a second, and rests for ``rest_s`` before, between and after."""

    network: str
    peak_flows: int
    step: int
    rest_s: int


_FULL = _Scale("goodnet", 40, 1, 8)
_QUICK = _Scale("sprint", 12, 3, 2)


class _Sample(NamedTuple):
    """``sent`` holds what each stream that had started had sent by then."""

    time_s: float
    flows: int
    rejected: int
    links_asleep: int
    sent: dict[Stream, int]


class _Load:
    """The flows that run now. The oldest ends first."""

    def __init__(self, lab: Testbed) -> None:
        self.streams: list[Stream] = []
        self.running: list[tuple[Stream, Reservation | None]] = []
        self.unannounced: set[Stream] = set()
        self.rejected = 0
        self._lab = lab
        self._rng = random.Random(0)

    def change_by(self, flows: int) -> None:
        for _ in range(flows):
            self._add()
        for _ in range(min(-flows, len(self.running))):
            stream, reservation = self.running.pop(0)
            stream.pause()
            if reservation:
                self._lab.release(reservation)

    def _add(self) -> None:
        number = len(self.streams) + self.rejected + 1
        demand = drawn(self._rng, self._lab.hosts, 1, _FIRST_PORT + number, _RATE_MBPS)
        reservation = self._lab.reserve(demand) if number % _UNANNOUNCED_EVERY else None
        if reservation and not reservation.accepted:
            self.rejected += 1
            return
        self.streams.append(self._lab.stream(demand).start())
        self.running.append((self.streams[-1], reservation))
        if reservation is None:
            self.unannounced.add(self.streams[-1])


def run(notebook: Notebook, quick: bool) -> None:
    scale = _QUICK if quick else _FULL
    network = load_network(f"{scale.network},capacity_mbps={_CAPACITY_MBPS}")
    options = {
        "energy": "true",
        "energy_hold_down_s": str(_HOLD_DOWN_S),
        "idle_timeout_max_s": str(_IDLE_TIMEOUT_S),
    }
    notebook.note(
        f"Links carry {_CAPACITY_MBPS} Mbit/s and sleep after {_HOLD_DOWN_S} s. Flows send "
        f"{_RATE_MBPS} Mbit/s between hosts chosen uniformly. One in {_UNANNOUNCED_EVERY} is unannounced, "
        "and the others are reserved."
    )
    with notebook.lab(network, options=options) as lab:
        lab.wait_for(
            lambda: len(lab.sleeping_links()) == len(network.links),
            what="the idle network to put its links to sleep",
        )
        load = _Load(lab)
        samples = _drive(notebook, lab, load, _changes(scale))
        lab.settle(*load.streams)
        arrived = {s: {packet.number for packet in s.packets(*s.demand.destinations)} for s in load.streams}
    for before, sample in pairwise([samples[0], *samples]):
        packets = [(s, n) for s, sent in sample.sent.items() for n in range(before.sent.get(s, 0), sent)]
        lost = [stream for stream, number in packets if number not in arrived[stream]]
        notebook.record(
            time_s=round(sample.time_s, 1),
            flows=sample.flows,
            rejected=sample.rejected,
            offered_mbps=sample.flows * _RATE_MBPS,
            links=len(network.links),
            links_asleep=sample.links_asleep,
            sent=len(packets),
            lost_reserved=sum(stream not in load.unannounced for stream in lost),
            lost_unannounced=sum(stream in load.unannounced for stream in lost),
        )


def _changes(scale: _Scale) -> list[int]:
    """Return the flows to add or end in each second. The last rest lets rules expire and links sleep."""
    rest, ramp_s = [0] * scale.rest_s, scale.peak_flows // scale.step
    cooling = [0] * (_IDLE_TIMEOUT_S + _HOLD_DOWN_S)
    return [*rest, *[scale.step] * ramp_s, *rest, *[-scale.step] * ramp_s, *cooling, *rest]


def _drive(notebook: Notebook, lab: Testbed, load: _Load, changes: Sequence[int]) -> list[_Sample]:
    """A late step delays the others. Catching up would cut short the time that links need to fall asleep."""
    samples: list[_Sample] = []
    started = due = time.monotonic()
    for second, change in enumerate(changes):
        time.sleep(max(0.0, due - time.monotonic()))
        due = time.monotonic() + 1
        load.change_by(change)
        sent = {stream: stream.sent for stream in load.streams}
        flows, asleep = len(load.running), len(lab.sleeping_links())
        samples.append(_Sample(time.monotonic() - started, flows, load.rejected, asleep, sent))
        if second % 5 == 0:
            notebook.progress(f"{second} of {len(changes)} s: {flows} flows, {asleep} links asleep")
    return samples
