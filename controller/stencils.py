"""The fast way to compile the commonest route: a wired path for one best-effort flow.

Flows between two switches keep taking the same few paths. All that does not depend on the flow is worked out
once per path, by the plain compiler, and shared.
"""

from collections.abc import Hashable, Sequence
from typing import NamedTuple

from controller.compiler import Traffic, compile_route
from controller.fabric import Fabric
from controller.rules import Match, Output, PortId, Priority, Rule
from controller.switch import Switch
from solvers.ledger import Usage
from solvers.placement import Route
from solvers.request import Flow
from solvers.usage import as_evictable, route_usage

_MAX_STENCILS = 20_000


class Stencil(NamedTuple):
    """``in_ports`` lacks the first switch's, and ``outputs`` the last one's: those are the hosts' ports."""

    route: Route
    switches: tuple[Switch, ...]
    in_ports: tuple[int | None, ...]
    outputs: tuple[tuple[Output, ...], ...]
    usage: Usage
    needs: tuple[Hashable, ...]

    def rules(self, match: Match, last: tuple[Output, ...], timeouts_s: Sequence[int]) -> list[Rule]:
        fields = match[1:]
        matches = match, *(Match(in_port, *fields) for in_port in self.in_ports)
        return [
            Rule(switch.dpid, Priority.BEST_EFFORT, own, outputs, None, None, own is match, True, timeout_s)
            for switch, own, outputs, timeout_s in zip(
                self.switches, matches, (*self.outputs, last), timeouts_s, strict=True
            )
        ]


class Stencils:
    """They hold until the network changes."""

    def __init__(self, fabric: Fabric) -> None:
        self._fabric = fabric
        self._network = fabric.topology.network
        self._known: dict[tuple[str, Route], Stencil | None] = {}

    def find(self, flow: Flow, route: Route) -> Stencil | None:
        """Return ``None`` for a route that needs the plain compiler.

        The route must have passed the checker.
        """
        if flow.bandwidth_mbps:
            return None
        if self._network is not self._fabric.topology.network or len(self._known) > _MAX_STENCILS:
            self._network, self._known = self._fabric.topology.network, {}
        key = flow.source, route
        try:
            return self._known[key]
        except KeyError:
            return self._known.setdefault(key, self._cut(flow, route))

    def _cut(self, flow: Flow, route: Route) -> Stencil | None:
        topology = self._fabric.topology
        nodes = [flow.source, *(hop.target for hop in route.hops)]
        in_order = nodes[:-1] == [hop.source for hop in route.hops]
        if not in_order or any(self._network.link[hop.link].channel is not None for hop in route.hops):
            return None
        origin, receiver = PortId(topology.dpid(nodes[0]), -1), PortId(topology.dpid(nodes[-1]), -2)
        rules = compile_route(
            topology, Traffic(Match(), Priority.BEST_EFFORT, origin, [receiver], "", ""), route
        )
        switches = tuple(self._fabric.switches[rule.dpid] for rule in rules)
        return Stencil(
            route,
            switches,
            tuple(rule.match.in_port for rule in rules[1:]),
            tuple(rule.outputs for rule in rules[:-1]),
            dict(as_evictable(route_usage(self._network, flow, route))),
            (*switches, *(hop.link for hop in route.hops)),
        )
