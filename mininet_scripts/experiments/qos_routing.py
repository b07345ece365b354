"""Delay, loss and active links under D-ITG traffic, for four solvers (after Kamboj and Pal)."""

import random
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import count, product
from typing import NamedTuple

from mininet_scripts.errors import LabError
from mininet_scripts.experiments import ditg
from mininet_scripts.experiments.link_usage import bytes_from_hosts, bytes_on_links
from mininet_scripts.experiments.notebook import Notebook, Row
from mininet_scripts.experiments.workload import drawn
from mininet_scripts.probes.tables import FlowEntry
from mininet_scripts.testbed import Testbed
from mininet_scripts.traffic.demands import Demand
from topologies.load import load_network

SOLVERS = ("auto", "active-links", "larac", "spd")

# Slow links let few packets load them, so that the machine's processor is not what is measured.
_CAPACITY_MBPS = 2
_RATES_MBPS = (0.1, 0.2, 0.3, 0.4)
_MAX_DELAY_MS = 40
_MEAN_SHARE = 0.8
_FIRST_PORT = 10000


class _Scale(NamedTuple):
    networks: tuple[str, ...]
    flow_counts: tuple[int, ...]
    seeds: int
    duration_s: float


_FULL = _Scale(("goodnet", "sprint"), (10, 30), 3, 3.0)
_QUICK = _Scale(("sprint",), (10,), 1, 1.0)


def run(notebook: Notebook, quick: bool) -> None:
    ditg.require_installed()
    scale = _QUICK if quick else _FULL
    notebook.note(
        f"Links carry {_CAPACITY_MBPS} Mbit/s. Each flow reserves {min(_RATES_MBPS)} to {max(_RATES_MBPS)} "
        f"Mbit/s within {_MAX_DELAY_MS} ms, and D-ITG sends Poisson traffic at {_MEAN_SHARE:.0%} of that for "
        f"{scale.duration_s:g} s."
    )
    ports = count(_FIRST_PORT)  # TCP keeps a port that D-ITG has closed busy for a minute.
    for name in scale.networks:
        with notebook.lab(load_network(f"{name},capacity_mbps={_CAPACITY_MBPS}")) as lab:
            notebook.note(
                "Link delay was emulated: the measured delay includes the propagation delay."
                if lab.emulates_delay
                else "Link delay was not emulated: the measured delay is queueing and switching alone."
            )
            for flows, seed, solver in product(scale.flow_counts, range(scale.seeds), SOLVERS):
                notebook.progress(f"{name}, {flows} flows, seed {seed}: {solver}")
                demands = _demands(lab.hosts, flows, seed, ports)
                admitted = [demand for demand in demands if lab.reserve(demand, solver=solver).accepted]
                figures = _measure(lab, admitted, scale.duration_s, seed)
                notebook.record(
                    network=name, solver=solver, flows=flows, seed=seed, admitted=len(admitted), **figures
                )
                lab.release(*lab.reservations())


def _demands(hosts: Sequence[str], flows: int, seed: int, ports: Iterator[int]) -> list[Demand]:
    rng = random.Random(seed)
    demands = (drawn(rng, hosts, 1, next(ports), rng.choice(_RATES_MBPS)) for _ in range(flows))
    return [replace(demand, max_delay_ms=_MAX_DELAY_MS) for demand in demands]


def _measure(lab: Testbed, demands: Sequence[Demand], duration_s: float, seed: int) -> Row:
    deliveries = ditg.send(lab, demands, duration_s, _MEAN_SHARE, seed)
    sent, received = sum(d.sent for d in deliveries), sum(d.received for d in deliveries)
    if not received:
        raise LabError(f"none of the {sent} packets of {len(demands)} admitted flows arrived")
    rules = lab.flow_entries("udp")
    return {
        "sent": sent,
        "received": received,
        "loss_percent": 100 * (sent - received) / sent,
        "delay_ms": sum(d.delay_ms * d.received for d in deliveries) / received,
        "propagation_ms": _propagation_ms(lab, rules),
        "active_links": len(bytes_on_links(rules)),
    }


def _propagation_ms(lab: Testbed, rules: Sequence[FlowEntry]) -> float:
    """Return the mean, over packets, of the delays that the network gives the links that they crossed."""
    links = lab.network.link
    weighted_ms = sum(links[id_].delay_ms * size for id_, size in bytes_on_links(rules).items())
    return weighted_ms / bytes_from_hosts(rules)
