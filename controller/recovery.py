"""Deals with the rules that switches still hold from before a restart or a lost connection."""

from collections.abc import Iterator
from functools import partial

from controller.flows.intake import Intake
from controller.network.discovery import Discovery, Role
from controller.network.membership import Membership
from controller.packets.addresses import is_routed_group, scoped
from controller.packets.frames import ETH_IPV4
from controller.ports import PortId
from controller.reservations.life_cycle import FlowStage
from controller.reservations.registry import Reservations
from controller.routing.audit import Auditor
from controller.routing.fabric import Fabric
from controller.routing.solver_queue import STARTING
from controller.standby.picture import Picture
from controller.standing.planner import Planner
from controller.switches.rules import Priority, Rule, leads_nowhere
from controller.switches.switch import State, Switch
from solvers.placement import Hop

_QUIET_S = 2.0
_LIMIT_S = 30.0
# Open vSwitch waits up to 8 s between attempts to reconnect.
_STRAGGLER_S = 10.0
_CHECK_PERIOD_S = 0.25
_TAKEOVER_CHECK_PERIOD_S = 0.005
_TAKEOVER_SWEEP_S = 1.0
_HEAD_START_S = 0.05  # Of the calls and repairs that have waited for a takeover, over the standing routes.


class Recovery:
    """Leftover rules go on forwarding while links, hosts, members and stored reservations come back.

    A reservation that asks for the rules that it had takes them over as they are. When no switch or link has
    joined for a while, the best-effort routes that are still whole are adopted too, and the rest is deleted.

    A standby that takes over need not wait for quiet. It goes on once the network matches the last leader's
    ``picture``, and only then reads the standing routes.
    """

    def __init__(
        self,
        fabric: Fabric,
        auditor: Auditor,
        discovery: Discovery,
        membership: Membership,
        intake: Intake,
        reservations: Reservations,
        standing: Planner,
        picture: Picture,
    ) -> None:
        self._fabric = fabric
        self._auditor = auditor
        self._discovery = discovery
        self._intake = intake
        self._membership = membership
        self._reservations = reservations
        self._standing = standing
        self._quiet_at: float | None = None
        self._limit = 0.0
        self._picture = picture
        self._is_matched = False
        self.is_taking_over = picture.is_usable
        fabric.timeline.after(0, self._follow_takeover)

    @property
    def knows_the_network(self) -> bool:
        return self._quiet_at is None and not self.is_taking_over

    def switch_ready(self, switch: Switch) -> None:
        self._is_matched = False
        dead = {number for number, port in switch.ports.items() if not port.up}
        switch.table.drop_leftovers(partial(leads_nowhere, dead))
        hands_on = self._fabric.forwarding.hands_on(switch)
        has_a_past = switch.table.leftovers or hands_on or switch.table.has_unread_tables
        if has_a_past and self._quiet_at is None:
            self._fabric.timeline.after(_CHECK_PERIOD_S, self._check)
            self._quiet_at, self._limit = 0.0, self._fabric.timeline.now + _LIMIT_S
        self.network_grew()

    def network_grew(self) -> None:
        if self._quiet_at is not None:
            self._quiet_at = self._fabric.timeline.now + _QUIET_S
        self._reservations.network_grew()

    def _follow_takeover(self) -> None:
        if not self._is_matched and self._picture.is_usable:
            self._is_matched = self._fabric.solving.trouble != STARTING and self._picture.is_matched()
            if self._is_matched:
                self._reservations.network_found()
                self._check()
        parts = (part for held in self._reservations.by_id.values() for part in held.parts)
        self.is_taking_over = self._picture.is_usable and (
            not self._is_matched or any(part.stage is FlowStage.INSTALLING for part in parts)
        )
        if self.is_taking_over:
            self._fabric.timeline.after(_TAKEOVER_CHECK_PERIOD_S, self._follow_takeover)

    def _is_too_early(self) -> bool:
        """Whether the flows that lose their rules might not get new ones at once."""
        fabric = self._fabric
        if self._is_matched:
            return self._reservations.is_restoring()
        joining = any(switch.state is not State.READY for switch in fabric.switches.values())
        unsettled = (
            joining or fabric.timeline.now < (self._quiet_at or 0) or fabric.solving.trouble == STARTING
        )
        unsettled |= fabric.timeline.now < self._limit - _LIMIT_S + _STRAGGLER_S and self._lacks_a_switch()
        return self._reservations.is_restoring() or (unsettled and fabric.timeline.now < self._limit)

    def _lacks_a_switch(self) -> bool:
        """Whether the network file names a switch that is not back, or a route seems to start in mid-air."""
        hosts = self._fabric.hosts.by_address
        return self._fabric.topology.lacks_described_switches() or any(
            (sender := hosts.get(scoped(rule.match.ip_src or "", rule.match.vlan or 0))) is None
            or sender.port != (rule.dpid, rule.in_port)
            for rule in self._ingress_rules()
            if rule.match.eth_type == ETH_IPV4
        )

    def _check(self) -> None:
        fabric = self._fabric
        if self._quiet_at is None:
            return
        if self._is_too_early():
            fabric.timeline.after(_CHECK_PERIOD_S, self._check)
            for rule in self._ingress_rules():
                for plain in (rule.match.ip_src or "", rule.match.ip_dst or ""):
                    address = scoped(plain, rule.match.vlan or 0)
                    if rule.match.eth_type == ETH_IPV4 and not (
                        address in fabric.hosts.by_address or is_routed_group(plain)
                    ):
                        fabric.delivery.search(address)
            return
        self._quiet_at, adopted = None, 0
        self._limit = fabric.timeline.now + _LIMIT_S
        pause_s = _TAKEOVER_SWEEP_S if self._is_matched else _CHECK_PERIOD_S
        fabric.timeline.after(pause_s, lambda: self._finish(adopted))
        self._standing.network_found()
        fabric.timeline.after(
            _HEAD_START_S, partial(self._auditor.read_later_tables, [*fabric.switches.values()])
        )
        self._presume_members()
        adopted = sum(
            self._intake.adopt(rule, tuple(self._walk(rule))) for rule in list(self._ingress_rules())
        )

    def _finish(self, adopted: int) -> None:
        if (
            self._quiet_at is None
            and not self._standing.is_settled
            and self._fabric.timeline.now < self._limit
        ):
            self._fabric.timeline.after(_CHECK_PERIOD_S, partial(self._finish, adopted))
        elif self._quiet_at is None:
            dropped = sum(switch.table.drop_leftovers() for switch in self._fabric.switches.values())
            text = f"adopted {adopted} running flows, and deleted {dropped} rules that nothing wants any more"
            self._fabric.journal.info("recovery.done", text, adopted=adopted, deleted=dropped)

    def _presume_members(self) -> None:
        """The picture lacks the latest joins, and nobody has asked on a VLAN that has been silent."""
        for switch in self._fabric.switches.values():
            for rule in _left_in_table_0(switch):
                source, group = rule.match.ip_src or "", rule.match.ip_dst or ""
                if rule.priority - Priority.BEST_EFFORT in (0, 1) and is_routed_group(group):
                    for port in (PortId(switch.dpid, output.port) for output in rule.outputs):
                        if self._discovery.role(port) is Role.EDGE:
                            self._membership.presume(port, scoped(group, rule.match.vlan or 0), source)

    def _ingress_rules(self) -> Iterator[Rule]:
        for switch in self._fabric.switches.values():
            for rule in _left_in_table_0(switch):
                role = self._discovery.role(PortId(switch.dpid, rule.in_port or 0))
                if rule.priority == Priority.BEST_EFFORT and role is Role.EDGE:
                    yield rule

    def _walk(self, ingress: Rule) -> Iterator[Hop]:
        """Yield the wired hops that the leftover rules of one flow lead over."""
        topology, rules, seen = self._fabric.topology, [ingress], {ingress.dpid}
        for rule in rules:
            ports = {output.port: output.eth_dst or rule.match.eth_dst for output in rule.outputs}
            for link, node, neighbour in topology.network.arcs_from.get(topology.node_name(rule.dpid), ()):
                dpid, in_port = topology.dpid(neighbour), topology.port(link.id, neighbour)
                match = rule.match._replace(eth_dst=ports.get(topology.port(link.id, node)))
                slot = dpid, ingress.table, ingress.priority + (match != ingress.match), in_port, match
                following = self._fabric.switches[dpid].table.leftovers.get(slot)
                if following and topology.port(link.id, node) in ports and dpid not in seen:
                    seen.add(dpid)
                    rules.append(following.rule)
                    yield Hop(link.id, node, neighbour, 0.0)


def _left_in_table_0(switch: Switch) -> Iterator[Rule]:
    return (entry.rule for entry in switch.table.leftovers.values() if not entry.treatment.table)
