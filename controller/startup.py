"""Takes over what a former run, a former leader or a lost connection has left on the switches."""

import math
from collections.abc import Awaitable, Callable, Iterator
from functools import partial

from controller.flows.intake import Intake
from controller.network.discovery import Discovery, Role
from controller.network.membership import Membership
from controller.packets.addresses import is_routed_group, scoped
from controller.packets.frames import ETH_IPV4
from controller.ports import PortId
from controller.reservations.model.life_cycle import FlowStage
from controller.reservations.operations.restoration import Restoration
from controller.reservations.service import Reservations
from controller.routing.audit import Auditor
from controller.routing.context import Context
from controller.routing.phases import StartupPhase
from controller.routing.solver_queue import STARTING
from controller.standby.snapshot import Snapshot
from controller.standing.planner import Planner
from controller.standing.port_rules import admits_a_switch
from controller.switches.cookies import IN_TRANSIT
from controller.switches.rules import Priority, Rule, leads_nowhere
from controller.switches.switch import State, Switch
from controller.timeline import Future
from solvers.placement import Hop

_QUIET_S = 2.0
_LIMIT_S = 30.0
# Open vSwitch waits up to 8 s between attempts to reconnect.
_STRAGGLER_S, _RESTORING_S = 10.0, 12.0
_SLOW_PERIOD_S, _PERIOD_S, _TAKEOVER_PERIOD_S = 0.25, 0.05, 0.005
_TAKEOVER_SWEEP_S = 1.0
_RESTORED_PER_TURN = 8  # A request that comes meanwhile waits for a dozen turns.
_MANY_RESERVATIONS = 100  # One failure may send them all to the solver at once.
_RESERVED = int(Priority.RESERVED)
_HEAD_START_S = 0.05  # Of the calls and repairs that have waited for a takeover, over the standing routes.


