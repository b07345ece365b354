"""The plain way to build the messages that Flowloom packs itself: with Ryu's classes."""

from ipaddress import ip_network
from itertools import zip_longest

from ryu.ofproto import ofproto_protocol
from ryu.ofproto import ofproto_v1_3 as of
from ryu.ofproto import ofproto_v1_3_parser as parser

from controller.adapter.encode import GROUP_TYPES
from controller.switches.match_fields import match_fields
from controller.switches.messages import (
    AddFlow,
    DeleteFlow,
    DeleteMeter,
    PacketOut,
    Query,
    SetGroup,
    SetMeter,
)
from controller.switches.rules import NEXT_TABLE, POP_LABEL, GroupType

_PROTOCOL = ofproto_protocol.ProtocolDesc(of.OFP_VERSION)


def serialize(xid, message):
    built = _build(message)
    built.set_xid(xid)
    built.serialize()
    return bytes(built.buf)


def _build(message):
    match message:
        case AddFlow():
            return _flow_mod(message)
        case DeleteFlow(cookie, table):
            anywhere = {"out_port": of.OFPP_ANY, "out_group": of.OFPG_ANY}
            return parser.OFPFlowMod(_PROTOCOL, cookie, 2**64 - 1, table, command=of.OFPFC_DELETE, **anywhere)
        case SetGroup():
            return _group_mod(message)
        case PacketOut(outputs, data):
            actions = _actions(outputs, None)
            return parser.OFPPacketOut(_PROTOCOL, of.OFP_NO_BUFFER, of.OFPP_CONTROLLER, actions, data)
        case SetMeter(meter_id, meter, exists):
            flags = of.OFPMF_BURST | (of.OFPMF_PKTPS if meter.per_packet else of.OFPMF_KBPS)
            bands = [parser.OFPMeterBandDrop(meter.rate, meter.burst)]
            return parser.OFPMeterMod(
                _PROTOCOL, of.OFPMC_MODIFY if exists else of.OFPMC_ADD, flags, meter_id, bands
            )
        case DeleteMeter(meter_id):
            return parser.OFPMeterMod(_PROTOCOL, of.OFPMC_DELETE, 0, meter_id)
        case Query.BARRIER:
            return parser.OFPBarrierRequest(_PROTOCOL)
        case Query.ECHO:
            return parser.OFPEchoRequest(_PROTOCOL)


def _flow_mod(message):
    rule, match = message.rule, message.rule.match
    if message.group_id is None:
        actions = [
            action
            for output, shared in zip_longest(rule.outputs, message.shared)
            for action in ([parser.OFPActionGroup(shared)] if shared else _actions([output], rule.in_port))
        ]
    else:
        actions = [parser.OFPActionGroup(message.group_id)]
    instructions = [] if message.meter_id is None else [parser.OFPInstructionMeter(message.meter_id)]
    instructions += [parser.OFPInstructionActions(of.OFPIT_APPLY_ACTIONS, actions)] if actions else []
    if rule.outputs and (last := rule.outputs[-1]).port == NEXT_TABLE:
        instructions += [parser.OFPInstructionWriteMetadata(last.metadata, last.metadata)] * bool(
            last.metadata
        )
        instructions.append(parser.OFPInstructionGotoTable(rule.table + 1))
    if priority := (match.vlan or 0) >> 13:
        match = match._replace(vlan=match.vlan & 0x1FFF)
    fields = [
        ("in_port", rule.in_port),
        ("vlan_pcp", priority or None),
        *zip(match_fields(match.eth_type, match.ip_proto), match, strict=True),
    ]
    return parser.OFPFlowMod(
        _PROTOCOL,
        cookie=message.cookie,
        idle_timeout=rule.idle_timeout_s,
        table_id=rule.table,
        priority=rule.priority,
        flags=of.OFPFF_SEND_FLOW_REM,
        match=parser.OFPMatch(
            **{name: _with_mask(name, value) for name, value in fields if value is not None}
        ),
        instructions=instructions,
    )


def _group_mod(message):
    rule = message.rule
    buckets = [
        parser.OFPBucket(
            weight=output.weight,
            watch_port=of.OFPP_ANY if rule.group is GroupType.ALL else output.port,
            actions=_actions((output,), rule.in_port),
        )
        for output in rule.outputs
    ]
    command = of.OFPGC_MODIFY if message.exists else of.OFPGC_ADD
    return parser.OFPGroupMod(_PROTOCOL, command, GROUP_TYPES[rule.group], message.group_id, buckets)


def _actions(outputs, in_port):
    actions = []
    for output in outputs:
        if output.queue:
            actions.append(parser.OFPActionSetQueue(output.queue))
        if output.eth_dst is not None:
            actions.append(parser.OFPActionSetField(eth_dst=output.eth_dst))
        if output.eth_src is not None:
            actions.append(parser.OFPActionSetField(eth_src=output.eth_src))
        if output.label == POP_LABEL:
            actions.append(parser.OFPActionPopVlan())
        elif output.label:
            actions.append(parser.OFPActionPushVlan())
            actions.append(parser.OFPActionSetField(vlan_vid=output.label & 0x1FFF))
            actions.append(parser.OFPActionSetField(vlan_pcp=output.label >> 13))
        if output.port == NEXT_TABLE:
            continue
        port = of.OFPP_IN_PORT if output.port == in_port else output.port
        actions.append(parser.OFPActionOutput(port, of.OFPCML_NO_BUFFER))
    return actions


def _with_mask(name, value):
    if "/" not in str(value):
        return value
    return (
        tuple(value.split("/"))
        if name.startswith("eth")
        else (value.split("/")[0], str(ip_network(value).netmask))
    )
