"""Gives discovered wireless links their channels and cliques, and says which loss stands out."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from statistics import median_low
from typing import NamedTuple

import networkx as nx

from controller.ports import Cable, PortId
from topologies.cliques import derive_cliques
from topologies.model import Link, Network

# Nothing in OpenFlow tells a channel's capacity. This is 802.11g's.
DEFAULT_CHANNEL_MBPS = 54.0
_LEAST_NOTABLE_LOSS, _NOISE = 0.02, 0.7


class Air(NamedTuple):
    links: dict[Cable, Link]
    channels: dict[str, float]
    cliques: tuple[tuple[str, ...], ...]


def describe_air(described: Network, links: Mapping[Cable, Link]) -> Air:
    """Radios that hear each other, directly or through others, share a channel.

    A link that the network file lacks takes its channel from those that it has. The file's cliques hold as
    long as it has every link; otherwise the cliques follow from who hears whom.
    """
    hearing: nx.Graph[PortId] = nx.Graph(iter(links))
    tuned: dict[Cable, Link] = {}
    for radios in nx.connected_components(hearing):
        members = {cable: link for cable, link in links.items() if cable.low in radios}
        first = min(radios)
        known = [link for link in members.values() if link.channel in described.channels]
        channel = known[0].channel if known else f"of {first.dpid:x}:{first.number}"
        mbps = known[0].capacity_mbps if known else DEFAULT_CHANNEL_MBPS
        for cable, link in members.items():
            tuned[cable] = (
                link if link.id in described.link else replace(link, channel=channel, capacity_mbps=mbps)
            )
    channels = {link.channel: link.capacity_mbps for link in tuned.values() if link.channel is not None}
    return Air(tuned, channels, _cliques(described, list(tuned.values())))


def notable_loss(network: Network) -> float:
    """Return by how much two losses must differ for the difference to be no chance of counting.

    Where the usual link loses the share p, an estimate from 16 probes strays by a quarter of the root of p.
    """
    losses = [link.radio_loss for link in network.links if link.channel is not None]
    return _LEAST_NOTABLE_LOSS + _NOISE * math.sqrt(median_low(losses or [0.0]))


def _cliques(described: Network, links: Sequence[Link]) -> tuple[tuple[str, ...], ...]:
    up = {link.id for link in links}
    if not up <= described.link.keys():
        return derive_cliques(links)
    kept = (tuple(link for link in clique if link in up) for clique in described.cliques)
    return tuple(dict.fromkeys(clique for clique in kept if clique))
