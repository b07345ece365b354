"""Keeps flow tables from filling: idle timeouts that shrink, and eviction of the least recently used."""

import math
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple
from weakref import WeakKeyDictionary

from controller.journal import Journal
from controller.routing.bookings import Bookings
from controller.settings import Settings
from controller.switches.counter_reader import CounterReading
from controller.switches.entry import Entry
from controller.switches.owner import Owner
from controller.switches.rules import GroupType, Rule
from controller.switches.switch import Switch
from controller.timeline import Timeline
from solvers.ledger import Kind, Ledger, Resource

# A flow is busy until its counter has stood still this long: a packet a second, plus the counters' lag.
QUIET_S = 2.0
_GROUPS_ON_THEIR_WAY = 1000  # With this many to spare, those that are booked but not yet sent need no count.
_FILL_WORTH_WATCHING = 0.1


class Timeout(NamedTuple):
    """The shortest idle timeout among a route's new rules, and the table whose fill gave it."""

    seconds: int
    node: str
    entries: int
    size: int | None

    @property
    def fill(self) -> float:
        return self.entries / self.size if self.size else 0.0

    def __str__(self) -> str:
        if not self.size:
            return f"idle timeout {self.seconds} s, as the table of {self.node} has no limit"
        fill = f"{self.fill:.0%} full ({self.entries} of {self.size})"
        return f"idle timeout {self.seconds} s, as {self.node} is {fill}"