class Startup:
    """The old rules go on forwarding all through its phases, while links, hosts and members come back.

    After a restart the network counts as found when no switch or link has joined for a while. A standby that
    takes over need not wait for that: it goes on once the network matches the last leader's ``snapshot``.
    A switch that comes back later with old rules starts it again from adopting.
    """

    def __init__(
        self,
        context: Context,
        auditor: Auditor,
        discovery: Discovery,
        membership: Membership,
        intake: Intake,
        reservations: Reservations,
        standing: Planner,
        snapshot: Snapshot,
    ) -> None:
        self._context = context
        self._timeline = context.timeline
        self._auditor = auditor
        self._discovery = discovery
        self._intake = intake
        self._membership = membership
        self._reservations = reservations
        self._standing = standing
        self._snapshot = snapshot
        self._restorations: list[Restoration] = []
        self._overdue_at = self._quiet_at = self._awake_at = math.inf
        self._old_rules_found = Future[None]()
        self._old_rules_since = math.inf
        self._adopted = 0

    def start(self) -> None:
        self._restorations = self._reservations.restorations()
        self._timeline.after(0, self._start_the_clock)  # Reading a large state takes a while.
        self._timeline.start(self._run())
        self._timeline.every(_SLOW_PERIOD_S, self._seek_hosts)
        self._timeline.every(_SLOW_PERIOD_S, self._allow_for_stalls)

    @property
    def is_taking_over(self) -> bool:
        return self._snapshot.is_usable and self._context.startup.is_finding

    @property
    def knows_the_network(self) -> bool:
        return self._context.startup.phase > StartupPhase.ADOPTING

    def switch_ready(self, switch: Switch) -> None:
        if dead := {number for number, port in switch.ports.items() if not port.up}:
            switch.table.drop_stale_rules(partial(leads_nowhere, dead))
        self.network_grew()
        if (
            switch.table.stale_rules
            or self._context.forwarding.hands_on(switch)
            or switch.table.has_unread_tables
        ):
            self._old_rules_since = min(self._old_rules_since, self._timeline.now)
            self._old_rules_found.finish()

    def network_grew(self) -> None:
        self._allow_for_stalls()
        self._quiet_at = self._timeline.now + _QUIET_S

    def _start_the_clock(self) -> None:
        self._overdue_at = self._timeline.now + _RESTORING_S
        self._quiet_at = min(self._quiet_at, self._overdue_at)

    def _allow_for_stalls(self) -> None:
        """While the controller is held up it asks for nobody, so that time does not count as waiting."""
        stalled_s = max(0.0, self._timeline.now - self._awake_at - _SLOW_PERIOD_S)
        self._awake_at = self._timeline.now
        self._quiet_at += stalled_s
        self._overdue_at += stalled_s

    # The phases.

    async def _run(self) -> None:
        if self._reservations.by_id or self._snapshot.is_usable:
            await self._in_phase(StartupPhase.FINDING, self._find)
            await self._in_phase(StartupPhase.RESTORING, self._restore)
        if len(self._reservations.by_id) >= _MANY_RESERVATIONS:
            self._timeline.after(_TAKEOVER_SWEEP_S, self._context.solving.expect_many)
        while True:
            self._context.startup.phase = StartupPhase.RUNNING
            await self._old_rules_found
            await self._in_phase(StartupPhase.ADOPTING, self._adopt)
            await self._in_phase(StartupPhase.SWEEPING, self._sweep)

    async def _in_phase(self, phase: StartupPhase, work: Callable[[], Awaitable[None]]) -> None:
        """No phase may be left out, so one that meets a bug begins again."""
        self._context.startup.phase = phase
        while True:
            try:
                return await work()
            except Exception:
                self._context.journal.fault("the start-up")
                await self._timeline.sleep(_SLOW_PERIOD_S)

    async def _find(self) -> None:
        """Each stored flow takes its old route as soon as that is whole. It ends with their rules in."""
        period_s = _TAKEOVER_PERIOD_S if self._snapshot.is_usable else _PERIOD_S
        while not await self._timeline.until(self._is_found, _PERIOD_S, period_s):
            await self._go_on_restoring()
        await self._go_on_restoring()
        flows = [flow for held in self._reservations.by_id.values() for flow in held.parts]
        await self._timeline.until(
            lambda: all(flow.stage is not FlowStage.INSTALLING for flow in flows), _QUIET_S, period_s
        )

    async def _restore(self) -> None:
        while self._restorations:
            await self._timeline.sleep(_PERIOD_S)
            await self._go_on_restoring()

    async def _adopt(self) -> None:
        """Take over the best-effort routes that are still whole."""
        patience_s = self._old_rules_since + _LIMIT_S - self._timeline.now
        await self._timeline.sleep(0)
        await self._timeline.until(self._can_replace_rules, patience_s, _SLOW_PERIOD_S)
        self._standing.network_found()
        switches = [*self._context.switches.values()]
        self._timeline.after(_HEAD_START_S, partial(self._auditor.read_later_tables, switches))
        self._presume_members()
        rules = list(self._ingress_rules())
        self._adopted = sum(self._intake.adopt(rule, tuple(self._walk(rule))) for rule in rules)
        self._old_rules_found, self._old_rules_since = Future[None](), math.inf

    async def _sweep(self) -> None:
        """If more old rules turn up meanwhile, they are first adopted too."""
        await self._timeline.sleep(_TAKEOVER_SWEEP_S if self._is_matched() else _SLOW_PERIOD_S)
        await self._timeline.until(
            lambda: self._standing.is_settled or self._old_rules_since < math.inf, _LIMIT_S, _SLOW_PERIOD_S
        )
        if self._old_rules_since == math.inf:
            read = (s for s in self._context.switches.values() if s.state is not State.QUESTIONED)
            dropped = sum(switch.table.drop_stale_rules() for switch in read)
            adopted = self._adopted
            text = f"adopted {adopted} running flows, and deleted {dropped} rules that nothing wants any more"
            self._context.journal.info("recovery.done", text, adopted=adopted, deleted=dropped)

    # What they wait for.

    def _is_matched(self) -> bool:
        snapshot = self._snapshot
        return snapshot.is_usable and self._context.solving.trouble != STARTING and snapshot.is_matched()

    def _is_found(self) -> bool:
        return self._is_quiet() or self._is_matched()

    def _is_quiet(self) -> bool:
        """Silence shows nothing while the controller or a switch is too busy to be heard."""
        self._allow_for_stalls()
        now, switches = self._timeline.now, self._context.switches.values()
        return now >= self._quiet_at and (
            now >= self._quiet_at + _STRAGGLER_S
            or all(
                s.state is State.READY and s.answered_echo_of > self._quiet_at - _QUIET_S / 2
                for s in switches
            )
        )

    async def _go_on_restoring(self) -> None:
        is_quiet, waiting = self._is_found(), []
        is_overdue = is_quiet and self._timeline.now >= self._overdue_at
        async for restoration in self._timeline.in_turns(self._restorations, _RESTORED_PER_TURN):
            if not restoration.go_on(is_quiet=is_quiet, is_overdue=is_overdue):
                waiting.append(restoration)
        self._restorations = waiting

    def _can_replace_rules(self) -> bool:
        """Whether the flows that lose their rules would get new ones at once."""
        context, now = self._context, self._timeline.now
        return self._is_matched() or (
            now >= self._quiet_at
            and all(switch.state is State.READY for switch in context.switches.values())
            and context.solving.trouble != STARTING
            and not (now < self._old_rules_since + _STRAGGLER_S and self._lacks_a_switch())
        )

    def _lacks_a_switch(self) -> bool:
        """Whether the file or a port names a switch that is not back, or a route starts in mid-air."""
        if self._discovery.awaits_a_switch:
            return True
        hosts = self._context.hosts.by_address
        return self._context.topology.lacks_described_switches() or any(
            (sender := hosts.get(scoped(rule.match.ip_src or "", rule.match.vlan or 0))) is None
            or sender.port != (rule.dpid, rule.in_port)
            for rule in self._ingress_rules()
            if rule.match.eth_type == ETH_IPV4
        )

    def _seek_hosts(self) -> None:
        """A route can be adopted only if its hosts are known."""
        for rule in () if self.knows_the_network else self._ingress_rules():
            for plain in (rule.match.ip_src or "", rule.match.ip_dst or ""):
                address = scoped(plain, rule.match.vlan or 0)
                is_unknown = not (address in self._context.hosts.by_address or is_routed_group(plain))
                if rule.match.eth_type == ETH_IPV4 and is_unknown:
                    self._context.delivery.search(address)

    # Reading the old rules.

    def _presume_members(self) -> None:
        """The snapshot lacks the latest joins, and nobody has asked on a VLAN that has been silent."""
        for switch in self._context.switches.values():
            for rule in _stale_in_table_0(switch):
                source, group = rule.match.ip_src or "", rule.match.ip_dst or ""
                if rule.priority - Priority.BEST_EFFORT in (0, 1) and is_routed_group(group):
                    for port in (PortId(switch.dpid, output.port) for output in rule.outputs):
                        if self._discovery.role(port) is Role.EDGE:
                            self._membership.presume(port, scoped(group, rule.match.vlan or 0), source)

    def _ingress_rules(self) -> Iterator[Rule]:
        for switch in self._context.switches.values():
            for rule in _stale_in_table_0(switch):
                role = self._discovery.role(PortId(switch.dpid, rule.in_port or 0))
                if rule.priority == Priority.BEST_EFFORT and role is Role.EDGE:
                    yield rule

    def _walk(self, ingress: Rule) -> Iterator[Hop]:
        """Yield the wired hops that the stale rules of one flow lead over."""
        topology, rules, seen = self._context.topology, [ingress], {ingress.dpid}
        for rule in rules:
            ports = {output.port: output.eth_dst or rule.match.eth_dst for output in rule.outputs}
            for link, node, neighbour in topology.network.arcs_from.get(topology.node_name(rule.dpid), ()):
                dpid, in_port = topology.dpid(neighbour), topology.port(link.id, neighbour)
                match = rule.match._replace(eth_dst=ports.get(topology.port(link.id, node)))
                slot = dpid, ingress.table, ingress.priority + (match != ingress.match), in_port, match
                following = self._context.switches[dpid].table.stale_rules.get(slot)
                if following and topology.port(link.id, node) in ports and dpid not in seen:
                    seen.add(dpid)
                    rules.append(following.rule)
                    yield Hop(link.id, node, neighbour, 0.0)


def former_link_ports(switch: Switch) -> set[int]:
    """Return the ports that led to other switches, by the rules that an earlier run has left."""
    return {
        rule.in_port
        for entry in switch.table.stale_rules.values()
        if (rule := entry.treatment).in_port and (entry.cookie & IN_TRANSIT or admits_a_switch(rule))
    }


def _stale_in_table_0(switch: Switch) -> Iterator[Rule]:
    """Those of reservations are left out: they are many, and are found from the store."""
    stale = switch.table.stale_rules.items()
    return (entry.rule for (_, table, priority, _, _), entry in stale if priority < _RESERVED and not table)
