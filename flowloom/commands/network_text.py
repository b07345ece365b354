"""A network's summary, for people to read."""

from collections.abc import Iterable

import networkx as nx

from topologies.directions import cut_off_pairs
from topologies.model import Network

_NAMES_SHOWN = 60


def network_lines(network: Network) -> list[str]:
    graph: nx.Graph[str] = nx.Graph((link.source, link.target) for link in network.links)
    graph.add_nodes_from(network.node)
    parts = nx.number_connected_components(graph)
    wireless = sum(link.channel is not None for link in network.links)
    ends = {
        (a.source, a.target) if network.directed else frozenset((a.source, a.target)) for a in network.links
    }
    parallel = len(network.links) - len(ends)
    kinds = [
        *(["one-way"] if network.directed else []),
        *([f"{wireless} wireless"] if wireless else []),
        *([f"{parallel} parallel to another"] if parallel else []),
    ]
    names = list(network.node)
    hosts = [host.id for node in network.nodes for host in node.hosts or ()]
    facts = {
        "nodes": str(len(names)),
        "hosts": " | ".join(hosts[:_NAMES_SHOWN]) + " | ..." * (len(hosts) > _NAMES_SHOWN),
        "links": str(len(network.links)) + (f" ({', '.join(kinds)})" if kinds else ""),
        "connected": _connected(network, parts),
        "capacity": _span((link.capacity_mbps for link in network.links), "Mbit/s"),
        "delay": _span((link.delay_ms for link in network.links), "ms"),
        "flow tables": _span((node.flow_table for node in network.nodes), "entries"),
        "group tables": _span((node.group_table for node in network.nodes), "entries"),
        "channels": ", ".join(network.channels),
        "cliques": f"{len(network.cliques)}, of {_span(map(len, network.cliques), 'links')}"
        if wireless
        else "",
        "controllers": " | ".join(network.controllers),
        "node ids": " | ".join(names[:_NAMES_SHOWN])
        + (" | ... (--json lists all)" if names[_NAMES_SHOWN:] else ""),
    }
    return [network.name, *(f"  {label:<13} {fact}" for label, fact in facts.items() if fact)]


def _connected(network: Network, parts: int) -> str:
    flaws = [f"{parts} parts"] if parts > 1 else []
    if network.directed and (pairs := cut_off_pairs(network)):
        flaws.append(f"pairs of nodes that cannot reach each other: {pairs:,}")
    return f"no, {'; '.join(flaws)}" if flaws else "yes"


def _span(values: Iterable[float | None], unit: str) -> str:
    known = [value for value in values if value is not None]
    if not known:
        return ""
    low, high = min(known), max(known)
    return f"{low:.10g} {unit}" if low == high else f"{low:.10g} to {high:.10g} {unit}"
