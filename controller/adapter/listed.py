"""The rules, groups and meters that a switch lists, read from its bytes.

Ryu would take longer over them than over all else, so it reads only single fields. Most parts come again and
again, so the latest are kept.
"""

import struct
from collections.abc import Iterator
from functools import lru_cache
from typing import Any

from ryu.ofproto import ofproto_v1_3 as of
from ryu.ofproto import ofproto_v1_3_parser as parser

from controller.adapter.oxm import HAS_MASK
from controller.switches.listing import Action, Bucket, FlowList, Instructions, ListedGroup, ListedRule
from controller.switches.match_fields import Field
from controller.switches.messages import MeterConfig, MeterStat
from controller.switches.rules import Meter

_KEPT = 4096
_KEPT_OF_EACH_RESERVATION = 2**14  # Each has a meter of its own, and often a port.
_FLOW_STATS = struct.Struct("!HB21xQQQ2xH")  # Length, table, cookie, packets, bytes and the match's length.
# Age, priority, idle and hard timeout, cookie, packets, bytes and the match's length.
_RULE = struct.Struct("!4xI4xHHH6xQQQ2xH")
_MATCH_AT = 48
_GROUP = struct.Struct("!2xBxI")  # Type and id.
_BUCKET = struct.Struct("!2xHII4x")  # Weight, and the port and group that it watches.
_BUCKET_COUNT = struct.Struct("!8xQ")  # Bytes.
_STEP = struct.Struct("!H2xI")  # The type of an instruction or action, and its first argument.
_METER_STATS = struct.Struct("!IH18xQ8x")  # Id, length and the bytes that came in.
_BAND_STATS = struct.Struct("!QQ")
_METER_CONFIG = struct.Struct("!2xHI")  # Flags and id.
_BAND = struct.Struct("!H2xII4x")  # Type, rate and burst.
_METADATA = struct.Struct("!8xQQ")
_ACTIONS = {
    number: name.removeprefix("OFPAT_").lower()
    for name, number in vars(of).items()
    if name.startswith("OFPAT_")
}
_UNREADABLE_INSTRUCTION = Action("an unreadable instruction")
_GROUPS = {
    of.OFPGT_ALL: "all",
    of.OFPGT_SELECT: "select",
    of.OFPGT_INDIRECT: "indirect",
    of.OFPGT_FF: "fast failover",
}


def read_flows(message: bytes, at: int) -> FlowList:
    cookies, counts, sizes, instructions, offsets = [], [], [], [], []
    end, unpack = len(message), _FLOW_STATS.unpack_from
    while at < end:
        length, table, cookie, packets, octets, match_length = unpack(message, at)
        if length < of.OFP_FLOW_STATS_SIZE:
            raise ValueError(f"a flow entry is {length} bytes long")
        cookies.append(cookie)
        counts.append(packets)
        sizes.append(octets)
        instructions.append(
            _instructions(message[at + _MATCH_AT + (match_length + 7 & ~7) : at + length], table)
        )
        offsets.append(at)
        at += length
    return FlowList(
        cookies, counts, sizes, instructions, lambda n: _rule(message, offsets[n], instructions[n])
    )


def read_groups(message: bytes, at: int) -> list[ListedGroup]:
    return list(map(_group, _records(message[at:], length_at=0)))


def read_bucket_counts(message: bytes, at: int) -> list[tuple[int, list[int]]]:
    """Return each group's id, and the bytes that each of its buckets has taken."""
    return [
        (
            int.from_bytes(group[4:8]),
            [n for (n,) in _BUCKET_COUNT.iter_unpack(group[of.OFP_GROUP_STATS_SIZE :])],
        )
        for group in _records(message[at:], length_at=0)
    ]


def read_meters(message: bytes, at: int) -> list[MeterConfig]:
    return list(map(_meter, _records(message[at:], length_at=0)))


def read_meter_drops(message: bytes, at: int) -> list[MeterStat]:
    stats = []
    for packed in _records(message[at:], length_at=4):
        meter_id, _, octets_in = _METER_STATS.unpack_from(packed)
        packets = octets = 0
        for of_band in _BAND_STATS.iter_unpack(packed[_METER_STATS.size :]):
            packets, octets = packets + of_band[0], octets + of_band[1]
        stats.append(MeterStat(meter_id, packets, octets, octets_in))
    return stats


