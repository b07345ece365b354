"""Control delay, control traffic and links asleep, with OpenFlow on the data links."""

import random
import time
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import replace
from itertools import product
from statistics import median, quantiles
from typing import NamedTuple

from mininet_scripts.experiments.control_traffic import ControlTraffic
from mininet_scripts.experiments.notebook import Notebook, Row
from mininet_scripts.experiments.workload import drawn, send_in_step
from mininet_scripts.testbed import Testbed
from topologies.load import load_network

SOLVERS = ("spea2", "mod-spr", "auto")

_MBPS, _FIRST_PORT = 0.2, 5000
_HOLD_DOWN_S = 1
_CLASSES = ("qos", "best-effort")


class _Scale(NamedTuple):
    network: str
    demands: int
    seeds: int
    duration_s: float


_FULL, _QUICK = _Scale("goodnet", 20, 3, 5.0), _Scale("sprint", 6, 1, 2.0)


def run(notebook: Notebook, quick: bool) -> None:
    scale = _QUICK if quick else _FULL
    network = load_network(scale.network)
    node = notebook.new_lab(network, in_band=True).controller_node
    assert node is not None
    network = replace(network, controllers=(node,))
    notebook.note(
        f"A run reserves {scale.demands} flows of {_MBPS} Mbit/s, half of them of the class qos, which send "
        f"for {scale.duration_s:g} s. No flow crosses the controller's node."
    )
    for detours in ("awake", "none"):
        options = {
            "energy": "true",
            "energy_hold_down_s": str(_HOLD_DOWN_S),
            "control_detours": str(detours != "none"),
        }
        with notebook.lab(network, options=options, in_band=True) as lab:
            for seed, solver in product(range(scale.seeds), SOLVERS):
                notebook.progress(f"seed {seed}: {solver}, detours {detours}")
                for row in _measure(lab, solver, seed, scale):
                    notebook.record(detours=detours, solver=solver, seed=seed, **row)
                lab.release(*lab.reservations())
            if "disconnected" in lab.log():
                notebook.note("A switch lost its connection; controller.log says when.")


def _measure(lab: Testbed, solver: str, seed: int, scale: _Scale) -> Iterator[Row]:
    rng = random.Random(seed)
    accepted = []
    for number in range(scale.demands):
        demand = drawn(rng, lab.hosts, 1, _FIRST_PORT + number, _MBPS)
        if lab.reserve(replace(demand, traffic_class=_CLASSES[number % 2]), solver=solver).accepted:
            accepted.append(demand)
    time.sleep(_HOLD_DOWN_S + 1)
    with ExitStack() as stack:
        streams = [stack.enter_context(lab.stream(demand)) for demand in accepted]
        control, since = stack.enter_context(ControlTraffic(lab)), time.time()
        send_in_step(streams, scale.duration_s)
        until, data = time.time(), lab.settle(*streams)
        passages = control.passages(since, until)
    yield {
        "accepted": len(accepted),
        "links_asleep": len(lab.sleeping_links()),
        "sent": data.expected,
        "lost": data.lost,
    }
    for number, (up, down) in passages.items():
        delays_ms = [1000 * passage.delay_s for passage in (*up, *down) if passage.delay_s is not None]
        yield {
            "switch": lab.network.nodes[number - 1].id,
            "control_delay_ms": median(delays_ms),
            "control_delay_p99_ms": quantiles(delays_ms, n=100, method="inclusive")[-1],
            "up_kbps": sum(passage.size for passage in up) / 125 / (until - since),
            "down_kbps": sum(passage.size for passage in down) / 125 / (until - since),
            "control_packets": len(up) + len(down),
            "control_lost": len(up) + len(down) - len(delays_ms),
        }
