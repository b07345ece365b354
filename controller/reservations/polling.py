"""Reads the counters of reserved flows' rules and policers, from all their switches at once."""

from collections.abc import Callable
from functools import partial

from controller.routing.fabric import Fabric
from controller.switches.counters import Count
from controller.switches.lacks import Feature
from controller.switches.messages import FlowList, MeterStat, Query
from controller.switches.switch import Switch

_PERIOD_S = 0.5
_RULES_PER_S, _SWITCHES_PER_S = 4000, 250  # With more, rounds get longer.


class CounterPolling:
    """``on_round`` is told which switches have answered, when all have or when the next round is due."""

    def __init__(self, fabric: Fabric, on_round: Callable[[set[int]], None]) -> None:
        self._fabric = fabric
        self._on_round = on_round
        self._asked: set[Switch] = set()
        self._answered: set[int] = set()

    def start(self) -> None:
        switches = [switch for switch in self._fabric.switches.values() if switch.table.counted]
        rules = sum(len(switch.table.counted) for switch in switches)
        pause_s = max(_PERIOD_S, rules / _RULES_PER_S, len(switches) / _SWITCHES_PER_S)
        self._fabric.timeline.after(pause_s, self.start)
        self._asked.intersection_update(self._fabric.switches.values())
        self._end_round()
        for switch in switches:
            if switch not in self._asked:
                self._asked.add(switch)
                if len(switch.table.meters):
                    switch.channel.ask(Query.METER_DROPS, partial(self._meters_read, switch))
                switch.channel.ask(Query.COUNTED_FLOWS, partial(self._rules_read, switch))

    def _meters_read(self, switch: Switch, stats: list[MeterStat] | None) -> None:
        switch.table.meters.counters_read(stats or (), self._fabric.timeline.now)
        dropped = {stat.id: Count(stat.dropped_packets, stat.dropped_octets) for stat in stats or ()}
        for entry in switch.table.counted.values():
            if (
                entry.meter
                and entry.meter.id in dropped
                and entry.owner.counters
                and not entry.treatment.yields
            ):
                entry.owner.counters.read_meter(dropped[entry.meter.id])

    def _rules_read(self, switch: Switch, lists: list[FlowList] | None) -> None:
        self._asked.discard(switch)
        for part in lists or ():
            for cookie, packets, octets in zip(part.cookies, part.packets, part.octets, strict=True):
                if (entry := switch.table.counted.get(cookie)) and entry.owner.counters:
                    entry.owner.counters.read_rule(entry.rule, Count(packets, octets))
        if lists is not None and Feature.PACKET_COUNTERS not in switch.table.lacks:
            self._answered.add(switch.dpid)
        if not self._asked:
            self._fabric.timeline.after(0, self._end_round)

    def _end_round(self) -> None:
        if self._answered:
            answered, self._answered = self._answered, set()
            self._on_round(answered)
