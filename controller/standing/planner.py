"""Decides whether standing routes serve, and keeps them in line with the links, ports and hosts."""

from collections.abc import Callable, Iterable
from functools import partial

from controller.network.discovery import Role
from controller.network.hosts import Host
from controller.packets.addresses import scoped
from controller.ports import PortId
from controller.routing.context import Context
from controller.standing.broadcast_tree import BroadcastTree
from controller.standing.host_routes import HostRoutes, Stage
from controller.standing.host_rules import is_plain_rule
from controller.standing.layout import Layout
from controller.standing.obstacles import obstacle
from controller.standing.tables import GUARDS, GuardPriority
from controller.switches.rules import Output
from controller.switches.switch import State, Switch

_GATHER_S = 0.005  # Changes come in bursts.
_ROUTES_PER_TURN = 200  # Hosts times switches.
_REVIEW_PERIOD_S = 1.0
_DRAINING_S = _OPENING_S = 0.5
_ADMITTING = GuardPriority.OWN_MAC, GuardPriority.OWN_ADDRESS


class Planner:
    """Table 0 of a switch hands on to its standing routes only once they are whole.

    ``on_switch`` is to act when a switch begins or ceases to hand on. ``on_start`` is called when standing
    routes begin to serve after a time without.
    """

    def __init__(
        self, context: Context, on_switch: Callable[[Switch], None], on_start: Callable[[], None]
    ) -> None:
        self._context = context
        self._forwarding = context.forwarding
        self._on_switch = on_switch
        self._on_start = on_start
        self._layout = Layout()
        self._tree: BroadcastTree | None = None
        self._routes: dict[str, HostRoutes] = {}
        # A port keeps its role while its switch is away, and settles anew.
        self._roles: dict[PortId, Role] = {}
        self.opening: dict[PortId, Callable[[], None]] = {}
        self._seen: object = None
        self._is_tree_due = False
        self._due: dict[str, None] = {}
        self._is_scheduled = False
        self._is_held = False
        self._refusal: str | None = None
        self._announced: str | None = ""

    def start(self) -> None:
        self._context.timeline.every(_REVIEW_PERIOD_S, self.review_soon)

    @property
    def has_begun(self) -> bool:
        """Whether it has rules of its own in the switches' later tables."""
        return self._tree is not None

    @property
    def is_settled(self) -> bool:
        owners = (*filter(None, [self._tree]), *self._routes.values())
        is_due = self._is_held or self._is_tree_due or self._due or self._seen != self._situation()
        is_done = self._forwarding.is_reactive or (not is_due and all(owner.is_confirmed for owner in owners))
        return is_done and not self._awaits_tables()

    @property
    def state(self) -> str:
        if self._forwarding.is_reactive:
            return "reactive"
        switches = (self._context.switches[dpid] for dpid in self._context.topology.nodes)
        is_whole = self.is_settled and all(map(self._forwarding.hands_on, switches))
        return "standing" if is_whole else "changing"

    # What has changed.

    def switch_ready(self, switch: Switch) -> None:
        """Rules from before a restart go on as they are, until all that they are for has been found again."""
        self._is_held |= not self.has_begun and self._forwarding.hands_on(switch)
        self._refusal = self._seen = None
        for port in [port for port in self._roles if port.dpid == switch.dpid]:
            if port.number not in switch.ports or not switch.ports[port.number].up:
                del self._roles[port]
        self.review_soon()

    def network_found(self) -> None:
        if self._is_held:
            self._is_held = False
            self._review()

    def later_tables_read(self, switch: Switch) -> None:
        for number in switch.ports:
            self._recall_hosts(PortId(switch.dpid, number))
        self.review_soon()

    def role_changed(self, port: PortId, role: Role | None) -> None:
        switch = self._context.switches[port.dpid]
        self.opening.pop(port, None)
        if role and role is not Role.UNSETTLED:
            self._roles[port] = role
        elif switch.state is not State.GONE:
            self._roles.pop(port, None)
        if role is Role.EDGE:
            self._recall_hosts(port)
        self._is_tree_due = True
        self.review_soon()

    def _recall_hosts(self, port: PortId) -> None:
        """The guards that an earlier run left say who is at a port that leads to hosts."""
        if self._roles.get(port) is not Role.EDGE:
            return
        for _, table, priority, in_port, match in list(self._context.switches[port.dpid].table.stale_rules):
            if table == GUARDS and priority in _ADMITTING and in_port == port.number:
                address = match.ip_src and scoped(match.ip_src, match.vlan or 0)
                self._context.hosts.recall(port, match.eth_src or "", address)

    def when_open(self, port: PortId, action: Callable[[], None]) -> None:
        """Act once floods reach a new host's port. A host found before then would miss its answers."""
        if self._tree and self._forwarding.hands_on(self._context.switches[port.dpid]):
            self.opening[port] = action
            self._context.timeline.after(_OPENING_S, partial(self._open, [port]))
        else:
            action()

    def _open(self, ports: Iterable[PortId]) -> None:
        for action in filter(None, [self.opening.pop(port, None) for port in ports]):
            action()

    def host_changed(self, host: Host) -> None:
        if self._forwarding.leads_to(host.mac):
            self._due[host.mac] = None
            self.review_soon()

    def review_soon(self) -> None:
        if not self._is_scheduled:
            self._is_scheduled = True
            self._context.timeline.after(_GATHER_S, self._review)

    def flood_for(self, port: PortId, data: bytes) -> None:
        """Do what a switch would that has yet to get its standing routes, and whose neighbour has flooded."""
        switch, ports = self._context.switches[port.dpid], self._tree and self._tree.ports.get(port.dpid)
        if ports and port.number in ports.on_the_tree:
            switch.channel.send_packet(tuple(Output(n) for n in ports.flooded if n != port.number), data)

    # Following it.

    def _situation(self) -> object:
        return self._context.topology.wiring, len(self._context.topology.nodes)

    def _review(self) -> None:
        self._is_scheduled = False
        if self._is_held or not self._context.topology.nodes or self._awaits_tables():
            return
        if not self._forwarding.is_by_choice:
            self._set_obstacle(self._refusal or obstacle(self._context))
        self._announce()
        if self._forwarding.is_reactive:
            self._set_switches()
            return
        self._tree = tree = self._tree or self._begin()
        if self._seen != (situation := self._situation()):
            links, unused = self._context.topology.links, self._context.topology.closed.unused
            cables = {cable: link.id for cable, link in links.items() if link.id not in unused}
            self._seen, self._layout, self._is_tree_due = situation, Layout(cables, tree.plan(cables)), True
            self._due |= dict.fromkeys((*self._context.hosts.by_mac, *self._routes))
        if self._is_tree_due:
            self._is_tree_due = not tree.advance(self._layout, self._roles)
        if tree.confirmed_for is self._layout:  # Until then, a new link's ports may let nothing in.
            self._advance_hosts()
        if tree.is_confirmed and not self._is_tree_due:
            self._open(list(self.opening))
        if self.is_settled:
            self._set_switches()

    def _awaits_tables(self) -> bool:
        switches = self._context.switches.values()
        return not self.has_begun and any(switch.table.has_unread_tables for switch in switches)

    def _begin(self) -> BroadcastTree:
        for switch in self._context.switches.values():
            left = (entry.rule for entry in switch.table.stale_rules.values())
            self._due |= {rule.match.eth_dst or "": None for rule in left if is_plain_rule(rule)}
        return BroadcastTree(self._context, self.review_soon, self._refused)

    def _advance_hosts(self) -> None:
        room = _ROUTES_PER_TURN
        for mac in list(self._due):
            if mac not in self._routes:
                self._routes[mac] = HostRoutes(self._context, mac, self.review_soon, self._refused)
            routes = self._routes[mac]
            if not routes.can_advance:
                continue
            if room <= 0:
                self.review_soon()
                return
            room -= len(self._context.topology.nodes)
            if routes.advance(self._layout):
                del self._due[mac]
                if routes.stage is Stage.CLOSED:
                    del self._routes[mac]
            elif routes.is_confirmed:
                self.review_soon()

    def _set_switches(self) -> None:
        for switch in map(self._context.switches.__getitem__, self._context.topology.nodes):
            if (is_served := self._forwarding.serves(switch.dpid)) != self._forwarding.hands_on(switch):
                self._forwarding.set_handing_on(switch, hands_on=is_served)
                self._on_switch(switch)

    def _set_obstacle(self, found: str | None) -> None:
        context, was_on = self._context, not self._forwarding.is_reactive
        self._forwarding.why_reactive = found
        if found and was_on:
            for owner in (*filter(None, [self._tree]), *self._routes.values()):
                context.timeline.after(_DRAINING_S, partial(context.bookings.release, owner))
            self._tree, self._routes, self._due, self._seen = None, {}, {}, None
            context.bookings.detours.toward.clear()
        elif not found and not was_on:
            self._on_start()

    def _announce(self) -> None:
        journal, reason = self._context.journal, self._forwarding.why_reactive
        if reason == self._announced:
            return
        self._announced = reason
        if reason is None:
            journal.info("forwarding.standing", self._standing_in_words())
        else:
            say = journal.info if self._forwarding.is_by_choice else journal.warning
            say("forwarding.reactive", self._forwarding.reactive_in_words(), reason=reason)

    def _standing_in_words(self) -> str:
        text, named = "the switches forward by standing routes", self._context.fallbacks.named_solvers
        if not named:
            return text
        solver = f"solver {' or '.join(named)}"
        if self._forwarding.waits_for(named[0]):
            return f"{text}, but the traffic that the policy gives to {solver} waits for its route"
        return f"{text}, so {solver} routes only reservations and the later packets of promoted flows"

    def _refused(self, reason: str) -> None:
        """That holds until a switch connects."""
        self._refusal = reason
        self.review_soon()
