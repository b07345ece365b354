"""The rules of a flow that has a wide end, and which of two such flows takes a packet that both cover."""

from collections.abc import Iterator
from typing import NamedTuple

from controller.network.host_sets import as_network
from controller.network.topology import Topology
from controller.ports import PortId
from controller.routing.compiler import Traffic, UninstallableError, compile_route
from controller.switches.rules import Match, Rule
from solvers.placement import Route

MAX_RECEIVERS = 128
MAX_PAIRS = 1024  # Of a sending port and a receiving host. Each takes a rule.

_BITS = {"ip_proto": 8, "src_port": 16, "dst_port": 16, "vlan": 12, "dscp": 6}


class Members(NamedTuple):
    """The ports that a flow's packets may come from, and the hosts that they may go to, by port and MAC."""

    senders: tuple[PortId, ...]
    receivers: tuple[tuple[PortId, str], ...]

    @property
    def pairs(self) -> int:
        return len(self.senders) * len(self.receivers)

    def among(self, others: "Members") -> "Members":
        senders, receivers = set(others.senders), set(others.receivers)
        return Members(
            tuple(port for port in self.senders if port in senders),
            tuple(host for host in self.receivers if host in receivers),
        )


def compile_wide(
    topology: Topology, traffic: Traffic, route: Route, version: int, members: Members, name: str
) -> Iterator[Rule]:
    """Each receiver has a chain of rules along the one route, which every sending port leads into.

    A tag takes the place of a packet's Ethernet destination, so it must say which receiver to put back. It
    also tells the flow, by its unique ``name``, from others that cover the same headers. All the ingress
    rules share the policer.
    """
    hops = (*route.hops, *route.backup)
    if not traffic.eth_src and (air := [h.link for h in hops if topology.radio_address(h.link, h.source)]):
        raise UninstallableError(
            f"its route takes the radio link {air[0]}, where a packet loses its sender's Ethernet address; "
            "name one host as the source, or list the link in avoid_links"
        )
    for port, mac in members.receivers:
        if senders := [sender for sender in members.senders if sender != port]:
            match = traffic.match._replace(eth_dst=mac)
            to_one = traffic._replace(match=match, origin=senders[0], receivers={port}, eth_dst=mac)
            ingress, *others = compile_route(topology, to_one, route, version, stream=f"{name} {mac}")
            yield from (ingress._replace(in_port=sender.number) for sender in senders)
            yield from others


def bits_fixed(match: Match) -> int:
    """Return how narrow a match is. One that lies within another fixes more of a packet's bits."""
    networks = (as_network(prefix) for prefix in (match.ip_src, match.ip_dst) if prefix)
    fields = (bits for name, bits in _BITS.items() if getattr(match, name) is not None)
    return sum(network.prefixlen for network in networks if network) + sum(fields)


def overlap(first: Match, second: Match) -> bool:
    """Whether some packet has the headers of both."""
    for one, other in ((first.ip_src, second.ip_src), (first.ip_dst, second.ip_dst)):
        ours, theirs = one and as_network(one), other and as_network(other)
        if ours and theirs and not (first.eth_type == second.eth_type and ours.overlaps(theirs)):
            return False
    pairs = ((getattr(first, name), getattr(second, name)) for name in ("eth_type", *_BITS))
    return all(one is None or other is None or one == other for one, other in pairs)
