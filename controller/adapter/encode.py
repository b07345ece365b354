"""The core's messages as OpenFlow 1.3 bytes."""

from typing import Any

from ryu.ofproto import ofproto_protocol
from ryu.ofproto import ofproto_v1_3 as of
from ryu.ofproto import ofproto_v1_3_parser as parser

from controller.frames import ETH_IPV6, IP_SCTP, IP_TCP, IP_UDP
from controller.messages import AddFlow, DeleteFlow, DeleteGroup, Message, PacketOut, Query, SetGroup
from controller.rules import GroupType, Match, Output

_PROTOCOL = ofproto_protocol.ProtocolDesc(of.OFP_VERSION)
_TRANSPORTS: dict[int | None, str] = {IP_TCP: "tcp", IP_UDP: "udp", IP_SCTP: "sctp"}
_ALL_BITS = 2**64 - 1
GROUP_TYPES = {GroupType.ALL: of.OFPGT_ALL}
_QUERIES = {
    Query.BARRIER: lambda: parser.OFPBarrierRequest(_PROTOCOL),
    Query.ECHO: lambda: parser.OFPEchoRequest(_PROTOCOL),
    Query.TABLE_SIZE: lambda: parser.OFPTableFeaturesStatsRequest(_PROTOCOL, 0, []),
    Query.GROUP_LIMIT: lambda: parser.OFPGroupFeaturesStatsRequest(_PROTOCOL),
    Query.FLOWS: lambda: parser.OFPFlowStatsRequest(_PROTOCOL, table_id=0),
    Query.GROUPS: lambda: parser.OFPGroupDescStatsRequest(_PROTOCOL),
}


def encode(xid: int, message: Message) -> bytes:
    built = _build(message)
    built.set_xid(xid)
    built.serialize()
    return bytes(built.buf)


def _build(message: Message) -> Any:
    match message:
        case AddFlow(rule, cookie, group_id):
            actions = _actions(rule.outputs) if group_id is None else [parser.OFPActionGroup(group_id)]
            return parser.OFPFlowMod(
                _PROTOCOL,
                cookie=cookie,
                idle_timeout=rule.idle_timeout_s,
                priority=rule.priority,
                flags=of.OFPFF_SEND_FLOW_REM,
                match=_match(rule.match),
                instructions=[parser.OFPInstructionActions(of.OFPIT_APPLY_ACTIONS, actions)]
                if actions
                else [],
            )
        case DeleteFlow(cookie):
            return parser.OFPFlowMod(
                _PROTOCOL,
                cookie,
                _ALL_BITS,
                command=of.OFPFC_DELETE,
                out_port=of.OFPP_ANY,
                out_group=of.OFPG_ANY,
            )
        case SetGroup(group_id, rule, exists):
            assert rule.group is not None
            buckets = [parser.OFPBucket(actions=_actions((output,))) for output in rule.outputs]
            command = of.OFPGC_MODIFY if exists else of.OFPGC_ADD
            return parser.OFPGroupMod(_PROTOCOL, command, GROUP_TYPES[rule.group], group_id, buckets)
        case DeleteGroup(group_id):
            return parser.OFPGroupMod(_PROTOCOL, of.OFPGC_DELETE, group_id=group_id)
        case PacketOut(outputs, data):
            return parser.OFPPacketOut(
                _PROTOCOL, of.OFP_NO_BUFFER, of.OFPP_CONTROLLER, _actions(outputs), data
            )
        case Query():
            return _QUERIES[message]()


def _match(match: Match) -> Any:
    ip, transport = "ipv6" if match.eth_type == ETH_IPV6 else "ipv4", _TRANSPORTS.get(match.ip_proto)
    names = (
        "in_port",
        "eth_type",
        "eth_dst",
        f"{ip}_src",
        f"{ip}_dst",
        "ip_proto",
        f"{transport}_src",
        f"{transport}_dst",
    )
    return parser.OFPMatch(
        **{name: value for name, value in zip(names, match, strict=True) if value is not None}
    )


def _actions(outputs: tuple[Output, ...]) -> list[Any]:
    actions = []
    for output in outputs:
        if output.eth_dst is not None:
            actions.append(parser.OFPActionSetField(eth_dst=output.eth_dst))
        actions.append(parser.OFPActionOutput(output.port, of.OFPCML_NO_BUFFER))
    return actions
