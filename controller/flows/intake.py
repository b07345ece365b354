"""Decides what a packet that a switch sent up is, and who deals with it."""

from contextlib import suppress

from controller.flows.best_effort import FlowTable
from controller.flows.dealing import Dealer
from controller.flows.multicast import Multicast
from controller.flows.throttle import Throttle
from controller.flows.unicast import Unicast
from controller.network.discovery import Discovery, Role
from controller.network.host_ageing import HostAgeing
from controller.network.host_guard import Claim, HostGuard
from controller.network.hosts import MAX_HOSTS_PER_PORT, Host
from controller.network.membership import Membership
from controller.packets.addresses import ends_at_a_bridge, is_routed_group, scoped
from controller.packets.frames import (
    BROADCAST_MAC,
    CONTROLLER_MAC,
    ETH_BRIDGE_PROBE,
    ETH_IPV4,
    ETH_LLDP,
    IP_IGMP,
    FiveTuple,
    Frame,
    MalformedError,
    mac_bytes,
    parse_frame,
)
from controller.packets.neighbours import who_has
from controller.packets.reports import is_about_membership, is_from_a_multicast_router, is_query, parse_report
from controller.ports import PortId
from controller.routing.context import Context
from controller.routing.tags import LABEL_VLAN
from controller.standing.planner import Planner
from controller.standing.tables import ROUTES
from controller.switches.rules import Rule
from controller.switches.switch import Switch
from solvers.placement import Hop

_MAX_EARLY_FRAMES = MAX_HOSTS_PER_PORT
_BROADCAST = mac_bytes(BROADCAST_MAC)
_EDGE = Role.EDGE  # Looking up an enum's member is slow.
_PROBES = ETH_LLDP, ETH_BRIDGE_PROBE


