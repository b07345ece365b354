"""Matches and actions as OpenFlow 1.3 bytes. Most come again and again, so the latest are kept."""

import socket
import struct
from functools import lru_cache
from ipaddress import ip_network

from ryu.ofproto import ofproto_v1_3 as of

from controller.packets.frames import ETH_ARP, ETH_IPV6, mac_bytes
from controller.switches.match_fields import TRANSPORTS
from controller.switches.rules import NEXT_TABLE, POP_LABEL, PRIORITY_SHIFT, Match, Output

_KEPT = 1024
HAS_MASK = 1 << 8
# What stands before the value of each field.
_TAG: dict[str, bytes] = {
    name: getattr(of, f"OXM_OF_{name.upper()}").to_bytes(4)
    for name in (
        *("in_port", "metadata", "eth_dst", "eth_src", "eth_type", "vlan_vid", "vlan_pcp"),
        *("ip_dscp", "ip_proto", "arp_spa"),
        *(f"{layer}_{end}" for layer in ("ipv4", "ipv6", *TRANSPORTS.values()) for end in ("src", "dst")),
    )
}
IN_PORT_TAG = _TAG["in_port"]
_PORT_TAGS = {number: (_TAG[f"{name}_src"], _TAG[f"{name}_dst"]) for number, name in TRANSPORTS.items()}
_MATCH = struct.Struct("!HH")
_MATCH_WITH_PORT = struct.Struct("!HH4sI")
_OUTPUT = struct.Struct("!HHIH6x")
_SET_FIELD = struct.Struct("!HH4s8s")  # The value is padded.
_SET_QUEUE = struct.Struct("!HHI")
_POP_VLAN = struct.pack("!HH4x", of.OFPAT_POP_VLAN, 8)
_PUSH_VLAN = struct.pack("!HHH2x", of.OFPAT_PUSH_VLAN, 8, 0x8100)


def pack_match(in_port: int | None, match: Match) -> bytes:
    fields, length = _pack_fields_after_port(match)
    if in_port is None:
        return _MATCH.pack(of.OFPMT_OXM, length - _MATCH_WITH_PORT.size + _MATCH.size) + fields
    return _MATCH_WITH_PORT.pack(of.OFPMT_OXM, length, IN_PORT_TAG, in_port) + fields


@lru_cache(_KEPT)
def _pack_fields_after_port(match: Match) -> tuple[bytes, int]:
    """Return them padded, and the length of a match that starts with an input port.

    The rules of a path differ only in that port, so the rest is packed once.
    """
    eth_type, eth_dst, ip_src, ip_dst, ip_proto, src_port, dst_port, eth_src, vlan, dscp, metadata = match
    ethernet = _pack_ethernet(eth_type, eth_dst, eth_src, vlan, dscp, ip_proto)
    if metadata is not None:
        ethernet = _TAG["metadata"] + metadata.to_bytes(8) + ethernet
    ports = b"" if src_port is None else _PORT_TAGS[ip_proto][0] + src_port.to_bytes(2)
    ports += b"" if dst_port is None else _PORT_TAGS[ip_proto][1] + dst_port.to_bytes(2)
    # In the order of their numbers, which puts each field after those that it depends on.
    if eth_type == ETH_IPV6:
        fields = ethernet + ports + _pack_address("ipv6_src", ip_src) + _pack_address("ipv6_dst", ip_dst)
    elif eth_type == ETH_ARP:
        fields = ethernet + _pack_address("arp_spa", ip_src)
    else:
        fields = ethernet + _pack_address("ipv4_src", ip_src) + _pack_address("ipv4_dst", ip_dst) + ports
    length = _MATCH_WITH_PORT.size + len(fields)
    return fields + bytes(-length % 8), length


@lru_cache(_KEPT)
def pack_actions(outputs: tuple[Output, ...], in_port: int | None) -> bytes:
    """A switch silently drops what is sent out of its input port by number."""
    actions = b""
    for output in outputs:
        if output.queue:
            actions += _SET_QUEUE.pack(of.OFPAT_SET_QUEUE, _SET_QUEUE.size, output.queue)
        for name, address in (("eth_dst", output.eth_dst), ("eth_src", output.eth_src)):
            if address is not None:
                actions += _setting(name, mac_bytes(address))
        if output.label == POP_LABEL:
            actions += _POP_VLAN
        elif output.label:
            priority, vlan_vid = divmod(output.label, 1 << PRIORITY_SHIFT)
            actions += _PUSH_VLAN + _setting("vlan_vid", vlan_vid.to_bytes(2))
            actions += _setting("vlan_pcp", priority.to_bytes(1))
        if output.port != NEXT_TABLE:
            port = of.OFPP_IN_PORT if output.port == in_port else output.port
            actions += _OUTPUT.pack(of.OFPAT_OUTPUT, _OUTPUT.size, port, of.OFPCML_NO_BUFFER)
    return actions


def _setting(field: str, value: bytes) -> bytes:
    return _SET_FIELD.pack(of.OFPAT_SET_FIELD, _SET_FIELD.size, _TAG[field], value)


@lru_cache(_KEPT)
def _pack_ethernet(
    eth_type: int | None,
    eth_dst: str | None,
    eth_src: str | None,
    vlan: int | None,
    dscp: int | None,
    ip_proto: int | None,
) -> bytes:
    priority, vlan_vid = (0, None) if vlan is None else divmod(vlan, 1 << PRIORITY_SHIFT)
    numbers = (
        ("eth_type", eth_type, 2),
        ("vlan_vid", vlan_vid, 2),
        ("vlan_pcp", priority or None, 1),
        ("ip_dscp", dscp, 1),
        ("ip_proto", ip_proto, 1),
    )
    return (
        _pack_address("eth_dst", eth_dst)
        + _pack_address("eth_src", eth_src)
        + b"".join(_TAG[name] + value.to_bytes(size) for name, value, size in numbers if value is not None)
    )


@lru_cache(_KEPT)
def _pack_address(field: str, address: str | None) -> bytes:
    if address is None:
        return b""
    text, _, mask = address.partition("/")
    family = socket.AF_INET6 if field.startswith("ipv6") else socket.AF_INET
    value = mac_bytes(text) if field.startswith("eth") else socket.inet_pton(family, text)
    if not mask:
        return _TAG[field] + value
    tag = int.from_bytes(_TAG[field]) + HAS_MASK + len(value)
    return (
        tag.to_bytes(4)
        + value
        + (mac_bytes(mask) if field.startswith("eth") else ip_network(address).netmask.packed)
    )
