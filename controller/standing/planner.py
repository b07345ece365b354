"""Decides whether standing routes serve, and keeps them in line with the links, ports and hosts."""

from collections.abc import Callable, Iterable, Iterator
from functools import partial

from controller.network.discovery import Role
from controller.network.hosts import Host
from controller.packets.addresses import scoped
from controller.ports import PortId
from controller.routing.context import Context
from controller.standing.announcements import Announcements
from controller.standing.broadcast_tree import BroadcastTree
from controller.standing.budget import most_hosts, within_budget
from controller.standing.coverage import Coverage
from controller.standing.host_rules import host_served_by
from controller.standing.layout import Layout
from controller.standing.pair_routes import PairRoutes
from controller.standing.tables import GUARDS, GuardPriority
from controller.standing.unicast_routes import UnicastRoutes
from controller.switches.rules import Output
from controller.switches.switch import State, Switch
from solvers.placement import Hop

_GATHER_S = 0.005  # Changes come in bursts.
_REVIEW_PERIOD_S = 1.0
# While no switch can have standing routes, a review only looks at them all in vain.
_FEW_SWITCHES, _PAUSE_PER_SWITCH_S = 50, 0.002
# A large network comes up link by link, and is not laid out anew for each.
_GROWTH_PAUSE_PER_LINK_S, _FEW_LINKS = 0.001, 30
_DRAINING_S = _OPENING_S = 0.5
_ADMITTING = GuardPriority.OWN_MAC, GuardPriority.OWN_ADDRESS
_LAST_RESORT = 10**12  # Added to a link's metric.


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
        self._coverage = Coverage(context)
        self._announcements = Announcements(context)
        self._layout = Layout()
        self._tree: BroadcastTree | None = None
        self.pairs = PairRoutes(context, self)
        self._unicast = UnicastRoutes(context, self, self.pairs.egress_changed)
        # A port keeps its role while its switch is away, and settles anew.
        self._roles: dict[PortId, Role] = {}
        self._host_ports: set[PortId] = set()  # Also those that are down, so that a flap changes no guards.
        self.opening: dict[PortId, Callable[[], None]] = {}
        self._seen: object = None
        self._next_growth_at = 0.0
        self._is_tree_due = self._is_coverage_due = False
        self._is_scheduled = False
        self._is_held = False

    def start(self) -> None:
        self._context.timeline.every(_REVIEW_PERIOD_S, self._reconsider)

    @property
    def has_begun(self) -> bool:
        """Whether it has rules of its own in the switches' later tables."""
        return self._tree is not None

    @property
    def is_settled(self) -> bool:
        return self._has_whole_routes() and self.pairs.is_settled

    @property
    def state(self) -> str:
        if self._forwarding.is_reactive:
            return "reactive"
        switches = map(self._context.switches.__getitem__, self._layout.members)
        return (
            "standing"
            if self._has_whole_routes() and all(map(self._forwarding.hands_on, switches))
            else "changing"
        )

    def notices(self) -> Iterator[str]:
        return self._announcements.notices()

    def hops_between(self, ingress: int, egress: int) -> Iterator[Hop]:
        """Yield every hop that the standing routes may take from one switch to another."""
        layout, name = self._layout, self._context.topology.node_name
        if self._forwarding.is_reactive or not {ingress, egress} <= {*layout.members}:
            return
        next_hops, reached = layout.next_hops_to(egress), {ingress}
        link_of = {(dpid, arc): link for (dpid, link), arc in layout.arcs.items()}
        for dpid, own in reversed(next_hops.items()):
            for arc in own.nearer if dpid in reached else ():
                reached.add(arc.neighbour)
                yield Hop(link_of[dpid, arc], name(dpid), name(arc.neighbour), 0.0)

    # What has changed.

    def switch_ready(self, switch: Switch) -> None:
        """Rules from before a restart go on as they are, until all that they are for has been found again."""
        self._is_held |= not self.has_begun and self._forwarding.hands_on(switch)
        self._seen = None
        self._coverage.forgive(switch.dpid)
        for port in [port for port in self._roles if port.dpid == switch.dpid]:
            if port.number not in switch.ports or not switch.ports[port.number].up:
                del self._roles[port]
        self._reconsider()

    def network_found(self) -> None:
        if self._is_held:
            self._is_held, self._is_coverage_due = False, True
            self._review()

    def later_tables_read(self, switch: Switch) -> None:
        for number in switch.ports:
            self._recall_hosts(PortId(switch.dpid, number))
        self._reconsider()

    def role_changed(self, port: PortId, role: Role | None) -> None:
        switch = self._context.switches[port.dpid]
        self.opening.pop(port, None)
        if role and role is not Role.UNSETTLED:
            self._roles[port] = role
            (self._host_ports.add if role is Role.EDGE else self._host_ports.discard)(port)
        elif switch.state is not State.GONE:
            self._roles.pop(port, None)
        if role is Role.EDGE:
            self._recall_hosts(port)
        self._is_tree_due = True
        self._reconsider()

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
        if not self._forwarding.is_reactive:
            self._unicast.renew([host.mac])
            self._reconsider()

    def refused(self, dpid: int, reason: str) -> None:
        self._coverage.note_refusal(dpid, reason)
        self._reconsider()

    def review_soon(self) -> None:
        if not self._is_scheduled:
            self._is_scheduled = True
            many = max(0, len(self._context.topology.nodes) - _FEW_SWITCHES) * self._forwarding.is_reactive
            self._context.timeline.after(_GATHER_S + _PAUSE_PER_SWITCH_S * many, self._review)

    def flood_for(self, port: PortId, data: bytes) -> None:
        """Do what a switch would that has yet to get its standing routes, and whose neighbour has flooded."""
        switch, ports = self._context.switches[port.dpid], self._tree and self._tree.ports.get(port.dpid)
        if ports and port.number in ports.on_the_tree:
            switch.channel.send_packet(tuple(Output(n) for n in ports.flooded if n != port.number), data)

    # Following it.

    def _reconsider(self) -> None:
        self._is_coverage_due = True
        self.review_soon()

    def _has_whole_routes(self) -> bool:
        is_due = self._is_held or self._is_tree_due or self._is_coverage_due or not self._tree
        is_done = self._forwarding.is_reactive or (
            not is_due
            and self._seen == self._situation()
            and bool(self._tree and self._tree.is_confirmed)
            and self._unicast.is_settled
        )
        return is_done and not self._awaits_tables()

    def _situation(self) -> object:
        topology, forwarding = self._context.topology, self._forwarding
        return (
            topology.wiring,
            len(topology.nodes),
            self._context.metrics.version,
            forwarding.areas,
            self._joining(),
        )

    def _joining(self) -> set[int]:
        """Return the switches that have yet to hand on, if others do. Routes keep off them where they can."""
        members = [
            self._context.switches[d] for d in self._context.topology.nodes if self._forwarding.serves(d)
        ]
        joining = {switch.dpid for switch in members if not self._forwarding.hands_on(switch)}
        return joining if len(joining) < len(members) else set()

    def _review(self) -> None:
        self._is_scheduled = False
        if self._is_held or not self._context.topology.nodes or self._awaits_tables():
            return
        if not self._forwarding.is_by_choice and (self._is_coverage_due or self._seen != self._situation()):
            self._cover()
        self._is_coverage_due = False
        self._announcements.follow(len(self._context.hosts.by_mac) - len(self._unicast.served))
        if self._stop_handing_on() or self._forwarding.is_reactive:
            return
        self._tree = tree = self._tree or self._begin()
        if self._seen != self._situation() and not self._lay_out(tree):
            return
        if self._is_tree_due:
            self._is_tree_due = not tree.advance(self._layout, self._roles)
        if tree.serves(self._layout):  # Until then, a new link's ports may let nothing in.
            self._unicast.advance()
            self.pairs.advance(self._layout, self._unicast.served)
        if tree.is_confirmed and not self._is_tree_due:
            self._open(list(self.opening))
        if self._has_whole_routes():
            self._set_handing_on(self._layout.members, hands_on=True)

    def _cover(self) -> None:
        """Decide which switches and hosts are to have standing routes. Hosts that have them keep them."""
        context, forwarding, unicast = self._context, self._forwarding, self._unicast
        nodes, hosts = context.topology.nodes, context.hosts.by_mac
        most = most_hosts([context.switches[dpid] for dpid in nodes])
        in_turn = (hosts[mac] for mac in {**unicast.served, **hosts} if mac in hosts)
        unicast.guard({port.dpid for port in self._host_ports})
        budget = context.settings.max_standing_rules
        unicast.serve(within_budget(in_turn, budget, len(nodes), len(unicast.guarded), most))
        forwarding.areas = self._coverage.areas(len(unicast.served))
        if context.topology.network.controllers:
            self._set_reactive("data must keep off the nodes that host an in-band controller")
        elif nodes.keys() <= (left_out := forwarding.areas.left_out).keys():
            self._set_reactive(left_out[min(nodes)])
        else:
            self._set_reactive(None)

    def _lay_out(self, tree: BroadcastTree) -> bool:
        """Say whether it did. New links wait for their metrics, but the loss of one waits for nothing."""
        context, areas = self._context, self._forwarding.areas
        topology, joining = context.topology, self._joining()
        members = [dpid for dpid in sorted(topology.nodes) if dpid not in areas.left_out]
        cables = self._coverage.usable(topology.links, areas.left_out)
        has_only_grown = self._layout.cables.keys() <= cables.keys() and set(self._layout.members) <= set(
            members
        )
        is_too_soon = context.timeline.now < self._next_growth_at
        if has_only_grown and self._layout.areas == areas and (is_too_soon or context.metrics.is_pending):
            if is_too_soon:
                self.review_soon()
            return bool(self._layout.members)
        self._next_growth_at = context.timeline.now + _GROWTH_PAUSE_PER_LINK_S * max(
            0, len(cables) - _FEW_LINKS
        )
        metrics = {
            cable: context.metrics.of(link) + _LAST_RESORT * sum(port.dpid in joining for port in cable)
            for cable, link in cables.items()
        }
        on_the_tree = tree.plan(cables, self._coverage.usable(topology.in_doubt, areas.left_out))
        self._layout = Layout(members, cables, metrics, on_the_tree, areas)
        self._seen, self._is_tree_due = self._situation(), True
        self._unicast.follow(self._layout)
        return True

    def _awaits_tables(self) -> bool:
        switches = self._context.switches.values()
        return not self.has_begun and any(switch.table.has_unread_tables for switch in switches)

    def _begin(self) -> BroadcastTree:
        left = (
            e.rule for switch in self._context.switches.values() for e in switch.table.stale_rules.values()
        )
        self._unicast.renew((*self._unicast.served, *filter(None, map(host_served_by, left))))
        return BroadcastTree(self._context, self)

    def _stop_handing_on(self) -> bool:
        """A switch that is left out does that before it loses any rule. Say whether one has."""
        left_out = [dpid for dpid in self._context.topology.nodes if not self._forwarding.serves(dpid)]
        return self._set_handing_on(left_out, hands_on=False)

    def _set_handing_on(self, dpids: Iterable[int], *, hands_on: bool) -> bool:
        switches = map(self._context.switches.__getitem__, dpids)
        changed = [switch for switch in switches if self._forwarding.hands_on(switch) != hands_on]
        for switch in changed:
            self._forwarding.set_handing_on(switch, hands_on=hands_on)
            self._on_switch(switch)
            self.review_soon()
        return bool(changed)

    def _set_reactive(self, why: str | None) -> None:
        context, was_reactive = self._context, self._forwarding.is_reactive
        self._forwarding.why_reactive = why
        if why and not was_reactive:
            ports = self._tree.owners.values() if self._tree else ()
            for owner in (*ports, *self._unicast.give_up(), *self.pairs.give_up()):
                context.timeline.after(_DRAINING_S, partial(context.bookings.release, owner))
            self._tree, self._layout, self._seen = None, Layout(), None
            context.bookings.detours.toward.clear()
        elif was_reactive and not why:
            self._on_start()
