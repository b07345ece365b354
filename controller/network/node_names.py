"""Tells which node of the network file a switch is, or names a new one."""

from topologies.model import Network


def node_name(described: Network, dpid: int) -> str:
    if name := described.node_with_dpid.get(dpid):
        return name
    name = f"s{dpid}"
    while name in described.node:
        name += "'"
    return name
