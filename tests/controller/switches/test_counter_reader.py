"""The reader's pace, and what a reading holds."""

from collections import Counter

import pytest

from controller.switches.channel import Channel
from controller.switches.cookies import Cookies
from controller.switches.counter_reader import CounterReader, Subscriber
from controller.switches.flow_table import Table
from controller.switches.messages import MeterStat, PortStat, Query, Refused, Reply
from controller.switches.switch import State, Switch
from controller.timeline import Timeline


class Ports(Subscriber):
    period_s = 0.5

    def __init__(self, switches, is_staggered=False):
        self.switches, self.is_staggered = switches, is_staggered
        self.taken = []

    def begin_round(self):
        return list(self.switches)

    def queries_for(self, switch):
        return (Query.PORTS,)

    def take(self, reading, *, is_last):
        self.taken.append((reading.switch.dpid, is_last))


def switches(count):
    channels = {dpid: Channel(dpid, 0, {}) for dpid in range(count)}
    return [
        Switch(n, f"s{n}", "", c, Table(n, f"s{n}", c, Cookies(), None, None), {})
        for n, c in channels.items()
    ]


def run(timeline, until, all_switches, silent=()):
    """Return how many questions went out at each moment."""
    asked = Counter()
    while timeline.next_due() < until:
        timeline.now = timeline.next_due()
        timeline.run_due()
        for switch in all_switches:
            for xid, _ in switch.channel.take_batch():
                asked[round(timeline.now, 3)] += 1
                if switch not in silent:
                    switch.channel.receive_reply(Reply(xid))
    return asked


@pytest.mark.parametrize(
    ("count", "is_staggered", "expected"),
    [
        (60, False, {0: 60, 0.5: 60}),
        (60, True, {0: 25, 0.1: 25, 0.2: 10, 0.5: 25, 0.6: 25, 0.7: 10}),
        (200, False, {0: 200, 0.8: 200}),
        (500, True, {turn / 10: 25 for turn in range(10)}),
    ],
)
def test_rounds_ask_at_most_250_switches_a_second(count, is_staggered, expected):
    timeline, many = Timeline(0), switches(count)
    CounterReader(timeline).subscribe(Ports(many, is_staggered))
    assert run(timeline, 0.95, many) == expected


def test_a_silent_switch_is_asked_once_and_holds_up_no_round_after_it_has_left():
    timeline, both = Timeline(0), switches(2)
    CounterReader(timeline).subscribe(subscriber := Ports(both))
    assert run(timeline, 0.9, both, silent=both[1:]) == {0: 2, 0.5: 1}
    both[1].state = State.GONE
    run(timeline, 1.4, both)
    assert subscriber.taken == [(0, False), (0, False), (0, True)]


def test_a_subscriber_that_fails_once_keeps_its_rounds():
    timeline, one, faults = Timeline(0), switches(1), []
    timeline.on_fault = lambda: faults.append(timeline.now)
    CounterReader(timeline).subscribe(subscriber := Ports(one))
    subscriber.switches = None
    run(timeline, 0.9, one)
    subscriber.switches = one
    assert (run(timeline, 1.4, one), faults) == ({1: 1}, [0.5])


def test_a_reading_waits_for_all_its_answers_and_carries_its_times():
    timeline, (switch,), readings = Timeline(5), switches(1), []
    CounterReader(timeline).read(switch, [Query.PORTS, Query.METER_DROPS, Query.FLOWS], readings.append)
    ports, meters, rules = (xid for xid, _ in switch.channel.take_batch())
    port, meter = PortStat(3, 1, 2, 100, 200), MeterStat(7, 1, 60, 600)
    switch.channel.receive_refusal(Refused(rules, "BAD_REQUEST", "EPERM"))
    switch.channel.receive_reply(Reply(ports, [port]))
    timeline.now = 6
    switch.channel.receive_reply(Reply(meters, [meter]))
    assert [(r.asked_at, r.at, r.ports, r.meters, r.rules) for r in readings] == [
        (5, 6, {3: port}, [meter], None)
    ]
