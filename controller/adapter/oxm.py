"""Matches and actions as OpenFlow 1.3 bytes. Most come again and again, so the latest are kept."""

import socket
import struct
from functools import lru_cache

from ryu.ofproto import ofproto_v1_3 as of

from controller.frames import ETH_IPV6, IP_SCTP, IP_TCP, IP_UDP, mac_bytes
from controller.rules import Match, Output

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
_MATCH = struct.Struct("!HH")
_MATCH_WITH_PORT = struct.Struct("!HH4sI")
_OUTPUT = struct.Struct("!HHIH6x")
_SET_ADDRESS = struct.Struct("!HH4s6s2x")


def match_fields(eth_type: int | None, ip_proto: int | None) -> tuple[str, ...]:
    """Return Ryu's name for each field of a Match, in order."""
    ip, transport = "ipv6" if eth_type == ETH_IPV6 else "ipv4", _TRANSPORTS.get(ip_proto)
    addresses, ports = (f"{ip}_src", f"{ip}_dst"), (f"{transport}_src", f"{transport}_dst")
    return "in_port", "eth_type", "eth_dst", *addresses, "ip_proto", *ports, "eth_src"


def pack_match(match: Match) -> bytes:
    """The rules of a path differ only in their input port, so the other fields are packed once."""
    fields = _pack_header_fields(*match[1:])
    if match.in_port is None:
        head = _MATCH.pack(of.OFPMT_OXM, _MATCH.size + len(fields))
    else:
        length = _MATCH_WITH_PORT.size + len(fields)
        head = _MATCH_WITH_PORT.pack(of.OFPMT_OXM, length, IN_PORT_TAG, match.in_port)
    return head + fields + bytes(-(_MATCH.size + len(fields)) % 8)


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
def _pack_header_fields(
    eth_type: int | None,
    eth_dst: str | None,
    ip_src: str | None,
    ip_dst: str | None,
    ip_proto: int | None,
    src_port: int | None,
    dst_port: int | None,
    eth_src: str | None,
) -> bytes:
    """In the order of their numbers, which puts each field after those that it depends on."""
    ethernet = b"" if eth_dst is None else _TAG["eth_dst"] + mac_bytes(eth_dst)
    ethernet += b"" if eth_src is None else _TAG["eth_src"] + mac_bytes(eth_src)
    ethernet += b"" if eth_type is None else _TAG["eth_type"] + eth_type.to_bytes(2)
    protocol = b"" if ip_proto is None else _TAG["ip_proto"] + ip_proto.to_bytes(1)
    ports = b"" if src_port is None else _TAG[_TRANSPORTS[ip_proto] + "_src"] + src_port.to_bytes(2)
    ports += b"" if dst_port is None else _TAG[_TRANSPORTS[ip_proto] + "_dst"] + dst_port.to_bytes(2)
    ip, family = ("ipv6", socket.AF_INET6) if eth_type == ETH_IPV6 else ("ipv4", socket.AF_INET)
    addresses = b"" if ip_src is None else _TAG[ip + "_src"] + socket.inet_pton(family, ip_src)
    addresses += b"" if ip_dst is None else _TAG[ip + "_dst"] + socket.inet_pton(family, ip_dst)
    return ethernet + protocol + (ports + addresses if eth_type == ETH_IPV6 else addresses + ports)
