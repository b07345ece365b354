"""Group membership on the wire: IGMP 1 to 3 (RFC 2236, RFC 3376), and MLD 1 and 2 (RFC 2710, RFC 3810)."""

import struct
from enum import IntEnum
from functools import lru_cache
from typing import NamedTuple

from controller.packets.addresses import address_text, group_mac, packed
from controller.packets.frames import (
    CONTROLLER_MAC,
    ETH_IPV4,
    ETH_IPV6,
    IP_IGMP,
    IP_PIM,
    NO_ADDRESS,
    Frame,
    MalformedError,
    checksum,
    ethernet,
    with_checksum,
)
from controller.packets.neighbours import icmpv6_packet, pseudo_header

QUERY_INTERVAL_S = 60
ROBUSTNESS = 2
EVERY_GROUP = NO_ADDRESS, "::"
MLD_ROUTERS = "ff02::16"

# IGMP's types and MLD's do not overlap.
_QUERIES, _OLDER_JOINS, _OLDER_LEAVES, _REPORTS = (0x11, 130), (0x12, 0x16, 131), (0x17, 132), (0x22, 143)
_MLD = frozenset({130, 131, 132, 143})
_ROUTER_ALERT, _ROUTER_ALERT_IPV6 = b"\x94\x04\0\0", b"\x3a\0\x05\x02\0\0\x01\0"


class Change(IntEnum):
    IS_INCLUDE = 1
    IS_EXCLUDE = 2
    TO_INCLUDE = 3
    TO_EXCLUDE = 4
    ALLOW = 5
    BLOCK = 6


class Record(NamedTuple):
    """An older join is "exclude no source", and a leave is "include none"."""

    change: Change
    group: str
    sources: frozenset[str] = frozenset()
    is_older: bool = False


def is_about_membership(frame: Frame) -> bool:
    if frame.eth_type == ETH_IPV6:
        return frame.icmpv6_type in _MLD
    return frame.ip is not None and frame.ip.protocol == IP_IGMP


def is_query(frame: Frame) -> bool:
    return is_about_membership(frame) and frame.ip_payload[:1] in (bytes([kind]) for kind in _QUERIES)


def is_from_a_multicast_router(frame: Frame) -> bool:
    """A query with no source address is a snooping switch's (RFC 4541, section 2.1.1)."""
    if frame.ip is None or frame.ip.source in EVERY_GROUP:
        return False
    return is_query(frame) or (frame.ip.protocol == IP_PIM and frame.is_for_many)


def parse_report(frame: Frame) -> list[Record]:
    """Return what a host says of its groups; nothing for a query or an unknown type."""
    if frame.ip is None:
        return []
    message, is_mld = frame.ip_payload, frame.eth_type == ETH_IPV6
    try:
        kind, group = struct.unpack_from("!B3x4s", message)
        if kind in _REPORTS:
            records = _records(message, 16 if is_mld else 4)
        elif kind in _OLDER_JOINS + _OLDER_LEAVES:
            group = struct.unpack_from("!8x16s", message)[0] if is_mld else group
            change = Change.TO_INCLUDE if kind in _OLDER_LEAVES else Change.IS_EXCLUDE
            records = [Record(change, address_text(group), is_older=True)]
        else:
            return []
    except struct.error:
        raise MalformedError("membership report cut short") from None
    before = pseudo_header(packed(frame.ip.source) + packed(frame.ip.destination), message) if is_mld else b""
    if checksum(before + message):
        raise MalformedError(f"bad {'MLD' if is_mld else 'IGMP'} checksum")
    return records


def _records(message: bytes, width: int) -> list[Record]:
    records, offset = [], 8
    for _ in range(int.from_bytes(message[6:8])):
        change, extra_words, count, group = struct.unpack_from(f"!BBH{width}s", message, offset)
        sources = struct.unpack_from(f"{width}s" * count, message, offset + 4 + width)
        offset += 4 + width * (1 + count) + 4 * extra_words
        if Change.IS_INCLUDE <= change <= Change.BLOCK:
            records.append(Record(Change(change), address_text(group), frozenset(map(address_text, sources))))
    return records


@lru_cache(256)
def query(max_response_s: float, group: str = NO_ADDRESS, vlan: int = 0) -> bytes:
    """Ask hosts to report ``group``, or EVERY_GROUP. Older hosts read it as a query of their version."""
    ending = packed(group) + struct.pack("!BBH", ROBUSTNESS, QUERY_INTERVAL_S, 0)
    if ":" in group:
        to = "ff02::1" if group in EVERY_GROUP else group
        body = struct.pack("!B3xH2x", _QUERIES[1], round(1000 * max_response_s)) + ending
        return ethernet(
            group_mac(to), CONTROLLER_MAC, ETH_IPV6, icmpv6_packet(to, body, 1, _ROUTER_ALERT_IPV6), vlan
        )
    to = "224.0.0.1" if group in EVERY_GROUP else group
    body = struct.pack("!BB2x", _QUERIES[0], round(10 * max_response_s)) + ending
    header = struct.pack("!BBH4xBBH4x4s", 0x46, 0xC0, 24 + len(body), 1, IP_IGMP, 0, packed(to))
    packet = with_checksum(header + _ROUTER_ALERT, 10) + with_checksum(body, 2)
    return ethernet(group_mac(to), CONTROLLER_MAC, ETH_IPV4, packet, vlan)
