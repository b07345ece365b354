"""Delivery and airtime of virtual links on a multi-radio mesh (after Chen et al.)."""

import random
from collections import Counter, defaultdict
from collections.abc import Hashable, Iterator, Sequence
from contextlib import ExitStack
from itertools import count, product
from typing import Any, NamedTuple

from mininet_scripts.experiments import overload
from mininet_scripts.experiments.notebook import Notebook, Row
from mininet_scripts.experiments.workload import drawn, send_in_step
from mininet_scripts.testbed import Testbed
from mininet_scripts.traffic.demands import Demand, Stream
from topologies.load import load_network
from topologies.model import Network

# The paper's channels carry 180 units. A small unit keeps the packet rates low.
_UNIT_MBPS = 0.02
_CHANNEL_UNITS = 180
_FLOWS, _DESTINATIONS, _UNITS = (4, 6), (2, 6), (1, 3)
_MULTICAST_SHARE = 0.5
_FRAME_BYTES = 500
_FIRST_PORT = 5000


class _Method(NamedTuple):
    solver: str
    advantage: bool


# `auto` has no switch for the multicast advantage: it always uses it.
METHODS = (_Method("auto", True), *(_Method(*m) for m in product(("embed-ilp", "embed-ga"), (True, False))))


class _Scale(NamedTuple):
    """``duration_s`` holds a whole number of frames at every rate."""

    requests: int
    seeds: int
    duration_s: float
    time_limit_s: float


_FULL = _Scale(3, 3, 4.0, 5.0)
_QUICK = _Scale(2, 1, 1.0, 2.0)


def run(notebook: Notebook, quick: bool) -> None:
    scale = _QUICK if quick else _FULL
    network = load_network(f"mesh20,capacity_mbps={_CHANNEL_UNITS * _UNIT_MBPS:g}")
    notebook.note(
        f"The paper's unit of bandwidth is {_UNIT_MBPS} Mbit/s here. A run has {scale.requests} requests, "
        f"whose flows send at the booked rate for {scale.duration_s:g} s. embed-ilp has "
        f"{scale.time_limit_s:g} s for a request."
    )
    with notebook.lab(network) as lab:
        for seed, method in product(range(scale.seeds), METHODS):
            label = f"{method.solver}, advantage {'on' if method.advantage else 'off'}"
            notebook.progress(f"seed {seed}: {label}")
            requests = _requests(lab.hosts, scale.requests, seed)
            admitted, booked = _embed(lab, requests, method, scale.time_limit_s)
            if len(admitted) < sum(map(len, requests)):
                notebook.note(f"With seed {seed}, {label} admitted only {len(admitted)} of the flows.")
            deliveries, counted = _send(lab, admitted, scale.duration_s)
            for delivery in deliveries:
                notebook.record(method=label, seed=seed, **delivery)
            for clique, mbps in enumerate(counted):
                for load, load_mbps in (("booked", booked[clique]), ("counted", mbps)):
                    notebook.record(
                        method=label, seed=seed, clique=clique + 1, load=load, load_mbps=load_mbps
                    )
            lab.release(*lab.reservations())
    overload.run(notebook, network, quick)


def _requests(hosts: Sequence[str], requests: int, seed: int) -> list[list[Demand]]:
    """The load model of the paper's section 6.2, which leaves the share of multicast open."""
    rng, ports = random.Random(seed), count(_FIRST_PORT)

    def demand() -> Demand:
        size = rng.randint(*_DESTINATIONS) if rng.random() < _MULTICAST_SHARE else 1
        return drawn(rng, hosts, size, next(ports), round(rng.randint(*_UNITS) * _UNIT_MBPS, 6))

    return [[demand() for _ in range(rng.randint(*_FLOWS))] for _ in range(requests)]


def _embed(
    lab: Testbed, requests: Sequence[Sequence[Demand]], method: _Method, time_limit_s: float
) -> tuple[list[Demand], defaultdict[int, float]]:
    """Return the flows that were admitted, and the Mbit/s that their routes book on each clique."""
    parameters: dict[str, object] = (
        {} if method.solver == "auto" else {"multicast_advantage": method.advantage}
    )
    if method.solver == "embed-ilp":
        parameters["time_limit_s"] = time_limit_s
    admitted: list[Demand] = []
    booked: defaultdict[int, float] = defaultdict(float)
    for demands in requests:
        if (reservation := lab.reserve(*demands, solver=method.solver, parameters=parameters)).accepted:
            admitted += demands
            routes = lab.api("GET", f"/v1/requests/{reservation.id}")["routes"]
            for demand, route in zip(demands, routes, strict=True):
                for clique in _cliques_charged(lab.network, route["hops"], method.advantage):
                    booked[clique] += demand.bandwidth_mbps
    return admitted, booked


def _cliques_charged(network: Network, hops: Sequence[dict[str, Any]], advantage: bool) -> Iterator[int]:
    """Yield a clique once for each transmission on its links. With the advantage, a radio sends only once."""
    transmissions: defaultdict[Hashable, set[int]] = defaultdict(set)
    for position, hop in enumerate(hops):
        is_shared = advantage and "copy_for" not in hop
        sending = (hop["source"], network.link[hop["link"]].channel) if is_shared else position
        transmissions[sending].update(network.cliques_of[hop["link"]])
    for cliques in transmissions.values():
        yield from cliques


def _send(lab: Testbed, demands: Sequence[Demand], duration_s: float) -> tuple[list[Row], list[float]]:
    """Return a row for each receiver, and the load that the radios put on each clique."""
    with ExitStack() as stack:
        streams = [stack.enter_context(lab.stream(demand, frame_bytes=_FRAME_BYTES)) for demand in demands]
        meter = stack.enter_context(lab.airtime_meter())
        send_in_step(streams, duration_s)
        lab.settle(*streams)
        rows = [row for stream in streams for row in _deliveries(stream)]
        return rows, meter.clique_loads_mbps(duration_s)


def _deliveries(stream: Stream) -> Iterator[Row]:
    for receiver in stream.demand.destinations:
        copies = Counter(packet.number for packet in stream.packets(receiver))
        yield {
            "flow": stream.demand.port - _FIRST_PORT + 1,
            "source": stream.demand.source,
            "receiver": receiver,
            "expected": stream.sent,
            "lost": stream.sent - len(copies),
            "duplicated": copies.total() - len(copies),
            "delivery_percent": 100 * len(copies) / stream.sent,
        }
