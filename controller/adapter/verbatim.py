"""Reads any rule or group of a switch in full, for a trace."""

import struct
from collections.abc import Iterable
from typing import Any

from ryu.ofproto import ofproto_v1_3 as of
from ryu.ofproto import ofproto_v1_3_parser as parser

from controller.switches.verbatim import Action, Bucket, ListedGroup, ListedRule

_HEAD = struct.Struct("!HB9xH10xQQ10xH")  # Length, table, priority, cookie, packets, and the match's length.
_TYPE_AND_LENGTH = struct.Struct("!HH")
_MATCH_AT = 48
_ACTIONS = {
    number: name.removeprefix("OFPAT_").lower()
    for name, number in vars(of).items()
    if name.startswith("OFPAT_")
}
_ARGUMENTS = {"output": "port", "group": "group_id", "set_queue": "queue_id"}
_GROUPS = {
    of.OFPGT_ALL: "all",
    of.OFPGT_SELECT: "select",
    of.OFPGT_INDIRECT: "indirect",
    of.OFPGT_FF: "fast failover",
}


def listed_rule(message: bytes, at: int) -> ListedRule:
    """``at`` is where the rule starts in a reply with flow statistics."""
    length, table, priority, cookie, packets, match_length = _HEAD.unpack_from(message, at)
    try:
        match = dict(parser.OFPMatch.parser(message, at + _MATCH_AT).items())
    except Exception:  # Ryu's parsers raise all kinds.
        match = {"an unreadable field": 0}
    rule = ListedRule(table, priority, cookie, packets, match)
    instructions = message[at + _MATCH_AT + (match_length + 7 & ~7) : at + length]
    while len(instructions) >= _TYPE_AND_LENGTH.size:
        size = max(_TYPE_AND_LENGTH.size, _TYPE_AND_LENGTH.unpack_from(instructions)[1])
        rule, instructions = _with_instruction(rule, instructions[:size]), instructions[size:]
    return rule


def listed_group(packed: bytes) -> ListedGroup:
    """``packed`` is one group of a reply with their descriptions."""
    try:
        group = parser.OFPGroupDescStats.parser(packed, 0)
    except Exception:  # As above.
        return ListedGroup("all", (Bucket((Action("an unreadable bucket"),), 0, None, None),))
    buckets = (
        Bucket(
            _actions(bucket.actions),
            bucket.weight,
            None if bucket.watch_port == of.OFPP_ANY else bucket.watch_port,
            None if bucket.watch_group == of.OFPG_ANY else bucket.watch_group,
        )
        for bucket in group.buckets
    )
    return ListedGroup(_GROUPS.get(group.type, f"type {group.type}"), tuple(buckets))


def _with_instruction(rule: ListedRule, instruction: bytes) -> ListedRule:
    try:
        step = parser.OFPInstruction.parser(instruction, 0)
    except Exception:  # As above.
        return rule._replace(applied=(*rule.applied, Action("an unreadable instruction")))
    match step.type:
        case of.OFPIT_METER:
            return rule._replace(meter=step.meter_id)
        case of.OFPIT_APPLY_ACTIONS:
            return rule._replace(applied=rule.applied + _actions(step.actions))
        case of.OFPIT_CLEAR_ACTIONS:
            return rule._replace(clears=True)
        case of.OFPIT_WRITE_ACTIONS:
            return rule._replace(written=_actions(step.actions))
        case of.OFPIT_WRITE_METADATA:
            return rule._replace(metadata=(step.metadata, step.metadata_mask))
    return rule._replace(next_table=step.table_id)


def _actions(actions: Iterable[Any]) -> tuple[Action, ...]:
    return tuple(map(_action, actions))


def _action(action: Any) -> Action:
    kind = _ACTIONS.get(action.type, f"action {action.type}")
    if kind == "set_field":
        return Action(kind, action.value, action.key)
    if kind == "experimenter":
        return Action(f"the extension {type(action).__name__}")
    return Action(kind, getattr(action, _ARGUMENTS[kind]) if kind in _ARGUMENTS else None)
