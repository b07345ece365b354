"""Rules, groups and meters in words, close to those of ovs-ofctl."""

from collections.abc import Iterable

from controller.switches.listing import Action, ListedGroup, ListedRule
from controller.switches.match_fields import in_words, value_in_words
from controller.tracing.forms import GroupReport, MeterReport, RuleReport
from controller.tracing.reading import Reading

PORT_NAMES = dict(
    enumerate(("IN_PORT", "TABLE", "NORMAL", "FLOOD", "ALL", "CONTROLLER", "LOCAL"), 0xFFFFFFF8)
)


def rule_report(reading: Reading, rule: ListedRule) -> RuleReport:
    does = rule.instructions
    steps = [
        _actions(does.applied),
        "clear_actions" * does.clears,
        does.written and f"write_actions({_actions(does.written)})",
        does.metadata and f"write_metadata:{value_in_words('metadata', does.metadata)}",
        does.next_table is not None and f"goto_table:{does.next_table}",
    ]
    return RuleReport(
        table=rule.table,
        priority=rule.priority,
        cookie=hex(rule.cookie),
        match=in_words(rule.match),
        actions=",".join(str(step) for step in steps if step) or "drop",
        packets=rule.packets,
        bytes=rule.octets,
        age_s=rule.age_s,
        idle_timeout_s=rule.idle_timeout_s,
        hard_timeout_s=rule.hard_timeout_s,
        owner=reading.owner_of(rule),
        meter=None if does.meter is None else _meter_report(reading, does.meter),
    )


def group_report(group: ListedGroup) -> GroupReport:
    buckets = [_actions(bucket.actions) or "drop" for bucket in group.buckets]
    return GroupReport(id=group.id, type=group.kind, buckets=buckets)


def naming(rule: RuleReport) -> str:
    return f"a rule of {rule.owner} (table {rule.table}, priority {rule.priority}, {rule.match})"


def _meter_report(reading: Reading, meter_id: int) -> MeterReport:
    meter, rate = reading.meters.get(meter_id), None
    if meter:
        rate = f"{meter.rate} packets/s" if meter.per_packet else f"{meter.rate / 1000:g} Mbit/s"
    return MeterReport(id=meter_id, rate=rate, dropped_packets=reading.dropped.get(meter_id, 0))


def _actions(actions: Iterable[Action]) -> str:
    return ",".join(map(_action, actions))


def _action(action: Action) -> str:
    kind, value, field = action
    if value is None:
        return kind
    if field:
        return f"{kind}:{value_in_words(field, value)}->{field}"
    return f"{kind}:{PORT_NAMES.get(int(value), value) if kind == 'output' else value}"
