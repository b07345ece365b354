"""Brings the routes to switches and the rules for hosts in line with a layout, a few at a time."""

from collections.abc import Callable, Iterable

from controller.network.hosts import Host
from controller.ports import PortId
from controller.routing.context import Context
from controller.standing.egress_routes import EgressRoutes
from controller.standing.host_routes import HostRoutes, Stage
from controller.standing.layout import Layout, Overseer, StandingOwner
from controller.switches.switch import Switch

# In switches, for each egress or host: per turn of the event loop, and waiting for their barriers.
_PER_TURN, _UNDER_WAY = 400, 4000
_EGRESS_WEIGHT = 4
_NEXT_TURN_S, _REST_S = 0.001, 0.005


class UnicastRoutes:
    """The routes to a switch and the rules for its hosts never change at once, since each order of change
    counts on the other's standing still.

    ``served`` holds the hosts that are to have rules, and ``guarded`` the switches with a port for
    hosts. ``on_routed`` is told of a switch whose routes or hosts have changed.
    """

    def __init__(self, context: Context, overseer: Overseer, on_routed: Callable[[int], None]) -> None:
        self.served: dict[str, None] = {}
        self.guarded: set[int] = set()
        self._context = context
        self._overseer = overseer
        self._on_routed = on_routed
        self._layout = Layout()
        self._last_seen: dict[int, Switch] = {}  # Also those that are away, whose tables say what they do.
        self._off_the_tree: dict[PortId, Switch] = {}
        self._egresses: dict[int, EgressRoutes] = {}
        self._hosts: dict[str, HostRoutes] = {}
        self._due: dict[str, None] = {}
        self._under_way: set[HostRoutes] = set()
        self._room = 0
        self._is_resting = False

    @property
    def is_settled(self) -> bool:
        return (
            not self._due
            and all(routes.is_confirmed for routes in self._under_way)
            and all(map(self._is_current, self._egresses.values()))
        )

    def renew(self, macs: Iterable[str]) -> None:
        self._due |= dict.fromkeys(macs)

    def serve(self, macs: dict[str, None]) -> None:
        self.renew(mac for mac in (*self.served, *macs) if (mac in macs) != (mac in self.served))
        self.served = macs

    def guard(self, dpids: set[int]) -> None:
        if dpids != self.guarded:
            self.guarded = dpids
            self.renew(self._hosts)

    def follow(self, layout: Layout) -> None:
        """A link that comes or goes concerns no host, unless that changes who can reach it."""
        in_doubt, switches = self._context.topology.in_doubt, self._context.switches
        seen = self._last_seen | {dpid: switches[dpid] for dpid in layout.members}
        kept = {*layout.members, *(port.dpid for cable in in_doubt for port in cable)}
        self._last_seen = {dpid: switch for dpid, switch in seen.items() if dpid in kept}
        ends = (ends for cable in in_doubt.keys() - layout.tree for ends in (cable, cable[::-1]))
        off_the_tree = {near: seen[far.dpid] for near, far in ends if far.dpid in seen}
        if (layout.members, layout.areas, off_the_tree) != (
            self._layout.members,
            self._layout.areas,
            self._off_the_tree,
        ):
            self.renew(self._hosts)
        self._layout, self._off_the_tree = layout, off_the_tree

    def give_up(self) -> list[StandingOwner]:
        """Return the owners, for the caller to release."""
        owners = [*self._hosts.values(), *self._egresses.values()]
        self._hosts, self._egresses, self._under_way, self._layout = {}, {}, set(), Layout()
        return owners

    def advance(self) -> None:
        if self._is_resting:
            return
        self._room = _PER_TURN
        self._under_way = {routes for routes in self._under_way if not routes.is_confirmed}
        busy = {routes.egress for routes in self._under_way}
        for egress in self._egresses.values():
            if (
                egress.layout is not self._layout
                and self._is_an_egress(egress.dpid)
                and egress.dpid not in busy
            ):
                self._route(egress)
        for mac in list(self._due):
            if self._room <= 0 or len(self._under_way) * len(self._layout.members) > _UNDER_WAY:
                break
            self._advance_host(mac)
        if self._room <= 0:
            self._context.timeline.start(self._rest())
        if not (self._due or self._under_way):
            needed = {routes.egress for routes in self._hosts.values()} - self._layout.areas.left_out.keys()
            for dpid in self._egresses.keys() - needed:
                self._egresses.pop(dpid).release()

    async def _rest(self) -> None:
        """Leave time for the switches' messages, counted from the next turn, however long this one takes."""
        self._is_resting = True
        await self._context.timeline.sleep(_NEXT_TURN_S)
        await self._context.timeline.sleep(_REST_S)
        self._is_resting = False
        self._overseer.review_soon()

    def _route(self, egress: EgressRoutes) -> None:
        if self._room > 0:
            reached = egress.heights.keys()
            egress.follow(self._layout)
            self._room -= _EGRESS_WEIGHT * len(self._layout.members)
            if reached != egress.heights.keys():
                self.renew(mac for mac, routes in self._hosts.items() if routes.egress == egress.dpid)
            self._on_routed(egress.dpid)

    def _advance_host(self, mac: str) -> None:
        routes = self._hosts.get(mac) or self._hosts.setdefault(
            mac, HostRoutes(self._context, self._overseer, mac)
        )
        if not routes.is_confirmed:
            return
        host, was_at = self._context.hosts.by_mac.get(mac), routes.egress
        if host is None or mac not in self.served or routes.stage is Stage.CLOSING:
            is_done = routes.close(self._layout) and mac not in self.served
        elif self._has_routes_to(host.port.dpid):
            is_done = self._open(routes, host)
        else:
            return
        self._room -= len(self._layout.members)
        self._under_way.add(routes)
        if is_done:
            del self._due[mac]
            if routes.stage is Stage.CLOSED:
                del self._hosts[mac]
            for dpid in (was_at, routes.egress):
                if dpid is not None:
                    self._on_routed(dpid)
        if routes.is_confirmed:
            self._overseer.review_soon()

    def _has_routes_to(self, dpid: int) -> bool:
        """Begin to install them if need be. A switch that is away or left out gets none."""
        if not self._is_an_egress(dpid):
            return True
        if dpid not in self._egresses:
            self._egresses[dpid] = EgressRoutes(self._context, self._overseer, dpid)
            self._route(self._egresses[dpid])
        return self._is_current(self._egresses[dpid])

    def _open(self, routes: HostRoutes, host: Host) -> bool:
        heights = self._egresses[host.port.dpid].heights if self._is_an_egress(host.port.dpid) else {}
        return routes.open(host, self._layout, heights, self.guarded, self._off_the_tree)

    def _is_an_egress(self, dpid: int) -> bool:
        return dpid in self._layout.members

    def _is_current(self, egress: EgressRoutes) -> bool:
        return egress.is_confirmed and (egress.layout is self._layout or not self._is_an_egress(egress.dpid))
