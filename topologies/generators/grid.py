"""Rectangular grids."""

from itertools import product
from random import Random

from topologies.geography import from_plane
from topologies.limits import MAX_NODES, require_within
from topologies.model import DEFAULT_DELAY_MS, Link, Network, Node


def grid(rows: int, columns: int, seed: int | None = None) -> Network:
    """Join each node to its four neighbours. With a seed, each delay and cost is drawn from 1 to 10."""
    require_within(rows * columns, MAX_NODES, "nodes")
    ids = {(r, c): f"r{r + 1}c{c + 1}" for r, c in product(range(rows), range(columns))}
    nodes = tuple(Node(name, position=from_plane(c, -r)) for (r, c), name in ids.items())
    pairs = [(name, ids[to]) for (r, c), name in ids.items() for to in ((r, c + 1), (r + 1, c)) if to in ids]
    random = Random(seed)
    links = []
    for a, b in pairs:
        delay_ms, cost = (DEFAULT_DELAY_MS, 1) if seed is None else random.choices(range(1, 11), k=2)
        links.append(Link(f"{a}-{b}", a, b, delay_ms=float(delay_ms), cost=float(cost)))
    return Network(f"grid:{rows}x{columns}", nodes, tuple(links))
