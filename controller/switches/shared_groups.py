"""The groups of one switch that stand for outputs with others. Each lives as long as a rule uses it."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

from controller.switches.channel import Channel, Phase
from controller.switches.cookies import SHARED_GROUP_IDS
from controller.switches.messages import DeleteGroup, GroupStat, Refused, SetGroup
from controller.switches.rules import ANYTHING, IN_PORT, GroupType, Output, Rule, by_number

# A smaller group table is left to trees and reservations. Of a larger one, half may be taken.
_LEAST_TABLE = 64

_Key = tuple[GroupType, tuple[Output, ...]]  # The buckets as a switch lists them.


@dataclass(eq=False)
class SharedGroup:
    id: int
    key: _Key
    users: int = 0

    def as_output(self, in_port: int | None) -> Output:
        first, *others = by_number(self.key[1], in_port)
        return first._replace(others=tuple(others))


class SharedGroups:
    """A group is never changed, so no rule changes under its owner. ``on_lack`` is told why there is none."""

    def __init__(self, channel: Channel, on_lack: Callable[[str], None]) -> None:
        self.room = 0
        self._channel = channel
        self._on_lack = on_lack
        self._by_key: dict[_Key, SharedGroup] = {}
        self._by_id: dict[int, SharedGroup] = {}
        self._next = 0

    def __len__(self) -> int:
        return len(self._by_id)

    def set_table_size(self, size: int | None) -> None:
        size = len(SHARED_GROUP_IDS) if size is None else min(size, len(SHARED_GROUP_IDS))
        self.room = size // 2 if size >= _LEAST_TABLE else 0

    def acquire(self, output: Output, in_port: int | None) -> SharedGroup | None:
        if not output.others:
            return None
        ways = (output._replace(others=()), *output.others)
        buckets = tuple(way._replace(port=IN_PORT) if way.port == in_port else way for way in ways)
        key = GroupType.SELECT if output.weight else GroupType.FAST_FAILOVER, buckets
        if (group := self._by_key.get(key) if self.room else None) is None:
            if len(self._by_id) >= self.room:
                self._on_lack("it has none to spare")
                return None
            while (group_id := SHARED_GROUP_IDS[self._next]) in self._by_id:
                self._next = (self._next + 1) % len(SHARED_GROUP_IDS)
            self._next = (self._next + 1) % len(SHARED_GROUP_IDS)
            group = self._by_key[key] = self._by_id[group_id] = SharedGroup(group_id, key)
            self._channel.send(Phase.SET_GROUPS, _setting(group_id, key[0], ways, in_port), self._refused)
        group.users += 1
        return group

    def release(self, groups: Iterable[SharedGroup | None], phase: Phase) -> None:
        for group in filter(None, groups):
            group.users -= 1
            if not group.users:
                self._forget(group)
                del self._by_id[group.id]
                self._channel.send(phase, DeleteGroup(group.id))

    def inherit(self, listed: GroupStat) -> SharedGroup:
        """Take note of a group that a rule of an earlier connection uses."""
        assert listed.type is not None
        group = self._by_id.setdefault(listed.id, SharedGroup(listed.id, (listed.type, listed.outputs)))
        self._by_key.setdefault(group.key, group)
        group.users += 1
        return group

    def as_they_are(self) -> list[SharedGroup]:
        return list(self._by_id.values())

    def audit(self, expected: Iterable[SharedGroup], listed: Iterable[GroupStat]) -> set[SharedGroup]:
        """Delete our orphans. Return the groups that are missing or changed, which no new rule will get."""
        found = {stat.id: (stat.type, stat.outputs) for stat in listed if stat.id in SHARED_GROUP_IDS}
        for orphan in found.keys() - self._by_id.keys():
            self._channel.send(Phase.DELETE_GROUPS, DeleteGroup(orphan))
        spoilt = {group for group in expected if group.users and found.get(group.id) != group.key}
        self.distrust(spoilt)
        return spoilt

    def distrust(self, groups: Iterable[SharedGroup | None]) -> None:
        for group in filter(None, groups):
            self._forget(group)

    def _forget(self, group: SharedGroup) -> None:
        if self._by_key.get(group.key) is group:
            del self._by_key[group.key]

    def _refused(self, refusal: Refused) -> None:
        self.room = 0
        self._on_lack(f"it answers {refusal.code}")


def _setting(group_id: int, kind: GroupType, ways: tuple[Output, ...], in_port: int | None) -> SetGroup:
    return SetGroup(group_id, Rule(0, 0, in_port, ANYTHING, ways, kind), exists=False)
