"""A rule as it stands in a switch's table."""

from functools import lru_cache
from operator import itemgetter
from typing import Any, NamedTuple

from controller.switches.meters import HeldMeter
from controller.switches.owner import Owner
from controller.switches.rules import ANYTHING, Rule
from controller.switches.shared_groups import SharedGroup

_ALL_BUT_MATCH = itemgetter(*(place for place, name in enumerate(Rule._fields) if name != "match"))


class _Handling(NamedTuple):
    treatment: Rule
    group_id: int | None = None
    meter: HeldMeter | None = None
    shared: tuple[SharedGroup | None, ...] = ()


@lru_cache(maxsize=2**16)
def _plain_handling(fields: tuple[Any, ...]) -> _Handling:
    return _Handling(Rule._make((*fields[:3], ANYTHING, *fields[3:])))


class Entry:
    """No switch gets a cookie twice, so news of an earlier rule cannot be taken for this one's.

    ``used_at`` is when its counter was last seen to rise. There may be a million entries, so those without
    a group or meter that differ only in their match share all the rest.
    """

    __slots__ = ("_handling", "cookie", "match", "owner", "packets", "used_at")

    def __init__(
        self, rule: Rule, owner: Owner, cookie: int, group_id: int | None, meter: HeldMeter | None, now: float
    ) -> None:
        self._handling, self.match = _plain_handling(_ALL_BUT_MATCH(rule)), rule.match
        if meter or group_id is not None:
            self._handling = _Handling(self.treatment, group_id, meter)
        self.owner = owner
        self.cookie = cookie
        self.used_at = now
        self.packets = 0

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
        self._handling = self._handling._replace(meter=meter)

    @property
    def shared(self) -> tuple[SharedGroup | None, ...]:
        return self._handling.shared

    @shared.setter
    def shared(self, shared: tuple[SharedGroup | None, ...]) -> None:
        if shared or self.shared:
            self._handling = self._handling._replace(shared=shared)

    @property
    def shared_ids(self) -> tuple[int, ...]:
        return tuple(group.id if group else 0 for group in self.shared)

    @property
    def rule(self) -> Rule:
        treatment = self._handling.treatment
        return tuple.__new__(Rule, (*treatment[:3], self.match, *treatment[4:]))

    @rule.setter
    def rule(self, rule: Rule) -> None:
        fields, self.match = _ALL_BUT_MATCH(rule), rule.match
        if fields != _ALL_BUT_MATCH(self._handling.treatment):
            self._handling = _Handling(_plain_handling(fields).treatment, *self._handling[1:])
