"""A mesh asked for more than its channels carry, with and without admission that knows the cliques."""

import random
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import replace
from typing import NamedTuple

from mininet_scripts.experiments.notebook import Notebook
from mininet_scripts.experiments.workload import drawn, send_in_step
from mininet_scripts.testbed import Testbed
from mininet_scripts.traffic.demands import Demand
from topologies.model import Network

SOLVERS = ("auto", "embed-ilp", "embed-ga")
BASELINE = "links only"

_FLOWS, _DESTINATIONS, _MULTICAST_SHARE = 2, (2, 6), 0.5
_CHANNEL_PERCENT = (5, 15)
_FIRST_PORT = 6000
_TIME_LIMIT_S = 2.0


class _Scale(NamedTuple):
    requests: int
    seeds: int
    duration_s: float


_FULL, _QUICK = _Scale(16, 3, 10.0), _Scale(12, 1, 5.0)


def run(notebook: Notebook, network: Network, quick: bool) -> None:
    """The baseline is ``auto``, under a controller that takes each link to have a channel to itself."""
    scale = _QUICK if quick else _FULL
    notebook.note(
        f"Under overload, a run has {scale.requests} requests of {_FLOWS} flows, each for "
        f"{_CHANNEL_PERCENT[0]} to {_CHANNEL_PERCENT[1]}% of a channel. Those accepted send for "
        f"{scale.duration_s:g} s."
    )
    unaware = replace(network, cliques=tuple((link.id,) for link in network.links))
    for seed in range(scale.seeds):
        for told, solvers in ((network, {name: name for name in SOLVERS}), (unaware, {BASELINE: "auto"})):
            with notebook.lab(told, medium="built-in", medium_cliques=network.cliques) as lab:
                for admission, solver in solvers.items():
                    notebook.progress(f"seed {seed}: overload, {admission}")
                    requests = _requests(lab, scale.requests, seed)
                    figures = _measure(lab, network, requests, solver, scale.duration_s)
                    notebook.record(admission=admission, seed=seed, **figures)
                    lab.release(*lab.reservations())


def _requests(lab: Testbed, count: int, seed: int) -> list[list[Demand]]:
    rng, channel_mbps = random.Random(seed), min(lab.network.channels.values())

    def demand(number: int) -> Demand:
        size = rng.randint(*_DESTINATIONS) if rng.random() < _MULTICAST_SHARE else 1
        mbps = round(channel_mbps * rng.randint(*_CHANNEL_PERCENT) / 100, 6)
        return drawn(rng, lab.hosts, size, _FIRST_PORT + number, mbps)

    return [[demand(request * _FLOWS + flow) for flow in range(_FLOWS)] for request in range(count)]


def _measure(
    lab: Testbed, network: Network, requests: Sequence[Sequence[Demand]], solver: str, duration_s: float
) -> dict[str, float]:
    parameters = {"time_limit_s": _TIME_LIMIT_S} if solver == "embed-ilp" else {}
    accepted = [
        d
        for some in requests
        if lab.reserve(*some, solver=solver, parameters=parameters).accepted
        for d in some
    ]
    with ExitStack() as stack:
        streams = [stack.enter_context(lab.stream(demand)) for demand in accepted]
        meter = stack.enter_context(lab.airtime_meter())
        send_in_step(streams, duration_s)
        lab.settle(*streams)
        deliveries, loads = [stream.delivery() for stream in streams], meter.clique_loads_mbps(duration_s)
    due, missed = sum(each.expected for each in deliveries), sum(each.lost for each in deliveries)
    return {
        "asked_mbps": sum(demand.bandwidth_mbps for some in requests for demand in some),
        "accepted_mbps": sum(demand.bandwidth_mbps for demand in accepted),
        "flows": len(accepted),
        "whole_flows": sum(each.loss <= 0.01 for each in deliveries),
        "due": due,
        "missed": missed,
        "delivered_percent": 100 * (1 - missed / max(1, due)),
        "fullest_clique_percent": 100 * max(loads) / min(network.channels.values()),
    }
