"""The networks and workloads of the five papers, as far as each paper states them.

Studies report on the seeds from 1 up, and never on ``FIRST_TUNING_SEED`` or above. Whoever tunes a solver
keeps off every seed below it, or the reported figures would be those that the solver was fitted to.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import product
from random import Random
from typing import Any

from flowloom._loading import load_network, load_requests
from flowloom._studies.simulator import Arrival, Workload
from flowloom._studies.traffic import Traffic, draw_class, poisson, standing
from solvers.energy.k_median import k_median
from solvers.path_search import least_prices, one_hop
from solvers.request import Flow, Request
from solvers.shortage import unless_barred
from topologies.model import Network

FIRST_TUNING_SEED = 10_000
HOURS_A_DAY = 24

# Chen et al., section 6.2. They do not say how many virtual links are multicast.
_VIRTUAL_LINKS = Traffic(bandwidth_mbps=(1, 3), multicast_share=0.5, destinations=(2, 6))
# Kamboj and Pal state no workload.
_QOS_FLOWS = Traffic(bandwidth_mbps=(1, 10), delay_factor=(2, 4))
# SNDlib's static demands add up to 3,000,002. Abilene's measured traffic is about 3,000 Mbit/s.
_STATIC_DEMAND_SCALE = 0.001
# Sessions start most often at the peak hour, when the rate is this share above its mean.
_PEAK_HOUR, _DAILY_SWING = 20, 0.8
_MEAN_SESSION_H, _START_DEVIATION_H = 3.0, 0.25


def with_tables(network: Network, **sizes: Any) -> Network:
    """Give every node this ``flow_table``, ``group_table`` or both."""
    return replace(network, nodes=tuple(replace(node, **sizes) for node in network.nodes))


def wireless_network(flow_table: int = 1000) -> Network:
    return with_tables(load_network("mesh20"), flow_table=flow_table)


def virtual_links(
    network: Network, seed: int, rate: float, horizon: float = 10_000, flows: tuple[int, int] = (4, 6)
) -> Workload:
    """Chen et al., section 6.2, with rates from 0.01 to 0.04."""
    return poisson(
        network, seed, replace(_VIRTUAL_LINKS, flows=flows), rate, mean_lifetime=1000, horizon=horizon
    )


def energy_network() -> Network:
    """Abilene with a controller at its median. Each link takes 1 ms, since the paper counts delay in hops."""
    network = load_network("abilene")
    links = tuple(replace(link, delay_ms=1.0) for link in network.links)
    return replace(network, links=links, controllers=tuple(k_median(network, 1, 60.0, 0)))


def abilene_matrix(network: Network) -> list[Request]:
    return load_requests("sndlib:abilene", network, scale=_STATIC_DEMAND_SCALE)


def matrix_demands(
    network: Network, seed: int, qos_share: float, matrix: Sequence[Request], demands: int | None = None
) -> Workload:
    """Fernández-Fernández et al., figure 1: a matrix in random order, within one hop per node."""
    random = Random(f"matrix {seed}")
    flows = [flow for request in matrix for flow in request.flows]
    random.shuffle(flows)
    bound = float(len(network.nodes))
    return _one_each(
        [
            replace(flow, max_delay_ms=bound, traffic_class=draw_class(random, qos_share))
            for flow in flows[:demands]
        ]
    )


def timely_demands(network: Network, seed: int, qos_share: float, demands: int = 250) -> Workload:
    """Their figure 2: rates around 100 Mbit/s, and bounds of up to one shortest path per switch.

    The shortest path is one that data may take, round the controller, so that every bound can be met.
    """
    random, flows = Random(f"demands {seed}"), []
    switches = len(network.nodes) - len(network.controllers)
    for _ in range(demands):
        source, destination = random.sample(list(network.node), 2)
        allowed = unless_barred(network, Flow(source, (destination,)), one_hop)
        hops = int(least_prices(network, [source], allowed)[destination])
        mbps, bound = round(random.expovariate(1 / 100), 6), random.randint(hops, hops * switches)
        flows.append(Flow(source, (destination,), mbps, float(bound), draw_class(random, qos_share)))
    return _one_each(flows)


def multicast_mix(network: Network, seed: int, share: float, flows: int = 20) -> Workload:
    """Amado et al., section 5: two ingress and four egress nodes, and rates of 1 to 5, widest first.

    One flow after another gains destinations, until ``share`` of the delivered traffic is multicast.
    """
    random = Random(f"multicast {seed}")
    ends = random.sample(list(network.node), 6)
    groups = [_group(random, ends, fewest=2) for _ in range(flows)]
    mixed = [replace(flow, destinations=flow.destinations[:1]) for flow in groups]
    for position, group in enumerate(groups):
        if _multicast_share(mixed) >= share:
            break
        mixed[position] = group
    return _one_each(sorted(mixed, key=lambda flow: -flow.bandwidth_mbps))


def daily_sessions(network: Network, seed: int, days: int, sessions: int, recurring: float) -> Workload:
    """Flows like those of Amado et al., to one to four nodes, ``sessions`` a day. Time is in hours.

    Each of that many usual sessions has its time and length. On each day it takes place with the chance
    ``recurring``, a little earlier or later and shorter or longer. Otherwise a new one is drawn for that day.
    """
    random = Random(f"days {seed}")
    ends = random.sample(list(network.node), 6)
    rates = [
        1 + _DAILY_SWING * math.cos(math.tau * (hour - _PEAK_HOUR) / HOURS_A_DAY)
        for hour in range(HOURS_A_DAY)
    ]

    def draw() -> tuple[Flow, float, float]:
        flow, (hour,) = _group(random, ends, fewest=1), random.choices(range(HOURS_A_DAY), rates)
        flow = replace(flow, destinations=tuple(sorted(flow.destinations)))
        return flow, hour + random.random(), random.expovariate(1 / _MEAN_SESSION_H)

    usual, arrivals = [draw() for _ in range(sessions)], []
    for day, (number, session) in product(range(days), enumerate(usual)):
        flow, start, hours = session if random.random() < recurring else draw()
        time = day * HOURS_A_DAY + random.gauss(start, _START_DEVIATION_H) % HOURS_A_DAY
        arrivals.append(Arrival(Request(f"d{day}r{number}", (flow,)), time, hours * random.uniform(0.5, 1.5)))
    return Workload(tuple(sorted(arrivals, key=lambda arrival: arrival.time)), days * HOURS_A_DAY)


def _group(random: Random, ends: Sequence[str], fewest: int) -> Flow:
    """The first two ``ends`` are the ingress nodes, and the other four the egress nodes."""
    source, destinations = random.choice(ends[:2]), random.sample(ends[2:], random.randint(fewest, 4))
    return Flow(source, tuple(destinations), random.randint(1, 5))


def _multicast_share(flows: Sequence[Flow]) -> float:
    delivered = [(flow.bandwidth_mbps * len(flow.destinations), len(flow.destinations) > 1) for flow in flows]
    return sum(mbps for mbps, multicast in delivered if multicast) / sum(mbps for mbps, _ in delivered)


def qos_flows(network: Network, seed: int, flows: int) -> Workload:
    """For counting active links on Goodnet and Sprint: 10 to 40 flows that all fit."""
    return standing(network, seed, _QOS_FLOWS, flows)


def saving_flows(network: Network, seed: int, flows: int, bounded: bool) -> Workload:
    """Such flows in the best-effort class, for which SPEA2 saves energy, with their delay bounds or none."""
    traffic = replace(_QOS_FLOWS, qos_share=0.0)
    drawn = [request.flows[0] for request in standing(network, seed, traffic, flows).requests]
    return _one_each(drawn if bounded else [replace(flow, max_delay_ms=None) for flow in drawn])


def qos_overload(network: Network, seed: int, offered: float, lifetimes: float = 4) -> Workload:
    """The same flows coming and going, with ``offered`` of them wanting to be there at a time."""
    return poisson(network, seed, _QOS_FLOWS, offered, mean_lifetime=1, horizon=lifetimes)


def _one_each(flows: Sequence[Flow]) -> Workload:
    return Workload(tuple(Arrival(Request(f"r{number}", (flow,))) for number, flow in enumerate(flows, 1)))
