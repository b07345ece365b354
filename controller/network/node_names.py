"""Tells which node of the network file a switch is, or names a new one."""

from topologies.model import Network


def node_name(described: Network, dpid: int) -> str:
    if 1 <= dpid <= len(described.nodes):
        return described.nodes[dpid - 1].id
    name = f"s{dpid}"
    while name in described.node:
        name += "'"
    return name