class TableSpace:
    """Each table has two marks. Above the threshold, quiet flows are evicted. Halfway from there to the
    table's size, best-effort flows stop getting rules of their own; the rest is left for shared routes.

    Use is traffic seen in a switch's counters, so a flow is never judged before it has been watched.
    """

    def __init__(
        self,
        settings: Settings,
        switches: Mapping[int, Switch],
        timeline: Timeline,
        journal: Journal,
        ledger: Ledger,
        bookings: Bookings,
    ) -> None:
        self._manages = settings.table_management == "full"
        self._eviction_threshold = settings.eviction_threshold
        self._longest_s, self._shortest_s = settings.idle_timeout_max_s, settings.idle_timeout_min_s
        self._least_fill_that_counts = 0.49 / max(1, self._longest_s - self._shortest_s)
        self._switches = switches
        self._timeline = timeline
        self._journal = journal
        self._ledger = ledger
        self._bookings = bookings
        # Per switch: until when the list may be trusted, and its quiet entries, most recently used first.
        self._quiet: WeakKeyDictionary[Switch, tuple[float, list[Entry]]] = WeakKeyDictionary()

    def take_on(self, switch: Switch) -> None:
        """With timeouts alone, as a baseline to measure against, a full switch is left to refuse."""
        switch.table.may_overflow = not self._manages

    def booked(self, switch: Switch) -> int:
        (lasting, evictable), used = switch.entry_resources, self._ledger.in_use
        return used.get(lasting, 0) + used.get(evictable, 0)

    def fill(self, switch: Switch) -> float:
        size = switch.table.size
        return 0.0 if size is None else min(1.0, self.booked(switch) / max(1, size))

    def is_crowded(self, switch: Switch) -> bool:
        return self.booked(switch) > self._threshold(switch)

    def needs_watching(self, switch: Switch) -> bool:
        """Which flows are quiet must be known by the time that the table reaches its threshold."""
        return self.fill(switch) >= min(_FILL_WORTH_WATCHING, self._eviction_threshold / 2)

    def timeout_of(self, rule: Rule) -> Timeout:
        """Call before the rule is booked."""
        switch = self._switches[rule.dpid]
        return Timeout(rule.idle_timeout_s, switch.node, self.booked(switch), switch.table.size)

    def idle_timeout_s(self, switch: Switch) -> int:
        return self._timeout_s(self.fill(switch))

    def timeouts_if_roomy(self, switches: Sequence[Switch]) -> tuple[list[int], Timeout] | None:
        """Return the idle timeout of one more rule on each, and the shortest, unless one must make room."""
        used, seconds = self._ledger.in_use.get, []
        shortest: tuple[float, str, int, int | None] = math.inf, "", 0, None
        for switch in switches:
            (lasting, evictable), size = switch.entry_resources, switch.table.size
            booked, timeout_s = used(lasting, 0) + used(evictable, 0), self._longest_s
            if size:
                if booked + 1 > size * self._eviction_threshold:
                    return None
                if booked >= size * self._least_fill_that_counts:
                    timeout_s = self._timeout_s(booked / size)
            seconds.append(timeout_s)
            if timeout_s < shortest[0]:
                shortest = timeout_s, switch.node, booked, size
        return seconds, tuple.__new__(Timeout, shortest)

    def with_timeouts(self, rules: Sequence[Rule]) -> list[Rule]:
        return [
            rule._replace(idle_timeout_s=self.idle_timeout_s(self._switches[rule.dpid])) for rule in rules
        ]

    def has_group_for(self, owner: Owner, dpid: int) -> bool:
        """Whether a switch has a group entry that an evictable owner may use."""
        switch = self._switches[dpid]
        limit, lasting = switch.table.group_limit, self._ledger.used(Resource(Kind.GROUP_TABLE, switch.node))
        lasting += switch.table.shared.room
        if limit is None or lasting + len(switch.table.groups) + _GROUPS_ON_THEIR_WAY < limit:
            return True
        return lasting + len(self._evictable_groups(switch).keys() - {owner}) < limit

    def counters_read(self, reading: CounterReading, fresh_for_s: float) -> None:
        switch, asked_at = reading.switch, reading.asked_at
        quiet = [
            e for e in switch.table.entries.values() if e.owner.evictable and asked_at - e.used_at >= QUIET_S
        ]
        quiet.sort(key=lambda entry: (entry.used_at, entry.cookie), reverse=True)
        self._quiet[switch] = reading.at + fresh_for_s, quiet
        self._evict_down_to(switch, self._threshold(switch), self._quiet_entries(switch))

    def make_room(self, owner: Owner, rules: Sequence[Rule], *, may_use_spare: bool = False) -> bool:
        """Evict quiet flows as best-effort ``rules`` require, and say whether they now fit."""
        for switch, count in self._growth(owner, rules):
            victims = (entry for entry in self._quiet_entries(switch) if entry.owner is not owner)
            self._evict_down_to(switch, self._threshold(switch) - count, victims)
            size = switch.table.size or 0
            limit = size if may_use_spare else math.ceil((self._threshold(switch) + size) / 2)
            if self.booked(switch) + count > limit:
                return False
        return True

    def force_room(self, rules: Sequence[Rule]) -> None:
        """Make room for a reservation. If the quiet flows are not enough, busy ones lose their rules too."""
        groups = [rule.dpid for rule in rules if rule.group]
        for dpid, count in Counter([rule.dpid for rule in rules]).items():
            if (switch := self._switches.get(dpid)) is None:
                continue
            if dpid in groups:
                self._free_groups(switch, groups.count(dpid))
            if self.booked(switch) + count <= self._threshold(switch):
                continue
            self._evict_down_to(switch, self._threshold(switch) - count, self._quiet_entries(switch))
            self.shed_overflow(switch, count)

    def shed_overflow(self, switch: Switch, wanted: int = 0) -> None:
        size = switch.table.size
        if size is not None and self.booked(switch) + wanted > size:
            used_at = {entry.owner: entry.used_at for entry in switch.table.entries.values()}
            owners = [owner for owner in self._bookings.owners_on(switch) if owner.evictable]
            for owner in sorted(owners, key=lambda owner: used_at.get(owner, self._timeline.now)):
                if self.booked(switch) + wanted > size and owner in self._bookings:
                    self._evict(switch, owner, "its entry is needed")

    def _evictable_groups(self, switch: Switch) -> dict[Owner, Rule]:
        owners = (owner for owner in self._bookings.owners_on(switch) if owner.evictable)
        return {
            owner: rule
            for owner in owners
            for rule in self._bookings.rules_of(owner)
            if rule.group and rule.dpid == switch.dpid
        }

    def _free_groups(self, switch: Switch, wanted: int) -> None:
        """A tree that gives up its group lists its outputs instead, and so loses no packet."""
        limit, lasting = switch.table.group_limit, self._ledger.used(Resource(Kind.GROUP_TABLE, switch.node))
        held = len(switch.table.groups) + len(switch.table.shared)
        if limit is None or lasting + wanted + held + _GROUPS_ON_THEIR_WAY <= limit:
            return
        if switch.table.shared.room and lasting + wanted + switch.table.shared.room > limit:
            switch.table.give_up_shared_groups()
        limit -= switch.table.shared.room
        for owner, rule in list(self._evictable_groups(switch).items())[max(0, limit - lasting - wanted) :]:
            if rule.group is GroupType.ALL:
                self._bookings.list_outputs(owner, switch.dpid)
            else:
                self._evict(switch, owner, "its group is needed")

    def _timeout_s(self, fill: float) -> int:
        """Equation 9 of Kamboj and Pal: from the longest timeout when empty to the shortest when full."""
        return round(self._longest_s - fill * (self._longest_s - self._shortest_s))

    def _growth(self, owner: Owner, rules: Sequence[Rule]) -> Iterator[tuple[Switch, int]]:
        """Yield each switch with a limit on which the owner would hold more entries, and how many more."""
        growth = Counter(rule.dpid for rule in rules) - Counter(
            rule.dpid for rule in self._bookings.rules_of(owner)
        )
        for dpid, count in growth.items():
            if self._threshold(self._switches[dpid]) < math.inf:
                yield self._switches[dpid], count

    def _threshold(self, switch: Switch) -> float:
        size = switch.table.size
        if size is None or switch.table.may_overflow:
            return math.inf
        return math.floor(size * self._eviction_threshold + 1e-9)

    def _quiet_entries(self, switch: Switch) -> Iterator[Entry]:
        trusted_until, quiet = self._quiet.get(switch, (0.0, []))
        while quiet and self._timeline.now <= trusted_until:
            entry = quiet.pop()
            if entry.cookie in switch.table.entries and entry.owner in self._bookings:
                yield entry

    def _evict_down_to(self, switch: Switch, target: float, victims: Iterator[Entry]) -> None:
        while self.booked(switch) > target and (entry := next(victims, None)):
            self._evict(switch, entry.owner, f"unused for {self._timeline.now - entry.used_at:.1f} s")

    def _evict(self, switch: Switch, owner: Owner, why: str) -> None:
        switch.evictions += 1
        text = (
            f"evicted {owner.name}: {switch.node} holds {self.booked(switch)} of {switch.table.size}; {why}"
        )
        self._journal.info("flow.evicted", text, flow=owner.name, node=switch.node)
        owner.expired()
