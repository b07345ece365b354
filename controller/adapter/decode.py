"""Ryu's parsed messages as the core's events."""

import struct
from collections.abc import Callable
from functools import cached_property, partial
from typing import Any

from ryu.ofproto import ofproto_v1_3 as of
from ryu.ofproto import ofproto_v1_3_parser as parser

from controller.adapter.encode import GROUP_TYPES, match_fields
from controller.messages import (
    Connected,
    Event,
    FlowRemoved,
    FlowStat,
    FoundFlow,
    GroupStat,
    PacketIn,
    Port,
    PortChanged,
    Refused,
    Reply,
)
from controller.rules import Match, Output, Rule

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
    """OpenFlow does not say which ports are radios, but Linux and Mininet-WiFi name them all alike."""
    disabled = bool(port.config & of.OFPPC_PORT_DOWN)
    up = not (disabled or port.state & of.OFPPS_LINK_DOWN)
    return Port(
        port.port_no, port.hw_addr, up, port.curr_speed / 1000, disabled, is_radio=b"wlan" in port.name
    )


def _flow_stats(message: Any) -> Reply:
    dpid = message.datapath.id
    return _part(
        message, [FlowStat(f.cookie, f.packet_count, partial(_found_flow, dpid, f)) for f in message.body]
    )


def _found_flow(dpid: int, flow: Any) -> FoundFlow | None:
    fields = dict(flow.match.items())
    match = Match(
        *(fields.pop(name, None) for name in match_fields(fields.get("eth_type"), fields.get("ip_proto")))
    )
    if fields or any(isinstance(value, tuple) for value in match):  # A tuple is a value with a mask.
        return None
    actions = [action for step in flow.instructions for action in getattr(step, "actions", ())]
    group_id = next((action.group_id for action in actions if action.type == of.OFPAT_GROUP), None)
    meter_id = next((step.meter_id for step in flow.instructions if step.type == of.OFPIT_METER), None)
    rule = Rule(dpid, flow.priority, match, _outputs(actions), idle_timeout_s=flow.idle_timeout)
    return FoundFlow(rule, group_id, meter_id)


def _group_stat(group: Any) -> GroupStat:
    kind = next((kind for kind, number in GROUP_TYPES.items() if number == group.type), None)
    outputs = (o._replace(weight=b.weight) for b in group.buckets for o in _outputs(b.actions))
    return GroupStat(group.group_id, kind, tuple(outputs))


def _outputs(actions: list[Any]) -> tuple[Output, ...]:
    outputs, rewritten = [], {}
    for action in actions:
        if action.type == of.OFPAT_SET_FIELD:
            rewritten[action.key] = action.value
        elif action.type == of.OFPAT_OUTPUT:
            outputs.append(Output(action.port, rewritten.get("eth_dst"), rewritten.get("eth_src")))
    return tuple(outputs)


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
    parser.OFPFlowStatsReply: _flow_stats,
    parser.OFPGroupDescStatsReply: lambda m: _part(m, [_group_stat(group) for group in m.body]),
    parser.OFPMeterFeaturesStatsReply: lambda m: _part(m, [features.max_meter for features in m.body]),
    parser.OFPMeterConfigStatsReply: lambda m: _part(m, [meter.meter_id for meter in m.body]),
    parser.OFPPortStatsReply: lambda m: _part(m, [(port.port_no, port.tx_bytes) for port in m.body]),
}
DECODED_MESSAGES = tuple(_DECODERS)
