"""Delivery of reserved traffic on a mesh whose nodes all move, against their speed."""

import math
import random
import time
from bisect import bisect_right
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, nullcontext
from itertools import combinations, product
from typing import NamedTuple

import networkx as nx

from mininet_scripts.experiments import link_changes
from mininet_scripts.experiments.notebook import Notebook, granted
from mininet_scripts.experiments.workload import drawn
from mininet_scripts.testbed import Testbed
from mininet_scripts.traffic.demands import Stream
from topologies.generators.radio_mesh import RANGE_M
from topologies.load import load_network
from topologies.model import Network
from topologies.motion import Place

WALKING_M_S = 1.4

_RECEIVERS = (1, 1, 1, 1, 4, 4)
_MBPS, _FIRST_PORT = 0.25, 5000
_SAMPLE_S = 0.1


class _Scale(NamedTuple):
    speeds_m_s: tuple[float, ...]
    seeds: int
    duration_s: float


_FULL, _QUICK = _Scale((0, WALKING_M_S, 5, 15), 3, 60.0), _Scale((WALKING_M_S,), 1, 30.0)


class _Moment(NamedTuple):
    at: float
    places: Mapping[str, Place]


def run(notebook: Notebook, quick: bool) -> None:
    scale, network = _QUICK if quick else _FULL, load_network("mesh20")
    notebook.note(
        f"All nodes move by random waypoint for {scale.duration_s:g} s. A packet is due at a receiver if, "
        f"when it was sent, hops of at most {RANGE_M:g} m led there."
    )
    for speed_m_s, seed in product(scale.speeds_m_s, range(scale.seeds)):
        if speed_m_s or not seed:
            notebook.progress(f"seed {seed}: {speed_m_s:g} m/s")
            with notebook.lab(network) as lab:
                for row in _measure(lab, speed_m_s, seed, scale.duration_s):
                    notebook.record(speed_m_s=speed_m_s, seed=seed, **row)
    link_changes.run(notebook, network, quick)


def _measure(
    lab: Testbed, speed_m_s: float, seed: int, duration_s: float
) -> Iterator[dict[str, str | float]]:
    rng = random.Random(seed)
    demands = [drawn(rng, lab.hosts, size, _FIRST_PORT + n, _MBPS) for n, size in enumerate(_RECEIVERS)]
    for demand in demands:
        granted(lab.reserve(demand))
    moments = [_Moment(time.time(), lab.places())]
    with ExitStack() as stack:
        streams = [stack.enter_context(lab.stream(demand)).start() for demand in demands]
        with lab.roam(speed_m_s, seed=seed) if speed_m_s else nullcontext():
            while moments[-1].at < moments[0].at + duration_s:
                time.sleep(_SAMPLE_S)
                moments.append(_Moment(time.time(), lab.places()))
            lab.settle(*streams)
    routes = _Routes(lab, moments)
    for traffic, is_multicast in (("unicast", False), ("multicast", True)):
        fates = [f for s in streams if bool(s.demand.group) == is_multicast for f in routes.fates(s)]
        due = [copies for has_route, copies in fates if has_route]
        yield {
            "traffic": traffic,
            "sent": len(fates),
            "due": len(due),
            "missed": due.count(0),
            "duplicated": sum(copies - 1 for _, copies in fates if copies),
            "delivered_percent": 100 * (1 - due.count(0) / max(1, len(due))),
            "delivered_of_all_percent": 100 * sum(copies > 0 for _, copies in fates) / len(fates),
        }


class _Routes:
    """Which hosts could reach each other when, from the nodes' places alone."""

    def __init__(self, lab: Testbed, moments: Sequence[_Moment]) -> None:
        self._node_of = dict(zip(lab.hosts, lab.network.node, strict=True))
        self._times = [moment.at for moment in moments]
        self._parts = [_parts(lab.network, moment.places) for moment in moments]

    def fates(self, stream: Stream) -> Iterator[tuple[bool, int]]:
        """For each packet and receiver, yield whether there was a route, and how many copies came."""
        source = self._node_of[stream.demand.source]
        for host in stream.demand.destinations:
            copies = [0] * stream.sent
            for packet in stream.packets(host):
                copies[packet.number] += 1
            for sent_at, count in zip(stream.sent_at, copies, strict=True):
                part = self._parts[bisect_right(self._times, sent_at) - 1]
                yield part[source] == part[self._node_of[host]], count


def _parts(network: Network, places: Mapping[str, Place]) -> dict[str, int]:
    channels = {node: {arc.link.channel for arc in arcs} for node, arcs in network.arcs_from.items()}
    graph: nx.Graph[str] = nx.empty_graph(places)
    graph.add_edges_from(
        (a, b)
        for a, b in combinations(places, 2)
        if channels[a] & channels[b] and math.dist(places[a], places[b]) <= RANGE_M
    )
    return {node: number for number, part in enumerate(nx.connected_components(graph)) for node in part}