class Intake:
    def __init__(
        self, context: Context, discovery: Discovery, membership: Membership, standing: Planner
    ) -> None:
        self._standing = standing
        self.flows = FlowTable()
        self.multicast = Multicast(context, self.flows, membership)
        self.dealer = Dealer(context.topology)
        self._unicast = Unicast(context, self.flows, self.dealer)
        self._context = context
        self._discovery = discovery
        self._membership = membership
        self._throttle = Throttle(context)
        self._guard = HostGuard(
            context.hosts,
            context.switches,
            context.timeline,
            context.journal,
            context.settings.pinned_hosts,
            self._is_reserved,
            self._claim_upheld,
            self._claim_refused,
            context.delivery.to_all,
        )
        HostAgeing(context.hosts, context.switches, context.timeline, context.settings, self._is_reserved)
        self._early: dict[PortId, list[bytes]] = {}
        context.user_rules.on_review = self._unicast.make_way_for_user_rules

    def receive(self, switch: Switch, number: int, data: bytes, table: int = 0) -> None:
        port, role = self._discovery.known_port(switch.dpid, number)
        if self._standing.opening and port in self._standing.opening:
            role = Role.UNSETTLED
        if table >= ROUTES:  # Earlier releases made their copies in that table.
            switch.packet_ins += 1
            if role is _EDGE:
                self._look_at_copy(port, data)
            return
        if role is _EDGE and not self._throttle.admits(port, is_broadcast=data[:6] == _BROADCAST):
            return
        try:
            frame = parse_frame(data)
            if frame.vlan == LABEL_VLAN and role is Role.TRUNK:
                frame = parse_frame(data[:12] + data[16:])
            if frame.eth_type in _PROBES and (frame.eth_type == ETH_LLDP or frame.source == CONTROLLER_MAC):
                self._discovery.receive(port, frame)
                return
            switch.packet_ins += 1
            if role is _EDGE:
                self._from_host(port, frame)
            elif role is Role.TRUNK:
                self._discovery.check_for_a_host(port, frame)
                if not self._is_from_a_segment(port, frame):
                    self._stray(port, frame, is_forwarded_by_switch=table > 0)
            elif (
                role is Role.UNSETTLED and len(early := self._early.setdefault(port, [])) < _MAX_EARLY_FRAMES
            ):
                early.append(data)
        except MalformedError as error:
            self._note_malformed(port, error)

    def end_untagged_flows(self) -> None:
        """Beside standing routes their packets could circle. Those lose none of them."""
        for flow in [flow for flow in self.flows.flows.values() if flow.toward]:
            flow.expired()

    def _note_malformed(self, port: PortId, error: MalformedError) -> None:
        node = self._context.topology.node_name(port.dpid)
        text = f"dropped a malformed frame from {node} port {port.number}: {error}"
        self._context.journal.info("packet.malformed", text, node=node, port=port.number)

    def port_settled(self, port: PortId) -> None:
        """Deal with the frames that came before it was known whether a host or a switch sent them."""
        self._throttle.forget(port)
        for data in self._early.pop(port, ()):
            self.receive(self._context.switches[port.dpid], port.number, data)

    def adopt(self, ingress: Rule, hops: tuple[Hop, ...]) -> bool:
        """Take over a best-effort flow whose rules are on the switches, if all that it needs is known.

        One that is not taken over loses no packet: its next one comes to us, as a new flow's first does.
        That is how a named solver gets the flows that another may have routed.
        """
        match, origin = ingress.match, PortId(ingress.dpid, ingress.in_port or 0)
        sender = self._context.hosts.by_address.get(scoped(match.ip_src or "", match.vlan or 0))
        ip = FiveTuple(
            match.ip_src or "", match.ip_dst or "", match.ip_proto or 0, match.src_port, match.dst_port
        )
        if sender is None or (origin, match) in self.flows.flows or self._context.policy.may_cover(ip):
            return False
        if is_routed_group(ip.destination):
            return self.multicast.adopt(origin, match, sender.mac, hops)
        receiver = self._context.hosts.by_address.get(scoped(ip.destination, match.vlan or 0))
        if sender.port != origin or receiver is None or receiver.mac != match.eth_dst:
            return False  # It crosses a router, which only its packets can show us.
        is_for_a_solver = self._context.forwarding.waits_for(self._context.settings.solver)
        return not is_for_a_solver and self._unicast.adopt(origin, match, sender.mac, hops)

    def _from_host(self, port: PortId, frame: Frame) -> None:
        context = self._context
        is_for_many = frame.is_for_many
        if frame.source not in context.hosts.by_mac:
            self._throttle.charge_for_a_stranger(port)
        if frame.source == CONTROLLER_MAC or (is_for_many and context.delivery.is_echo(port, frame)):
            self._discovery.suspect(port)
            self._guard.check_echo(port, frame)
        elif self._guard.admits(port, frame):
            self._dispatch(port, frame, is_for_many)
        else:
            self._discovery.suspect(port)

    def _look_at_copy(self, port: PortId, data: bytes) -> None:
        context = self._context
        try:
            frame = parse_frame(data)
            if not self._guard.admits(port, frame, is_copy=True):
                self._discovery.suspect(port)
                return
            host = context.hosts.learn(port, frame)
            if area := context.forwarding.areas.parts.get(port.dpid):
                context.delivery.beyond(area, port, frame)
            if not frame.is_for_many:
                if frame.destination not in context.hosts.by_mac:
                    context.delivery.note_flooded(port, data)
                is_a_flow = frame.ip and not frame.is_neighbour_discovery
                if is_a_flow and not context.claims.intercept(port, frame, is_copy=True):
                    self._unicast.receive(port, frame, is_copy=True)
            elif frame.ip:
                self._follow_membership(port, host, frame)
            else:
                context.delivery.note_flooded(port, data)
        except MalformedError as error:
            self._note_malformed(port, error)

    def _follow_membership(self, port: PortId, host: Host | None, frame: Frame) -> None:
        if is_from_a_multicast_router(frame):
            self._membership.router_heard(port, frame)
        elif is_about_membership(frame) and host:
            self._membership.receive(host, parse_report(frame), frame.vlan)
        elif is_about_membership(frame):
            self._membership.receive_from_a_crowd(port, parse_report(frame), frame.vlan)

    def _is_reserved(self, host: Host) -> bool:
        owners = self._context.bookings.owners_needing(host)
        return any(not (owner.evictable or owner.turn_of) for owner in owners)

    def _claim_upheld(self, claim: Claim) -> None:
        if self._discovery.role(claim.port) is not _EDGE:
            return
        if claim.is_copy:
            self._context.hosts.learn(claim.port, claim.frame)
            return
        with suppress(MalformedError):
            self._dispatch(claim.port, claim.frame, claim.frame.is_for_many)

    def _claim_refused(self, claim: Claim) -> None:
        """An ARP request still gets its answer, as for a host with two interfaces, but teaches nobody."""
        port, frame = claim.port, claim.frame
        if frame.arp and frame.is_for_many:
            self._context.delivery.to_all(
                port, who_has(scoped(frame.arp.target, frame.vlan), None, frame.source)
            )

    def _dispatch(self, port: PortId, frame: Frame, is_for_many: bool) -> None:
        context = self._context
        host = context.hosts.learn(port, frame)
        if _ends_at_a_bridge(frame):
            return
        if context.claims.has_any and context.claims.intercept(port, frame):
            return
        if frame.ip is None or (frame.eth_type != ETH_IPV4 and frame.is_neighbour_discovery):
            context.delivery.forward(port, frame)
        elif not is_for_many and frame.ip.protocol != IP_IGMP:
            self._unicast.receive(port, frame)
        elif is_about_membership(frame) and not is_query(frame):
            self._follow_membership(port, host, frame)
            # Only to routers: a host that heard another's report might keep quiet (RFC 4541).
            context.delivery.to_ports(port, self._membership.routers(frame.eth_type, frame.vlan), frame.data)
        elif is_routed_group(frame.ip.destination) and not is_query(frame):
            self.multicast.receive(port, frame)
        else:
            self._follow_membership(port, host, frame)
            context.delivery.forward(port, frame)

    def _is_from_a_segment(self, port: PortId, frame: Frame) -> bool:
        """Deal with the frame if a host on the link has sent it. Each switch there may have heard it."""
        delivery, switches = self._context.delivery, self._context.switches
        segment = delivery.segments.of(port)
        if segment is None or frame.source == CONTROLLER_MAC or frame.source in self._context.hosts.by_mac:
            return False
        is_report = is_about_membership(frame) and not is_query(frame)
        group = frame.ip.destination if frame.ip and is_routed_group(frame.ip.destination) else None
        could_have_crossed = frame.ip and not frame.is_for_many and not delivery.segments.host(frame.source)
        if could_have_crossed or not (is_report or group or not self._context.forwarding.serves(port.dpid)):
            return False
        if delivery.is_echo(port, frame) or any(
            switches[dpid].ports[number].mac == frame.source
            for dpid, number in self._discovery.heard_at(port)
        ):
            return True
        delivery.note_passed_on(port, frame.data)
        if is_report:
            self._follow_membership(segment, delivery.segments.learn(frame.source, segment), frame)
        elif group and frame.ip:
            members = self._membership.receivers(scoped(group, frame.vlan), frame.ip.source)
            delivery.to_ports(port, members, frame.data)
        else:
            delivery.segments.learn(frame.source, segment)
            if not _ends_at_a_bridge(frame):
                delivery.forward(port, frame)
        return True

    def _stray(self, port: PortId, frame: Frame, *, is_forwarded_by_switch: bool) -> None:
        """The packet's route was removed under it, or its switch has none yet. Nothing is learned from it."""
        hosts, ip = self._context.hosts, frame.ip
        if frame.source == CONTROLLER_MAC:
            return
        if host := hosts.by_mac.get(frame.destination):
            self._context.delivery.to_ports(port, [host.port], frame.data)
        elif ip and (host := hosts.by_address.get(scoped(ip.destination, frame.vlan))):
            # It was tagged, or addressed to a radio, which also puts in its own address as the source.
            is_on_air = port.number in self._context.switches[port.dpid].mesh_ports
            sender = hosts.by_address.get(scoped(ip.source, frame.vlan)) if is_on_air else None
            addresses = mac_bytes(host.mac) + mac_bytes(sender.mac if sender else frame.source)
            self._context.delivery.to_ports(port, [host.port], addresses + frame.data[12:])
        elif not (is_forwarded_by_switch or (ip and is_routed_group(ip.destination))):
            self._standing.flood_for(port, frame.data)


def _ends_at_a_bridge(frame: Frame) -> bool:
    return frame.destination == CONTROLLER_MAC or ends_at_a_bridge(frame.destination)
