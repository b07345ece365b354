"""The core's messages as OpenFlow 1.3 bytes.

Ryu takes some fifty times as long over a FLOW_MOD, so it builds only the rare messages. A test holds the
others to its serializer, byte for byte.
"""

import struct
from collections.abc import Callable, Iterable
from functools import lru_cache
from itertools import zip_longest
from typing import Any

from ryu.ofproto import ofproto_protocol
from ryu.ofproto import ofproto_v1_3 as of
from ryu.ofproto import ofproto_v1_3_parser as parser

from controller.adapter.oxm import pack_actions, pack_match
from controller.standing.tables import FROM_A_HOST, ROUTES
from controller.switches.cookies import COUNTED, IN_TRANSIT, MARK
from controller.switches.messages import (
    AddFlow,
    ControllerRole,
    DeleteFlow,
    DeleteGroup,
    DeleteMeter,
    Message,
    PacketOut,
    Query,
    SetGroup,
    SetMeter,
    SetPort,
    SetRole,
)
from controller.switches.rules import NEXT_TABLE, GroupType, Match, Output

GROUP_TYPES = {
    GroupType.ALL: of.OFPGT_ALL,
    GroupType.SELECT: of.OFPGT_SELECT,
    GroupType.FAST_FAILOVER: of.OFPGT_FF,
}
_ROLES = {
    ControllerRole.UNCHANGED: of.OFPCR_ROLE_NOCHANGE,
    ControllerRole.MASTER: of.OFPCR_ROLE_MASTER,
    ControllerRole.SLAVE: of.OFPCR_ROLE_SLAVE,
}
PROTOCOL = ofproto_protocol.ProtocolDesc(of.OFP_VERSION)

_HEADER = struct.Struct("!BBHI")
_VERSION, _HEADER_BYTES = of.OFP_VERSION, _HEADER.size
# The header, cookie, table, idle timeout and priority of an ADD, and then its buffer and flags.
_ADD_FLOW = struct.Struct("!2sHIQ8xBxH2xH16s")
_ADD_FLOW_BYTES = _ADD_FLOW.size
_FLOW_MOD = bytes([of.OFP_VERSION, of.OFPT_FLOW_MOD])
_ADDING = struct.pack("!I8xH2x", of.OFP_NO_BUFFER, of.OFPFF_SEND_FLOW_REM)
_EXACT_COOKIE = (2**64 - 1).to_bytes(8)
_DELETE_AFTER_TABLE = struct.pack(
    "!B4xHIII4x", of.OFPFC_DELETE, 0x8000, of.OFP_NO_BUFFER, of.OFPP_ANY, of.OFPG_ANY
) + pack_match(None, Match())
_GOTO = struct.Struct("!HHB3x")
_METADATA = struct.Struct("!HH4xQQ")
_PACKET_OUT = struct.Struct("!IIH6x")
_GROUP_MOD = struct.Struct("!HBxI")
_METER_MOD = struct.Struct("!HHI")
_DROP_BAND = struct.Struct("!HHII4x")
_BUCKET = struct.Struct("!HHII4x")
_TYPE_LENGTH_VALUE = struct.Struct("!HHI")

_Packed = tuple[int, bytes]  # A message's type, and what follows its header.


def encode(messages: Iterable[tuple[int, Message]]) -> bytes:
    """Return a batch of messages, given with their xids, as one write."""
    parts: list[bytes] = []
    for xid, message in messages:
        if type(message) is AddFlow:
            parts += _add_flow(xid, message)
        else:
            kind, body = _PACKERS[type(message)](message)
            parts.append(_HEADER.pack(_VERSION, kind, _HEADER_BYTES + len(body), xid) + body)
    return b"".join(parts)


@lru_cache(4096)
def _instructions(
    outputs: tuple[Output, ...],
    in_port: int | None,
    group_id: int | None,
    meter_id: int | None,
    shared: tuple[int, ...],
    table: int,
) -> bytes:
    if group_id is None:
        actions = b"".join(
            _to_group(shared_id) if shared_id else pack_actions((output,), in_port)
            for output, shared_id in zip_longest(outputs, shared)
        )
    else:
        actions = _to_group(group_id)
    goes_on = outputs and outputs[-1].port == NEXT_TABLE
    onward = _going_to(table + 1, outputs[-1].metadata) if goes_on else b""
    return _metering(meter_id) + _applying(actions) + onward


