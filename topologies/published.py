"""Published backbone networks, from the topohub package."""

from dataclasses import replace

import topohub

from topologies.model import Network
from topologies.node_link import from_node_link

FIBRE_KM_PER_MS = 200.0


def from_topohub(key: str, name: str) -> Network:
    """Load a topohub network, with place names as node ids and delay from each link's length."""
    data = topohub.get(key)
    names = {node["id"]: node["name"] for node in data["nodes"]}
    nodes = [{"id": node["name"], "pos": node["pos"]} for node in data["nodes"]]
    links = [
        {
            "source": names[edge["source"]],
            "target": names[edge["target"]],
            "delay_ms": round(edge["dist"] / FIBRE_KM_PER_MS, 3),
        }
        for edge in data["edges"]
    ]
    return from_node_link({"nodes": nodes, "links": links}, name)


def abilene() -> Network:
    """Abilene with the capacities that SNDlib gives it, which topohub leaves out."""
    network = from_topohub("sndlib/abilene", "abilene")
    links = tuple(
        replace(link, capacity_mbps=2480.0 if {link.source, link.target} == {"ATLAng", "IPLSng"} else 9920.0)
        for link in network.links
    )
    return replace(network, links=links, notes=())
