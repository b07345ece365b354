"""Which wireless links cannot transmit at the same time."""

from collections import defaultdict
from collections.abc import Mapping, Sequence

import networkx as nx

from topologies.limits import MAX_CLIQUES, MAX_CONFLICTS, require_within
from topologies.model import Link


def derive_cliques(links: Sequence[Link]) -> tuple[tuple[str, ...], ...]:
    """Return the maximal cliques of each channel's conflict graph, in the order of ``links``.

    Two links on a channel conflict when they share a node, or when an end of one is in range of an end of
    the other. That is the 802.11 case, where both ends of a link transmit: one data, one acknowledgements.
    """
    on_channel: defaultdict[str, dict[int, Link]] = defaultdict(dict)
    for position, link in enumerate(links):
        if link.channel is not None:
            on_channel[link.channel][position] = link
    cliques: list[list[int]] = []
    for members in on_channel.values():
        for clique in nx.find_cliques(_conflict_graph(members)):
            cliques.append(sorted(clique))
            require_within(len(cliques), MAX_CLIQUES, "derived cliques; list 'cliques' in the file")
    return tuple(tuple(links[i].id for i in clique) for clique in sorted(cliques))


def _conflict_graph(links: Mapping[int, Link]) -> "nx.Graph[int]":
    in_range: nx.Graph[str] = nx.Graph((link.source, link.target) for link in links.values())
    links_at: defaultdict[str, list[int]] = defaultdict(list)
    for position, link in links.items():
        links_at[link.source].append(position)
        links_at[link.target].append(position)
    conflicts: nx.Graph[int] = nx.Graph()
    conflicts.add_nodes_from(links)
    pairs = 0
    for position, link in links.items():
        heard = {*in_range[link.source], *in_range[link.target]}
        rivals = {other for node in heard for other in links_at[node] if other > position}
        pairs += len(rivals)
        require_within(pairs, MAX_CONFLICTS, "conflicts on a channel; list 'cliques' in the file")
        conflicts.add_edges_from((position, other) for other in rivals)
    return conflicts
