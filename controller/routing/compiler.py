"""Turns a route into the rules that carry it."""

from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace
from functools import cache
from itertools import pairwise
from operator import attrgetter
from typing import NamedTuple

from controller.network.topology import Topology
from controller.ports import PortId
from controller.routing.tags import route_tag, stream_tag
from controller.switches.rules import GroupType, Match, Meter, Output, Priority, Rule
from solvers.placement import Hop, Route

_WEIGHT_SCALE = 1000
_VERSIONS = 255
_SELECT, _ALL = GroupType.SELECT, GroupType.ALL  # Looking up an enum's member is slow.
_ETH_DST, _ETH_SRC = attrgetter("eth_dst"), attrgetter("eth_src")


class Traffic(NamedTuple):
    """Which packets a route is for, where they enter and leave the network, and their Ethernet addresses.

    Traffic without a ``policer`` is best effort. With a ``tag``, that is its Ethernet destination on cables,
    but for the last: the receiver's switch sees each packet as it was sent.
    """

    match: Match
    priority: int
    origin: PortId
    receivers: Collection[PortId]
    eth_src: str
    eth_dst: str
    bandwidth_mbps: float = 0.0
    policer: Meter | None = None
    tag: str | None = None


class UninstallableError(Exception):
    """The route is sound, but these switches cannot carry it."""


class _Wire(NamedTuple):
    """The Ethernet addresses that a packet has on one hop. ``None`` stands for the original."""

    eth_dst: str | None = None
    eth_src: str | None = None


_UNCHANGED = _Wire()


def next_version(version: int) -> int:
    return version % _VERSIONS + 1


def compile_route(
    topology: Topology, traffic: Traffic, route: Route, version: int = 0, stream: str = ""
) -> list[Rule]:
    """Return the ingress rule, then one rule for each hop's far end, then those of a backup.

    Every rule matches its input port, so that a packet can only ever move along the route. A route that
    replaces a running one takes a ``version``: its packets are tagged from the ingress on, so that the
    two routes share no other rule, and each packet follows one of them all the way. The tag of a
    named ``stream`` is its own.
    """
    rules = _Compilation(topology, traffic, route, version, stream).rules()
    return [rules[0]._replace(meter=traffic.policer), *rules[1:]] if traffic.policer else rules


