"""Decides what a packet that a switch sent up is, and who deals with it."""

from contextlib import suppress

from controller.flows.best_effort import FlowTable
from controller.flows.multicast import Multicast
from controller.flows.throttle import Throttle
from controller.flows.unicast import Unicast
from controller.network.discovery import Discovery, Role
from controller.network.host_guard import HostGuard
from controller.network.membership import Membership
from controller.packets.frames import (
    BROADCAST_MAC,
    CONTROLLER_MAC,
    ETH_IPV4,
    ETH_LLDP,
    IP_IGMP,
    FiveTuple,
    Frame,
    MalformedError,
    arp_probe,
    is_routed_group,
    mac_bytes,
    parse_frame,
)
from controller.packets.igmp import parse_report
from controller.ports import PortId
from controller.routing.fabric import Fabric
from controller.switches.rules import Rule
from controller.switches.switch import Switch
from solvers.placement import Hop

_MAX_EARLY_FRAMES = 256
_BROADCAST = mac_bytes(BROADCAST_MAC)
_EDGE = Role.EDGE  # Looking up an enum's member is slow.
# Bridges never forward these: spanning tree, LACP, LLDP and the like (IEEE 802.1Q).
_LINK_LOCAL_PREFIX = "01:80:c2:00:00:0"


class Intake:
    def __init__(self, fabric: Fabric, discovery: Discovery, membership: Membership) -> None:
        self.flows = FlowTable()
        self.multicast = Multicast(fabric, self.flows, membership)
        self._unicast = Unicast(fabric, self.flows)
        self._fabric = fabric
        self._discovery = discovery
        self._membership = membership
        self._throttle = Throttle(fabric)
        self._guard = HostGuard(
            fabric.hosts,
            fabric.switches,
            fabric.timeline,
            fabric.journal,
            fabric.settings.pinned_hosts,
            self._claim_upheld,
            self._claim_refused,
        )
        self._early: dict[PortId, list[bytes]] = {}

    def receive(self, switch: Switch, number: int, data: bytes) -> None:
        port, role = self._discovery.known_port(switch.dpid, number)
        # A broadcast costs a message to every switch.
        cost = 1 + len(self._fabric.switches) / 16 if data[:6] == _BROADCAST else 1
        if role is _EDGE and not self._throttle.admits(port, cost):
            return
        try:
            frame = parse_frame(data)
            switch.packet_ins += frame.eth_type != ETH_LLDP
            if frame.eth_type == ETH_LLDP:
                self._discovery.receive(port, frame)
            elif role is _EDGE:
                self._from_host(port, frame)
            elif role is Role.TRUNK:
                self._stray(port, frame)
            elif (
                role is Role.UNSETTLED and len(early := self._early.setdefault(port, [])) < _MAX_EARLY_FRAMES
            ):
                early.append(data)
        except MalformedError as error:
            node = self._fabric.topology.node_name(port.dpid)
            text = f"dropped a malformed frame from {node} port {port.number}: {error}"
            self._fabric.journal.info("packet.malformed", text, node=node, port=port.number)

    def port_settled(self, port: PortId) -> None:
        """Deal with the frames that came before it was known whether a host or a switch sent them."""
        self._throttle.forget(port)
        for data in self._early.pop(port, ()):
            self.receive(self._fabric.switches[port.dpid], port.number, data)

    def adopt(self, ingress: Rule, hops: tuple[Hop, ...]) -> bool:
        """Take over a best-effort flow whose rules are on the switches, if all that it needs is known.

        One that is not taken over loses no packet: its next one comes to us, as a new flow's first does.
        """
        match, origin = ingress.match, PortId(ingress.dpid, ingress.in_port or 0)
        sender = self._fabric.hosts.by_address.get(match.ip_src or "")
        ip = FiveTuple(
            match.ip_src or "", match.ip_dst or "", match.ip_proto or 0, match.src_port, match.dst_port
        )
        if sender is None or (origin, match) in self.flows.flows or self._fabric.policy.may_cover(ip):
            return False
        router = self.multicast if is_routed_group(ip.destination) else self._unicast
        return router.adopt(origin, match, sender.mac, hops)

    def _from_host(self, port: PortId, frame: Frame) -> None:
        fabric = self._fabric
        is_for_many = frame.is_for_many
        if frame.source == CONTROLLER_MAC or (is_for_many and fabric.delivery.is_echo(port, frame)):
            return
        if self._guard.admits(port, frame):
            self._dispatch(port, frame, is_for_many)

    def _claim_upheld(self, port: PortId, frame: Frame) -> None:
        if self._discovery.role(port) is _EDGE:
            with suppress(MalformedError):
                self._dispatch(port, frame, frame.is_for_many)

    def _claim_refused(self, port: PortId, frame: Frame) -> None:
        """An ARP request still gets its answer, as for a host with two interfaces, but teaches nobody."""
        if frame.arp and frame.is_for_many and frame.arp.target != frame.arp.sender:
            self._fabric.delivery.to_all(port, arp_probe(frame.arp.target, frame.source))

    def _dispatch(self, port: PortId, frame: Frame, is_for_many: bool) -> None:
        fabric = self._fabric
        host = fabric.hosts.learn(port, frame)
        if frame.destination == CONTROLLER_MAC or frame.destination.startswith(_LINK_LOCAL_PREFIX):
            return
        if fabric.claims.by_ends and fabric.claims.intercept(port, frame):
            return
        if frame.ip is None or frame.is_neighbour_discovery:
            fabric.delivery.forward(port, frame)
        elif frame.eth_type == ETH_IPV4 and frame.ip.protocol == IP_IGMP:
            self._membership.receive(host, parse_report(frame))
        elif not is_for_many:
            self._unicast.receive(port, frame)
        elif is_routed_group(frame.ip.destination):
            self.multicast.receive(port, frame)
        else:
            fabric.delivery.forward(port, frame)

    def _stray(self, port: PortId, frame: Frame) -> None:
        """The packet's route was removed under it. Nothing is learned from it, and nothing is flooded."""
        if host := self._fabric.hosts.by_mac.get(frame.destination):
            self._fabric.delivery.to_ports(port, [host.port], frame.data)
        elif frame.ip and (host := self._fabric.hosts.by_address.get(frame.ip.destination)):
            # It was tagged, or addressed to a radio.
            sender = self._fabric.hosts.by_address.get(frame.ip.source)
            addresses = mac_bytes(host.mac) + mac_bytes(sender.mac if sender else frame.source)
            self._fabric.delivery.to_ports(port, [host.port], addresses + frame.data[12:])
