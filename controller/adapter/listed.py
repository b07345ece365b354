"""The rules, groups and meters that a switch lists, in the core's terms."""

import struct
from collections.abc import Iterator
from functools import lru_cache, partial
from ipaddress import ip_address
from typing import Any

from ryu.ofproto import ofproto_v1_3 as of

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
_GROUP = struct.Struct("!2xBxI")  # Type and id.
_GROUP_KINDS = {number: kind for kind, number in GROUP_TYPES.items()}
_STEP = struct.Struct("!H2xI")  # The type of an instruction or action, and its first argument.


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


def read_groups(message: bytes, at: int) -> list[GroupStat]:
    """With standing routes a switch has many, and Ryu would take longer over them than over all else."""
    groups = []
    for packed in _records(message[at:], length_at=0):
        number, group_id = _GROUP.unpack_from(packed)
        buckets = [*map(_bucket, _records(packed[_GROUP.size :], length_at=0))]
        outputs = tuple(filter(None, buckets))
        kind, outputs = (_GROUP_KINDS.get(number), outputs) if len(outputs) == len(buckets) else (None, ())
        groups.append(GroupStat(group_id, kind, outputs, partial(listed_group, packed)))
    return groups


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
    return Rule(dpid, priority, *found, (), idle_timeout_s=idle_timeout_s, table=table)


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


def _records(packed: bytes, *, length_at: int) -> Iterator[bytes]:
    """Groups and buckets start with their length. Instructions and actions have their type before it."""
    at = 0
    while at < len(packed):
        length = int.from_bytes(packed[at + length_at : at + length_at + 2])
        if not _STEP.size <= length <= len(packed) - at:
            raise ValueError(f"a part of a list says that it is {length} bytes long")
        yield packed[at : (at := at + length)]


@lru_cache(4096)
def _bucket(packed: bytes) -> Output | None:
    match _outputs(packed[of.OFP_BUCKET_SIZE :]):
        case (Output() as output,):
            return output._replace(weight=int.from_bytes(packed[2:4]))
    return None


@lru_cache(4096)
def _actions(instructions: bytes, table: int) -> Actions | None:
    actions, meter_id, goes_on = b"", None, False
    try:
        for step in _records(instructions, length_at=2):
            kind, value = _STEP.unpack_from(step)
            if kind == of.OFPIT_METER:
                meter_id = value
            elif kind == of.OFPIT_APPLY_ACTIONS:
                actions = step[_STEP.size :]
            elif kind == of.OFPIT_GOTO_TABLE and step[4] == table + 1:
                goes_on = True
            else:
                return None
        if len(actions) == _STEP.size:
            kind, value = _STEP.unpack(actions)
            if kind == of.OFPAT_GROUP and value not in SHARED_GROUP_IDS:
                return Actions((), value, meter_id)
        outputs = _outputs(actions)
    except ValueError:  # What cannot be read is no rule of ours.
        return None
    return None if outputs is None else Actions(outputs + ONWARD * goes_on, None, meter_id)


def _outputs(actions: bytes) -> tuple[Output | int, ...] | None:
    outputs: list[Output | int] = []
    rewritten: dict[int, str | None] = {of.OXM_OF_ETH_DST: None, of.OXM_OF_ETH_SRC: None}
    for action in _records(actions, length_at=2):
        kind, value = _STEP.unpack_from(action)
        if kind == of.OFPAT_SET_FIELD and value in rewritten:
            rewritten[value] = action[_STEP.size : _STEP.size + 6].hex(":")
        elif kind == of.OFPAT_OUTPUT:
            outputs.append(Output(value, rewritten[of.OXM_OF_ETH_DST], rewritten[of.OXM_OF_ETH_SRC]))
        elif kind == of.OFPAT_GROUP and value in SHARED_GROUP_IDS:
            outputs.append(value)
        else:
            return None
    return tuple(outputs)
