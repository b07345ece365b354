"""Keeps the ``counters`` of owners that have them current, from all their switches at once."""

from collections import deque
from collections.abc import Callable, Mapping, Sequence

from controller.switches.capabilities import Feature
from controller.switches.counter_reader import CounterReading, Subscriber
from controller.switches.counters import Count
from controller.switches.messages import Query
from controller.switches.switch import Switch
from controller.timeline import Timeline

_PERIOD_S = 0.5
_RULES_PER_S = 4000  # With more, rounds get longer.
_PER_TURN = 2000


class OwnerCounts(Subscriber):
    """``on_round`` is told which switches have answered, when all have or when the next round is due."""

    def __init__(
        self, switches: Mapping[int, Switch], timeline: Timeline, on_round: Callable[[set[int]], None]
    ) -> None:
        self._switches = switches
        self._timeline = timeline
        self._on_round = on_round
        self._answered: set[int] = set()
        self._readings: deque[tuple[CounterReading, bool]] = deque()

    @property
    def period_s(self) -> float:
        rules = sum(len(switch.table.counted) for switch in self._switches.values())
        return max(_PERIOD_S, rules / _RULES_PER_S)

    def begin_round(self) -> list[Switch]:
        self._end_round()
        return [switch for switch in self._switches.values() if switch.table.counted]

    def queries_for(self, switch: Switch) -> Sequence[Query]:
        return (
            (Query.METER_DROPS, Query.COUNTED_FLOWS) if len(switch.table.meters) else (Query.COUNTED_FLOWS,)
        )

    def take(self, reading: CounterReading, *, is_last: bool) -> None:
        self._readings.append((reading, is_last))
        if len(self._readings) == 1:
            self._timeline.start(self._take_all())

    async def _take_all(self) -> None:
        while self._readings:
            try:
                await self._take(*self._readings[0])
            except Exception:
                self._timeline.on_fault()
            self._readings.popleft()

    async def _take(self, reading: CounterReading, is_last: bool) -> None:
        table, in_turns = reading.switch.table, self._timeline.in_turns
        async for start in in_turns(range(0, len(reading.meters), _PER_TURN), 1):
            table.meters.counters_read(reading.meters[start : start + _PER_TURN], reading.at)
        dropped = {stat.id: Count(stat.dropped_packets, stat.dropped_octets) for stat in reading.meters}
        async for entry in in_turns(list(table.counted.values()) if dropped else (), _PER_TURN):
            if (
                entry.meter
                and entry.meter.id in dropped
                and entry.owner.counters
                and not entry.treatment.yields
            ):
                entry.owner.counters.read_meter(dropped[entry.meter.id])
        async for cookie, count in in_turns(reading.rule_counts(), _PER_TURN):
            if (counted := table.counted.get(cookie)) and counted.owner.counters:
                counted.owner.counters.read_rule(counted.rule, count)
        if reading.rules is not None and table.capabilities.has(Feature.PACKET_COUNTERS):
            self._answered.add(reading.switch.dpid)
        if is_last:
            self._timeline.after(0, self._end_round)

    def _end_round(self) -> None:
        if self._answered:
            answered, self._answered = self._answered, set()
            self._on_round(answered)
