"""Finds the hosts that a reservation names, and so the traffic that it is for."""

from typing import NamedTuple

from controller.network.hosts import Host
from controller.packets.frames import ETH_IPV4, group_mac
from controller.reservations.forms import LiveFlowForm, as_address
from controller.routing.compiler import Traffic
from controller.routing.fabric import Fabric
from controller.switches.rules import Match, Priority
from solvers.request import Flow
from topologies.errors import InputError, unknown


class UnknownHostError(Exception):
    """A host is not known now, but may be soon."""


class LocatedFlow(NamedTuple):
    flow: Flow
    traffic: Traffic
    hosts: tuple[Host, ...]


def locate(fabric: Fabric, form: LiveFlowForm) -> LocatedFlow:
    """Raises InputError for what can never work, and UnknownHostError after asking for missing hosts."""
    names = [form.source, *form.destinations]
    found = [_find(fabric, name) for name in names]
    known = [end for end in found if end]
    if len(known) < len(names):
        name = names[found.index(None)]
        where = (
            f"at node {name}; give its address"
            if name in fabric.topology.network.node
            else f"with address {name}"
        )
        raise UnknownHostError(f"no host is known {where}")
    hosts = tuple(host for host, _ in known)
    if len(set(hosts)) < len(hosts):
        raise InputError(f"{', '.join(names)}: two of these are the same host")
    source, *others = (fabric.topology.node_name(host.port.dpid) for host in hosts)
    destinations = tuple(node for node in dict.fromkeys(others) if node != source)
    narrow = form.match
    match = Match(ETH_IPV4, None, known[0][1], form.group or known[1][1], *narrow.model_dump().values())
    # Where two reservations cover a packet, the narrower one carries it. Odd priorities are the compiler's.
    narrowness = (
        (narrow.ip_proto is not None) + 2 * (narrow.src_port is not None) + 4 * (narrow.dst_port is not None)
    )
    protect = form.protect and bool(destinations)
    flow = Flow(
        source, destinations, form.bandwidth_mbps, form.max_delay_ms, form.traffic_class, protect=protect
    )
    sender, *receivers = hosts
    traffic = Traffic(
        match,
        Priority.RESERVED + 2 * narrowness,
        sender.port,
        [host.port for host in receivers],
        sender.mac,
        group_mac(form.group) if form.group else receivers[0].mac,
        form.bandwidth_mbps,
    )
    return LocatedFlow(flow, traffic, hosts)


def _find(fabric: Fabric, name: str) -> tuple[Host, str] | None:
    topology = fabric.topology
    if name in topology.network.node:
        here = [host for host in fabric.hosts.on_switch(topology.dpid(name)) if host.addresses]
        if len(here) > 1:
            addresses = ", ".join(host.addresses[-1] for host in here[:5])
            raise InputError(f"node {name} has several hosts; give one of their addresses ({addresses})")
        return (here[0], here[0].addresses[-1]) if here else None
    if as_address(name) is None:
        raise InputError(
            unknown("host address or node", name, [*topology.network.node, *fabric.hosts.by_address])
        )
    if host := fabric.hosts.by_address.get(name):
        return host, name
    fabric.delivery.search(name)
    return None
