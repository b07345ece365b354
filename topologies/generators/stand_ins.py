"""Stand-ins for networks that the papers show only in figures. Each has the numbers that its paper states."""

import math
from dataclasses import replace
from random import Random

from topologies.generators.radio_mesh import Station, mesh_of
from topologies.generators.waxman import waxman, waxman_pairs
from topologies.geography import from_plane
from topologies.model import Link, Network, Node

# Metres east and north, and channels. A random mesh all but never has the paper's counts, so this layout was
# found by simulated annealing. It also has no cut node, and no pair within 7 m of the edge of range.
_MESH20 = (
    (77, 0, "1"),
    (150, 31, "1 6 36"),
    (222, 24, "6 36 40"),
    (15, 64, "1 11 40"),
    (52, 105, "1 36"),
    (114, 77, "6"),
    (139, 111, "6 44"),
    (189, 74, "6 36 40"),
    (234, 101, "36 40"),
    (258, 71, "36 40 44"),
    (278, 113, "1 44"),
    (320, 110, "1 44"),
    (5, 173, "36"),
    (9, 135, "11 40"),
    (77, 160, "6 11 40"),
    (205, 136, "36 40 44"),
    (242, 143, "1 6"),
    (313, 165, "1"),
    (39, 196, "11 36 40"),
    (121, 232, "11 36"),
)
_HAN20_NODE_COSTS = dict.fromkeys((7, 14), 80.0) | dict.fromkeys((3, 6, 9, 12, 15), 50.0)
_HAN20_SIDE = 400


def mesh20() -> Network:
    """Chen et al. (2018): 20 nodes of up to 3 radios, 60 links, 6 channels, 9 cliques of 3 to 11 links."""
    network = mesh_of("mesh20", [Station(east, north, tuned.split()) for east, north, tuned in _MESH20])
    return replace(
        network, notes=("a stand-in with the counts of the mesh in Chen et al. (2018), not its layout",)
    )


def mesh10() -> Network:
    """Amado et al. (2022): 10 nodes, with equal capacities and more links than NSFNET's 21."""
    note = "a stand-in for the 10-node mesh in Amado et al. (2022); its links are generated"
    return replace(waxman(10, links=25, seed=1), name="mesh10", notes=(note,))


def han20() -> Network:
    """Han (2018): 20 nodes and 62 links, numbered from west to east so that 0 and 19 are far apart."""
    random = Random(1)
    points = sorted((random.random(), random.random()) for _ in range(20))
    nodes = tuple(
        Node(
            str(i), cost=_HAN20_NODE_COSTS.get(i, 30.0), position=from_plane(x * _HAN20_SIDE, y * _HAN20_SIDE)
        )
        for i, (x, y) in enumerate(points)
    )
    links = tuple(
        Link(f"{i}-{j}", str(i), str(j), cost=float(math.ceil(math.dist(points[i], points[j]) * _HAN20_SIDE)))
        for i, j in waxman_pairs(points, 62, alpha=0.03, random=random)
    )
    note = "a stand-in with the size and node costs of the network in Han (2018); its links are generated"
    return Network("han20", nodes, links, notes=(note,))
