"""Where each node goes in a picture."""

import math
from collections import defaultdict
from statistics import fmean

import networkx as nx

from topologies.model import Network

# A point is a complex number, so that turning and scaling are products.
Layout = dict[str, complex]

_MOST_FOR_KAMADA_KAWAI = 400
_NUDGE = 0.025


def lay_out(network: Network) -> Layout:
    """Use geography where at least half the nodes have it. The longer side of the result is about 1."""
    graph: nx.Graph[str] = nx.Graph([(link.source, link.target) for link in network.links])
    graph.add_nodes_from(network.node)
    known = {node.id: node.position for node in network.nodes if node.position is not None}
    if 2 * len(known) >= len(network.nodes) and len(set(known.values())) > 1:
        return _apart(_scaled(_with_neighbours(graph, _projected(known))))
    return _scaled(_by_distance(graph))


def _projected(positions: dict[str, tuple[float, float]]) -> Layout:
    """Cut the globe at the widest stretch of longitude without a node, so that the Pacific can stay whole."""
    longitudes = sorted(longitude % 360 for longitude, _ in positions.values())
    gaps = zip(longitudes, [longitudes[-1] - 360, *longitudes], strict=False)
    west, _ = max(gaps, key=lambda gap: gap[0] - gap[1])
    narrowing = max(0.2, math.cos(math.radians(fmean(latitude for _, latitude in positions.values()))))
    return {node: complex((x % 360 - west) % 360 * narrowing, y) for node, (x, y) in positions.items()}


def _with_neighbours(graph: "nx.Graph[str]", known: Layout) -> Layout:
    """Put each node without a position amid its placed neighbours, or else in the middle."""
    placed = dict(known)
    for layer in nx.bfs_layers(graph, list(known)):
        for node in layer:
            if node not in placed:
                around = [placed[neighbour] for neighbour in graph[node] if neighbour in placed]
                placed[node] = sum(around) / len(around)
    middle = sum(known.values()) / len(known)
    return {node: placed.get(node, middle) for node in graph}


def _by_distance(graph: "nx.Graph[str]") -> Layout:
    """Lay out each connected part by itself, in a grid of cells."""
    parts = sorted(nx.connected_components(graph), key=len, reverse=True)
    across = math.ceil(math.sqrt(len(parts)))
    layout: Layout = {}
    for position, nodes in enumerate(parts):
        part: nx.Graph[str] = nx.Graph()
        # The layout starts from a circle in this order, so a ring starts untangled.
        part.add_nodes_from(nx.dfs_preorder_nodes(graph, min(nodes)))
        part.add_edges_from(graph.edges(sorted(nodes)))
        small = len(part) <= _MOST_FOR_KAMADA_KAWAI
        found = nx.kamada_kawai_layout(part) if small else nx.spectral_layout(part)
        row, column = divmod(position, across)
        size = math.sqrt(len(part) / len(parts[0]))
        layout |= {node: size * complex(*at) + 2.4 * complex(column, -row) for node, at in found.items()}
    return layout


def extent(layout: Layout) -> tuple[float, float]:
    """Return the width and the height."""
    across, up = [at.real for at in layout.values()], [at.imag for at in layout.values()]
    return max(across) - min(across), max(up) - min(up)


def _scaled(layout: Layout) -> Layout:
    size = max(extent(layout)) or 1.0
    return {node: at / size for node, at in layout.items()}


def _apart(layout: Layout) -> Layout:
    """Set nodes that share a place in a small ring around it."""
    crowds: defaultdict[tuple[float, float], list[str]] = defaultdict(list)
    for node, at in layout.items():
        crowds[round(at.real, 3), round(at.imag, 3)].append(node)
    return {
        node: layout[node] + (_NUDGE * 1j ** (4 * position / len(crowd)) if len(crowd) > 1 else 0)
        for crowd in crowds.values()
        for position, node in enumerate(crowd)
    }
