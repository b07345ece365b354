"""What one switch holds, or will once it has read the messages that were sent to it."""

from collections import defaultdict, deque
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import cast

from controller.journal import Journal
from controller.switches.capabilities import Capabilities, Feature
from controller.switches.channel import Channel, Phase
from controller.switches.cookies import (
    COUNTED,
    GROUP_IDS,
    SHARED_GROUP_IDS,
    Cookies,
    is_our_cookie,
)
from controller.switches.counters import Count
from controller.switches.entry import Entry
from controller.switches.listing import FlowList, ListedGroup, ListedRule
from controller.switches.messages import (
    AddFlow,
    DeleteFlow,
    DeleteGroup,
    FlowRemoved,
    Message,
    MeterConfig,
    Refused,
    SetGroup,
)
from controller.switches.meters import HeldMeter, Meters
from controller.switches.owner import STALE, Owner
from controller.switches.rules import ROUTE_PRIORITIES, GroupType, Match, Output, Rule, Slot, by_number
from controller.switches.shared_groups import SharedGroup, SharedGroups
from controller.switches.table_room import TableRoom

_ADD_FLOWS = Phase.ADD_FLOWS  # Looking up an enum's member is slow.


# Told of an entry that the switch refused and that is out of the table again: why, or None to try once more.
OnRefusal = Callable[[Entry, str | None], None]


