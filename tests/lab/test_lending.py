"""Lending and borrowing on real switches with default options, counted at the receiver."""

import socket
from contextlib import ExitStack
from statistics import median

import pytest

import flowloom
from flowloom import Demand
from mininet_scripts.experiments.lending import NETWORK

pytestmark = pytest.mark.lab

PAYLOAD = 1400


@pytest.fixture(scope="module")
def shared_lab():
    """Hosts 1 and 2 reach host 5 over one link of 10 Mbit/s."""
    with flowloom.Lab(NETWORK) as lab:
        yield lab
        assert "Traceback" not in lab.log()


@pytest.fixture
def lab(shared_lab):
    yield shared_lab
    shared_lab.release(*shared_lab.reservations())


def flood_from(lab, port):
    return lab.stream(Demand("h2", "h5", 15, port=port), payload_bytes=PAYLOAD).start()


def waits_s(stream):
    return [packet.arrived_at - packet.sent_at for packet in stream.packets("h5")]


def last_second_mbps(stream):
    times = [packet.arrived_at for packet in stream.packets("h5")]
    return 8 * PAYLOAD * sum(at > times[-1] - 1 for at in times) / 1e6


def test_best_effort_fills_an_idle_booking_and_its_owner_returns_past_a_flood(lab):
    lab.reserve(owned := Demand("h1", "h5", 6, port=5001))
    with lab.bulk_transfer("h2", "h5", port=5002) as transfer:
        lab.wait_for(lambda: transfer.measure_mbps(1) >= 9, timeout_s=20, what="TCP to get 90% of the link")
    with flood_from(lab, 5003) as flood, lab.stream(owned, payload_bytes=PAYLOAD) as owner:
        lab.run("ip neighbour flush all", host="h1")
        lab.wait_for(lambda: max(waits_s(flood), default=0) > 0.2, what="the flood to fill its queue")
        owner.send(800)
        flood.pause()
        assert lab.settle(owner).lost == 0
        assert max(waits_s(owner)[0], median(waits_s(owner))) < 0.1 < waits_s(flood)[-1]


def test_acknowledgements_get_past_a_flood(lab):
    transfer = lab.bulk_transfer("h5", "h1", port=5007)
    with flood_from(lab, 5008) as flood:
        lab.wait_for(lambda: max(waits_s(flood), default=0) > 0.2, what="the flood to fill its queue")
        with lab.capture("h5-eth0", host="h5") as capture, transfer:
            lab.wait_for(lambda: transfer.received_bits > 10**6, what="more than TCP's first window")
    segments = [frame for frame in capture.read() if frame.data[23] == socket.IPPROTO_TCP]
    answer = next(frame for frame in segments if not frame.outgoing)
    assert 0 < answer.at - segments[0].at < 0.1


def test_tcp_borrows_an_idle_link_and_gives_way_to_best_effort_and_to_a_reservation(lab):
    lab.run("flowloom request add h1 h5 --mbps 2 --max-mbps 9 --tcp 5004 --id backup")
    with ExitStack() as stack:
        transfer = stack.enter_context(lab.bulk_transfer("h1", "h5", port=5004))
        lab.wait_for(lambda: transfer.measure_mbps(1) >= 0.85 * 9, timeout_s=20, what="85% of the ceiling")
        with lab.stream(owned := Demand("h2", "h5", 6, port=5005), payload_bytes=PAYLOAD) as newcomer:
            reservation = lab.reserve(owned)
            newcomer.send(500)
            assert lab.settle(newcomer).lost == 0
        lab.release(reservation)
        lab.wait_for(
            lambda: lab.api("GET", "/v1/requests/backup")["traffic"][0]["borrowed_mbps"] > 6, timeout_s=20
        )
        flood = stack.enter_context(flood_from(lab, 5006))
        lab.wait_for(
            lambda: transfer.measure_mbps(1) >= 2 and last_second_mbps(flood) >= 4,
            timeout_s=20,
            what="half of the 8 Mbit/s that are not booked, beside the borrower's own rate",
        )
        lab.run("flowloom request change backup --max-mbps 0")
        assert "max_mbps" not in lab.api("GET", "/v1/requests/backup")["flows"][0]
