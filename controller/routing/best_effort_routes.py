"""Books the route of a flow that may be evicted: its rules get idle timeouts, and must find room."""

from collections.abc import Collection, Hashable, Mapping
from functools import lru_cache
from operator import attrgetter
from typing import NamedTuple

from controller.network.topology import Topology
from controller.routing.bookings import Bookings
from controller.routing.compiler import Traffic, UninstallableError, compile_route
from controller.routing.eviction import TableSpace, Timeout
from controller.switches.owner import Owner
from controller.switches.rules import GroupType, Output, Rule
from controller.switches.switch import Switch
from solvers.ledger import Resource, Usage
from solvers.placement import Hop, Route
from solvers.request import Flow
from solvers.usage import arc_resources, route_usage

_new = tuple.__new__  # A third of the time that calling a NamedTuple takes.
_TIMEOUT = attrgetter("idle_timeout_s")


@lru_cache(4096)
def _out_of(port: int) -> tuple[Output]:
    return (Output(port),)


class _Cable(NamedTuple):
    """One direction of a wired link, up to the flow entry on ``switch`` at its far end."""

    outputs: tuple[Output, ...]
    routes: Resource
    in_port: int
    switch: Switch
    entries: Resource


class BestEffortRoutes:
    def __init__(
        self, switches: Mapping[int, Switch], topology: Topology, bookings: Bookings, space: TableSpace
    ) -> None:
        self._switches = switches
        self._topology = topology
        self._bookings = bookings
        self._space = space
        self._wiring = topology.wiring
        self._cables: dict[tuple[str, str], _Cable] = {}

    def book(
        self,
        owner: Owner,
        traffic: Traffic,
        flow: Flow,
        route: Route,
        needs: Collection[Hashable],
        version: int = 0,
    ) -> tuple[Rule, Timeout | None]:
        """Take a checked route. Return its ingress rule, and its new rules' timeout if it has any.

        Raises UninstallableError.
        """
        if not version and owner not in self._bookings and (path := self._plain_path(traffic, route)):
            rules, usage, shortest = path
            self._bookings.book(owner, rules, usage, needs)
            return rules[0], shortest
        compiled = compile_route(self._topology, traffic, route, version)
        rules = [self._within_group_table(owner, rule) for rule in compiled]
        if not self._space.make_room(owner, rules):
            raise UninstallableError("a flow table on its way is full of flows in use")
        usage = self._bookings.usage_for(owner, rules, route_usage(self._topology.network, flow, route))
        rules = self._space.with_timeouts(rules)
        held = {rule.slot for rule in self._bookings.rules_of(owner)}
        new = [rule for rule in rules if rule.slot not in held]
        timeout = self._space.timeout_of(min(new, key=_TIMEOUT)) if new else None
        self._bookings.book(owner, rules, usage, needs, [(flow, route)])
        return rules[0], timeout

    def _plain_path(self, traffic: Traffic, route: Route) -> tuple[list[Rule], Usage, Timeout] | None:
        """Do all of the above in one pass, for the commonest route: a new wired path over tables with room.

        Return ``None`` for any other. A test holds the result to the general way's.
        """
        match, priority, origin, receivers, _, _, mbps, _, tag = traffic
        if mbps or tag or len(receivers) != 1 or origin in receivers:
            return None
        if self._wiring != self._topology.wiring:
            self._wiring, self._cables = self._topology.wiring, {}
        ((_, last_port),), (dpid, in_port) = receivers, origin
        switch = self._switches[dpid]
        switches, usage = [switch], {switch.entry_resources[1]: 1}
        steps: list[tuple[int, int, tuple[Output, ...]]] = []
        for hop in route.hops:
            cable = self._cables.get((hop.link, hop.source)) or self._look_up(hop)
            if not cable or hop.source != switch.node or hop.copy_for:
                return None
            outputs, routes, next_port, switch, entries = cable
            steps.append((dpid, in_port, outputs))
            switches.append(switch)
            dpid, in_port = switch.dpid, next_port
            usage[routes] = usage[entries] = 1
        steps.append((dpid, in_port, _out_of(last_port)))
        if not (timeouts := self._space.timeouts_if_roomy(switches)):
            return None
        rules: list[Rule] = []
        for (dpid, in_port, outputs), timeout_s in zip(steps, timeouts[0], strict=True):
            fields = dpid, priority, in_port, match, outputs, None, None, not rules, True, timeout_s, 0
            rules.append(_new(Rule, fields))
        return rules, usage, timeouts[1]

    def _look_up(self, hop: Hop) -> _Cable | None:
        topology = self._topology
        if topology.network.link[hop.link].channel is not None:
            return None
        far = self._switches[topology.dpid(hop.target)]
        cable = self._cables[hop.link, hop.source] = _Cable(
            _out_of(topology.port(hop.link, hop.source)),
            arc_resources(hop.link, hop.source)[0],
            topology.port(hop.link, hop.target),
            far,
            far.entry_resources[1],
        )
        return cable

    def _within_group_table(self, owner: Owner, rule: Rule) -> Rule:
        if rule.group is GroupType.ALL and not self._space.has_group_for(owner, rule.dpid):
            return rule._replace(group=None)
        return rule
