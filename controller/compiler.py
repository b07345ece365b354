"""Turns a route into the rules that carry it."""

from collections import defaultdict
from collections.abc import Collection, Iterator
from typing import NamedTuple

from controller.frames import group_mac
from controller.rules import GroupType, Match, Output, PortId, Rule
from controller.topology import Topology
from solvers.placement import Hop, Route


class Traffic(NamedTuple):
    """Which packets a route is for, where they enter the network and where they leave it."""

    match: Match
    priority: int
    origin: PortId
    receivers: Collection[PortId]


class UninstallableError(Exception):
    """The route is sound, but these switches cannot carry it."""


def compile_route(topology: Topology, traffic: Traffic, route: Route) -> list[Rule]:
    """Return one rule per node of the shared stream, the ingress first, and one per hop of a private copy.

    Every rule matches its input port, so that a packet can only ever move along the route.
    """
    local: defaultdict[str, list[int]] = defaultdict(list)
    for port in sorted(traffic.receivers):
        if port != traffic.origin:
            local[topology.node_name(port.dpid)].append(port.number)
    streams: defaultdict[str | None, list[Hop]] = defaultdict(list)
    has_copies = len({hop.copy_for for hop in route.hops}) > 1 or len(local) > 1
    for hop in route.hops:
        streams[hop.copy_for if has_copies else None].append(hop)
    shared = streams.pop(None, [])
    if len({hop.target for hop in shared}) < len(shared):
        raise UninstallableError("the route is split over several paths, which the controller cannot install")

    outputs: defaultdict[str, list[Output]] = defaultdict(list)
    for node, numbers in local.items():
        if node not in streams:
            outputs[node] += map(Output, numbers)
    for hop in shared:
        outputs[hop.source].append(Output(topology.port(hop.link, hop.source)))
    copies: list[Rule] = []
    for number, (destination, hops) in enumerate(streams.items(), 1):
        tag = _copy_tag(number)
        first = next(hop for hop in hops if all(other.target != hop.source for other in hops))
        outputs[first.source].append(Output(topology.port(first.link, first.source), tag))
        copies += _copy_rules(topology, traffic, hops, tag, local[destination or ""])

    source = topology.node_name(traffic.origin.dpid)
    in_ports = {source: traffic.origin.number} | {
        hop.target: topology.port(hop.link, hop.target) for hop in shared
    }
    plain_unicast = bool(streams) and not shared
    rules = [
        Rule(
            topology.dpid(node),
            traffic.priority,
            traffic.match._replace(in_port=in_port),
            tuple(outputs[node]),
            GroupType.ALL if len(outputs[node]) > 1 and not plain_unicast else None,
            ingress=node == source,
        )
        for node, in_port in in_ports.items()
    ]
    return rules + copies


def _copy_tag(number: int) -> str:
    """Copies may share a link, so each travels under an Ethernet destination of its own."""
    return (0x0EF10E000000 + number).to_bytes(6).hex(":")


def _copy_rules(
    topology: Topology, traffic: Traffic, hops: list[Hop], tag: str, ports: list[int]
) -> Iterator[Rule]:
    onward = {hop.source: (Output(topology.port(hop.link, hop.source)),) for hop in hops}
    assert traffic.match.ip_dst is not None
    delivery = tuple(Output(port, group_mac(traffic.match.ip_dst)) for port in ports)
    for hop in hops:
        match = traffic.match._replace(in_port=topology.port(hop.link, hop.target), eth_dst=tag)
        outputs = onward.get(hop.target, delivery)
        group = GroupType.ALL if len(outputs) > 1 else None
        yield Rule(topology.dpid(hop.target), traffic.priority + 1, match, outputs, group)
