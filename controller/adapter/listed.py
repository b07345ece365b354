"""The rules, groups and meters that a switch lists, in the core's terms."""

import struct
from collections.abc import Iterator
from functools import lru_cache, partial
from ipaddress import ip_address
from typing import Any

from ryu.ofproto import ofproto_v1_3 as of
from ryu.ofproto import ofproto_v1_3_parser as parser

from controller.adapter.encode import GROUP_TYPES
from controller.adapter.oxm import match_fields
from controller.adapter.verbatim import listed_group, listed_rule
from controller.switches.cookies import SHARED_GROUP_IDS
from controller.switches.messages import Actions, FlowList, GroupStat, MeterConfig, MeterStat
from controller.switches.rules import ONWARD, Match, Meter, Output, Rule

_FLOW_STATS = struct.Struct(
    "!HB21xQQQ2xH"
)  # Length, table, cookie, packets, bytes and the length of the match.
_MATCH_AT = 48
_PLACE_AND_TIMEOUT = struct.Struct("!2xB9xHH")


def read_flows(dpid: int, message: bytes, at: int) -> FlowList:
    """Rules share instructions, so each list of those is parsed once. A match is parsed only on demand."""
    cookies, counts, sizes, actions, tables, offsets = [], [], [], [], [], []
    end, unpack = len(message), _FLOW_STATS.unpack_from
    while at < end:
        length, table, cookie, packets, octets, match_length = unpack(message, at)
        if length < of.OFP_FLOW_STATS_SIZE:
            raise ValueError(f"a flow entry is {length} bytes long")
        cookies.append(cookie)
        counts.append(packets)
        sizes.append(octets)
        actions.append(_actions(message[at + _MATCH_AT + (match_length + 7 & ~7) : at + length], table))
        tables.append(table)
        offsets.append(at)
        at += length
    return FlowList(
        cookies,
        counts,
        sizes,
        actions,
        tables,
        lambda entry: _rule(dpid, message, offsets[entry]),
        lambda entry: listed_rule(message, offsets[entry]),
    )


def group_stat(group: Any) -> GroupStat:
    kind = next((kind for kind, number in GROUP_TYPES.items() if number == group.type), None)
    outputs = []
    for bucket in group.buckets:
        match _outputs(bucket.actions):
            case (Output() as output,):
                outputs.append(output._replace(weight=bucket.weight))
            case _:
                return GroupStat(group.group_id, None, (), partial(listed_group, group))
    return GroupStat(group.group_id, kind, tuple(outputs), partial(listed_group, group))


def meter_config(meter: Any) -> MeterConfig:
    if [band.type for band in meter.bands] != [of.OFPMBT_DROP]:
        return MeterConfig(meter.meter_id, None)
    band, per_packet = meter.bands[0], bool(meter.flags & of.OFPMF_PKTPS)
    return MeterConfig(meter.meter_id, Meter(meter.meter_id, band.rate, band.burst_size, per_packet))


def meter_drops(meter: Any) -> MeterStat:
    bands = meter.band_stats
    packets, octets = sum(b.packet_band_count for b in bands), sum(b.byte_band_count for b in bands)
    return MeterStat(meter.meter_id, packets, octets, meter.byte_in_count)


def _rule(dpid: int, message: bytes, at: int) -> Rule | None:
    match_length = _FLOW_STATS.unpack_from(message, at)[-1]
    if (found := _match(message[at + _MATCH_AT : at + _MATCH_AT + match_length])) is None:
        return None
    table, priority, idle_timeout_s = _PLACE_AND_TIMEOUT.unpack_from(message, at)
    return Rule(dpid, table << 16 | priority, *found, (), idle_timeout_s=idle_timeout_s)


@lru_cache(4096)
def _match(packed: bytes) -> tuple[int | None, Match] | None:
    """Return the input port, and the rest. Switches have most of their matches in common."""
    try:
        fields = dict(map(_field, _split(packed)))
    except Exception:  # Ryu's parsers raise all kinds, and what they cannot read is no rule of ours.
        return None
    in_port = fields.pop("in_port", None)
    names = match_fields(fields.get("eth_type"), fields.get("ip_proto"))
    values = [_with_mask(name, fields.pop(name, None)) for name in names]
    return None if fields or any(isinstance(value, tuple) for value in values) else (in_port, Match(*values))


def _split(packed: bytes) -> Iterator[bytes]:
    """The match and each of its fields start with four bytes, and a field's last has its length."""
    at = 4
    while at < len(packed):
        yield packed[at : (at := at + 4 + packed[at + 3])]


@lru_cache(4096)
def _field(packed: bytes) -> tuple[str, Any]:
    name, value = of.oxm_to_user(*of.oxm_parse(packed, 0)[:3])
    return name, value


def _with_mask(name: str, value: Any) -> Any:
    """Ryu gives a value with a mask as a tuple. One whose mask is not of our kind stays so."""
    if not (isinstance(value, tuple) and isinstance(value[1], str)):
        return value
    if name.startswith("eth"):
        return "/".join(value)
    bits = f"{int(ip_address(value[1])):0{ip_address(value[1]).max_prefixlen}b}"
    return value if "01" in bits else f"{value[0]}/{bits.count('1')}"


@lru_cache(4096)
def _actions(instructions: bytes, table: int) -> Actions | None:
    actions, meter_id, goes_on, at = [], None, False, 0
    while at < len(instructions):
        try:
            step = parser.OFPInstruction.parser(instructions, at)
        except Exception:  # As above.
            return None
        if step.type == of.OFPIT_METER:
            meter_id = step.meter_id
        elif step.type == of.OFPIT_APPLY_ACTIONS:
            actions = step.actions
        elif step.type == of.OFPIT_GOTO_TABLE and step.table_id == table + 1:
            goes_on = True
        else:
            return None
        at += max(1, step.len)
    if [action.type for action in actions] == [of.OFPAT_GROUP] and actions[
        0
    ].group_id not in SHARED_GROUP_IDS:
        return Actions((), actions[0].group_id, meter_id)
    outputs = _outputs(actions)
    return None if outputs is None else Actions(outputs + ONWARD * goes_on, None, meter_id)


def _outputs(actions: list[Any]) -> tuple[Output | int, ...] | None:
    outputs: list[Output | int] = []
    rewritten = {}
    for action in actions:
        if action.type == of.OFPAT_SET_FIELD and action.key in ("eth_dst", "eth_src"):
            rewritten[action.key] = action.value
        elif action.type == of.OFPAT_OUTPUT:
            outputs.append(Output(action.port, rewritten.get("eth_dst"), rewritten.get("eth_src")))
        elif action.type == of.OFPAT_GROUP and action.group_id in SHARED_GROUP_IDS:
            outputs.append(action.group_id)
        else:
            return None
    return tuple(outputs)
