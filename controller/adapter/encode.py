"""The core's messages as OpenFlow 1.3 bytes."""

from typing import Any

from ryu.ofproto import ofproto_protocol
from ryu.ofproto import ofproto_v1_3 as of
from ryu.ofproto import ofproto_v1_3_parser as parser

from controller.frames import ETH_IPV6, IP_SCTP, IP_TCP, IP_UDP
from controller.messages import (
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
)
from controller.rules import GroupType, Output

GROUP_TYPES = {
    GroupType.ALL: of.OFPGT_ALL,
    GroupType.SELECT: of.OFPGT_SELECT,
    GroupType.FAST_FAILOVER: of.OFPGT_FF,
}

_PROTOCOL = ofproto_protocol.ProtocolDesc(of.OFP_VERSION)
_TRANSPORTS: dict[int | None, str] = {IP_TCP: "tcp", IP_UDP: "udp", IP_SCTP: "sctp"}
_ALL_BITS = 2**64 - 1
_QUERIES = {
    Query.BARRIER: lambda: parser.OFPBarrierRequest(_PROTOCOL),
    Query.ECHO: lambda: parser.OFPEchoRequest(_PROTOCOL),
    Query.TABLE_SIZE: lambda: parser.OFPTableFeaturesStatsRequest(_PROTOCOL, 0, []),
    Query.GROUP_LIMIT: lambda: parser.OFPGroupFeaturesStatsRequest(_PROTOCOL),
    Query.METER_LIMIT: lambda: parser.OFPMeterFeaturesStatsRequest(_PROTOCOL),
    Query.FLOWS: lambda: parser.OFPFlowStatsRequest(_PROTOCOL, table_id=0),
    Query.GROUPS: lambda: parser.OFPGroupDescStatsRequest(_PROTOCOL),
    Query.METERS: lambda: parser.OFPMeterConfigStatsRequest(_PROTOCOL),
    Query.PORTS: lambda: parser.OFPPortStatsRequest(_PROTOCOL),
}


def encode(xid: int, message: Message) -> bytes:
    built = _build(message)
    built.set_xid(xid)
    built.serialize()
    return bytes(built.buf)


def match_fields(eth_type: int | None, ip_proto: int | None) -> tuple[str, ...]:
    """Return Ryu's name for each field of a Match, in order."""
    ip, transport = "ipv6" if eth_type == ETH_IPV6 else "ipv4", _TRANSPORTS.get(ip_proto)
    addresses, ports = (f"{ip}_src", f"{ip}_dst"), (f"{transport}_src", f"{transport}_dst")
    return "in_port", "eth_type", "eth_dst", *addresses, "ip_proto", *ports, "eth_src"


def _build(message: Message) -> Any:
    match message:
        case AddFlow():
            return _flow_mod(message)
        case DeleteFlow(cookie):
            return parser.OFPFlowMod(
                _PROTOCOL,
                cookie,
                _ALL_BITS,
                command=of.OFPFC_DELETE,
                out_port=of.OFPP_ANY,
                out_group=of.OFPG_ANY,
            )
        case SetGroup():
            return _group_mod(message)
        case DeleteGroup(group_id):
            return parser.OFPGroupMod(_PROTOCOL, of.OFPGC_DELETE, group_id=group_id)
        case SetMeter(meter_id, meter, exists):
            flags = of.OFPMF_BURST | (of.OFPMF_PKTPS if meter.per_packet else of.OFPMF_KBPS)
            bands = [parser.OFPMeterBandDrop(meter.rate, meter.burst)]
            return parser.OFPMeterMod(
                _PROTOCOL, of.OFPMC_MODIFY if exists else of.OFPMC_ADD, flags, meter_id, bands
            )
        case DeleteMeter(meter_id):
            return parser.OFPMeterMod(_PROTOCOL, of.OFPMC_DELETE, 0, meter_id)
        case SetPort(number, mac, enabled):
            return parser.OFPPortMod(
                _PROTOCOL, number, mac, 0 if enabled else of.OFPPC_PORT_DOWN, of.OFPPC_PORT_DOWN
            )
        case PacketOut(outputs, data):
            return parser.OFPPacketOut(
                _PROTOCOL, of.OFP_NO_BUFFER, of.OFPP_CONTROLLER, _actions(outputs, None), data
            )
        case Query():
            return _QUERIES[message]()


def _flow_mod(message: AddFlow) -> Any:
    rule, match = message.rule, message.rule.match
    if message.group_id is None:
        actions = _actions(rule.outputs, match.in_port)
    else:
        actions = [parser.OFPActionGroup(message.group_id)]
    instructions = [] if message.meter_id is None else [parser.OFPInstructionMeter(message.meter_id)]
    instructions += [parser.OFPInstructionActions(of.OFPIT_APPLY_ACTIONS, actions)] if actions else []
    fields = zip(match_fields(match.eth_type, match.ip_proto), match, strict=True)
    return parser.OFPFlowMod(
        _PROTOCOL,
        cookie=message.cookie,
        idle_timeout=rule.idle_timeout_s,
        priority=rule.priority,
        flags=of.OFPFF_SEND_FLOW_REM,
        match=parser.OFPMatch(**{name: value for name, value in fields if value is not None}),
        instructions=instructions,
    )


def _group_mod(message: SetGroup) -> Any:
    rule = message.rule
    assert rule.group is not None
    buckets = [
        parser.OFPBucket(
            weight=output.weight,
            watch_port=output.port if rule.group is GroupType.FAST_FAILOVER else of.OFPP_ANY,
            actions=_actions((output,), rule.match.in_port),
        )
        for output in rule.outputs
    ]
    command = of.OFPGC_MODIFY if message.exists else of.OFPGC_ADD
    return parser.OFPGroupMod(_PROTOCOL, command, GROUP_TYPES[rule.group], message.group_id, buckets)


def _actions(outputs: tuple[Output, ...], in_port: int | None) -> list[Any]:
    """A switch silently drops what is sent out of its input port by number."""
    actions = []
    for output in outputs:
        if output.eth_dst is not None:
            actions.append(parser.OFPActionSetField(eth_dst=output.eth_dst))
        if output.eth_src is not None:
            actions.append(parser.OFPActionSetField(eth_src=output.eth_src))
        port = of.OFPP_IN_PORT if output.port == in_port else output.port
        actions.append(parser.OFPActionOutput(port, of.OFPCML_NO_BUFFER))
    return actions
