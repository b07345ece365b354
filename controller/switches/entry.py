"""A rule as it stands in a switch's table."""

from functools import lru_cache
from operator import itemgetter
from typing import Any

from controller.switches.meters import HeldMeter
from controller.switches.owner import Owner
from controller.switches.rules import ANYTHING, Rule
from controller.switches.shared_groups import SharedGroup

_ALL_BUT_MATCH = itemgetter(*(place for place, name in enumerate(Rule._fields) if name != "match"))


@lru_cache(maxsize=2**16)
def _without_match(fields: tuple[Any, ...]) -> Rule:
    return Rule._make((*fields[:3], ANYTHING, *fields[3:]))


class Entry:
    """No switch gets a cookie twice, so news of an earlier rule cannot be taken for this one's.

    ``used_at`` is when its counter was last seen to rise. There may be a million entries, so those that
    differ only in their match share the rest of their rule, as ``treatment``.
    """

    __slots__ = ("cookie", "group_id", "match", "meter", "owner", "packets", "shared", "treatment", "used_at")

    def __init__(
        self, rule: Rule, owner: Owner, cookie: int, group_id: int | None, meter: HeldMeter | None, now: float
    ) -> None:
        self.treatment, self.match = _without_match(_ALL_BUT_MATCH(rule)), rule.match
        self.owner = owner
        self.cookie = cookie
        self.group_id = group_id
        self.meter = meter
        self.used_at = now
        self.packets = 0
        self.shared: tuple[SharedGroup | None, ...] = ()

    @property
    def shared_ids(self) -> tuple[int, ...]:
        return tuple(group.id if group else 0 for group in self.shared)

    @property
    def rule(self) -> Rule:
        return Rule._make((*self.treatment[:3], self.match, *self.treatment[4:]))

    @rule.setter
    def rule(self, rule: Rule) -> None:
        self.treatment, self.match = _without_match(_ALL_BUT_MATCH(rule)), rule.match
