"""Turns the weighted paths of a pair route into the rules that carry one host's packets.

They have a tag for their path and host, which the last switch but one takes off. Where a link is down, they
fall onto the standing route's detours.
"""

from collections.abc import Iterator, Mapping, Sequence
from itertools import takewhile

from controller.routing.detours import round_the_loss_of
from controller.routing.tags import Tag, tag
from controller.standing.buckets import SLOTS, spread
from controller.standing.next_hops import Arc
from controller.standing.tables import (
    FROM_A_HOST,
    HostPriority,
    RoutePriority,
    bound_for,
    host_rule,
    route_rule,
)
from controller.switches.rules import NEXT_TABLE, Match, Output, Rule

Way = tuple[Arc, ...]


class PairRules:
    """The paths share their rules until they part. There one group chooses among them all.

    So that group has at least two ports, and the loss of one link leaves it a bucket.
    """

    def __init__(self, pair: tuple[int, int], mac: str, detours: Mapping[int, Sequence[Output]]) -> None:
        self._ingress, self._egress = pair
        self._mac = mac
        self._detours = detours

    def rules(self, ways: Mapping[Way, float]) -> Iterator[Rule]:
        shared = tuple(
            arcs[0] for arcs in takewhile(lambda arcs: len(set(arcs)) == 1, zip(*ways, strict=False))
        )
        for length in range(len(shared)):
            yield self._rule(shared, length, self._with_a_detour(shared, length))
        if len(ways) == 1:
            return
        # Open vSwitch gives up its table of slots if the least weight would get under one of them.
        scale = (SLOTS - len(ways)) / sum(ways.values())
        weights = [max(1, round(scale * weight)) for weight in ways.values()]
        hops = (
            self._sending(way, len(shared))._replace(weight=w) for way, w in zip(ways, weights, strict=True)
        )
        yield self._rule(shared, len(shared), spread(tuple(hops)))
        for way in ways:
            for length in range(len(shared) + 1, len(way)):
                yield self._rule(way, length, self._with_a_detour(way, length))

    def _rule(self, way: Way, length: int, output: Output) -> Rule:
        """For the switch at which a packet has ``length`` hops behind it."""
        if length:
            match, arrival = Match(eth_dst=self._tag(way)), way[length - 1]
            return host_rule(
                arrival.neighbour, HostPriority.PAIR_ROUTE, arrival.far_port, match, (output,), yields=True
            )
        match = Match(eth_dst=self._mac, metadata=FROM_A_HOST | bound_for(self._egress))
        outputs = output, Output(NEXT_TABLE, self._mac)
        return route_rule(self._ingress, RoutePriority.PAIR, None, match, outputs, ingress=True, yields=True)

    def _with_a_detour(self, way: Way, length: int) -> Output:
        output, at = self._sending(way, length), way[length - 1].neighbour if length else self._ingress
        if length and output.eth_dst != self._mac:
            output = Output(output.port)  # It has the tag already, so all routes to the host share the group.
        return output._replace(others=round_the_loss_of(output.port, self._mac, self._detours.get(at, ())))

    def _sending(self, way: Way, length: int) -> Output:
        arc = way[length]
        return Output(arc.port, self._mac if arc.neighbour == self._egress else self._tag(way))

    def _tag(self, way: Way) -> str:
        return tag(Tag.PAIR, repr((self._ingress, self._mac, [arc.port for arc in way])))