def _meter(packed: bytes) -> MeterConfig:
    flags, meter_id = _METER_CONFIG.unpack_from(packed)
    if len(packed) == _METER_CONFIG.size + _BAND.size:
        kind, rate, burst = _BAND.unpack_from(packed, _METER_CONFIG.size)
        if kind == of.OFPMBT_DROP:
            return MeterConfig(meter_id, Meter(meter_id, rate, burst, bool(flags & of.OFPMF_PKTPS)))
    return MeterConfig(meter_id, None)


def _rule(message: bytes, at: int, instructions: Instructions) -> ListedRule:
    age_s, priority, idle_s, hard_s, cookie, packets, octets, match_length = _RULE.unpack_from(message, at)
    match = _match(message[at + _MATCH_AT : at + _MATCH_AT + match_length])
    fields = priority, cookie, packets, idle_s, match, instructions, octets, hard_s, age_s
    return tuple.__new__(ListedRule, fields)


@lru_cache(_KEPT)
def _match(packed: bytes) -> tuple[Field, ...]:
    try:
        return tuple(map(_field, _split(packed)))
    except Exception:  # Ryu's parsers raise all kinds.
        return (("an unreadable field", 0),)


def _split(packed: bytes) -> list[bytes]:
    """The match and each of its fields start with four bytes, and a field's last has its length."""
    fields, at, end = [], 4, len(packed)
    while at < end:
        fields.append(packed[at : (at := at + 4 + packed[at + 3])])
    return fields


@lru_cache(_KEPT_OF_EACH_RESERVATION)
def _field(packed: bytes) -> tuple[str, Any]:
    name, value = of.oxm_to_user(*of.oxm_parse(packed, 0)[:3])
    return name, value


def _records(packed: bytes, *, length_at: int) -> Iterator[bytes]:
    """Groups and buckets start with their length. Instructions and actions have their type before it."""
    at = 0
    while at < len(packed):
        length = int.from_bytes(packed[at + length_at : at + length_at + 2])
        if not _STEP.size <= length <= len(packed) - at:
            raise ValueError(f"a part of a list says that it is {length} bytes long")
        yield packed[at : (at := at + length)]


@lru_cache(_KEPT)
def _group(packed: bytes) -> ListedGroup:
    kind, group_id = _GROUP.unpack_from(packed)
    buckets = tuple(map(_bucket, _records(packed[_GROUP.size :], length_at=0)))
    return ListedGroup(group_id, _GROUPS.get(kind, f"type {kind}"), buckets)


@lru_cache(_KEPT)
def _bucket(packed: bytes) -> Bucket:
    weight, port, group = _BUCKET.unpack_from(packed)
    try:
        actions = _actions(packed[_BUCKET.size :])
    except Exception:  # As above.
        actions = (Action("an unreadable bucket"),)
    return Bucket(
        actions, weight, None if port == of.OFPP_ANY else port, None if group == of.OFPG_ANY else group
    )


@lru_cache(_KEPT_OF_EACH_RESERVATION)
def _instructions(packed: bytes, table: int) -> Instructions:
    found = Instructions(table)
    try:
        for step in _records(packed, length_at=2):
            kind, value = _STEP.unpack_from(step)
            match kind:
                case of.OFPIT_APPLY_ACTIONS:
                    found.applied += _actions(step[_STEP.size :])
                case of.OFPIT_GOTO_TABLE:
                    found.next_table = step[4]
                case of.OFPIT_METER:
                    found.meter = value
                case of.OFPIT_CLEAR_ACTIONS:
                    found.clears = True
                case of.OFPIT_WRITE_ACTIONS:
                    found.written = _actions(step[_STEP.size :])
                case of.OFPIT_WRITE_METADATA:
                    found.metadata = _METADATA.unpack(step)
                case _:
                    found.applied += (_UNREADABLE_INSTRUCTION,)
    except Exception:  # As above.
        found.applied += (_UNREADABLE_INSTRUCTION,)
    return found


def _actions(packed: bytes) -> tuple[Action, ...]:
    return tuple(map(_action, _records(packed, length_at=2)))


@lru_cache(_KEPT)
def _action(packed: bytes) -> Action:
    number, argument = _STEP.unpack_from(packed)
    kind = _ACTIONS[number]
    if kind == "set_field" and not argument & HAS_MASK:
        name, value = _field(packed[4 : 8 + packed[7]])
        return Action(kind, value, name)
    if kind == "experimenter":
        return Action(f"the extension {type(parser.OFPAction.parser(packed, 0)).__name__}")
    return Action(kind, argument if kind in ("output", "group", "set_queue") else None)