class Table:
    """``size`` and ``group_limit`` are ``None`` where there is no limit. ``foreign`` counts others' rules.

    Those, ``foreign_rules`` and ``used`` are for table 0. ``later_sizes`` has the sizes of the tables that
    follow it, and ``foreign_tables`` those in which others have rules. With ``has_unread_tables``, only
    table 0 is known.
    """

    def __init__(
        self,
        dpid: int,
        node: str,
        channel: Channel,
        cookies: Cookies,
        journal: Journal,
        on_refusal: OnRefusal,
    ) -> None:
        self.size: int | None = None
        self.later_sizes: dict[int, int] = {}
        self.foreign_tables: set[int] = set()
        self.in_later_tables = 0
        self.has_unread_tables = False
        self.group_limit: int | None = None
        self.on_resize: Callable[[], None] = lambda: None
        self.on_last_count: Callable[[Entry, int], object] = lambda entry, octets: None
        self.capabilities = Capabilities(node, channel, journal)
        self.may_overflow = False
        self.errors = 0
        self.table_full_errors = 0
        self.foreign_rules: Sequence[ListedRule] = ()
        self.foreign = 0
        self.entries: dict[int, Entry] = {}  # By cookie.
        self.stale_rules: dict[Slot, Entry] = {}
        self.counted: dict[int, Entry] = {}  # Those whose owners have counters.
        self.groups: dict[int, Entry] = {}  # By the id of their group.
        self.meters = Meters(channel, self.capabilities)
        self.shared = SharedGroups(channel, self.capabilities)
        self._room = TableRoom()
        # By table, priority and input port, and then by match.
        self._slots: defaultdict[tuple[int, int, int | None], dict[Match, Entry]] = defaultdict(dict)
        self._leaving: dict[
            int, Entry
        ] = {}  # Counted and ingress ones that the switch has yet to report as removed.
        self._kept_groups: list[SharedGroup] = []
        self._kept_meters: list[HeldMeter | None] = []
        self._dpid = dpid
        self._node = node
        self._journal = journal
        self._channel = channel
        self._cookies = cookies
        self._on_refusal = on_refusal
        self._last_cookie = cookies.after(0)  # An earlier connection of this switch may have had it.
        self._last_group_id = GROUP_IDS[0] - 1
        channel.on_other_refusal = self._flow_refused

    @property
    def used(self) -> int:
        return len(self.entries) - self.in_later_tables + self.foreign

    @property
    def groups_work(self) -> bool:
        return self.capabilities.has(Feature.ALL_GROUPS)

    def has_room(self, count: int) -> bool:
        return (
            self.size is None
            or self.may_overflow
            or count == 0
            or len(self.entries) - self.in_later_tables + self.foreign + count <= self.size
        )

    def in_slot_of(self, rule: Rule) -> Entry | None:
        return self._slots[rule.table, rule.priority, rule.in_port].get(rule.match)

    def install(self, rule: Rule, owner: Owner, now: float) -> Entry:
        """Add a rule, or change the one in its slot without a moment in which neither applies."""
        _, priority, in_port, match, outputs, group, wanted_meter, is_ingress, _, _, table = rule
        slots = self._slots[table, priority, in_port]
        if group and group is GroupType.ALL and not self.groups_work:
            group = None
        if previous := slots.get(match):
            self.stale_rules.pop(rule.slot, None)
            if self._reuse(previous, rule, group, owner):
                return previous
        group_id = self._new_group_id() if group else None
        meter = self.meters.acquire(wanted_meter) if wanted_meter else None
        cookie = self._last_cookie = self._cookies.after(self._last_cookie)
        if in_port and not (is_ingress or table) and priority in ROUTE_PRIORITIES:
            cookie = self._cookies.in_transit
        if is_counted := owner.counters:
            cookie |= COUNTED
        shared: tuple[SharedGroup | None, ...] = ()
        for output in outputs:
            if output.others and not shared:
                shared = tuple(self.shared.acquire(output, in_port) for output in outputs)
        entry = slots[match] = self.entries[cookie] = Entry(rule, owner, cookie, now, group_id, meter, shared)
        if is_counted:
            self.counted[cookie] = entry
        if group_id is not None:
            self.groups[group_id] = entry
            self._set_group(entry, is_new=True)
        if table:
            self.in_later_tables += 1
        meter_id, shared_ids = meter.id if meter else None, entry.shared_ids if shared else ()
        self._channel.send(_ADD_FLOWS, AddFlow(rule, cookie, group_id, meter_id, shared_ids))
        if previous:
            entry.octets = previous.octets  # The switch carries the counters over.
            del self.entries[previous.cookie]
            self._free(Phase.DELETE_REPLACED_GROUPS, previous)
        return entry

    def remove(self, entry: Entry, *, already_gone: bool = False) -> None:
        del self.entries[entry.cookie]
        rule = entry.treatment
        del self._slots[rule.table, rule.priority, rule.in_port][entry.match]
        if entry.owner is STALE:
            del self.stale_rules[entry.rule.slot]
        if not already_gone:
            self._channel.send(Phase.DELETE_FLOWS, DeleteFlow(entry.cookie, rule.table))
            if not rule.table:
                self._room.note_removal(self._last_cookie)
            if rule.ingress or entry.cookie in self.counted:
                self._leaving[entry.cookie] = entry
        self._free(Phase.DELETE_GROUPS, entry)

    def note_removal(self, removal: FlowRemoved) -> Entry | None:
        """Take a removed rule's last counts. Return its entry, if it was meant to stay."""
        entry = self.entries.get(removal.cookie)
        if counted := self._leaving.pop(removal.cookie, entry):
            self.on_last_count(counted, removal.octets)
        if counted and counted.owner.counters:
            counted.owner.counters.read_rule(
                counted.rule, Count(removal.packets, removal.octets), is_last=True
            )
        return entry

    def rewrite(self, entry: Entry) -> None:
        """Send an entry and its group again, as they should be."""
        self._set_group(entry, is_new=False)
        meter_id = entry.meter.id if entry.meter else None
        before, rule = entry.shared, entry.rule
        entry.shared = tuple(self.shared.acquire(o, rule.in_port) for o in rule.outputs) if before else ()
        self._channel.send(
            _ADD_FLOWS, AddFlow(rule, entry.cookie, entry.group_id, meter_id, entry.shared_ids)
        )
        self.shared.release(before, Phase.DELETE_REPLACED_GROUPS)

    def give_up_shared_groups(self) -> None:
        self.shared.room = 0
        for entry in self.entries.values():
            if any(entry.shared):
                self.rewrite(entry)

    def drop_stale_rules(self, chosen: Callable[[Rule], object] = lambda rule: True) -> int:
        dropped = [entry for entry in self.stale_rules.values() if chosen(entry.rule)]
        for entry in dropped:
            self.remove(entry)
        return len(dropped)

    def inherit(self, lists: Sequence[FlowList], groups: Sequence[ListedGroup], now: float) -> Iterator[None]:
        """Enter the rules that we left on the switch before it connected. They go on carrying traffic.

        It yields after each, since there may be too many for one turn.
        """
        return self._inherit(lists, groups, now, first_table=0)

    def keep_for_later_tables(self, groups: Sequence[ListedGroup], meters: Sequence[MeterConfig]) -> None:
        """Rules that are unread may use any of these, so none is deleted, and no id is given out again."""
        self._kept_groups = [self.shared.inherit(g) for g in groups if g.type and g.id in SHARED_GROUP_IDS]
        self._kept_meters = [
            self.meters.inherit(meter.id) for meter in meters if self.meters.is_ours(meter.id)
        ]

    def inherit_later_tables(
        self, lists: Sequence[FlowList], groups: Sequence[ListedGroup], now: float
    ) -> None:
        deque(self._inherit(lists, groups, now, first_table=1), maxlen=0)
        self.shared.release(self._kept_groups, Phase.DELETE_GROUPS)
        for meter in self._kept_meters:
            self.meters.release(meter, Phase.DELETE_GROUPS)
        self.has_unread_tables, self._kept_groups, self._kept_meters = False, [], []

    def _inherit(
        self, lists: Sequence[FlowList], groups: Sequence[ListedGroup], now: float, first_table: int
    ) -> Iterator[None]:
        usable = {group.id: group for group in groups if group.type}
        alike: dict[object, Entry] = {}  # Most rules differ from an earlier one only in their match.
        for listed, octets in _ours(lists, first_table):
            if rule := listed.as_rule(self._dpid):
                key = id(listed.instructions), rule.in_port, rule.priority, rule.idle_timeout_s
                if (first := alike.get(key)) and first.group_id is None:
                    self._enter_stale(self._twin_of(first, rule, listed), rule, listed.packets, octets)
                elif entry := self._inherited(listed, rule, usable, now):
                    alike[key] = entry
                    self._enter_stale(entry, rule, listed.packets, octets)
            yield

    def _enter_stale(self, entry: Entry, rule: Rule, packets: int, octets: int) -> None:
        entry.packets, entry.octets = packets, octets
        _, table, priority, in_port, match = slot = rule.slot
        self.in_later_tables += table > 0
        self.stale_rules[slot] = self.entries[entry.cookie] = entry
        self._slots[table, priority, in_port][match] = entry

    def _twin_of(self, first: Entry, rule: Rule, listed: ListedRule) -> Entry:
        self.meters.inherit(listed.instructions.meter)
        for group in filter(None, first.shared):
            group.users += 1
        return first.twin(rule.match, listed.cookie)

    def _inherited(
        self, listed: ListedRule, rule: Rule, groups: dict[int, ListedGroup], now: float
    ) -> Entry | None:
        """A group that the rule has to itself is taken out of ``groups``."""
        if (steps := listed.instructions.outputs) is None:
            return None
        group_ids = [step for step in steps if isinstance(step, int)]
        group_id: int | None = None
        shared: tuple[SharedGroup | None, ...] = ()
        if not group_ids:
            outputs = cast("tuple[Output, ...]", steps)
        elif all(number in groups and number in SHARED_GROUP_IDS for number in group_ids):
            shared = tuple(self.shared.inherit(groups[s]) if isinstance(s, int) else None for s in steps)
            outputs = tuple(
                group.as_output(rule.in_port) if group else cast("Output", step)
                for step, group in zip(steps, shared, strict=True)
            )
        elif len(steps) == 1 and (own := groups.pop(group_ids[0], None)):
            rule, outputs, group_id = rule._replace(group=own.type), own.outputs, own.id
        else:
            return None
        rule = rule._replace(outputs=by_number(outputs, rule.in_port))
        meter = self.meters.inherit(listed.instructions.meter)
        entry = Entry(rule, STALE, listed.cookie, now, group_id, meter, shared)
        if group_id is not None:
            self.groups[group_id] = entry
            self._last_group_id = max(self._last_group_id, group_id)
        return entry

    def ingress_used_since(self, time: float) -> Iterator[Entry]:
        return (e for e in self.entries.values() if e.treatment.ingress and e.packets and e.used_at > time)

    def try_again(self, port: int) -> None:
        """Give the switch another try at what it lacks. ``port`` is any one of its ports."""
        self.meters.try_again()
        self.shared.try_again(port)
        if self.capabilities.lacks(Feature.ROOM) and self.size is not None:
            self._resize(self._room.after_a_while(self.size))
        self._channel.when_confirmed(self.make_good)

    def make_good(self) -> None:
        """Give the rules that had to do without a meter or a detour one, as far as the switch now can."""
        wanting = set()
        for entry in self.entries.values():
            rule = entry.treatment
            if rule.meter and entry.meter is None:
                if entry.owner is not STALE and (meter := self.meters.acquire(rule.meter)):
                    entry.meter = meter
                    self.rewrite(entry)
                else:
                    wanting.add(Feature.SPARE_METERS)
            for output, group in zip(rule.outputs, entry.shared, strict=False):
                if output.others and group is None:
                    if self.shared.can_provide(output, rule.in_port):
                        self.rewrite(entry)
                        break
                    wanting.add(Feature.SPARE_GROUPS)
        for feature in {Feature.SPARE_METERS, Feature.SPARE_GROUPS} - wanting:
            self.capabilities.note_regained(feature)

    def _resize(self, size: int) -> None:
        if size == self._room.said:
            self.capabilities.note_regained(Feature.ROOM)
        else:
            self.capabilities.note_missing(Feature.ROOM, f"about {size}")
        if size != self.size:
            self.size = size
            self.on_resize()

    def _reuse(self, entry: Entry, rule: Rule, group: GroupType | None, owner: Owner) -> bool:
        """Keep a flow entry that needs no change, or only one to its group's buckets."""
        if bool(entry.cookie & COUNTED) != bool(owner.counters):
            return False
        same_outputs = entry.treatment.outputs == rule.outputs
        if (entry.treatment.group if entry.group_id is not None else None) is not group:
            return False
        if not ((same_outputs or group) and self.meters.adopt(entry.meter, rule.meter)):
            return False
        entry.rule, entry.owner = rule.with_timeout_of(entry.treatment), owner
        if owner.counters:
            self.counted[entry.cookie] = entry
        if not same_outputs:
            self._set_group(entry, is_new=False)
        return True

    def _set_group(self, entry: Entry, is_new: bool) -> None:
        if entry.group_id is not None:
            refused = partial(self._group_refused, entry)
            self._channel.send(Phase.SET_GROUPS, SetGroup(entry.group_id, entry.rule, not is_new), refused)
            self._log_group("added" if is_new else "changed", entry)

    def _group_refused(self, entry: Entry, refusal: Refused) -> None:
        if refusal.code == "UNKNOWN_GROUP":  # Someone deleted it.
            self._take_back(entry, None)
        elif entry.treatment.group is GroupType.ALL:
            self.capabilities.note_missing(Feature.ALL_GROUPS, refusal.code)
            self._take_back(entry, None)
        else:
            self._take_back(entry, f"switch {self._node} refused a group: {refusal.code}")

    def _flow_refused(self, message: Message, refusal: Refused) -> None:
        if not isinstance(message, AddFlow) or (entry := self.entries.get(message.cookie)) is None:
            return
        is_full = refusal.code == "TABLE_FULL"
        self.table_full_errors += is_full
        if is_full and not (self.may_overflow or entry.treatment.table):
            self._resize(self._room.after_refusal(self.size, entry.cookie, self.used - 1))
        elif any(entry.shared) and refusal.code == "BAD_OUT_GROUP":  # It was refused too, or deleted.
            self.shared.distrust(entry.shared)
        elif not any(part and part.is_refused for part in (entry.meter, *entry.shared)):
            self._take_back(entry, f"switch {self._node} refused a rule: {refusal.type}, {refusal.code}")
            return
        self._take_back(entry, None)

    def _take_back(self, entry: Entry, reason: str | None) -> None:
        """A rule that this one was to replace stays behind as an orphan, for the next audit."""
        if entry.cookie in self.entries:
            self.errors += 1
            if reason:
                self._journal.warning("rule.refused", f"{reason} (for {entry.owner.name})", node=self._node)
            self._channel.send(Phase.DELETE_FLOWS, DeleteFlow(entry.cookie, entry.treatment.table))
            self.remove(entry, already_gone=True)
            self._on_refusal(entry, reason)

    def _new_group_id(self) -> int:
        while True:
            self._last_group_id = GROUP_IDS[(self._last_group_id + 1) & 0xFFFF]
            if self._last_group_id not in self.groups:
                return self._last_group_id

    def _free(self, phase: Phase, entry: Entry) -> None:
        self.counted.pop(entry.cookie, None)
        self.in_later_tables -= entry.treatment.table > 0
        if entry.shared:
            self.shared.release(entry.shared, phase)
        self.meters.release(entry.meter, phase)
        if entry.group_id is not None:
            del self.groups[entry.group_id]
            self._channel.send(phase, DeleteGroup(entry.group_id))
            self._log_group("removed", entry)

    def _log_group(self, verb: str, entry: Entry) -> None:
        kind = entry.treatment.group.name if entry.treatment.group else "a"
        ports = [output.port for output in entry.treatment.outputs]
        text = (
            f"{verb} {kind} group on {self._node} for {entry.owner.name}: ports {', '.join(map(str, ports))}"
        )
        self._journal.info(f"group.{verb}", text, node=self._node, owner=entry.owner.name, ports=ports)


def _ours(lists: Sequence[FlowList], first_table: int) -> Iterator[tuple[ListedRule, int]]:
    """Yield each of our rules from that table on, with its bytes."""
    for part in lists:
        for position, instructions in enumerate(part.instructions):
            if instructions.table >= first_table and is_our_cookie(part.cookies[position]):
                yield part.rule(position), part.octets[position]
