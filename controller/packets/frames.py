"""Reads the headers of a frame that the controller acts on, and builds frames."""

import socket
import struct
from functools import lru_cache
from typing import NamedTuple

ETH_IPV4, ETH_ARP, ETH_RARP, ETH_IPV6, ETH_LLDP = 0x0800, 0x0806, 0x8035, 0x86DD, 0x88CC
ETH_BRIDGE_PROBE = 0x88B6  # IEEE 802's second local experimental type.
TAGGED = 0x1000  # As in OpenFlow, a frame's VLAN is 0 if it has no tag, and else has this bit beside its id.
IP_IGMP, IP_TCP, IP_UDP, IP_ICMPV6, IP_PIM, IP_VRRP, IP_SCTP = 2, 6, 17, 58, 103, 112, 132
PROTOCOLS_WITH_PORTS = (IP_TCP, IP_UDP, IP_SCTP)
NO_ADDRESS = "0.0.0.0"
BROADCAST_MAC = "ff:ff:ff:ff:ff:ff"
# Locally administered. The source of the probes and queries that the controller sends.
CONTROLLER_MAC = "0e:f1:0e:00:00:00"

_VLAN_TAGS = (0x8100, 0x88A8)
_IPV6_OPTIONS, _IPV6_FRAGMENT, _IPV6_AUTHENTICATION = (0, 43, 60), 44, 51
_NEIGHBOUR_DISCOVERY = range(133, 138)
ARP_FOR_IPV4 = struct.pack("!HHBB", 1, ETH_IPV4, 6, 4)
_MIN_FRAME_BYTES = 60
_FIN_OR_RST = 0x05
_USUAL = struct.Struct("!6s6s3sBH2xHxB2x4s4sHH")
_PLAIN_IPV4 = ETH_IPV4.to_bytes(2) + b"\x45"
_new = tuple.__new__  # A third of the time that calling a NamedTuple takes.
# Flows between the same hosts share these texts, which saves memory as well as time.
_ipv4_text = lru_cache(2**14)(socket.inet_ntoa)
_mac_text = lru_cache(2**14)(lambda address: address.hex(":"))


class MalformedError(Exception):
    """The frame is cut short, or contradicts itself."""


class FiveTuple(NamedTuple):
    """Ports are ``None`` for a protocol without them, and 0 in every fragment, as a switch sees them."""

    source: str
    destination: str
    protocol: int
    source_port: int | None
    destination_port: int | None


class Arp(NamedTuple):
    sender: str
    target: str


class Frame(NamedTuple):
    """``payload`` is the offset in ``data`` after the last header that was read."""

    data: bytes
    destination: str
    source: str
    eth_type: int
    payload: int
    ip: FiveTuple | None = None
    arp: Arp | None = None
    dscp: int = 0
    vlan: int = 0

    @property
    def is_for_many(self) -> bool:
        return bool(self.data[0] & 1)

    @property
    def icmpv6_type(self) -> int | None:
        is_icmpv6 = self.ip and self.ip.protocol == IP_ICMPV6 and self.payload < len(self.data)
        return self.data[self.payload] if is_icmpv6 else None

    @property
    def is_neighbour_discovery(self) -> bool:
        return self.icmpv6_type in _NEIGHBOUR_DISCOVERY

    @property
    def ends_a_connection(self) -> bool:
        """Whether it is a TCP segment with FIN or RST."""
        if not (self.ip and self.ip.protocol == IP_TCP and self.ip.source_port):
            return False
        return bool(int.from_bytes(self.data[self.payload + 13 : self.payload + 14]) & _FIN_OR_RST)

    @property
    def ip_payload(self) -> bytes:
        """It leaves out the frame's padding."""
        start = 18 if self.vlan else 14
        length_at, uncounted = (start + 4, 40) if self.eth_type == ETH_IPV6 else (start + 2, 0)
        return self.data[
            self.payload : start + uncounted + int.from_bytes(self.data[length_at : length_at + 2])
        ]


def parse_frame(data: bytes) -> Frame:
    return parse_usual_frame(data) or parse_any_frame(data)


def parse_usual_frame(data: bytes) -> Frame | None:
    """Read TCP or UDP over IPv4 in one step. Return ``None`` for tags, options, fragments and all else."""
    if len(data) < _USUAL.size:
        return None
    to, by, start, service, length, fragment, protocol, source, target, *ports = _USUAL.unpack_from(data)
    if start != _PLAIN_IPV4 or fragment & 0x3FFF or protocol not in PROTOCOLS_WITH_PORTS:
        return None
    if by[0] & 1 or not 20 <= length <= len(data) - 14:
        return None
    ip = _new(FiveTuple, (_ipv4_text(source), _ipv4_text(target), protocol, *ports))
    return _new(Frame, (data, _mac_text(to), _mac_text(by), ETH_IPV4, 34, ip, None, service >> 2, 0))


