"""The controller without its I/O: events and the time go in, messages and solver calls come out."""

import time
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import partial

from controller.control_paths.in_band import InBand
from controller.control_paths.stand_ins import StandIns
from controller.drains.registry import Drains
from controller.flows.intake import Intake
from controller.journal import Journal
from controller.links.availability import Links
from controller.links.quality import LinkQuality
from controller.network.delivery import Delivery
from controller.network.discovery import Discovery, Role
from controller.network.health import LinkHealth
from controller.network.host_sets import HostSets
from controller.network.hosts import Host, Hosts
from controller.network.membership import Membership
from controller.network.routers import Routers
from controller.network.topology import Topology
from controller.notices import Notices
from controller.ports import Cable, PortId
from controller.reservations.service import Reservations
from controller.routing.arp_refresh import ArpRefresh
from controller.routing.audit import Auditor
from controller.routing.best_effort_routes import BestEffortRoutes
from controller.routing.bookings import Bookings
from controller.routing.context import Context
from controller.routing.detours import Detours
from controller.routing.eviction import TableSpace
from controller.routing.fallbacks import Fallbacks
from controller.routing.forwarding import Forwarding
from controller.routing.link_metrics import LinkMetrics
from controller.routing.loans import Loans
from controller.routing.policing import LinkShares
from controller.routing.policy import Policy
from controller.routing.queues import PriorityQueues
from controller.routing.solver_queue import Solving
from controller.routing.solver_session import Call
from controller.routing.user_rules import UserRules
from controller.settings import Settings
from controller.standby.rivals import Rivals
from controller.standby.snapshot import Snapshot
from controller.standing.planner import Planner
from controller.startup import Startup, former_link_ports
from controller.steering.engineering import Engineering
from controller.steering.registry import PairRoutes
from controller.store import Store
from controller.switches.connections import Connections
from controller.switches.counter_reader import CounterReader
from controller.switches.messages import (
    Connected,
    Disconnected,
    Event,
    FlowRemoved,
    Message,
    PacketIn,
    PortChanged,
    Refused,
    Reply,
)
from controller.switches.reconciler import Reconciler
from controller.switches.rules import CONTROLLER_PORT
from controller.switches.switch import State, Switch
from controller.timeline import Timeline
from controller.traffic.monitor import TrafficMonitor
from topologies.model import Network

_STUCK_S = 10.0


@dataclass(frozen=True)
class Effects:
    """``messages`` holds, per connection, what to send in order, with xids."""

    messages: dict[int, Iterable[tuple[int, Message]]]
    calls: list[Call]
    connections_to_close: list[int]


