"""A switch's messages as the core's events.

Of the frequent ones, only the fields that the core needs are read. Ryu parses the rare ones.
"""

import struct
from collections.abc import Callable, Iterable
from functools import cached_property
from typing import Any, NamedTuple

from ryu.controller import ofp_event
from ryu.ofproto import ofproto_v1_3 as of
from ryu.ofproto import ofproto_v1_3_parser as parser

from controller.adapter.encode import PROTOCOL
from controller.adapter.listed import (
    read_bucket_counts,
    read_flows,
    read_groups,
    read_meter_drops,
    read_meters,
)
from controller.adapter.oxm import IN_PORT_TAG
from controller.switches.messages import (
    Connected,
    Event,
    FlowRemoved,
    MeterFeatures,
    PacketIn,
    Port,
    PortChanged,
    PortStat,
    QueueStat,
    Refused,
    Reply,
)

_RyuTableFeatures = parser.OFPTableFeaturesStats
_XID = struct.Struct("!4xI")
_PART = struct.Struct("!4xI2xH4x")  # Xid and flags.
_PACKET_IN = struct.Struct("!15xB10xH4sI")  # The table, the length of the match, and its first field.
_FLOW_REMOVED = struct.Struct("!8xQ2xB13xQQ")  # Cookie, reason, packets and bytes.
_PORT_STATS = struct.Struct("!I4xQQQQ72x")
_QUEUE_STATS = struct.Struct("!IIQ24x")
_FEATURES = struct.Struct("!8xQ5xB")
_ROLE_REPLY = struct.Struct("!4xI8xQ")  # Xid and generation id.
_PACKET_IN_MATCH_AT = 24


class Reader(NamedTuple):
    """``read`` takes a whole message and its switch's datapath id. Other apps know it as ``ryu_event``."""

    ryu_event: type
    read: Callable[[bytes, int], Event | None]


class _LazyTableFeatures:
    """Stands in for Ryu's class, and parses the rest of a table's features only if another app reads them.

    Open vSwitch describes 254 tables in 1.2 MB, which takes Ryu a second per switch. We need one number.
    """

    def __init__(self, buffer: bytes, offset: int) -> None:
        self._source = buffer, offset
        self.length, self.table_id, *_, self.max_entries = struct.unpack_from(
            of.OFP_TABLE_FEATURES_PACK_STR, buffer, offset
        )

    @classmethod
    def parser(cls, buffer: bytes, offset: int) -> "_LazyTableFeatures":
        return cls(buffer, offset)

    @cached_property
    def _parsed(self) -> Any:
        return _RyuTableFeatures.parser(*self._source)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._parsed, name)


def parse_table_features_lazily() -> None:
    parser.OFPTableFeaturesStatsReply.cls_stats_body_cls = _LazyTableFeatures


def connected(datapath: Any) -> Connected:
    host, port = datapath.address[:2]
    ports = _ports(datapath.ports.values())
    return Connected(datapath.id, f"{host}:{port}", ports, datapath.xid ^ 1 << 31)


def auxiliary_connection(message: bytes) -> Connected | None:
    """Return one if the message is a FEATURES_REPLY that says so. Ryu does not keep that field."""
    if message[:2] != bytes([of.OFP_VERSION, of.OFPT_FEATURES_REPLY]) or len(message) < _FEATURES.size:
        return None
    dpid, auxiliary_id = _FEATURES.unpack_from(message)
    return Connected(dpid, "", (), 0, is_auxiliary=True) if auxiliary_id else None


def reader_of(message: bytes) -> Reader | None:
    """Return ``None`` for a message that is nothing to the core."""
    if message[0] != of.OFP_VERSION:
        return None
    if message[1] == of.OFPT_MULTIPART_REPLY:
        return _STATISTICS_READERS.get(int.from_bytes(message[8:10]))
    return _READERS.get(message[1])


