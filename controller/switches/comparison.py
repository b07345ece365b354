"""Compares what a switch lists with what it should hold, and puts right what differs."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from controller.switches.capabilities import Feature
from controller.switches.channel import Phase
from controller.switches.cookies import GROUP_IDS, is_our_cookie
from controller.switches.counters import UNAVAILABLE
from controller.switches.entry import Entry
from controller.switches.listing import FlowList, Instructions, ListedGroup, ListedRule
from controller.switches.messages import DeleteFlow, DeleteGroup, MeterConfig
from controller.switches.rules import Output, by_number
from controller.switches.switch import Switch


@dataclass
class Differences:
    """Entries that are ``missing`` are still in the table. The rest have been put right."""

    missing: list[Entry] = field(default_factory=list)
    altered: list[Entry] = field(default_factory=list)
    altered_meters: list[int] = field(default_factory=list)


class Comparison:
    """Make one when the lists are asked for, so that later changes are not taken for differences.

    Unless it ``is_whole``, it is of table 0 alone.
    """

    def __init__(self, switch: Switch, *, is_whole: bool) -> None:
        self.is_whole = is_whole
        self.groups: list[ListedGroup] | None = None
        self.meters: list[MeterConfig] = []
        self._switch = switch
        entries = switch.table.entries
        has_more = switch.table.in_later_tables and not is_whole
        self._missing = {c for c, e in entries.items() if not e.treatment.table} if has_more else set(entries)
        self._altered: list[Entry] = []
        self._foreign: list[ListedRule] = []
        self._foreign_tables: set[int] = set()
        self._shared = switch.table.shared.as_they_are()
        self._buckets = {number: (e, e.treatment.outputs) for number, e in switch.table.groups.items()}
        self._meters = switch.table.meters.as_they_are()

    def take(self, part: FlowList, now: float) -> None:
        """Also note which entries were used, and delete our orphans. A long list may take several turns."""
        entries, channel = self._switch.table.entries, self._switch.channel
        self._missing.difference_update(part.cookies)
        listed = zip(part.cookies, self._signs_of_use(part), part.instructions, strict=True)
        for position, (cookie, packets, instructions) in enumerate(listed):
            if entry := entries.get(cookie):
                if packets != entry.packets or packets == UNAVAILABLE:
                    entry.packets, entry.used_at = packets, now
                if not entry.is_listed_as(instructions, _are_instructions_of):
                    self._altered.append(entry)
            elif is_our_cookie(cookie):
                channel.send(Phase.DELETE_FLOWS, DeleteFlow(cookie, instructions.table))
            elif instructions.table:
                self._foreign_tables.add(instructions.table)
            else:
                self._foreign.append(part.rule(position))

    def finish(self, *, has_flows: bool) -> Differences:
        """Call after ``take`` for each part of the list of flows, if the switch gave one."""
        table = self._switch.table
        found = Differences(altered_meters=table.meters.audit(self._meters, self.meters))
        self._compare_groups(found)
        if has_flows:
            table.foreign_rules, table.foreign = self._foreign, len(self._foreign)
            table.foreign_tables = self._foreign_tables if self.is_whole else table.foreign_tables
            found.altered += (entry for entry in self._altered if entry.cookie in table.entries)
            found.missing = [table.entries[c] for c in sorted(self._missing) if c in table.entries]
        for entry in dict.fromkeys(found.altered):
            table.rewrite(entry)
        return found

    def _compare_groups(self, found: Differences) -> None:
        """A missing group needs no search: the flow that used it went with it."""
        table = self._switch.table
        if self.groups is not None and (spoilt := table.shared.audit(self._shared, self.groups)):
            found.altered += (
                entry for entry in table.entries.values() if not spoilt.isdisjoint(entry.shared)
            )
        for group in self.groups or ():
            if (entry := self._switch.table.groups.get(group.id)) is None:
                if group.id in GROUP_IDS:
                    self._switch.channel.send(Phase.DELETE_GROUPS, DeleteGroup(group.id))
            elif self._buckets.get(group.id) == (entry, entry.treatment.outputs) and not (
                group.type is entry.treatment.group and _are_outputs_of(entry, group.outputs)
            ):
                found.altered.append(entry)

    def _signs_of_use(self, part: FlowList) -> Sequence[int]:
        """Without packet counts, bytes do. Without those too, a rule counts as busy until it times out."""
        if UNAVAILABLE not in part.packets:
            return part.packets
        self._switch.table.capabilities.note_missing(Feature.PACKET_COUNTERS, "its counters are all ones")
        return part.octets


def _are_instructions_of(entry: Entry, instructions: Instructions) -> bool:
    outputs = instructions.outputs
    if outputs is None or instructions.meter != (entry.meter.id if entry.meter else None):
        return False
    if entry.group_id is not None:
        return outputs == (entry.group_id,)
    if not entry.shared:
        return _are_outputs_of(entry, outputs)
    rule = entry.treatment
    return _by_number(outputs, rule.in_port) == tuple(
        group.id if group else output._replace(weight=0, others=())
        for output, group in zip(rule.outputs, entry.shared, strict=True)
    )


def _by_number(outputs: tuple[Output | int, ...], in_port: int | None) -> tuple[Output | int, ...]:
    return tuple(step if isinstance(step, int) else by_number((step,), in_port)[0] for step in outputs)


def _are_outputs_of(entry: Entry, outputs: tuple[Output | int, ...]) -> bool:
    rule = entry.treatment
    return outputs == rule.outputs or _by_number(outputs, rule.in_port) == rule.outputs
