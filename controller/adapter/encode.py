"""The core's messages as OpenFlow 1.3 bytes.

Ryu takes some fifty times as long over a FLOW_MOD, so it builds only the rare messages. A test holds the
others to its serializer, byte for byte.
"""

import struct
from collections.abc import Callable, Iterable
from functools import lru_cache
from typing import Any

from ryu.ofproto import ofproto_protocol
from ryu.ofproto import ofproto_v1_3 as of
from ryu.ofproto import ofproto_v1_3_parser as parser

from controller.adapter.oxm import IN_PORT_TAG, pack_actions, pack_fields_after_port, pack_match
from controller.switches.messages import (
    AddFlow,
    DeleteFlow,
    DeleteGroup,
    DeleteMeter,
    Message,
    PacketOut,
    Query,
    SetGroup,
    SetMeter,
    SetPort,
    StampFlow,
)
from controller.switches.rules import GroupType, Match, Output

GROUP_TYPES = {
    GroupType.ALL: of.OFPGT_ALL,
    GroupType.SELECT: of.OFPGT_SELECT,
    GroupType.FAST_FAILOVER: of.OFPGT_FF,
}
PROTOCOL = ofproto_protocol.ProtocolDesc(of.OFP_VERSION)

_HEADER = struct.Struct("!BBHI")
# Cookie, idle timeout, priority, buffer and flags. The fields between them are zero in an ADD.
_ADD_FLOW = struct.Struct("!Q10xH2xHI8xH2x")
# A whole ADD, up to the input port in its match.
_STAMP = struct.Struct("!2sHIQ10xH2xH18sH4sI")
_MOD = bytes([of.OFP_VERSION, of.OFPT_FLOW_MOD])
_FIXED = struct.pack("!I8xH2xH", of.OFP_NO_BUFFER, of.OFPFF_SEND_FLOW_REM, of.OFPMT_OXM)
_DELETE_AFTER_COOKIE = struct.pack(
    "!QxB4xHIII4x", 2**64 - 1, of.OFPFC_DELETE, 0x8000, of.OFP_NO_BUFFER, of.OFPP_ANY, of.OFPG_ANY
) + pack_match(Match())
_PACKET_OUT = struct.Struct("!IIH6x")
_GROUP_MOD = struct.Struct("!HBxI")
_METER_MOD = struct.Struct("!HHI")
_DROP_BAND = struct.Struct("!HHII4x")
_BUCKET = struct.Struct("!HHII4x")
_TYPE_LENGTH_VALUE = struct.Struct("!HHI")

_Packed = tuple[int, bytes]  # A message's type, and what follows its header.


def encode(messages: Iterable[tuple[int, Message]]) -> bytes:
    """Return a batch of messages, given with their xids, as one write."""
    parts = []
    for xid, message in messages:
        if type(message) is StampFlow:
            parts.append(_stamp_flow(xid, message))
        else:
            kind, body = _PACKERS[type(message)](message)
            parts += [_HEADER.pack(of.OFP_VERSION, kind, _HEADER.size + len(body), xid), body]
    return b"".join(parts)


def _stamp_flow(xid: int, message: StampFlow) -> bytes:
    """The packet's fields are packed once per path, and the instructions once per output."""
    _, priority, match, outputs, _, _, _, _, timeout_s = message.stencil
    fields, length = pack_fields_after_port(message.headers)
    rest = fields + _instructions(outputs, match.in_port, message.meter_id)
    size, port = _STAMP.size + len(rest), match.in_port
    return (
        _STAMP.pack(_MOD, size, xid, message.cookie, timeout_s, priority, _FIXED, length, IN_PORT_TAG, port)
        + rest
    )


@lru_cache(4096)
def _instructions(outputs: tuple[Output, ...], in_port: int | None, meter_id: int | None) -> bytes:
    return _metering(meter_id) + _applying(pack_actions(outputs, in_port))


def _metering(meter_id: int | None) -> bytes:
    return (
        b""
        if meter_id is None
        else _TYPE_LENGTH_VALUE.pack(of.OFPIT_METER, _TYPE_LENGTH_VALUE.size, meter_id)
    )


def _applying(actions: bytes) -> bytes:
    length = _TYPE_LENGTH_VALUE.size + len(actions)
    return _TYPE_LENGTH_VALUE.pack(of.OFPIT_APPLY_ACTIONS, length, 0) + actions if actions else b""


