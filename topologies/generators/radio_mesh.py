"""Multi-radio, multi-channel wireless meshes.

Two nodes have a link on every channel that they share, if and only if they are in range. So a medium that
knows only positions and channels reproduces exactly these links and cliques.
"""

import math
from collections.abc import Sequence
from itertools import combinations
from random import Random
from typing import NamedTuple

from topologies.cliques import derive_cliques
from topologies.errors import InputError
from topologies.geography import from_plane
from topologies.model import Link, Network, Node

RANGE_M = 100.0
CHANNELS = ("1", "6", "11", "36", "40", "44", "48", "149", "153", "157", "161", "165")  # No two overlap.
_CHANNEL_MBPS = 180.0
_FLOW_TABLE, _GROUP_TABLE = 1000, 100
# However they are shifted, neighbours in a row or column stay in range.
_SPACING_M, _SHIFT_M = 68.0, 24.0


class Station(NamedTuple):
    east_m: float
    north_m: float
    channels: Sequence[str]


def radio_mesh(nodes: int, channels: int = 6, radios: int = 3, seed: int = 0) -> Network:
    """Set nodes on a shaken grid and tune them at random, each to one channel of an earlier neighbour."""
    if channels > len(CHANNELS):
        raise InputError(f"there are {len(CHANNELS)} channels, not {channels}")
    random, columns = Random(seed), math.ceil(math.sqrt(nodes))
    stations: list[Station] = []
    for index in range(nodes):
        row, column = divmod(index, columns)
        tuned = random.sample(CHANNELS[:channels], min(radios, channels))
        neighbours = [stations[index - step] for step, exists in ((1, column), (columns, row)) if exists]
        if neighbours and (shared := random.choice(random.choice(neighbours).channels)) not in tuned:
            tuned[0] = shared
        east_m, north_m = (place * _SPACING_M + random.random() * _SHIFT_M for place in (column, row))
        stations.append(Station(east_m, north_m, tuned))
    return mesh_of(f"mesh:{nodes}", stations)


def mesh_of(name: str, stations: Sequence[Station]) -> Network:
    nodes = tuple(
        Node(f"n{i}", _FLOW_TABLE, _GROUP_TABLE, position=from_plane(s.east_m / 1000, s.north_m / 1000))
        for i, s in enumerate(stations, 1)
    )
    links = tuple(
        Link(f"{a.id}-{b.id}@{channel}", a.id, b.id, _CHANNEL_MBPS, channel=channel)
        for (a, one), (b, other) in combinations(zip(nodes, stations, strict=True), 2)
        if math.hypot(one.east_m - other.east_m, one.north_m - other.north_m) <= RANGE_M
        for channel in CHANNELS
        if channel in one.channels and channel in other.channels
    )
    used = {link.channel for link in links}
    channels = {channel: _CHANNEL_MBPS for channel in CHANNELS if channel in used}
    return Network(name, nodes, links, channels=channels, cliques=derive_cliques(links))
