"""A booking and a drain keep their times on real switches. tests/soak adds a restart and a takeover."""

import time

import pytest

from mininet_scripts.probes.link_counters import link_counters
from mininet_scripts.system.programs import patience, wait_for
from tests.lab.bookings import arrivals, as_text, barred_stream
from tests.lab.steps import TRIANGLE, shell

pytestmark = pytest.mark.lab


def test_packets_arrive_from_a_bookings_start_to_its_end_and_go_round_a_scheduled_drain(start_lab):
    lab = start_lab(TRIANGLE)
    said = shell(
        lab, "TZ=Asia/Tokyo flowloom request add a c --mbps 70 --udp 7 --from 'in 1 hour' --id r 2>&1"
    )
    assert "assuming the time zone Asia/Tokyo" in said
    assert "r: scheduled" in said

    with barred_stream(lab, 7).start() as stream:
        start = time.time() + 2 * patience()
        end = start + 3 * patience()
        times = {"starts_at": as_text(start), "ends_at": as_text(end)}
        assert lab.api.call("PATCH", "/v1/requests/r", times).body["state"] == "scheduled"
        drain = lab.api.call(
            "POST", "/v1/drains", {"link": "ca", "starts_at": as_text((start + end) / 2)}
        ).body
        assert (drain["state"], [move["id"] for move in drain["moves"]]) == ("scheduled", ["r"])
        wait_for(lambda: not lab.api.get("/v1/requests") and stream.sent_at[-1] > end + 1.2, "the end")
    first, last = arrivals(stream)
    assert (0 <= first - start < patience(), -0.1 * patience() < last - end < patience()) == (True, True)
    assert lab.api.get("/v1/drains/ca")["state"] == "drained"
    assert sum(way.packets for way in link_counters(lab) if way.link == "ab") > len(stream.packets("h3"))
    assert "a > c: 100 Mbit/s for the whole time" in shell(lab, "flowloom availability a c")
