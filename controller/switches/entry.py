"""A rule as it stands in a switch's table."""

from collections.abc import Callable
from operator import itemgetter
from typing import Any
from weakref import WeakValueDictionary

from controller.switches.listing import Instructions
from controller.switches.meters import HeldMeter
from controller.switches.owner import Owner
from controller.switches.rules import ANYTHING, Match, Rule
from controller.switches.shared_groups import SharedGroup

_ALL_BUT_MATCH = itemgetter(*(place for place, name in enumerate(Rule._fields) if name != "match"))


_Groups = tuple[SharedGroup | None, ...]


class _Handling:
    """All of an entry's rule but the match, and what serves it in the switch.

    ``listed_as`` is what a switch last listed for such an entry, and was found to be right.
    """

    __slots__ = ("__weakref__", "group_id", "listed_as", "meter", "shared", "treatment")

    def __init__(self, rule: Rule, group_id: int | None, meter: HeldMeter | None, shared: _Groups) -> None:
        self.treatment = tuple.__new__(Rule, (*rule[:3], ANYTHING, *rule[4:]))
        self.group_id = group_id
        self.meter = meter
        self.shared = shared
        self.listed_as: Instructions | None = None


_in_use: WeakValueDictionary[tuple[Any, ...], _Handling] = WeakValueDictionary()


def _handling(rule: Rule, group_id: int | None, meter: HeldMeter | None, shared: _Groups) -> _Handling:
    key = *_ALL_BUT_MATCH(rule), group_id, meter, shared
    if (found := _in_use.get(key)) is None:
        found = _in_use[key] = _Handling(rule, group_id, meter, shared)
    return found


class Entry:
    """No switch gets a cookie twice, so news of an earlier rule cannot be taken for this one's.

    ``used_at`` is when its counter was last seen to rise. There may be a million entries, so those that
    differ only in their match share all the rest.
    """

    __slots__ = ("_handling", "cookie", "match", "octets", "owner", "packets", "used_at")

    def __init__(
        self,
        rule: Rule,
        owner: Owner,
        cookie: int,
        now: float,
        group_id: int | None,
        meter: HeldMeter | None,
        shared: _Groups,
    ) -> None:
        self._handling, self.match = _handling(rule, group_id, meter, shared), rule.match
        self.owner = owner
        self.cookie = cookie
        self.used_at = now
        self.packets = 0
        self.octets = 0  # As far as the traffic matrix has taken them in.

    def is_listed_as(self, listed: Instructions, judge: Callable[["Entry", Instructions], bool]) -> bool:
        """Entries that share a handling share the verdict, so ``judge`` is seldom asked."""
        if self._handling.listed_as is not listed and judge(self, listed):
            self._handling.listed_as = listed
        return self._handling.listed_as is listed

    def twin(self, match: Match, cookie: int) -> "Entry":
        twin = object.__new__(Entry)
        twin._handling, twin.match, twin.cookie = self._handling, match, cookie
        twin.owner, twin.used_at, twin.packets, twin.octets = self.owner, self.used_at, 0, 0
        return twin

    @property
    def treatment(self) -> Rule:
        """Its rule without the match."""
        return self._handling.treatment

    @property
    def group_id(self) -> int | None:
        return self._handling.group_id

    @property
    def meter(self) -> HeldMeter | None:
        return self._handling.meter

    @meter.setter
    def meter(self, meter: HeldMeter | None) -> None:
        self._handling = _handling(self.treatment, self.group_id, meter, self.shared)

    @property
    def shared(self) -> _Groups:
        return self._handling.shared

    @shared.setter
    def shared(self, shared: _Groups) -> None:
        self._handling = _handling(self.treatment, self.group_id, self.meter, shared)

    @property
    def shared_ids(self) -> tuple[int, ...]:
        return tuple(group.id if group else 0 for group in self.shared)

    @property
    def rule(self) -> Rule:
        treatment = self._handling.treatment
        return tuple.__new__(Rule, (*treatment[:3], self.match, *treatment[4:]))

    @rule.setter
    def rule(self, rule: Rule) -> None:
        was = self._handling
        self._handling, self.match = _handling(rule, was.group_id, was.meter, was.shared), rule.match
