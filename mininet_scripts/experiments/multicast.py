"""Bytes on links and entries in tables, for trees and for one copy per receiver (after Amado et al.)."""

import random
import time
from collections.abc import Sequence
from contextlib import ExitStack
from itertools import product
from typing import NamedTuple

from mininet_scripts.experiments.link_usage import bytes_from_hosts, bytes_on_links
from mininet_scripts.experiments.notebook import Notebook, Row, granted
from mininet_scripts.experiments.workload import drawn
from mininet_scripts.testbed import Testbed
from mininet_scripts.traffic.demands import Demand
from topologies.load import load_network

SOLVERS = ("auto", "ofmaa", "unicast")

_NETWORK = "nsfnet"
_MULTICAST_FLOWS, _UNICAST_FLOWS = 8, 2  # The share at which the paper reports its figures.
_RATE_MBPS = 0.2
_PACKETS = 20
_FIRST_PORT = 5000


class _Scale(NamedTuple):
    group_sizes: tuple[int, ...]
    seeds: int


_FULL = _Scale((2, 4, 8), 3)
_QUICK = _Scale((2, 6), 1)


def run(notebook: Notebook, quick: bool) -> None:
    scale = _QUICK if quick else _FULL
    notebook.note(
        f"One request holds {_MULTICAST_FLOWS} multicast and {_UNICAST_FLOWS} unicast flows between hosts "
        f"chosen uniformly. Each flow sends {_PACKETS} packets."
    )
    with notebook.lab(load_network(_NETWORK)) as lab:
        for size, seed, solver in product(scale.group_sizes, range(scale.seeds), SOLVERS):
            notebook.progress(f"groups of {size}, seed {seed}: {solver}")
            demands = _demands(lab.hosts, size, seed)
            reservation = granted(lab.reserve(*demands, solver=solver))
            notebook.record(solver=solver, receivers=size, seed=seed, **_measure(lab, demands))
            lab.release(reservation)


def _demands(hosts: Sequence[str], group_size: int, seed: int) -> list[Demand]:
    rng = random.Random(seed)
    sizes = [group_size] * _MULTICAST_FLOWS + [1] * _UNICAST_FLOWS
    return [drawn(rng, hosts, size, _FIRST_PORT + n, _RATE_MBPS) for n, size in enumerate(sizes)]


def _measure(lab: Testbed, demands: Sequence[Demand]) -> Row:
    with ExitStack() as stack:
        streams = [stack.enter_context(lab.stream(demand)) for demand in demands]
        for _ in range(_PACKETS):
            for stream in streams:
                stream.send()
            time.sleep(streams[0].interval_s)
        counted = lab.settle(*streams)
    rules = lab.flow_entries("udp")
    return {
        "expected": counted.expected,
        "lost": counted.lost,
        "duplicated": counted.duplicated,
        "sent_mb": bytes_from_hosts(rules) / 1e6,
        "link_mb": bytes_on_links(rules).total() / 1e6,
        "flow_entries": len(rules),
        "group_entries": len(lab.group_entries()),
    }