def _packet_in(message: bytes, dpid: int) -> PacketIn:
    table, match_length, tag, port = _PACKET_IN.unpack_from(message)
    if tag != IN_PORT_TAG:
        port = parser.OFPMatch.parser(message, _PACKET_IN_MATCH_AT)["in_port"]
    return PacketIn(port, message[_PACKET_IN_MATCH_AT + (match_length + 7) // 8 * 8 + 2 :], table)


def _flow_removed(message: bytes, dpid: int) -> FlowRemoved:
    cookie, reason, packets, octets = _FLOW_REMOVED.unpack_from(message)
    return FlowRemoved(cookie, reason == of.OFPRR_IDLE_TIMEOUT, packets, octets)


def _empty_reply(message: bytes, dpid: int) -> Reply:
    return Reply(*_XID.unpack_from(message))


def _role_reply(message: bytes, dpid: int) -> Reply:
    xid, generation = _ROLE_REPLY.unpack_from(message)
    return Reply(xid, [generation])


def _port_stats(message: bytes, dpid: int) -> Reply:
    return _part(message, list(map(PortStat._make, _PORT_STATS.iter_unpack(message[_PART.size :]))))


def _queue_stats(message: bytes, dpid: int) -> Reply:
    return _part(message, list(map(QueueStat._make, _QUEUE_STATS.iter_unpack(message[_PART.size :]))))


def _port(port: Any) -> Port:
    """OpenFlow does not say which ports are radios, but Linux and Mininet-WiFi name them all alike."""
    disabled = bool(port.config & of.OFPPC_PORT_DOWN)
    up = not (disabled or port.state & of.OFPPS_LINK_DOWN)
    return Port(
        port.port_no, port.hw_addr, up, port.curr_speed / 1000, disabled, is_radio=b"wlan" in port.name
    )


def _flow_stats(message: bytes, dpid: int) -> Reply:
    return _part(message, [read_flows(message, _PART.size)])


def _groups(message: bytes, dpid: int) -> Reply:
    return _part(message, read_groups(message, _PART.size))


def _bucket_counts(message: bytes, dpid: int) -> Reply:
    return _part(message, read_bucket_counts(message, _PART.size))


def _meters(message: bytes, dpid: int) -> Reply:
    return _part(message, read_meters(message, _PART.size))


def _meter_drops(message: bytes, dpid: int) -> Reply:
    return _part(message, read_meter_drops(message, _PART.size))


def _ports(described: Iterable[Any]) -> list[Port]:
    """A switch's own network stack counts as a port while it is up."""
    return [
        p for p in map(_port, described) if p.number <= of.OFPP_MAX or (p.number == of.OFPP_LOCAL and p.up)
    ]


def _port_changed(message: Any) -> PortChanged:
    return PortChanged(_port(message.desc), message.reason == of.OFPPR_DELETE or not _ports([message.desc]))


def _meter_features(said: Any) -> MeterFeatures:
    """A switch that lists no unit is taken to have both, and is believed when it refuses one."""
    units = said.capabilities & (of.OFPMF_KBPS | of.OFPMF_PKTPS) or -1
    return MeterFeatures(said.max_meter, bool(units & of.OFPMF_KBPS), bool(units & of.OFPMF_PKTPS))


def _refused(message: Any) -> Refused:
    if message.type == of.OFPET_EXPERIMENTER:
        return Refused(message.xid, "EXPERIMENTER", str(message.exp_type))
    names = of.ofp_error_type_to_str(message.type), of.ofp_error_code_to_str(message.type, message.code)
    # Ryu spells them like OFPFMFC_TABLE_FULL(1).
    return Refused(message.xid, *(name.partition("(")[0].split("_", 1)[-1] for name in names))


def _part(message: bytes, items: list[Any]) -> Reply:
    xid, flags = _PART.unpack_from(message)
    return Reply(xid, items, bool(flags & of.OFPMPF_REPLY_MORE))


def _parsed(message: bytes) -> Any:
    return parser.msg_parser(
        PROTOCOL, of.OFP_VERSION, message[1], len(message), *_XID.unpack_from(message), message
    )


def _listing(ryu_event: type, items: Callable[[Any], list[Any]]) -> Reader:
    """Return the reader of a rare kind of statistics. ``items`` takes the body as Ryu parses it."""

    def read(message: bytes, dpid: int) -> Reply:
        return _part(message, items(_parsed(message).body) if len(message) > _PART.size else [])

    return Reader(ryu_event, read)


_READERS = {
    of.OFPT_PACKET_IN: Reader(ofp_event.EventOFPPacketIn, _packet_in),
    of.OFPT_FLOW_REMOVED: Reader(ofp_event.EventOFPFlowRemoved, _flow_removed),
    of.OFPT_BARRIER_REPLY: Reader(ofp_event.EventOFPBarrierReply, _empty_reply),
    of.OFPT_ECHO_REPLY: Reader(ofp_event.EventOFPEchoReply, _empty_reply),
    of.OFPT_ROLE_REPLY: Reader(ofp_event.EventOFPRoleReply, _role_reply),
    of.OFPT_PORT_STATUS: Reader(ofp_event.EventOFPPortStatus, lambda m, _: _port_changed(_parsed(m))),
    of.OFPT_ERROR: Reader(ofp_event.EventOFPErrorMsg, lambda m, _: _refused(_parsed(m))),
}
_STATISTICS_READERS = {
    of.OFPMP_FLOW: Reader(ofp_event.EventOFPFlowStatsReply, _flow_stats),
    of.OFPMP_PORT_STATS: Reader(ofp_event.EventOFPPortStatsReply, _port_stats),
    of.OFPMP_QUEUE: Reader(ofp_event.EventOFPQueueStatsReply, _queue_stats),
    of.OFPMP_PORT_DESC: _listing(ofp_event.EventOFPPortDescStatsReply, _ports),
    of.OFPMP_TABLE_FEATURES: _listing(
        ofp_event.EventOFPTableFeaturesStatsReply,
        lambda tables: [(table.table_id, table.max_entries) for table in tables],
    ),
    of.OFPMP_GROUP_FEATURES: _listing(
        ofp_event.EventOFPGroupFeaturesStatsReply, lambda features: [features.max_groups[of.OFPGT_ALL]]
    ),
    of.OFPMP_GROUP_DESC: Reader(ofp_event.EventOFPGroupDescStatsReply, _groups),
    of.OFPMP_GROUP: Reader(ofp_event.EventOFPGroupStatsReply, _bucket_counts),
    of.OFPMP_METER_FEATURES: _listing(
        ofp_event.EventOFPMeterFeaturesStatsReply, lambda body: list(map(_meter_features, body))
    ),
    of.OFPMP_METER_CONFIG: Reader(ofp_event.EventOFPMeterConfigStatsReply, _meters),
    of.OFPMP_METER: Reader(ofp_event.EventOFPMeterStatsReply, _meter_drops),
}