def _add_flow(message: AddFlow) -> _Packed:
    rule = message.rule
    body = _ADD_FLOW.pack(
        message.cookie, rule.idle_timeout_s, rule.priority, of.OFP_NO_BUFFER, of.OFPFF_SEND_FLOW_REM
    ) + pack_match(rule.match)
    if message.group_id is None:
        actions = pack_actions(rule.outputs, rule.match.in_port)
    else:
        actions = _TYPE_LENGTH_VALUE.pack(of.OFPAT_GROUP, _TYPE_LENGTH_VALUE.size, message.group_id)
    return of.OFPT_FLOW_MOD, body + _metering(message.meter_id) + _applying(actions)


def _delete_flow(message: DeleteFlow) -> _Packed:
    return of.OFPT_FLOW_MOD, message.cookie.to_bytes(8) + _DELETE_AFTER_COOKIE


def _packet_out(message: PacketOut) -> _Packed:
    actions = pack_actions(message.outputs, None)
    head = _PACKET_OUT.pack(of.OFP_NO_BUFFER, of.OFPP_CONTROLLER, len(actions))
    return of.OFPT_PACKET_OUT, head + actions + message.data


def _set_group(message: SetGroup) -> _Packed:
    rule = message.rule
    assert rule.group is not None
    command = of.OFPGC_MODIFY if message.exists else of.OFPGC_ADD
    body = _GROUP_MOD.pack(command, GROUP_TYPES[rule.group], message.group_id)
    for output in rule.outputs:
        actions = pack_actions((output,), rule.match.in_port)
        watched = output.port if rule.group is GroupType.FAST_FAILOVER else of.OFPP_ANY
        body += _BUCKET.pack(_BUCKET.size + len(actions), output.weight, watched, of.OFPG_ANY) + actions
    return of.OFPT_GROUP_MOD, body


def _delete_group(message: DeleteGroup) -> _Packed:
    return _serialized(parser.OFPGroupMod(PROTOCOL, of.OFPGC_DELETE, group_id=message.group_id))


def _set_meter(message: SetMeter) -> _Packed:
    meter, command = message.meter, of.OFPMC_MODIFY if message.exists else of.OFPMC_ADD
    flags = of.OFPMF_BURST | (of.OFPMF_PKTPS if meter.per_packet else of.OFPMF_KBPS)
    band = _DROP_BAND.pack(of.OFPMBT_DROP, _DROP_BAND.size, meter.rate, meter.burst)
    return of.OFPT_METER_MOD, _METER_MOD.pack(command, flags, message.meter_id) + band


def _delete_meter(message: DeleteMeter) -> _Packed:
    return of.OFPT_METER_MOD, _METER_MOD.pack(of.OFPMC_DELETE, 0, message.meter_id)


def _set_port(message: SetPort) -> _Packed:
    config = 0 if message.enabled else of.OFPPC_PORT_DOWN
    return _serialized(parser.OFPPortMod(PROTOCOL, message.number, message.mac, config, of.OFPPC_PORT_DOWN))


def _serialized(built: Any) -> _Packed:
    built.serialize()
    return built.msg_type, bytes(built.buf[_HEADER.size :])


_QUERIES = {
    Query.BARRIER: _serialized(parser.OFPBarrierRequest(PROTOCOL)),
    Query.ECHO: _serialized(parser.OFPEchoRequest(PROTOCOL)),
    Query.TABLE_SIZE: _serialized(parser.OFPTableFeaturesStatsRequest(PROTOCOL, 0, [])),
    Query.GROUP_LIMIT: _serialized(parser.OFPGroupFeaturesStatsRequest(PROTOCOL)),
    Query.METER_LIMIT: _serialized(parser.OFPMeterFeaturesStatsRequest(PROTOCOL)),
    Query.FLOWS: _serialized(parser.OFPFlowStatsRequest(PROTOCOL, table_id=0)),
    Query.GROUPS: _serialized(parser.OFPGroupDescStatsRequest(PROTOCOL)),
    Query.METERS: _serialized(parser.OFPMeterConfigStatsRequest(PROTOCOL)),
    Query.PORTS: _serialized(parser.OFPPortStatsRequest(PROTOCOL)),
}
_PACKERS: dict[type, Callable[[Any], _Packed]] = {
    AddFlow: _add_flow,
    DeleteFlow: _delete_flow,
    PacketOut: _packet_out,
    SetGroup: _set_group,
    DeleteGroup: _delete_group,
    SetMeter: _set_meter,
    DeleteMeter: _delete_meter,
    SetPort: _set_port,
    Query: _QUERIES.__getitem__,
}
