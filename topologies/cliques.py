"""Which wireless links cannot transmit at the same time."""

from collections.abc import Sequence
from itertools import combinations

import networkx as nx

from topologies.model import Link


def derive_cliques(links: Sequence[Link]) -> tuple[tuple[str, ...], ...]:
    """Return the maximal cliques of each channel's conflict graph, in the order of ``links``.

    Two links on a channel conflict when they share a node, or when an end of one is in range of an end of
    the other. That is the 802.11 case, where both ends of a link transmit: one data, one acknowledgements.
    """
    cliques: list[list[int]] = []
    for channel in {link.channel for link in links} - {None}:
        ends = {i: {link.source, link.target} for i, link in enumerate(links) if link.channel == channel}
        in_range: nx.Graph[str] = nx.Graph((links[i].source, links[i].target) for i in ends)
        heard = {i: {other for end in pair for other in in_range[end]} for i, pair in ends.items()}
        conflicts: nx.Graph[int] = nx.Graph()
        conflicts.add_nodes_from(ends)
        conflicts.add_edges_from((i, j) for i, j in combinations(ends, 2) if heard[i] & ends[j])
        cliques += map(sorted, nx.find_cliques(conflicts))
    return tuple(tuple(links[i].id for i in clique) for clique in sorted(cliques))
