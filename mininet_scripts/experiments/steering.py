"""A user's pair routes: how fast all of them change, what that loses, and how fast they fall back."""

import gc
import random
import time
from contextlib import ExitStack
from itertools import islice, permutations, product
from typing import Any

import networkx as nx
import numpy as np

from mininet_scripts.errors import LabError
from mininet_scripts.experiments.notebook import Notebook
from mininet_scripts.testbed import Testbed
from mininet_scripts.traffic.demands import Demand, Stream
from topologies.load import load_network
from topologies.model import Network

CHANGE, FALLBACK = "change of all pairs", "fallback"
NO_TRAFFIC = "no traffic"

_LARGE, _SMALL = "sndlib:geant", "nsfnet"
_PATHS = 3
_PAIR_MBPS, _FRAME_BYTES, _STREAM_MBPS = 0.005, 125, 0.5
_PAUSE_S, _PROMOTING_S = 2.0, 10.0
_STEADY_PACKETS, _FIRST_PORT = 200, 5000
# The options, by what carries the traffic.
_CARRIERS: dict[str, dict[str, object]] = {"pair rules": {"promotions_per_s": 0}, "promoted flows": {}}


def change_all_pairs(notebook: Notebook, changes: int) -> None:
    """Each change gives every pair another path: first with no traffic, and then while every pair sends."""
    network = load_network(_LARGE)
    paths = {pair: _paths(network, *pair) for pair in permutations(network.node, 2)}
    matrix = _PAIR_MBPS * (1 - np.eye(len(network.nodes)))

    def change(lab: Testbed, number: int) -> float:
        routes, started = [_route(own[number % len(own)]) for own in paths.values()], time.monotonic()
        lab.client.set_routes(routes)
        took_s = time.monotonic() - started
        time.sleep(_PAUSE_S)
        return took_s

    for carrier, options in {NO_TRAFFIC: {}, **_CARRIERS}.items():
        notebook.progress(f"{CHANGE}, {carrier}")
        with notebook.lab(network, options=options) as lab:
            change(lab, 0)
            replay = None
            if carrier != NO_TRAFFIC:
                replay = lab.replay(matrix, step_s=1, duration_s=600, scale=1, frame_bytes=128, wait=False)
                time.sleep(_PROMOTING_S)
            seconds = [change(lab, number) for number in range(1, 1 + changes)]
            arrived = {"arrived_percent": 100 * replay.stop().delivered} if replay else {}
            for took_s in seconds:
                notebook.record(trial=CHANGE, carrier=carrier, pairs=len(paths), change_s=took_s, **arrived)


def fall_back(notebook: Notebook, trials: int) -> None:
    """A random link of a route that is not the shortest is cut, with the controller alive or dead."""
    network, rng = load_network(_SMALL), random.Random(0)
    host_of = {node: f"h{number}" for number, node in enumerate(network.node, 1)}
    for carrier, options in _CARRIERS.items():
        with notebook.lab(network, options=options) as lab:
            for port, (_, controller) in enumerate(product(range(trials), ("alive", "dead")), _FIRST_PORT):
                notebook.progress(f"{FALLBACK}, {carrier}, controller {controller}")
                path = _paths(network, *rng.sample(list(network.node), 2))[-1]
                (route,) = lab.client.set_routes([_route(path)])["routes"]
                demand = Demand(host_of[path[0]], host_of[path[-1]], _STREAM_MBPS, port=port)
                gap_ms = _gap_ms(lab, demand, rng.choice(route["paths"][0]["links"]), controller == "dead")
                notebook.record(trial=FALLBACK, carrier=carrier, controller=controller, gap_ms=gap_ms)
                lab.wait_until_whole()


def _gap_ms(lab: Testbed, demand: Demand, link: str, is_dead: bool) -> float:
    def crossed() -> int:
        return sum(counters.packets for counters in lab.counters() if counters.link == link)

    with ExitStack() as stack:
        gc.disable()  # Python's pauses are no gap.
        stack.callback(gc.enable)
        before, stream = crossed(), stack.enter_context(lab.stream(demand, frame_bytes=_FRAME_BYTES)).start()
        _wait_until_flowing(lab, stream)
        if crossed() - before < _STEADY_PACKETS:
            raise LabError(f"the traffic does not cross link {link}, which is on its pair route")
        if is_dead:
            stack.enter_context(lab.kill_controller())
        since = time.time()
        with lab.cut_link(link):
            _wait_until_flowing(lab, stream)
            lab.settle(stream, timeout_s=0.3)
        return stream.delivery(since=since).gap_ms


def _wait_until_flowing(lab: Testbed, stream: Stream) -> None:
    first, (receiver,) = stream.sent, stream.demand.destinations
    lab.wait_for(
        lambda: sum(packet.number >= first for packet in stream.packets(receiver)) >= _STEADY_PACKETS,
        what="packets to arrive",
    )


def _paths(network: Network, source: str, destination: str) -> list[list[str]]:
    graph = nx.Graph((link.source, link.target) for link in network.links)
    return list(islice(nx.shortest_simple_paths(graph, source, destination), _PATHS))


def _route(nodes: list[str]) -> dict[str, Any]:
    return {"source": nodes[0], "destination": nodes[-1], "paths": [{"nodes": nodes}]}
