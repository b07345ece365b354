"""The groups of one switch that stand for outputs with others. Each lives as long as a rule uses it."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import lru_cache, partial

from controller.switches.capabilities import Capabilities, Feature
from controller.switches.channel import Channel, Phase
from controller.switches.cookies import SHARED_GROUP_IDS
from controller.switches.listing import ListedGroup
from controller.switches.messages import DeleteGroup, Refused, SetGroup
from controller.switches.rules import ANYTHING, IN_PORT, GroupType, Output, Rule, by_number

# A smaller group table is left to trees and reservations. Of a larger one, half may be taken.
_LEAST_TABLE = 64
_FEATURES = {GroupType.SELECT: Feature.SELECT_GROUPS, GroupType.FAST_FAILOVER: Feature.FAILOVER_GROUPS}

_Key = tuple[GroupType, tuple[Output, ...]]  # The buckets as a switch lists them.


@dataclass(eq=False)
class SharedGroup:
    id: int
    key: _Key
    users: int = 0
    is_refused: bool = False

    def as_output(self, in_port: int | None) -> Output:
        return _as_output(self.key[1], in_port)


class SharedGroups:
    """A group is never changed, so no rule changes under its owner."""

    def __init__(self, channel: Channel, capabilities: Capabilities) -> None:
        self.room = 0
        self._channel = channel
        self._capabilities = capabilities
        self._by_key: dict[_Key, SharedGroup] = {}
        self._by_id: dict[int, SharedGroup] = {}
        self._next = 0

    def __len__(self) -> int:
        return len(self._by_id)

    def set_table_size(self, size: int | None) -> None:
        size = len(SHARED_GROUP_IDS) if size is None else min(size, len(SHARED_GROUP_IDS))
        self.room = size // 2 if size >= _LEAST_TABLE else 0

    def can_provide(self, output: Output, in_port: int | None) -> bool:
        key = self._key(output, in_port)
        return key is not None and self.room > 0 and (key in self._by_key or len(self) < self.room)

    def acquire(self, output: Output, in_port: int | None) -> SharedGroup | None:
        if (key := self._key(output, in_port)) is None:
            return None
        if (group := self._by_key.get(key) if self.room else None) is None:
            if len(self) >= self.room:
                self._capabilities.note_missing(
                    Feature.SPARE_GROUPS, f"Flowloom can have {self.room} for them"
                )
                return None
            group = self._by_key[key] = SharedGroup(self._free_id(), key)
            self._by_id[group.id] = group
            setting = _setting(group.id, key[0], by_number(key[1], in_port), in_port)
            self._channel.send(Phase.SET_GROUPS, setting, partial(self._refused, group))
        group.users += 1
        return group

    def try_again(self, port: int) -> None:
        """See whether the switch now takes a kind of group that it refused."""
        for kind, feature in {**_FEATURES, GroupType.ALL: Feature.ALL_GROUPS}.items():
            if self._capabilities.lacks(feature):
                bucket = Output(port, weight=int(kind is GroupType.SELECT))
                trial = _setting(self._free_id(), kind, (bucket,), None)
                self._capabilities.try_out(trial, partial(self._tried, feature, trial.group_id))

    def release(self, groups: Iterable[SharedGroup | None], phase: Phase) -> None:
        for group in filter(None, groups):
            group.users -= 1
            if not group.users:
                self._forget(group)
                del self._by_id[group.id]
                self._channel.send(phase, DeleteGroup(group.id))

    def inherit(self, listed: ListedGroup) -> SharedGroup:
        """Take note of a group that a rule of an earlier connection uses.

        New ids start after it: a replaced group is deleted only after the new ones of its batch are added.
        """
        self._next = max(self._next, (listed.id + 1) & 0xFFFF)
        if (group := self._by_id.get(listed.id)) is None:
            assert listed.type is not None
            group = self._by_id[listed.id] = SharedGroup(listed.id, (listed.type, listed.outputs))
        self._by_key.setdefault(group.key, group)
        group.users += 1
        return group

    def as_they_are(self) -> list[SharedGroup]:
        return list(self._by_id.values())

    def audit(self, expected: Iterable[SharedGroup], listed: Iterable[ListedGroup]) -> set[SharedGroup]:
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

    def _key(self, output: Output, in_port: int | None) -> _Key | None:
        """Without select groups, equal next hops still stand in for each other."""
        is_spread = output.weight and self._capabilities.has(Feature.SELECT_GROUPS)
        if not output.others or (not is_spread and self._capabilities.lacks(Feature.FAILOVER_GROUPS)):
            return None
        return _key(output, in_port, is_spread=bool(is_spread))

    def _free_id(self) -> int:
        while True:
            group_id, self._next = SHARED_GROUP_IDS[self._next], (self._next + 1) % len(SHARED_GROUP_IDS)
            if group_id not in self._by_id:
                return group_id

    def _tried(self, feature: Feature, group_id: int, is_taken: bool) -> None:
        if is_taken:
            self._channel.send(Phase.DELETE_GROUPS, DeleteGroup(group_id))
            self._capabilities.note_regained(feature)

    def _refused(self, group: SharedGroup, refusal: Refused) -> None:
        group.is_refused = True
        self._forget(group)
        if refusal.code == "OUT_OF_GROUPS":
            self.room = min(self.room, sum(not other.is_refused for other in self._by_id.values()))
        else:
            self._capabilities.note_missing(_FEATURES[group.key[0]], refusal.code)


@lru_cache(4096)
def _as_output(buckets: tuple[Output, ...], in_port: int | None) -> Output:
    first, *others = by_number(buckets, in_port)
    return first._replace(others=tuple(others))


@lru_cache(4096)
def _key(output: Output, in_port: int | None, *, is_spread: bool) -> _Key:
    buckets = tuple(
        hop._replace(
            port=IN_PORT if hop.port == in_port else hop.port, weight=hop.weight * is_spread, others=()
        )
        for hop in (output, *output.others)
    )
    return (
        (GroupType.SELECT, buckets) if is_spread else (GroupType.FAST_FAILOVER, tuple(dict.fromkeys(buckets)))
    )


def _setting(group_id: int, kind: GroupType, next_hops: tuple[Output, ...], in_port: int | None) -> SetGroup:
    return SetGroup(group_id, Rule(0, 0, in_port, ANYTHING, next_hops, kind), exists=False)
