"""Ryu's parsed messages as the core's events."""

import struct
from collections.abc import Callable
from functools import cached_property
from typing import Any

from ryu.ofproto import ofproto_v1_3 as of
from ryu.ofproto import ofproto_v1_3_parser as parser

from controller.messages import (
    Connected,
    Event,
    FlowRemoved,
    FlowStat,
    PacketIn,
    Port,
    PortChanged,
    Refused,
    Reply,
)

_RyuTableFeatures = parser.OFPTableFeaturesStats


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
    ports = [_port(port) for port in datapath.ports.values() if port.port_no <= of.OFPP_MAX]
    return Connected(datapath.id, f"{host}:{port}", ports, datapath.xid ^ 1 << 31)


def decode(message: Any) -> Event | None:
    return _DECODERS[type(message)](message)


def _port(port: Any) -> Port:
    up = not (port.config & of.OFPPC_PORT_DOWN or port.state & of.OFPPS_LINK_DOWN)
    return Port(port.port_no, port.hw_addr, up, port.curr_speed / 1000)


def _port_changed(message: Any) -> PortChanged | None:
    if message.desc.port_no > of.OFPP_MAX:
        return None
    return PortChanged(_port(message.desc), message.reason == of.OFPPR_DELETE)


def _refused(message: Any) -> Refused:
    if message.type == of.OFPET_EXPERIMENTER:
        return Refused(message.xid, "EXPERIMENTER", str(message.exp_type))
    names = of.ofp_error_type_to_str(message.type), of.ofp_error_code_to_str(message.type, message.code)
    # Ryu spells them like OFPFMFC_TABLE_FULL(1).
    return Refused(message.xid, *(name.partition("(")[0].split("_", 1)[-1] for name in names))


def _part(message: Any, items: list[Any]) -> Reply:
    return Reply(message.xid, items, bool(message.flags & of.OFPMPF_REPLY_MORE))


_DECODERS: dict[type, Callable[[Any], Event | None]] = {
    parser.OFPPacketIn: lambda m: PacketIn(m.match["in_port"], bytes(m.data)),
    parser.OFPPortStatus: _port_changed,
    parser.OFPFlowRemoved: lambda m: FlowRemoved(m.cookie, m.reason == of.OFPRR_IDLE_TIMEOUT),
    parser.OFPErrorMsg: _refused,
    parser.OFPBarrierReply: lambda m: Reply(m.xid),
    parser.OFPEchoReply: lambda m: Reply(m.xid),
    parser.OFPTableFeaturesStatsReply: lambda m: _part(m, [t.max_entries for t in m.body if t.table_id == 0]),
    parser.OFPGroupFeaturesStatsReply: lambda m: _part(m, [m.body.max_groups[of.OFPGT_ALL]]),
    parser.OFPFlowStatsReply: lambda m: _part(
        m, [FlowStat(flow.cookie, flow.packet_count) for flow in m.body]
    ),
    parser.OFPGroupDescStatsReply: lambda m: _part(m, [group.group_id for group in m.body]),
}
DECODED_MESSAGES = tuple(_DECODERS)