class _Compilation:
    def __init__(self, topology: Topology, traffic: Traffic, route: Route, version: int, name: str) -> None:
        self._topology = topology
        self._traffic = traffic
        self._route = route
        self._version = version
        self._name = name
        self._source = topology.node_name(traffic.origin.dpid)
        self._local: defaultdict[str, list[int]] = defaultdict(list)
        for port in sorted(traffic.receivers):
            if port != traffic.origin:
                self._local[topology.node_name(port.dpid)].append(port.number)
        # A private copy for the only receiver is just a path.
        is_plain = len({hop.copy_for for hop in route.hops}) == 1 and len(self._local) == 1
        self._hops = [replace(h, copy_for=None) if h.copy_for and is_plain else h for h in route.hops]
        self._copies = list(dict.fromkeys(hop.copy_for for hop in self._hops if hop.copy_for))
        relayed = {(hop.target, hop.copy_for) for hop in self._hops}
        # The hops that leave a node, by the stream on which their packets came to it.
        self._onward: defaultdict[tuple[str, str | None], list[Hop]] = defaultdict(list)
        for hop in self._hops:
            stream = hop.copy_for if (hop.source, hop.copy_for) in relayed else None
            self._onward[hop.source, stream].append(hop)

    def rules(self) -> list[Rule]:
        if self._route.backup:
            return list(self._protected(self._hops, self._route.backup))
        choices = self._choice_nodes()
        rules, all_are_copies = [], bool(self._hops) and all(hop.copy_for for hop in self._hops)
        for arrival in (None, *self._hops):
            node, stream = (arrival.target, arrival.copy_for) if arrival else (self._source, None)
            onward = self._onward.get((node, stream), [])
            delivers = node in self._local and stream == (node if node in self._copies else None)
            outputs = self._deliveries(node) if delivers else []
            if arrival and onward:
                self._refuse_a_second_crossing(arrival, onward)
            if node in choices:
                widest = max(hop.bandwidth_mbps for hop in onward)
                weights = [max(1, round(_WEIGHT_SCALE * hop.bandwidth_mbps / widest)) for hop in onward]
                outputs += (self._sending(h)._replace(weight=w) for h, w in zip(onward, weights, strict=True))
            elif len(onward) == 1:
                outputs.append(self._sending(onward[0]))
            elif onward:
                # One transmission may serve several hops. A fixed order gives equal trees equal rules.
                outputs += sorted(
                    set(map(self._sending, onward)), key=lambda output: (output.port, output.eth_dst or "")
                )
            is_listed = (arrival is None and all_are_copies) or node in self._route.without_groups
            group = _SELECT if node in choices else None if is_listed else _ALL
            rules.append(self._rule(arrival, outputs, group))
        return rules

    def _refuse_a_second_crossing(self, arrival: Hop, onward: Sequence[Hop]) -> None:
        """On a segment that several switches share, the next one would hear the packet both times."""
        port, link, node = self._topology.port, arrival.link, arrival.target
        for hop in onward:
            is_back = hop.link != link and port(hop.link, node) == port(link, node)
            if is_back and not self._topology.radio_address(link, node):
                raise UninstallableError(f"its route would cross the segment at {node} twice")

    def _choice_nodes(self) -> set[str]:
        """Return where a split divides the traffic. Everywhere else, a node copies it to all its outputs.

        Each receiver gets each packet once only if the outputs of a node all lead to the same receivers, or
        no two of them to the same one.
        """
        if len({(hop.target, hop.copy_for) for hop in self._hops}) == len(self._hops):
            return set()
        choices: set[str] = set()

        @cache
        def reach(node: str) -> frozenset[str]:
            parts = [reach(hop.target) for hop in self._onward.get((node, None), ())]
            parts += [frozenset({node})] if node in self._local else []
            whole = frozenset().union(*parts)
            if len(parts) > 1 and all(part == whole for part in parts):
                choices.add(node)
            elif self._copies or sum(map(len, parts)) > len(whole):
                raise UninstallableError(
                    f"the split would have {node} both copy and divide the traffic, so receivers would get "
                    "duplicates; ask for a solver that does not split"
                )
            return whole

        reach(self._source)
        return choices

    def _protected(self, path: Sequence[Hop], backup: Sequence[Hop]) -> Iterator[Rule]:
        """A switch whose next link is down sends packets back to the source, and so onto the backup."""
        back = [replace(hop, source=hop.target, target=hop.source) for hop in path]
        retreats = [backup[0], *back]
        for arrival, hop, retreat in zip((None, *path), path, retreats, strict=False):
            yield self._rule(arrival, [self._sending(hop), self._sending(retreat)], GroupType.FAST_FAILOVER)
        for arrival, retreat in zip(back[:-1], retreats, strict=False):
            yield self._rule(arrival, [self._sending(retreat)])
        for arrival, hop in pairwise(backup):
            yield self._rule(arrival, [self._sending(hop)])
        for arrival in (path[-1], backup[-1]):
            yield self._rule(arrival, self._deliveries(arrival.target))

    def _rule(self, arrival: Hop | None, outputs: list[Output], group: GroupType | None = None) -> Rule:
        traffic, wire = self._traffic, self._wire(arrival) if arrival else _UNCHANGED
        in_port = self._topology.port(arrival.link, arrival.target) if arrival else traffic.origin.number
        match = traffic.match
        if wire is not _UNCHANGED:
            match = match._replace(eth_dst=wire.eth_dst or match.eth_dst, eth_src=wire.eth_src)
        # In a list of outputs a rewrite stays, so where one output needs a field set, all set it.
        if {*map(_ETH_DST, outputs)} - {wire.eth_dst}:
            outputs = [output._replace(eth_dst=output.eth_dst or traffic.eth_dst) for output in outputs]
        elif wire.eth_dst:
            outputs = [output._replace(eth_dst=None) for output in outputs]
        if wire.eth_src or any(map(_ETH_SRC, outputs)):
            outputs = [output._replace(eth_src=output.eth_src or traffic.eth_src) for output in outputs]
        return Rule(
            self._topology.dpid(arrival.target if arrival else self._source),
            traffic.priority + (wire.eth_dst is not None),
            in_port,
            match,
            tuple(outputs),
            group if len(outputs) > 1 else None,
            ingress=arrival is None,
            yields=traffic.policer is None,
        )

    def _deliveries(self, node: str) -> list[Output]:
        return [Output(port) for port in self._local.get(node, ())]

    def _sending(self, hop: Hop) -> Output:
        return Output(self._topology.port(hop.link, hop.source), *self._wire(hop))

    def _wire(self, hop: Hop) -> _Wire:
        """A radio hop is addressed to its receiver; but a tree's are not, so that neighbours can share one.

        Copies may share a link, so each travels under a tag of its own, as a new version does.
        """
        copy = self._copies.index(hop.copy_for) + 1 if hop.copy_for else 0
        sender = self._topology.radio_address(hop.link, hop.source)
        if self._name:
            is_on_air, yields = sender is not None, self._traffic.policer is None
            return _Wire(stream_tag(self._name, self._version, is_for_many=is_on_air, yields=yields), sender)
        if sender is None and not (copy or self._version):
            tag = self._traffic.tag
            return _Wire(tag) if tag and (hop.target, None) in self._onward else _UNCHANGED
        is_reserved = self._traffic.priority >= Priority.RESERVED
        if sender is None:
            yields = self._traffic.policer is None
            return _Wire(route_tag(self._version, copy, is_reserved=is_reserved, yields=yields))
        is_multicast = int(self._traffic.eth_dst[:2], 16) & 1
        if copy or (is_multicast and self._route.multicast_advantage and not self._is_split_at(hop)):
            return _Wire(route_tag(self._version, copy, is_reserved=is_reserved, is_for_many=True), sender)
        return _Wire(self._topology.radio_address(hop.link, hop.target), sender)

    def _is_split_at(self, hop: Hop) -> bool:
        return hop.bandwidth_mbps < self._traffic.bandwidth_mbps
