"""The fast way to compile the commonest route: a wired path for one best-effort flow.

All that does not depend on the flow is worked out once per link and per pair of ports, and shared. A test
holds the result to the plain compiler's.
"""

from collections.abc import Callable, Hashable, Mapping, Sequence
from functools import lru_cache
from typing import NamedTuple

from controller.network.hosts import Host
from controller.network.topology import Topology
from controller.ports import PortId
from controller.switches.rules import Match, Output, Priority, Rule, StampedRules
from controller.switches.switch import Switch
from solvers.ledger import Resource, Usage
from solvers.placement import Hop
from solvers.usage import arc_resources, evictable_entries


class _Leg(NamedTuple):
    """A cable in one direction, up to the flow entry on ``switch`` at its far end."""

    hop: Hop
    out_port: int
    in_port: int
    switch: Switch
    resources: tuple[Resource, Resource]


class StampedPath(StampedRules):
    """A flow's rules and its booking in one."""

    __slots__ = ("_first", "_host", "_legs", "_origin")

    def __init__(
        self,
        stencils: Sequence[Rule],
        headers: Match,
        origin: PortId,
        first: Switch,
        legs: Sequence[_Leg],
        host: Host,
    ) -> None:
        self.stencils, self.headers = stencils, headers
        self._origin, self._first, self._legs, self._host = origin, first, legs, host

    @property
    def rules(self) -> Sequence[Rule]:
        return self

    @property
    def hops(self) -> tuple[Hop, ...]:
        return tuple(leg.hop for leg in self._legs)

    @property
    def resources(self) -> list[Resource]:
        resources = [self._first.entry_resources[1]]
        for leg in self._legs:
            resources += leg.resources
        return resources

    @property
    def usage(self) -> Usage:
        return dict.fromkeys(self.resources, 1)

    @property
    def needs(self) -> list[Hashable]:
        """Its links stand for its switches."""
        way: list[Hashable] = [leg.hop.link for leg in self._legs] or [self._first]
        return [self._origin, self._host, *way]


@lru_cache(maxsize=2**16)
def _stencil(dpid: int, in_port: int, out_port: int, ingress: bool, idle_timeout_s: int) -> Rule:
    match, outputs = Match(in_port), (Output(out_port),)
    return Rule(dpid, Priority.BEST_EFFORT, match, outputs, None, None, ingress, True, idle_timeout_s)


class Stencils:
    """``timeout_if_roomy`` gives the idle timeout of one more rule, or 0 where room must be made first."""

    def __init__(
        self, switches: Mapping[int, Switch], topology: Topology, timeout_if_roomy: Callable[[Switch], int]
    ) -> None:
        self._switches = switches
        self._topology = topology
        self._timeout_if_roomy = timeout_if_roomy
        self._wiring = topology.wiring
        self._legs: dict[tuple[Switch, str], _Leg] = {}

    def path(self, origin: PortId, links: Sequence[str], host: Host, headers: Match) -> StampedPath | None:
        """Return ``None`` where the plain compiler is needed. The links must have passed the checker."""
        if self._wiring != self._topology.wiring:
            self._wiring, self._legs = self._topology.wiring, {}
        first = switch = self._switches[origin.dpid]
        in_port, legs, stencils = origin.number, [], []
        for link in links:
            leg = self._legs.get((switch, link)) or self._measure_out(switch, link)
            if leg is None or not (timeout_s := self._timeout_if_roomy(switch)):
                return None
            stencils.append(_stencil(switch.dpid, in_port, leg.out_port, switch is first, timeout_s))
            legs.append(leg)
            switch, in_port = leg.switch, leg.in_port
        if host.port == origin or not (timeout_s := self._timeout_if_roomy(switch)):
            return None
        stencils.append(_stencil(switch.dpid, in_port, host.port.number, switch is first, timeout_s))
        return StampedPath(tuple(stencils), headers, origin, first, tuple(legs), host)

    def _measure_out(self, switch: Switch, name: str) -> _Leg | None:
        topology, link, near = self._topology, self._topology.network.link[name], switch.node
        if link.channel is not None:
            return None
        far = link.target if link.source == near else link.source
        leg = self._legs[switch, link.id] = _Leg(
            Hop(link.id, near, far, 0.0),
            topology.port(name, near),
            topology.port(name, far),
            self._switches[topology.dpid(far)],
            (arc_resources(link.id, near)[0], evictable_entries(far)),
        )
        return leg
