"""Finds the node and the hosts of a flow's wide ends, which are written as a/* or as 10.1.0.0/16."""

from collections.abc import Sequence
from itertools import islice
from typing import NamedTuple

from controller.network.host_sets import WHOLE_NODE, Wide, address_in, as_network
from controller.network.hosts import Host
from controller.packets.addresses import scoped
from controller.routing.context import Context
from controller.routing.wide_routes import MAX_PAIRS, MAX_RECEIVERS, Members
from topologies.errors import InputError, listed, unknown

_MOST_SOUGHT = 16


class Side(NamedTuple):
    """The hosts of one end. ``gap`` names one that it was meant to cover, and does not."""

    hosts: Sequence[Host]
    gap: str | None = None


def is_wide(context: Context, name: str) -> bool:
    """The id of a node or a host keeps its meaning, whatever it looks like."""
    if not (name.endswith(WHOLE_NODE) or ("/" in name and as_network(name))):
        return False
    return name not in context.topology.node_ids and name not in context.topology.named_hosts


def locate(context: Context, name: str, vlan: int | None, last: Wide | None) -> Wide | None:
    """A prefix stays at its ``last`` node, unless all its hosts are at one other. Raises InputError."""
    topology = context.topology
    if name.endswith(WHOLE_NODE):
        if (node := name.removesuffix(WHOLE_NODE)) not in topology.node_ids and not last:
            raise InputError(unknown("node", node, sorted(topology.node_ids)))
        return Wide(None, node)
    prefix = str(network := as_network(name))
    if network is None or str(as_network(name.partition("/")[0])) != str(
        as_network(prefix.partition("/")[0])
    ):
        raise InputError(f"{name} has bits set beyond its length; did you mean {prefix}?")
    nodes = list(map(topology.node_name, context.host_sets.by_switch(prefix, vlan)))
    if len(nodes) == 1:
        return Wide(prefix, nodes[0])
    if nodes and not last:
        raise InputError(
            f"{name} has hosts at {listed(sorted(nodes), 5)}, but a prefix must lie behind one switch"
        )
    if not last:
        named = (host.address for host in topology.named_hosts.values() if host.address)
        likely = [
            a
            for a in named
            if (its := as_network(a)) and its.version == network.version and its.overlaps(network)
        ]
        for address in islice(likely or map(str, network.hosts()), _MOST_SOUGHT):
            context.delivery.search(scoped(address, vlan or 0))
    return last


def side_of(context: Context, wide: Wide, vlan: int | None) -> Side:
    at, dpid = context.host_sets.by_switch(wide.prefix, vlan), context.topology.dpid(wide.node)
    stray = next((hosts[0] for other, hosts in at.items() if other != dpid), None) if wide.prefix else None
    if stray is None or wide.prefix is None:
        return Side(at.get(dpid, ()))
    address, node = address_in(stray, wide.prefix, vlan), context.topology.node_name(stray.port.dpid)
    return Side(at.get(dpid, ()), f"{address} lies in {wide.prefix}, but is at {node} and not at {wide.node}")


def members_of(source: Side, destination: Side) -> tuple[Members, str | None]:
    """Return those that get rules, and what is left out. Past the limits, that is the newest hosts."""
    senders = tuple(dict.fromkeys(host.port for host in source.hosts))[:MAX_PAIRS]
    most = min(MAX_RECEIVERS, MAX_PAIRS // max(1, len(senders)))
    receivers = tuple((host.port, host.mac) for host in destination.hosts[:most])
    crowd = None
    if len(destination.hosts) > most:
        crowd = (
            f"its destination has {len(destination.hosts):,} hosts, and the limit is {most} "
            f"for a source with {len(senders)} ports"
        )
    return Members(tuple(sorted(senders)), tuple(sorted(receivers))), source.gap or destination.gap or crowd