class Core:
    """Builds the parts, and tells each of the changes that concern it.

    The caller sets ``timeline.now``, hands in any number of events, and then carries out ``effects()``,
    which it also calls when ``timeline.next_due()`` comes. A standby that takes over has the
    ``last_snapshot`` that its leader took. ``clock`` tells the Unix time.
    """

    def __init__(
        self,
        settings: Settings,
        described: Network | None,
        policy: Policy,
        store: Store,
        now: float,
        last_snapshot: Mapping[str, str] | None = None,
        clock: Callable[[], float] = time.time,
    ) -> None:
        switches: dict[int, Switch] = {}
        self.timeline = timeline = Timeline(now)
        timeline.calendar = clock
        self._journal = journal = Journal(timeline)
        self._topology = topology = Topology(described)
        self.reconciler = reconciler = Reconciler(switches, timeline, journal)
        self._connections = Connections(
            timeline,
            journal,
            topology.node_name,
            self._joined,
            self._left,
            reconciler.entry_refused,
            switches,
        )
        counters = CounterReader(timeline)
        self._discovery = discovery = Discovery(
            switches, counters, timeline, journal, self, topology.bridged, topology.described
        )
        self._hosts = hosts = Hosts(
            journal,
            topology.node_name,
            self._host_gone,
            self._host_changed,
            self._vlan_found,
            settings.pinned_hosts,
        )
        delivery = Delivery(switches, timeline, topology, discovery, hosts)
        self._membership = Membership(
            switches, discovery.edge_ports, timeline, journal, hosts, delivery.segments, self._members_changed
        )
        forwarding = Forwarding(settings, hosts)
        detours = Detours(switches, hosts, forwarding)
        self._queues = PriorityQueues(settings.priority_queue, switches, topology, counters, journal)
        shares = LinkShares(switches, topology, self._queues, journal, settings.burst_ms)
        loans = Loans(switches, shares, counters, timeline)
        self._bookings = bookings = Bookings(topology, reconciler, journal, detours, shares, loans)
        space = TableSpace(settings, switches, timeline, journal, topology.ledger, bookings)
        routes = BestEffortRoutes(switches, topology, bookings, space)
        self.solving = solving = Solving(timeline, journal, topology, bookings, settings)
        user_rules = UserRules(switches, timeline, journal, bookings, forwarding, discovery.edge_ports)
        self.context = context = Context(
            settings,
            policy,
            timeline,
            journal,
            switches,
            counters,
            topology,
            LinkHealth(topology, timeline, journal, self._suspects_changed),
            hosts,
            HostSets(hosts),
            Routers(hosts),
            delivery,
            forwarding,
            bookings,
            space,
            routes,
            solving,
            LinkMetrics(timeline, journal, topology, solving, self._metrics_changed),
            Fallbacks(journal, [settings.solver, *policy.solvers]),
            user_rules,
        )
        arp = ArpRefresh(timeline, hosts, delivery, settings.port_packet_in_limit)
        self._auditor = Auditor(
            timeline,
            journal,
            topology,
            reconciler,
            counters,
            forwarding,
            bookings,
            space,
            arp,
            user_rules,
            self._ready,
            self._read_whole,
        )
        self.traffic = TrafficMonitor(context, discovery)
        self.standing = Planner(context, self._auditor.set_fixed_rules, self._standing_routes_begin)
        self._intake = Intake(context, discovery, self._membership, self.standing)
        self.reservations = Reservations(context, store)
        self.pair_routes = PairRoutes(context, self._intake.dealer, self.standing, store)
        self.engineering = Engineering(self.pair_routes, self.traffic, self._intake.multicast)
        self.drains = Drains(self.reservations, self.standing, self.pair_routes, store)
        self._in_band = InBand(context, settings.in_band) if settings.in_band else None
        if self._in_band:
            discovery.is_left_out = self._in_band.uses
        self._links = Links(context, store, self._link_usable)
        self.quality = LinkQuality(context, discovery)
        self._rivals = Rivals(switches, timeline, journal, settings.api_port)
        self.notices = Notices(context, self.standing, self._links, self._rivals)
        self._snapshot = Snapshot(context, discovery, self._membership, last_snapshot or {})
        self._startup = Startup(
            context,
            self._auditor,
            discovery,
            self._membership,
            self._intake,
            self.reservations,
            self.standing,
            self._snapshot,
        )
        self.power, self.failed_links, self.flows = self._links.power, self._links.failed, self._intake.flows
        counters.is_held = lambda: self.is_taking_over or self.reservations.repairs.is_swamped
        for part in (
            self.standing,
            self.notices,
            self.reservations,
            self._startup,
            self.pair_routes,
            self.engineering,
            self.drains,
            self._in_band or StandIns(context),
        ):
            part.start()
        self.traffic.start()
        counters.subscribe(self._queues)
        counters.subscribe(loans)
        self.quality.start(self.reservations.reoptimization.review)

    @property
    def membership(self) -> Membership:
        return self._membership

    def handle(self, connection: int, event: Event) -> None:
        """An exception costs the one frame, or the one switch's connection, that was being dealt with."""
        switch = self._connections.heard_from(connection)
        try:
            if type(event) is not PacketIn:
                self._handle(connection, switch, event)
            elif switch and event.port == CONTROLLER_PORT:
                self._rivals.hear(switch, event.data)
            elif switch and not (self._in_band and self._in_band.takes(switch, event.port, event.data)):
                self.traffic.note_packet_in(switch, event)
                self._intake.receive(switch, event.port, event.data, event.table)
        except Exception:
            name = f"switch {switch.node}" if switch else "a switch"
            self._journal.fault(f"a frame from {name}" if isinstance(event, PacketIn) else name)
            if not isinstance(event, PacketIn):
                self._connections.start_afresh(connection)

    def effects(self) -> Effects:
        self.timeline.run_due()
        calls = self.solving.take_calls()
        self._journal.contain("the sharing of links", self._bookings.share_links)
        self._journal.contain("the waking of links", self.power.wake_needed)
        self.reconciler.run()
        messages = {channel.connection: channel.take_batch() for channel in self._connections.pending}
        self._connections.pending.clear()
        to_close, self._connections.to_close = self._connections.to_close, []
        return Effects(messages, calls, to_close)

    @property
    def forwarding(self) -> str:
        return "changing" if self._in_band and not self._in_band.is_settled else self.standing.state

    @property
    def is_taking_over(self) -> bool:
        return self._startup.is_taking_over

    def take_snapshot(self) -> dict[str, str] | None:
        """Return ``None`` while the last snapshot is still the better one."""
        return self._snapshot.take(self._auditor.sizes.said) if self._startup.knows_the_network else None

    def stuck_work(self, now: float) -> str | None:
        """Describe work that should long have been done, if there is any."""
        if (late_s := now - self.timeline.next_due()) > _STUCK_S:
            return f"the controller's timers are {late_s:.0f} s late"
        solver = self.solving.overdue()
        return solver and f"a call to solver {solver} has neither been answered nor timed out"

    def _handle(self, connection: int, switch: Switch | None, event: Event) -> None:
        match event:
            case Reply() if switch:
                switch.channel.receive_reply(event)
            case Refused() if switch:
                switch.channel.receive_refusal(event)
            case FlowRemoved() if switch:
                if entry := switch.table.note_removal(event):
                    self.reconciler.entry_vanished(switch, entry, event.expired)
            case PortChanged():
                self._connections.update_port(connection, event)
                if switch and switch.state is State.READY:
                    self._discovery.port_changed(switch, event.port.number)
            case Connected():
                self._connections.connect(connection, event)
            case Disconnected():
                self._connections.disconnect(connection)

    def link_found(self, cable: Cable, delay_ms: float) -> None:
        if (recalled_ms := self._snapshot.delay_ms(cable)) is not None:
            self.context.metrics.note_delay(cable, delay_ms := recalled_ms)
        self._links.found(cable, delay_ms)

    def link_measured(self, cable: Cable, delay_ms: float, error_ms: float, spread_ms: float) -> None:
        self.context.metrics.note_delay(cable, delay_ms, error_ms, spread_ms)
        self._links.measured(cable, delay_ms, error_ms)

    def link_lost(self, cable: Cable, cause: str) -> None:
        self._links.lost(cable, cause)
        self.standing.review_soon()

    def role_changed(self, port: PortId, role: Role | None) -> None:
        self.standing.role_changed(port, role)
        if role in (Role.EDGE, Role.TRUNK) and self._discovery.is_at_a_bridge(port):
            self.timeline.after(0, partial(self.context.delivery.teach_bridge, port))
        if role is Role.TRUNK:
            self._auditor.set_fixed_rules(self.context.switches[port.dpid])
        if role is Role.EDGE:
            self.standing.when_open(port, partial(self._port_opened, port))
            return
        self.context.delivery.note_closed(port)
        if self.context.switches[port.dpid].state is not State.GONE:
            self._port_lost(port, "its port leads to a switch" if role else "its port is down")
            if role is None:
                self._links.port_down(port, f"{self._hosts.where(port)} is down")
        self._intake.port_settled(port)

    def _port_opened(self, port: PortId) -> None:
        self._membership.greet(port)
        self.context.delivery.catch_up(port)
        self._intake.port_settled(port)

    def _port_lost(self, port: PortId, cause: str) -> None:
        self._hosts.forget_port(port, cause)
        self._membership.port_lost(port)
        self._bookings.lose(port, cause)

    def _link_usable(self) -> None:
        self._intake.multicast.refresh_all()
        self.standing.review_soon()
        self.reconciler.retry_blocked()
        self._startup.network_grew()

    def _metrics_changed(self) -> None:
        self.standing.review_soon()

    def _suspects_changed(self) -> None:
        self.standing.review_soon()
        self.timeline.after(0, self._leave_suspects)

    def _leave_suspects(self) -> None:
        """Best effort has no counters to go by. A reservation leaves when its own packets go missing."""
        for link in self._topology.closed.shunned:
            for owner in self._bookings.owners_needing(link):
                if owner.evictable:
                    owner.vacate()

    def _joined(self, switch: Switch) -> None:
        self.timeline.put_off_chores()
        self._queues.look_at(switch)
        can_wait = self._snapshot.has_standing_routes(switch.dpid) and not self.standing.has_begun
        self._auditor.start(switch, self._snapshot.table_sizes(switch.dpid), later_tables_can_wait=can_wait)

    def _read_whole(self, switch: Switch) -> None:
        self.standing.later_tables_read(switch)

    def _ready(self, switch: Switch) -> None:
        self._topology.add_switch(switch)
        size = f"room for {'any number of' if switch.table.size is None else switch.table.size} rules"
        text = f"switch {switch.node} is up: datapath id {switch.dpid:x}, {len(switch.ports)} ports, {size}"
        self._journal.info("switch.up", text, node=switch.node, dpid=switch.dpid)
        for port in {host.port for host in self._hosts.on_switch(switch.dpid)}:
            if port.number not in switch.ports or not switch.ports[port.number].up:
                self._port_lost(port, "its port went down while its switch was disconnected")
        self._links.switch_ready(switch)
        self.standing.switch_ready(switch)
        self.pair_routes.switch_ready()
        self._startup.switch_ready(switch)
        self._discovery.add_switch(switch)
        self._snapshot.recall(switch)
        for cable in (*self._topology.in_doubt, *self._snapshot.unfound_cables()):
            for near, far in (cable, cable[::-1]):
                if near.dpid == switch.dpid:
                    self._discovery.expect_link(near, far.dpid)
        for number in former_link_ports(switch):
            self._discovery.expect_some_link(PortId(switch.dpid, number))

    def _left(self, switch: Switch) -> None:
        """It may well go on forwarding, so its hosts stay known, and routes over it are only put in doubt."""
        self._journal.warning("switch.down", f"switch {switch.node} disconnected", node=switch.node)
        for step in (
            self.reconciler.switch_left,
            self._links.switch_left,
            self._discovery.remove_switch,
            self._topology.remove_switch,
            self._bookings.doubt,
        ):
            self._journal.contain(f"switch {switch.node}", partial(step, switch))
        self.standing.review_soon()

    def _host_gone(self, host: Host, cause: str) -> None:
        self.reservations.host_changed()
        self._bookings.lose(host, cause)
        self._membership.host_gone(host, still_known=host.mac in self._hosts.by_mac)

    def _host_changed(self, host: Host) -> None:
        self.standing.host_changed(host)
        self.reservations.host_changed()

    def _vlan_found(self, port: PortId, vlan: int) -> None:
        self._membership.greet(port, vlan)

    def _standing_routes_begin(self) -> None:
        self._intake.end_untagged_flows()

    def _members_changed(self, group: str | None) -> None:
        if group is None:
            self._intake.multicast.refresh_all()
        else:
            self._intake.multicast.refresh(group)
