"""Reads the switches' counters: once for whoever asks, and round after round for subscribers."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from itertools import chain
from typing import Any

from controller.switches.counters import Count
from controller.switches.listing import FlowList, ListedGroup
from controller.switches.messages import MeterStat, PortStat, Query, QueueStat
from controller.switches.switch import State, Switch
from controller.timeline import Timeline

_SWITCHES_AT_ONCE, _SWITCHES_PER_S = 25, 250  # With more switches, rounds get longer.
_count: Callable[[tuple[int, int]], Count] = partial(tuple.__new__, Count)  # Quicker than calling it.


@dataclass
class CounterReading:
    """What a switch had counted at some moment between ``asked_at`` and ``at``, when its answer was whole.

    ``rules`` is ``None`` if the switch refused to list them. ``buckets`` has each group's bytes, by its id.
    """

    switch: Switch
    asked_at: float
    at: float
    ports: Mapping[int, PortStat]
    meters: Sequence[MeterStat]
    rules: Sequence[FlowList] | None
    groups: Sequence[ListedGroup] = ()
    buckets: Mapping[int, Sequence[int]] = field(default_factory=dict)
    queues: Sequence[QueueStat] = ()

    def rule_counts(self) -> Iterator[tuple[int, Count]]:
        """Yield each rule's cookie and count."""
        for part in self.rules or ():
            yield from zip(
                part.cookies, map(_count, zip(part.packets, part.octets, strict=True)), strict=True
            )


class Subscriber(ABC):
    """One that ``is_staggered`` compares no two switches' counters, so they are asked a few at a time."""

    is_staggered = False

    @property
    @abstractmethod
    def period_s(self) -> float:
        """The least time from one round to the next."""

    @abstractmethod
    def begin_round(self) -> Iterable[Switch]:
        """Return the switches to ask. One that still owes an answer is passed over."""

    @abstractmethod
    def queries_for(self, switch: Switch) -> Sequence[Query]: ...

    @abstractmethod
    def take(self, reading: CounterReading, *, is_last: bool) -> None:
        """The reading ``is_last`` if no other switch owes an answer."""


class CounterReader:
    """While it ``is_held`` no round begins, since a switch's other answers wait behind a long one."""

    def __init__(self, timeline: Timeline) -> None:
        self.is_held: Callable[[], bool] = lambda: False
        self._timeline = timeline
        self._awaited: dict[Subscriber, set[Switch]] = {}

    def read(self, switch: Switch, queries: Sequence[Query], then: Callable[[CounterReading], None]) -> None:
        """The reading reflects all that was sent to the switch before."""
        asked_at = self._timeline.now
        answers: dict[Query, list[Any] | None] = {}

        def answered(query: Query, items: list[Any] | None) -> None:
            answers[query] = items
            if len(answers) == len(queries):
                ports = {port.number: port for port in answers.pop(Query.PORTS, None) or ()}
                meters = switch.table.meters.continued(answers.pop(Query.METER_DROPS, None) or ())
                queues = answers.pop(Query.QUEUES, None) or ()
                groups, buckets = (answers.pop(q, None) or () for q in (Query.GROUPS, Query.GROUP_COUNTS))
                lists = [parts for parts in answers.values() if parts is not None]
                rules = list(chain(*lists)) if lists and len(lists) == len(answers) else None
                at = self._timeline.now
                then(
                    CounterReading(switch, asked_at, at, ports, meters, rules, groups, dict(buckets), queues)
                )

        for query in queries:
            switch.channel.ask(query, partial(answered, query))

    def subscribe(self, subscriber: Subscriber) -> None:
        self._awaited[subscriber] = set()
        self._begin_round(subscriber)

    def _begin_round(self, subscriber: Subscriber) -> None:
        self._awaited[subscriber] = {s for s in self._awaited[subscriber] if s.state is not State.GONE}
        switches = []
        try:
            switches = [] if self.is_held() else list(subscriber.begin_round())
        finally:
            pause_s = max(subscriber.period_s, len(switches) / _SWITCHES_PER_S)
            self._timeline.after(pause_s, partial(self._begin_round, subscriber))
        for place, switch in enumerate(switches):
            turn = place // _SWITCHES_AT_ONCE if subscriber.is_staggered else 0
            ask = partial(self._ask, subscriber, switch)
            self._timeline.after(turn * _SWITCHES_AT_ONCE / _SWITCHES_PER_S, ask)

    def _ask(self, subscriber: Subscriber, switch: Switch) -> None:
        if switch.state is not State.GONE and switch not in self._awaited[subscriber]:
            queries = subscriber.queries_for(switch)
            self._awaited[subscriber].add(switch)
            self.read(switch, queries, partial(self._hand_over, subscriber))

    def _hand_over(self, subscriber: Subscriber, reading: CounterReading) -> None:
        self._awaited[subscriber].discard(reading.switch)
        subscriber.take(reading, is_last=not self._awaited[subscriber])
