"""The experiments' arithmetic, on made-up packets and rows."""

import struct
from dataclasses import astuple

import pytest

from flowloom._experiments import targets
from mininet_scripts.errors import LabError
from mininet_scripts.experiments import ditg
from mininet_scripts.experiments.failures import meets
from mininet_scripts.experiments.openflow_messages import count_messages
from mininet_scripts.traffic.demands import Delivery, Packet, combined, delivery_of

TABLE_FULL = struct.pack("!BBHIHH", 4, 1, 12, 0, 5, 1)
OTHER_ERROR = struct.pack("!BBHIHH", 4, 1, 12, 0, 5, 2)


def segment(sequence, payload, port=6653):
    ip = b"\x45" + bytes(8) + b"\x06" + bytes(10)
    return bytes(12) + b"\x08\x00" + ip + struct.pack("!HHI4xB7x", 40000, port, sequence, 0x50) + payload


def test_messages_are_counted_once_however_tcp_cuts_and_repeats_them():
    data, start = TABLE_FULL + OTHER_ERROR + TABLE_FULL * 2, 2**32 - 10
    cuts = [(0, 5), (5, 30), (20, 40), (0, 5), (40, 48)]
    frames = [segment((start + begin) % 2**32, data[begin:end]) for begin, end in cuts]
    assert count_messages([*frames, segment(0, TABLE_FULL, port=8080)]).table_full == 3


@pytest.mark.parametrize(
    ("frames", "message"),
    [
        ([segment(0, TABLE_FULL), segment(24, TABLE_FULL)], "not captured"),
        ([segment(0, TABLE_FULL[1:])], "in the middle of a message"),
    ],
)
def test_a_capture_with_a_hole_is_refused(frames, message):
    with pytest.raises(LabError, match=message):
        count_messages(frames)


@pytest.mark.parametrize(
    ("numbers", "gap_ms", "lost", "duplicated"),
    [
        (range(10), 100, 0, 0),
        ([0, 1, 2, 3, 7, 8, 8, 9], 400, 3, 1),
        ([0, 1, 2, 3], 598, 6, 0),  # It never came back.
        ([8, 9], 602, 6, 0),  # It started late.
    ],
)
def test_a_gap_is_that_of_the_worst_receiver(numbers, gap_ms, lost, duplicated):
    arrived = [[Packet(n, n / 10, n / 10 + 0.002) for n in got] for got in (range(10), numbers)]
    got = delivery_of([n / 10 for n in range(10)], arrived, since=0.2)
    assert astuple(got) == pytest.approx((16, lost, duplicated, 2, gap_ms))
    assert (meets(got, 200), meets(got, None), got.loss) == (not lost, not lost, lost / 16)


@pytest.mark.parametrize(("fixed", "evicting", "holds"), [(50, 0, True), (50, 1, False), (0, 0, None)])
def test_lru_gets_credit_only_on_a_workload_that_fills_tables(fixed, evicting, holds):
    rows = [
        {"scheme": "fixed", "table_full": fixed, "lost": 0},
        {"scheme": "adaptive + LRU", "table_full": evicting, "lost": 0},
    ]
    assert targets.timeouts(rows)[0].holds is holds


@pytest.mark.parametrize(("booked", "counted", "holds"), [(1, 1.05, True), (1, 0.8, False), (0, 0.1, False)])
def test_one_clique_off_its_booking_misses_the_target(booked, counted, holds):
    loads = [("booked", 2), ("counted", 2), ("booked", booked), ("counted", counted)]
    assert targets.wireless([{"load": load, "load_mbps": mbps} for load, mbps in loads])[1].holds is holds


def test_one_slow_trial_misses_a_target():
    trial = {"fault": "link down", "traffic": "reserved", "target": "under 200 ms", "lost": 1}
    (target,) = targets.failures([trial | {"gap_ms": gap, "met": gap < 200} for gap in (10, 20, 900)])
    assert target.holds is False
    assert target.measured == "gap 20 ms (median), 900 ms (worst); 3 lost; met in 2 of 3"


def test_streams_taken_together_weigh_their_delays_by_the_packets_that_arrived():
    fast = Delivery(expected=4, lost=1, duplicated=2, delay_ms=1, gap_ms=5)
    slow = Delivery(expected=1, lost=0, duplicated=0, delay_ms=9, gap_ms=3)
    dead = Delivery(expected=5, lost=5, duplicated=0, delay_ms=float("nan"), gap_ms=70)
    assert combined([fast, slow, dead]) == Delivery(expected=10, lost=6, duplicated=2, delay_ms=3, gap_ms=70)
    assert combined([]).expected == 0


def test_a_missing_ditg_is_named_with_its_package(monkeypatch, tmp_path):
    monkeypatch.setenv("PATH", str(tmp_path))
    with pytest.raises(LabError, match=r"ITGSend.*install the package d-itg"):
        ditg.require_installed()
