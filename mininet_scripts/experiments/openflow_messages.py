"""Counts what the switches tell the controller, by reading their OpenFlow connections on the loopback.

No switch counter holds refusals or evictions, and Open vSwitch logs only the first errors of a burst.
"""

import struct
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from mininet_scripts.errors import LabError
from mininet_scripts.plan.lab_plan import OPENFLOW_PORT
from topologies.ports import HOST_PORT

_VERSION = 4
_HEADER = struct.Struct("!BBH4x")
_ERROR, _PACKET_IN, _FLOW_REMOVED, _FLOW_MOD = 1, 10, 11, 14
_TABLE_FULL = struct.pack("!HH", 5, 1)  # OFPET_FLOW_MOD_FAILED, OFPFMFC_TABLE_FULL
_ADD, _DELETED = 0, 2
# Where a message has its match, and the byte with FLOW_MOD's command and FLOW_REMOVED's reason.
_MATCH_AT = {_PACKET_IN: 24, _FLOW_REMOVED: 48, _FLOW_MOD: 48}
_COMMAND_AT, _REASON_AT = 25, 18
_IN_PORT = 0
_IPV4 = b"\x08\x00"


class ChannelCounts(NamedTuple):
    """``packet_ins`` are those of IPv4 packets.

    An eviction is a flow whose first rule the controller deleted although none of its rules had timed out.
    """

    packet_ins: int
    table_full: int
    evictions: int


def count_messages(frames: Iterable[bytes]) -> ChannelCounts:
    """Count in the frames that came in on the lab's ``lo``. The capture must begin at a quiet moment."""
    packet_ins = table_full = evictions = 0
    standing: set[frozenset[tuple[int, bytes]]] = set()
    for kind, message in _messages(frames):
        if kind == _ERROR:
            table_full += message[8:12] == _TABLE_FULL
        elif kind == _PACKET_IN:
            _, end = _match(message, _MATCH_AT[kind])
            packet_ins += message[end + 2 :][12:14] == _IPV4
        elif kind in (_FLOW_MOD, _FLOW_REMOVED):
            fields, _ = _match(message, _MATCH_AT[kind])
            is_first_rule = int.from_bytes(fields.pop(_IN_PORT, b"")) == HOST_PORT
            flow = frozenset(fields.items())
            if kind == _FLOW_MOD:
                if is_first_rule and message[_COMMAND_AT] == _ADD:
                    standing.add(flow)
            elif flow in standing and (is_first_rule or message[_REASON_AT] != _DELETED):
                standing.remove(flow)
                evictions += message[_REASON_AT] == _DELETED
    return ChannelCounts(packet_ins, table_full, evictions)


def _match(message: bytes, start: int) -> tuple[dict[int, bytes], int]:
    """Return a match's values by field number, and where its padding ends."""
    length = int.from_bytes(message[start + 2 : start + 4])
    fields, at = {}, start + 4
    while at < start + length:
        size = message[at + 3]
        fields[message[at + 2] >> 1] = message[at + 4 : at + 4 + size]
        at += 4 + size
    return fields, start + (length + 7) // 8 * 8


def _messages(frames: Iterable[bytes]) -> Iterator[tuple[int, bytes]]:
    """Put each direction of each connection together again, and yield its messages with their types."""
    streams: dict[tuple[int, int], tuple[int, bytes]] = {}
    for ports, sequence, payload in _segments(frames):
        expected, unread = streams.get(ports, (sequence, b""))
        repeated = (expected - sequence) % 2**32
        if repeated >= 2**31:
            raise LabError("part of an OpenFlow connection was not captured, so its counts would be wrong")
        fresh = payload[repeated:]
        unread += fresh
        while len(unread) >= _HEADER.size:
            version, kind, length = _HEADER.unpack_from(unread)
            if version != _VERSION or length < _HEADER.size:
                raise LabError("the capture of an OpenFlow connection began in the middle of a message")
            if length > len(unread):
                break
            yield kind, unread[:length]
            unread = unread[length:]
        streams[ports] = (expected + len(fresh)) % 2**32, unread


def _segments(frames: Iterable[bytes]) -> Iterator[tuple[tuple[int, int], int, bytes]]:
    for frame in frames:
        if frame[12:14] == _IPV4 and frame[23] == 6:
            tcp = frame[14 + 4 * (frame[14] & 0xF) :]
            source, target, sequence = struct.unpack_from("!HHI", tcp)
            payload = tcp[4 * (tcp[12] >> 4) :]
            if payload and OPENFLOW_PORT in (source, target):
                yield (source, target), sequence, payload
