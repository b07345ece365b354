"""Keeps every switch's route to one host, and changes them in an order that loses and repeats no packet."""

from collections.abc import Callable, Mapping
from enum import Enum, auto

from controller.network.hosts import Host
from controller.routing.context import Context
from controller.routing.tags import Tag, tag
from controller.standing.host_rules import detours, guard_rules, plain_rule, route_rules
from controller.standing.layout import Layout, StandingOwner
from controller.standing.next_hops import NextHops
from controller.standing.tables import GUARDS, GuardPriority
from controller.switches.rules import Output, Rule

_FAR = 10_000  # More than any distance.


class Stage(Enum):
    """A switch without a route floods. Beside shortest paths that would duplicate packets, or circle them."""

    SEEDING = auto()  # So switches first get a route along the broadcast tree, which is flooding, but pruned.
    ROUTING = auto()
    CLOSING = auto()  # And all drop the host's frames before any floods them again.
    CLOSED = auto()


class HostRoutes(StandingOwner):
    """Switches change in the order of their new distance, so a changed one leads only to changed ones.

    A switch that is away, or cut off from the host, keeps the routes that it has.
    """

    def __init__(
        self, context: Context, mac: str, on_progress: Callable[[], None], on_refusal: Callable[[str], None]
    ) -> None:
        super().__init__(context, on_progress, on_refusal)
        self.name = f"the standing routes to {mac}"
        self.turn_of = self._turn_of
        self.stage = Stage.CLOSED
        self._mac = mac
        self._next_hops: Mapping[int, NextHops] = {}
        self._routes: dict[int, list[Rule]] = {}
        self._guards: dict[int, list[Rule]] = {}

    @property
    def can_advance(self) -> bool:
        return self.is_confirmed or self.stage is Stage.ROUTING

    def advance(self, layout: Layout) -> bool:
        """Take the next step towards what the host needs now. Say whether it was the last."""
        host = self._context.hosts.by_mac.get(self._mac)
        if self.stage is Stage.CLOSING:
            self.stage, self._routes = Stage.CLOSED, {}
            self._context.bookings.release(self)
            self._context.bookings.detours.toward.pop(self._mac, None)
            return host is None
        if host is None:
            return not self._close()
        if host.port.dpid not in self._context.topology.nodes:
            return True
        if self._seed(host, layout):
            return False
        self._route(host, layout)
        return True

    def _seed(self, host: Host, layout: Layout) -> bool:
        if all(map(self._has_a_route, layout.next_hops_to(host.port.dpid))):
            return False
        seeds = {
            dpid: [
                plain_rule(
                    dpid, host.mac, Output(next_hops.nearer[0].port if next_hops.nearer else host.port.number)
                )
            ]
            for dpid, next_hops in layout.along_the_tree_to(host.port.dpid).items()
            if not self._has_a_route(dpid)
        }
        if seeds:
            self._routes |= seeds
            self._book(Stage.SEEDING, layout)
        return bool(seeds)

    def _route(self, host: Host, layout: Layout) -> None:
        self._next_hops = by_switch = layout.next_hops_to(host.port.dpid)
        for dpid, next_hops in by_switch.items():
            alternate = next_hops.alternate
            is_uphill = bool(alternate and by_switch[alternate.arc.neighbour].distance > next_hops.distance)
            self._routes[dpid] = list(route_rules(dpid, host, next_hops, alternate_leads_uphill=is_uphill))
        self._guards |= {dpid: list(guard_rules(dpid, host)) for dpid in self._context.topology.nodes}
        self._book(Stage.ROUTING, layout)
        self._context.bookings.set_detours(
            host, {dpid: detours(host.mac, next_hops) for dpid, next_hops in by_switch.items()}
        )

    def _close(self) -> bool:
        holders = [dpid for dpid in self._context.topology.nodes if self._has_a_route(dpid)]
        for dpid in holders:
            self._context.switches[dpid].table.drop_stale_rules(
                lambda rule: rule.table and rule.in_port and rule.match.eth_dst == self._mac
            )
        self._next_hops, self._guards, self._routes = (
            {},
            {},
            {dpid: [plain_rule(dpid, self._mac)] for dpid in holders},
        )
        if holders:
            self._book(Stage.CLOSING, Layout())
        else:
            self.stage, self.is_confirmed = Stage.CLOSED, True
            self._context.bookings.release(self)
        return bool(holders)

    def _has_a_route(self, dpid: int) -> bool:
        return (
            dpid in self._routes
            or plain_rule(dpid, self._mac).slot in self._context.switches[dpid].table.stale_rules
        )

    def _book(self, stage: Stage, layout: Layout) -> None:
        rules = [rule for held in (self._guards, self._routes) for some in held.values() for rule in some]
        self.stage, self.is_confirmed = stage, False
        self._context.bookings.book(self, rules, {}, layout.cables.values())

    def _turn_of(self, rule: Rule) -> int:
        """Old guards go first, since another host may wait for them. A host is let in before kept out."""
        if rule.table == GUARDS:
            keeps_out = rule.priority in (GuardPriority.TAKEN_MAC, GuardPriority.TAKEN_ADDRESS)
            return int(keeps_out and rule in self._guards.get(rule.dpid, ()))
        if (next_hops := self._next_hops.get(rule.dpid)) is None:
            return 0
        if rule.match.eth_dst != tag(Tag.ALTERNATE, self._mac):
            return next_hops.distance
        return _FAR + (next_hops.alternate.hops if next_hops.alternate else _FAR)
