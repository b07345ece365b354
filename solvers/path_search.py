"""Exact searches for cheapest and fastest paths, from one start or from any node of a tree."""

import heapq
import math
from collections.abc import Callable, Collection, Mapping
from itertools import count
from typing import NamedTuple

from topologies.model import Arc, Network

# The price of crossing an arc: not negative, and infinite where it may not be used.
Price = Callable[[Arc], float]

DELAY_TOLERANCE_MS = 1e-10


class Path(NamedTuple):
    price: float
    delay_ms: float
    arcs: tuple[Arc, ...]


class _Label(NamedTuple):
    """One way to reach ``node``. Labels order by price, then delay, then age."""

    price: float
    delay_ms: float
    serial: int
    node: str
    arc: Arc | None
    previous: "_Label | None"


def cheapest_path(
    network: Network,
    starts: Mapping[str, float],
    targets: Collection[str],
    price: Price,
    max_delay_ms: float | None = None,
) -> Path | None:
    """Return the cheapest path from any start to any target that arrives within ``max_delay_ms``.

    ``starts`` gives the delay already spent at each start; the path enters none of them. Without a bound
    this is Dijkstra's algorithm. With one it is label setting: a node is settled again for each dearer but
    faster way to it, and a way that cannot arrive in time is cut at once. That is exact, and exponential
    only on contrived networks.
    """
    bounded = max_delay_ms is not None
    slack: dict[str, float] = {}
    if max_delay_ms is not None:
        remaining = least_prices(network, targets, lambda arc: arc.link.delay_ms, towards=True)
        slack = {node: max_delay_ms + DELAY_TOLERANCE_MS - delay for node, delay in remaining.items()}
    serials = count()
    queue = [_Label(0.0, delay, next(serials), node, None, None) for node, delay in starts.items()]
    heapq.heapify(queue)
    fastest_settled: dict[str, float] = {}
    while queue:
        label = heapq.heappop(queue)
        if label.delay_ms >= fastest_settled.get(label.node, math.inf):
            continue
        if bounded and label.delay_ms > slack.get(label.node, -1.0):
            continue
        if label.node in targets:
            return _unwind(label)
        fastest_settled[label.node] = label.delay_ms if bounded else 0.0
        for arc in network.arcs_from[label.node]:
            delay = label.delay_ms + arc.link.delay_ms
            if arc.target in starts or delay >= fastest_settled.get(arc.target, math.inf):
                continue
            if (total := label.price + price(arc)) < math.inf:
                heapq.heappush(queue, _Label(total, delay, next(serials), arc.target, arc, label))
    return None


def least_prices(
    network: Network, ends: Collection[str], price: Price, towards: bool = False
) -> dict[str, float]:
    """Return the price from the nearest of ``ends`` to each node that has a way, or ``towards`` them."""
    arcs = network.arcs_to if towards else network.arcs_from
    prices: dict[str, float] = {}
    queue = sorted((0.0, end) for end in ends)
    while queue:
        paid, node = heapq.heappop(queue)
        if node not in prices:
            prices[node] = paid
            for arc in arcs[node]:
                neighbour = arc.source if towards else arc.target
                if neighbour not in prices and (total := paid + price(arc)) < math.inf:
                    heapq.heappush(queue, (total, neighbour))
    return prices


def one_hop(_: Arc) -> float:
    """The price that makes the cheapest path the one of fewest hops."""
    return 1.0


def _unwind(end: _Label) -> Path:
    arcs = []
    label: _Label | None = end
    while label is not None and label.arc is not None:
        arcs.append(label.arc)
        label = label.previous
    return Path(end.price, end.delay_ms, tuple(reversed(arcs)))
