"""Waxman's random graphs, in which near nodes are likelier to be linked than far ones."""

import math
from collections.abc import Sequence
from itertools import combinations
from random import Random

from networkx.utils import UnionFind

from topologies.errors import InputError
from topologies.geography import fibre_delay_ms, from_plane
from topologies.model import Link, Network, Node

_SIDE_KM = 2000.0

Point = tuple[float, float]


def waxman(nodes: int, links: int | None = None, alpha: float = 0.15, seed: int = 0) -> Network:
    """Scatter nodes over a square and draw a connected graph, by default with two links per node."""
    random = Random(seed)
    points = [(random.random(), random.random()) for _ in range(nodes)]
    count = min(2 * nodes, math.comb(nodes, 2)) if links is None else links
    positions = [from_plane(x * _SIDE_KM, y * _SIDE_KM) for x, y in points]
    return Network(
        f"waxman:{nodes}",
        tuple(Node(f"n{i + 1}", position=position) for i, position in enumerate(positions)),
        tuple(
            Link(
                f"n{i + 1}-n{j + 1}",
                f"n{i + 1}",
                f"n{j + 1}",
                delay_ms=fibre_delay_ms(positions[i], positions[j]),
            )
            for i, j in waxman_pairs(points, count, alpha, random)
        ),
    )


def waxman_pairs(points: Sequence[Point], count: int, alpha: float, random: Random) -> list[tuple[int, int]]:
    """Draw ``count`` pairs that connect points of the unit square, with weight exp(-distance / (alpha L)).

    L is the square's diagonal. Each pair waits an exponential time with its weight as the rate, and the
    earliest win; but a pair that closes a cycle is passed over once the rest are needed to connect the
    graph. NetworkX's generator fixes neither the number of links nor that they connect.
    """
    least, most = len(points) - 1, math.comb(len(points), 2)
    if not least <= count <= most:
        raise InputError(f"{len(points)} connected nodes have from {least} to {most} links, not {count}")

    def log_wait(pair: tuple[int, int]) -> float:
        distance = math.dist(points[pair[0]], points[pair[1]])
        return math.log(random.expovariate(1) or math.ulp(0)) + distance / (alpha * math.sqrt(2))

    parts: UnionFind[int] = UnionFind()
    spare, chosen = count - least, []
    for i, j in sorted(combinations(range(len(points)), 2), key=log_wait):
        closes_cycle = parts[i] == parts[j]
        if spare or not closes_cycle:
            spare -= closes_cycle
            parts.union(i, j)
            chosen.append((i, j))
        if len(chosen) == count:
            break
    return sorted(chosen)
