"""One-way networks: what they cut off, and how they become two-way."""

from collections import defaultdict
from collections.abc import Callable, Hashable
from dataclasses import replace
from math import comb

import networkx as nx

from topologies.model import Link, Network


def cut_off_pairs(network: Network) -> int:
    """Count the pairs of nodes that lack a way from one to the other, or back."""
    graph: nx.DiGraph[str] = nx.DiGraph((arc.source, arc.target) for arc in network.arcs)
    return comb(len(network.nodes), 2) - sum(comb(len(p), 2) for p in nx.strongly_connected_components(graph))


def one_way_notes(network: Network) -> list[str]:
    if not network.directed or not (count := cut_off_pairs(network)):
        return []
    return [
        f"links are one-way, and {count:,} of {comb(len(network.nodes), 2):,} pairs of nodes cannot reach "
        "each other; --two-way reads every link as two-way"
    ]


def is_symmetric(network: Network) -> bool:
    """Whether every one-way link has an equal one that runs against it."""
    return 2 * len(_opposites(list(network.links), _figures)) == len(network.links)


def two_way(network: Network) -> Network:
    """Opposite links become one, with the worse of their figures. The others get a way back."""
    if not network.directed:
        return network
    pairs = _opposites(list(network.links), _figures)
    paired = {*pairs, *(link.id for link in pairs.values())}
    unequal = _opposites([link for link in network.links if link.id not in paired], lambda link: link.channel)
    pairs |= unequal
    merged = {back.id: first for first, back in pairs.items()}
    links = tuple(_worse(link, pairs.get(link.id, link)) for link in network.links if link.id not in merged)
    notes = [f"pairs of opposite links that became one two-way link: {len(pairs)}"] if pairs else []
    if unequal:
        notes.append(
            f"{len(unequal)} of those differed, and got the lesser capacity and the greater delay and cost"
        )
    cliques = (tuple(dict.fromkeys(merged.get(id_, id_) for id_ in clique)) for clique in network.cliques)
    return replace(
        network, directed=False, links=links, cliques=tuple(cliques), notes=(*network.notes, *notes)
    )


def _figures(link: Link) -> Hashable:
    return link.capacity_mbps, link.delay_ms, link.cost, link.channel, link.loss_percent


def _opposites(links: list[Link], likeness: Callable[[Link], Hashable]) -> dict[str, Link]:
    """Pair links that are alike and run against each other. Return the later by the id of the earlier."""
    waiting: defaultdict[Hashable, list[Link]] = defaultdict(list)
    pairs = {}
    for link in links:
        if earlier := waiting[link.target, link.source, likeness(link)]:
            pairs[earlier.pop().id] = link
        else:
            waiting[link.source, link.target, likeness(link)].append(link)
    return pairs


def _worse(link: Link, back: Link) -> Link:
    return replace(
        link,
        capacity_mbps=min(link.capacity_mbps, back.capacity_mbps),
        delay_ms=max(link.delay_ms, back.delay_ms),
        cost=max(link.cost, back.cost),
        loss_percent=max(link.loss_percent, back.loss_percent),
    )
