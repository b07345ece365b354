"""Random requests. The same seed gives the same workload, whatever solver meets it."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import count, islice
from random import Random

from flowloom._studies.simulator import Arrival, Workload
from solvers.path_search import least_prices
from solvers.request import Flow, Request, TrafficClass
from solvers.shortage import delay_of
from topologies.model import Network


@dataclass(frozen=True, slots=True)
class Traffic:
    """What a request looks like. A pair is a range, drawn evenly with both ends included.

    A range of bandwidth between whole numbers gives whole numbers. ``destinations`` are those of a multicast
    flow. ``delay_factor`` bounds a flow's delay, as a multiple of the least to its farthest destination.
    """

    flows: tuple[int, int] = (1, 1)
    bandwidth_mbps: tuple[float, float] = (1, 10)
    multicast_share: float = 0.0
    destinations: tuple[int, int] = (2, 4)
    delay_factor: tuple[float, float] | None = None
    qos_share: float = 1.0


def poisson(
    network: Network, seed: int, traffic: Traffic, rate: float, mean_lifetime: float, horizon: float
) -> Workload:
    """Poisson arrivals with exponential lifetimes. Another rate gives the same requests at another pace."""
    clock, now, arrivals = Random(f"clock {seed}"), 0.0, []
    for request in _requests(network, traffic, seed):
        now += clock.expovariate(rate)
        if now >= horizon:
            break
        arrivals.append(Arrival(request, now, clock.expovariate(1 / mean_lifetime)))
    return Workload(tuple(arrivals), horizon)


def standing(network: Network, seed: int, traffic: Traffic, requests: int) -> Workload:
    """A set of requests that stay. A larger set begins with the smaller."""
    return Workload(tuple(map(Arrival, islice(_requests(network, traffic, seed), requests))))


def draw_class(random: Random, qos_share: float) -> TrafficClass:
    return TrafficClass.QOS if random.random() < qos_share else TrafficClass.BEST_EFFORT


def _requests(network: Network, traffic: Traffic, seed: int) -> Iterator[Request]:
    random = Random(f"requests {seed}")
    for number in count(1):
        flows = tuple(_flow(network, traffic, random) for _ in range(random.randint(*traffic.flows)))
        yield Request(f"r{number}", flows)


def _flow(network: Network, traffic: Traffic, random: Random) -> Flow:
    fan_out = random.randint(*traffic.destinations) if random.random() < traffic.multicast_share else 1
    source, *destinations = random.sample(list(network.node), 1 + fan_out)
    least, most = traffic.bandwidth_mbps
    whole = least % 1 == most % 1 == 0
    mbps = random.randint(int(least), int(most)) if whole else round(random.uniform(least, most), 6)
    bound = None
    if traffic.delay_factor is not None:
        delays = least_prices(network, [source], delay_of)
        farthest = max(delays.get(destination, math.inf) for destination in destinations)
        factor = random.uniform(*traffic.delay_factor)
        bound = farthest * factor if farthest < math.inf else None
    return Flow(source, tuple(destinations), float(mbps), bound, draw_class(random, traffic.qos_share))
