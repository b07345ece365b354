"""Matches and actions as OpenFlow 1.3 bytes. Most come again and again, so the latest are kept."""

import socket
import struct
from functools import lru_cache

from ryu.ofproto import ofproto_v1_3 as of

from controller.packets.frames import ETH_IPV6, IP_SCTP, IP_TCP, IP_UDP, mac_bytes
from controller.switches.rules import Match, Output

_KEPT = 4096
_TRANSPORTS: dict[int | None, str] = {IP_TCP: "tcp", IP_UDP: "udp", IP_SCTP: "sctp"}
# What stands before the value of each field.
_TAG: dict[str, bytes] = {
    name: getattr(of, f"OXM_OF_{name.upper()}").to_bytes(4)
    for name in (
        *("in_port", "eth_dst", "eth_src", "eth_type", "ip_proto"),
        *(f"{layer}_{end}" for layer in ("ipv4", "ipv6", *_TRANSPORTS.values()) for end in ("src", "dst")),
    )
}
IN_PORT_TAG = _TAG["in_port"]
_PORT_TAGS = {number: (_TAG[f"{name}_src"], _TAG[f"{name}_dst"]) for number, name in _TRANSPORTS.items()}
_MATCH = struct.Struct("!HH")
_MATCH_WITH_PORT = struct.Struct("!HH4sI")
_OUTPUT = struct.Struct("!HHIH6x")
_SET_ADDRESS = struct.Struct("!HH4s6s2x")


def match_fields(eth_type: int | None, ip_proto: int | None) -> tuple[str, ...]:
    """Return Ryu's name for each field of a Match, in order."""
    ip, transport = "ipv6" if eth_type == ETH_IPV6 else "ipv4", _TRANSPORTS.get(ip_proto)
    addresses, ports = (f"{ip}_src", f"{ip}_dst"), (f"{transport}_src", f"{transport}_dst")
    return "eth_type", "eth_dst", *addresses, "ip_proto", *ports, "eth_src"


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
    eth_type, eth_dst, ip_src, ip_dst, ip_proto, src_port, dst_port, eth_src = match
    ethernet = _pack_ethernet(eth_type, eth_dst, eth_src, ip_proto)
    ports = b"" if src_port is None else _PORT_TAGS[ip_proto][0] + src_port.to_bytes(2)
    ports += b"" if dst_port is None else _PORT_TAGS[ip_proto][1] + dst_port.to_bytes(2)
    # In the order of their numbers, which puts each field after those that it depends on.
    if eth_type == ETH_IPV6:
        fields = ethernet + ports + _pack_address("ipv6_src", ip_src) + _pack_address("ipv6_dst", ip_dst)
    else:
        fields = ethernet + _pack_address("ipv4_src", ip_src) + _pack_address("ipv4_dst", ip_dst) + ports
    length = _MATCH_WITH_PORT.size + len(fields)
    return fields + bytes(-length % 8), length


@lru_cache(_KEPT)
def pack_actions(outputs: tuple[Output, ...], in_port: int | None) -> bytes:
    """A switch silently drops what is sent out of its input port by number."""
    actions = b""
    for output in outputs:
        for name, address in (("eth_dst", output.eth_dst), ("eth_src", output.eth_src)):
            if address is not None:
                actions += _SET_ADDRESS.pack(
                    of.OFPAT_SET_FIELD, _SET_ADDRESS.size, _TAG[name], mac_bytes(address)
                )
        port = of.OFPP_IN_PORT if output.port == in_port else output.port
        actions += _OUTPUT.pack(of.OFPAT_OUTPUT, _OUTPUT.size, port, of.OFPCML_NO_BUFFER)
    return actions


@lru_cache(_KEPT)
def _pack_ethernet(
    eth_type: int | None, eth_dst: str | None, eth_src: str | None, ip_proto: int | None
) -> bytes:
    fields = b"" if eth_dst is None else _TAG["eth_dst"] + mac_bytes(eth_dst)
    fields += b"" if eth_src is None else _TAG["eth_src"] + mac_bytes(eth_src)
    fields += b"" if eth_type is None else _TAG["eth_type"] + eth_type.to_bytes(2)
    return fields + (b"" if ip_proto is None else _TAG["ip_proto"] + ip_proto.to_bytes(1))


@lru_cache(_KEPT)
def _pack_address(field: str, address: str | None) -> bytes:
    family = socket.AF_INET6 if field.startswith("ipv6") else socket.AF_INET
    return b"" if address is None else _TAG[field] + socket.inet_pton(family, address)