def _going_to(table: int, bits: int) -> bytes:
    noting = _METADATA.pack(of.OFPIT_WRITE_METADATA, _METADATA.size, bits, bits) if bits else b""
    return noting + _GOTO.pack(of.OFPIT_GOTO_TABLE, _GOTO.size, table)


def _to_group(group_id: int) -> bytes:
    return _TYPE_LENGTH_VALUE.pack(of.OFPAT_GROUP, _TYPE_LENGTH_VALUE.size, group_id)


def _metering(meter_id: int | None) -> bytes:
    return (
        b""
        if meter_id is None
        else _TYPE_LENGTH_VALUE.pack(of.OFPIT_METER, _TYPE_LENGTH_VALUE.size, meter_id)
    )


def _applying(actions: bytes) -> bytes:
    length = _TYPE_LENGTH_VALUE.size + len(actions)
    return _TYPE_LENGTH_VALUE.pack(of.OFPIT_APPLY_ACTIONS, length, 0) + actions if actions else b""


def _add_flow(xid: int, message: AddFlow) -> tuple[bytes, bytes, bytes]:
    rule = message.rule
    match = pack_match(rule.in_port, rule.match)
    table, priority = rule.table, rule.priority
    instructions = _instructions(
        rule.outputs, rule.in_port, message.group_id, message.meter_id, message.shared, table
    )
    size = _ADD_FLOW_BYTES + len(match) + len(instructions)
    head = _ADD_FLOW.pack(_FLOW_MOD, size, xid, message.cookie, table, rule.idle_timeout_s, priority, _ADDING)
    return head, match, instructions


def _delete_flow(message: DeleteFlow) -> _Packed:
    return of.OFPT_FLOW_MOD, message.cookie.to_bytes(8) + _EXACT_COOKIE + bytes(
        [message.table]
    ) + _DELETE_AFTER_TABLE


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
        actions = pack_actions((output,), rule.in_port)
        watched = of.OFPP_ANY if rule.group is GroupType.ALL else output.port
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


def _set_role(message: SetRole) -> _Packed:
    return _serialized(parser.OFPRoleRequest(PROTOCOL, _ROLES[message.role], message.generation))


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
    Query.ENTERING_FLOWS: _serialized(
        parser.OFPFlowStatsRequest(PROTOCOL, table_id=0, cookie_mask=IN_TRANSIT)
    ),
    Query.ALL_FLOWS: _serialized(parser.OFPFlowStatsRequest(PROTOCOL)),
    Query.PORT_STATES: _serialized(parser.OFPPortDescStatsRequest(PROTOCOL)),
    Query.COUNTED_FLOWS: _serialized(
        parser.OFPFlowStatsRequest(
            PROTOCOL, table_id=0, cookie=MARK << 48 | COUNTED, cookie_mask=0xFFFF << 48 | COUNTED
        )
    ),
    Query.PAIR_FLOWS: _serialized(
        parser.OFPFlowStatsRequest(
            PROTOCOL, table_id=ROUTES, match=parser.OFPMatch(metadata=(FROM_A_HOST, FROM_A_HOST))
        )
    ),
    Query.METER_DROPS: _serialized(parser.OFPMeterStatsRequest(PROTOCOL)),
    Query.GROUPS: _serialized(parser.OFPGroupDescStatsRequest(PROTOCOL)),
    Query.GROUP_COUNTS: _serialized(parser.OFPGroupStatsRequest(PROTOCOL)),
    Query.METERS: _serialized(parser.OFPMeterConfigStatsRequest(PROTOCOL)),
    Query.PORTS: _serialized(parser.OFPPortStatsRequest(PROTOCOL)),
    Query.QUEUES: _serialized(parser.OFPQueueStatsRequest(PROTOCOL)),
}
_PACKERS: dict[type, Callable[[Any], _Packed]] = {
    DeleteFlow: _delete_flow,
    PacketOut: _packet_out,
    SetGroup: _set_group,
    DeleteGroup: _delete_group,
    SetMeter: _set_meter,
    DeleteMeter: _delete_meter,
    SetPort: _set_port,
    SetRole: _set_role,
    Query: _QUERIES.__getitem__,
}
