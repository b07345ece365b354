"""IGMP on the wire: reports of versions 1 to 3 (RFC 2236, RFC 3376), and version 3 queries."""

import socket
import struct
from enum import IntEnum
from typing import NamedTuple

from controller.packets.frames import (
    CONTROLLER_MAC,
    ETH_IPV4,
    IP_IGMP,
    NO_ADDRESS,
    Frame,
    MalformedError,
    ethernet,
    group_mac,
)

QUERY_INTERVAL_S = 60
ROBUSTNESS = 2

_QUERY, _V1_REPORT, _V2_REPORT, _V2_LEAVE, _V3_REPORT = 0x11, 0x12, 0x16, 0x17, 0x22
_ALL_SYSTEMS = "224.0.0.1"
_ROUTER_ALERT = b"\x94\x04\0\0"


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


def parse_report(frame: Frame) -> list[Record]:
    """Return what a host says of its groups; nothing for a query or an unknown type."""
    message = frame.data[frame.payload :]
    try:
        kind, group = struct.unpack_from("!B3x4s", message)
        if kind == _V3_REPORT:
            records, length = _v3_records(message)
        else:
            change = Change.TO_INCLUDE if kind == _V2_LEAVE else Change.IS_EXCLUDE
            known = kind in (_V1_REPORT, _V2_REPORT, _V2_LEAVE)
            records, length = [Record(change, socket.inet_ntoa(group))] if known else [], 8
    except struct.error:
        raise MalformedError("IGMP report cut short") from None
    if records and _checksum(message[:length]):
        raise MalformedError("bad IGMP checksum")
    return records


def _v3_records(message: bytes) -> tuple[list[Record], int]:
    records, offset = [], 8
    for _ in range(int.from_bytes(message[6:8])):
        change, extra_words, count, group = struct.unpack_from("!BBH4s", message, offset)
        sources = struct.unpack_from("4s" * count, message, offset + 8)
        offset += 8 + 4 * (count + extra_words)
        if Change.IS_INCLUDE <= change <= Change.BLOCK:
            records.append(
                Record(Change(change), socket.inet_ntoa(group), frozenset(map(socket.inet_ntoa, sources)))
            )
    return records, offset


def query(max_response_s: float, group: str = NO_ADDRESS) -> bytes:
    """Ask hosts to report ``group``, or all their groups. Older hosts read it as a query of their version."""
    tenths = round(10 * max_response_s)
    body = struct.pack(
        "!BBH4sBBH", _QUERY, tenths, 0, socket.inet_aton(group), ROBUSTNESS, QUERY_INTERVAL_S, 0
    )
    destination = _ALL_SYSTEMS if group == NO_ADDRESS else group
    header = struct.pack(
        "!BBH4xBBH4x4s", 0x46, 0xC0, 24 + len(body), 1, IP_IGMP, 0, socket.inet_aton(destination)
    )
    packet = _with_checksum(header + _ROUTER_ALERT, 10) + _with_checksum(body, 2)
    return ethernet(group_mac(destination), CONTROLLER_MAC, ETH_IPV4, packet)


def _with_checksum(data: bytes, offset: int) -> bytes:
    return data[:offset] + _checksum(data).to_bytes(2) + data[offset + 2 :]


def _checksum(data: bytes) -> int:
    """The Internet checksum (RFC 1071) of an even number of bytes: 2**16 is 1 modulo 0xFFFF."""
    return -int.from_bytes(data) % 0xFFFF
