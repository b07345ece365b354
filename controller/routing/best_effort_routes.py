"""Books the route of a flow that may be evicted: its rules get idle timeouts, and must find room."""

from collections.abc import Collection, Hashable, Mapping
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


class _Cable(NamedTuple):
    """One direction of a wired link, up to the flow entry on ``switch`` at its far end."""

    outputs: tuple[Output, ...]
    routes: Resource
    in_port: int
    switch: Switch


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
        carried = []
        if not version and (path := self._plain_path(traffic, route)):
            rules, usage = path
        else:
            compiled = compile_route(self._topology, traffic, route, version)
            rules = [self._within_group_table(owner, rule) for rule in compiled]
            if not self._space.make_room(owner, rules):
                raise UninstallableError("a flow table on its way is full of flows in use")
            usage = self._bookings.usage_for(owner, rules, route_usage(self._topology.network, flow, route))
            rules, carried = self._space.with_timeouts(rules), [(flow, route)]
        new = rules
        if owner in self._bookings:
            held = {rule.slot for rule in self._bookings.rules_of(owner)}
            new = [rule for rule in rules if rule.slot not in held]
        timeout = self._space.timeout_of(min(new, key=_TIMEOUT)) if new else None
        self._bookings.book(owner, rules, usage, needs, carried)
        return rules[0], timeout

    def _plain_path(self, traffic: Traffic, route: Route) -> tuple[list[Rule], Usage] | None:
        """Do all of the above in one pass, for the commonest route: a wired path over tables with room.

        Return ``None`` for any other. A test holds the result to the general way's.
        """
        match, priority, origin, receivers, _, _, mbps, _, tag = traffic
        if mbps or tag or len(receivers) != 1 or origin in receivers:
            return None
        if self._wiring != self._topology.wiring:
            self._wiring, self._cables = self._topology.wiring, {}
        (receiver,), switch, in_port = receivers, self._switches[origin.dpid], origin.number
        rules: list[Rule] = []
        usage = {}
        for hop in (*route.hops, None):
            if not (timeout_s := self._space.timeout_if_roomy(switch)):
                return None
            if hop is None:
                cable, outputs = None, (_new(Output, (receiver.number, None, None, 0, (), 0, 0, 0)),)
            elif hop.source == switch.node and not hop.copy_for:
                if not (cable := self._cables.get((hop.link, hop.source)) or self._look_up(hop)):
                    return None
                outputs = cable.outputs  # type: ignore[assignment]
            else:
                return None
            fields = switch.dpid, priority, in_port, match, outputs, None, None, not rules, True, timeout_s, 0
            rules.append(_new(Rule, fields))
            usage[switch.entry_resources[1]] = 1
            if cable:
                _, routes, in_port, switch = cable
                usage[routes] = 1
        return rules, usage

    def _look_up(self, hop: Hop) -> _Cable | None:
        topology = self._topology
        if topology.network.link[hop.link].channel is not None:
            return None
        cable = self._cables[hop.link, hop.source] = _Cable(
            (Output(topology.port(hop.link, hop.source)),),
            arc_resources(hop.link, hop.source)[0],
            topology.port(hop.link, hop.target),
            self._switches[topology.dpid(hop.target)],
        )
        return cable

    def _within_group_table(self, owner: Owner, rule: Rule) -> Rule:
        if rule.group is GroupType.ALL and not self._space.has_group_for(owner, rule.dpid):
            return rule._replace(group=None)
        return rule