def parse_any_frame(data: bytes) -> Frame:
    try:
        offset, vlan, eth_type = 14, 0, struct.unpack_from("!H", data, 12)[0]
        if eth_type in _VLAN_TAGS:
            tag, eth_type = struct.unpack_from("!HH", data, 14)
            offset, vlan = 18, TAGGED | tag & 0xFFF
        if data[6] & 1:
            raise MalformedError("the source is a group address")
        ip, arp, start = None, None, offset
        if eth_type == ETH_IPV4:
            ip, offset = _ipv4(data, offset)
        elif eth_type == ETH_IPV6:
            ip, offset = _ipv6(data, offset)
        elif eth_type == ETH_ARP:
            kind, sender, target = struct.unpack_from("!6s8x4s6x4s", data, offset)
            if kind == ARP_FOR_IPV4:
                arp = Arp(socket.inet_ntoa(sender), socket.inet_ntoa(target))
    except struct.error:
        raise MalformedError("cut short") from None
    dscp = int.from_bytes(data[start : start + 2]) >> (6 if eth_type == ETH_IPV6 else 2) & 0x3F if ip else 0
    return Frame(data, data[:6].hex(":"), data[6:12].hex(":"), eth_type, offset, ip, arp, dscp, vlan)


def _ipv4(data: bytes, offset: int) -> tuple[FiveTuple, int]:
    first, length, fragment, protocol, source, destination = struct.unpack_from(
        "!BxH2xHxB2x4s4s", data, offset
    )
    header = 4 * (first & 0x0F)
    if first >> 4 != 4 or not 20 <= header <= length <= len(data) - offset:
        raise MalformedError("bad IPv4 header")
    ports = _ports(data, offset + header, protocol, is_fragment=bool(fragment & 0x3FFF))
    return FiveTuple(
        socket.inet_ntoa(source), socket.inet_ntoa(destination), protocol, *ports
    ), offset + header


def _ipv6(data: bytes, offset: int) -> tuple[FiveTuple, int]:
    protocol, *addresses = struct.unpack_from("!6xBx16s16s", data, offset)
    offset += 40
    is_fragment = False
    while protocol in (*_IPV6_OPTIONS, _IPV6_FRAGMENT, _IPV6_AUTHENTICATION):
        following, length, position = struct.unpack_from("!BBH", data, offset)
        if protocol == _IPV6_FRAGMENT:
            is_fragment, length = position != 0, 0
            if position >> 3:
                break  # A later fragment holds no further header, and switches match it as protocol 44.
        offset += 4 * (length + 2) if protocol == _IPV6_AUTHENTICATION else 8 * (length + 1)
        protocol = following
    source, destination = (socket.inet_ntop(socket.AF_INET6, address) for address in addresses)
    return FiveTuple(source, destination, protocol, *_ports(data, offset, protocol, is_fragment)), offset


def _ports(data: bytes, offset: int, protocol: int, is_fragment: bool) -> tuple[int | None, int | None]:
    if protocol not in PROTOCOLS_WITH_PORTS:
        return None, None
    return (0, 0) if is_fragment else struct.unpack_from("!HH", data, offset)


def ports_of_first_fragment(frame: Frame) -> tuple[int, int] | None:
    """Return the ports that a switch does not see, if the frame is the first fragment of an IPv4 datagram."""
    if frame.eth_type != ETH_IPV4 or frame.ip is None or frame.ip.destination_port != 0:
        return None
    header = 18 if frame.vlan else 14
    if (
        int.from_bytes(frame.data[header + 6 : header + 8]) & 0x3FFF != 0x2000
        or len(frame.data) < frame.payload + 4
    ):
        return None
    return struct.unpack_from("!HH", frame.data, frame.payload)


def mac_bytes(mac: str) -> bytes:
    return bytes.fromhex(mac.replace(":", ""))


def ethernet(destination: str, source: str, eth_type: int, payload: bytes, vlan: int = 0) -> bytes:
    tag = struct.pack("!HH", _VLAN_TAGS[0], vlan & 0xFFF) if vlan else b""
    frame = mac_bytes(destination) + mac_bytes(source) + tag + eth_type.to_bytes(2) + payload
    return frame.ljust(_MIN_FRAME_BYTES, b"\0")


def checksum(data: bytes) -> int:
    """The Internet checksum (RFC 1071): 2**16 is 1 modulo 0xFFFF."""
    return -int.from_bytes(data + bytes(len(data) % 2)) % 0xFFFF


def with_checksum(data: bytes, offset: int, pseudo_header: bytes = b"") -> bytes:
    return data[:offset] + checksum(pseudo_header + data).to_bytes(2) + data[offset + 2 :]
