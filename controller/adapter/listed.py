"""The rules, groups and meters that a switch lists, in the core's terms."""

import struct
from functools import lru_cache
from typing import Any

from ryu.ofproto import ofproto_v1_3 as of
from ryu.ofproto import ofproto_v1_3_parser as parser

from controller.adapter.encode import GROUP_TYPES
from controller.adapter.oxm import match_fields
from controller.switches.messages import Actions, FlowList, GroupStat, MeterConfig
from controller.switches.rules import Match, Meter, Output, Rule

_FLOW_STATS = struct.Struct("!H22xQQQ2xH")  # Length, cookie, packets, bytes and the length of the match.
_MATCH_AT = 48
_PRIORITY_AND_TIMEOUT = struct.Struct("!12xHH")


def read_flows(dpid: int, message: bytes, at: int) -> FlowList:
    """Rules share instructions, so each list of those is parsed once. A match is parsed only on demand."""
    cookies, counts, sizes, actions, offsets = [], [], [], [], []
    end, unpack = len(message), _FLOW_STATS.unpack_from
    while at < end:
        length, cookie, packets, octets, match_length = unpack(message, at)
        if length < of.OFP_FLOW_STATS_SIZE:
            raise ValueError(f"a flow entry is {length} bytes long")
        cookies.append(cookie)
        counts.append(packets)
        sizes.append(octets)
        actions.append(_actions(message[at + _MATCH_AT + (match_length + 7 & ~7) : at + length]))
        offsets.append(at)
        at += length
    return FlowList(cookies, counts, sizes, actions, lambda entry: _rule(dpid, message, offsets[entry]))


def group_stat(group: Any) -> GroupStat:
    kind = next((kind for kind, number in GROUP_TYPES.items() if number == group.type), None)
    buckets = [(bucket.weight, _outputs(bucket.actions)) for bucket in group.buckets]
    if any(outputs is None or len(outputs) != 1 for _, outputs in buckets):
        return GroupStat(group.group_id, None, ())
    outputs = (output._replace(weight=weight) for weight, outputs in buckets for output in outputs or ())
    return GroupStat(group.group_id, kind, tuple(outputs))


def meter_config(meter: Any) -> MeterConfig:
    if [band.type for band in meter.bands] != [of.OFPMBT_DROP]:
        return MeterConfig(meter.meter_id, None)
    band, per_packet = meter.bands[0], bool(meter.flags & of.OFPMF_PKTPS)
    return MeterConfig(meter.meter_id, Meter(meter.meter_id, band.rate, band.burst_size, per_packet))


def meter_drops(meter: Any) -> tuple[int, int, int]:
    bands = meter.band_stats
    return meter.meter_id, sum(b.packet_band_count for b in bands), sum(b.byte_band_count for b in bands)


def _rule(dpid: int, message: bytes, at: int) -> Rule | None:
    try:
        fields = dict(parser.OFPMatch.parser(message, at + _MATCH_AT).items())
    except Exception:  # Ryu's parsers raise all kinds, and what they cannot read is no rule of ours.
        return None
    in_port = fields.pop("in_port", None)
    names = match_fields(fields.get("eth_type"), fields.get("ip_proto"))
    match = Match(*(fields.pop(name, None) for name in names))
    if fields or any(isinstance(value, tuple) for value in match):  # A tuple is a value with a mask.
        return None
    priority, idle_timeout_s = _PRIORITY_AND_TIMEOUT.unpack_from(message, at)
    return Rule(dpid, priority, in_port, match, (), idle_timeout_s=idle_timeout_s)


@lru_cache(4096)
def _actions(instructions: bytes) -> Actions | None:
    actions, meter_id, at = [], None, 0
    while at < len(instructions):
        try:
            step = parser.OFPInstruction.parser(instructions, at)
        except Exception:  # As above.
            return None
        if step.type == of.OFPIT_METER:
            meter_id = step.meter_id
        elif step.type == of.OFPIT_APPLY_ACTIONS:
            actions = step.actions
        else:
            return None
        at += max(1, step.len)
    if [action.type for action in actions] == [of.OFPAT_GROUP]:
        return Actions((), actions[0].group_id, meter_id)
    outputs = _outputs(actions)
    return None if outputs is None else Actions(outputs, None, meter_id)


def _outputs(actions: list[Any]) -> tuple[Output, ...] | None:
    outputs, rewritten = [], {}
    for action in actions:
        if action.type == of.OFPAT_SET_FIELD and action.key in ("eth_dst", "eth_src"):
            rewritten[action.key] = action.value
        elif action.type == of.OFPAT_OUTPUT:
            outputs.append(Output(action.port, rewritten.get("eth_dst"), rewritten.get("eth_src")))
        else:
            return None
    return tuple(outputs)
