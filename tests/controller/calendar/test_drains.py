"""A drain with times keeps bookings off its link for just that long."""

import pytest

from tests.controller.calendar.steps import at, booked, times
from tests.controller.fakes.packets import udp_frame

TRIANGLE = "ab ac cb"


def drains(net):
    return {drain["id"]: drain["state"] for drain in net.get("drains")}


@pytest.mark.parametrize("restarts", [False, True])
def test_traffic_stays_until_the_start_and_its_way_round_is_kept_for_it(restarts):
    net = booked(TRIANGLE)
    net.book("r")
    status, drain = net.drain(link="ab", **times(20, 30))
    assert (status, drain["state"], [move["id"] for move in drain["moves"]]) == (201, "scheduled", ["r"])
    if restarts:
        net.restarted()
    assert (net.links(), net.report().at_risk, drains(net)) == (["ab"], None, {"d1": "scheduled"})
    assert net.book("rival", 25, 26, ends=(3, 2)).status == 409
    assert net.book("earlier", 15, 20, ends=(3, 2)).status == 201
    net.watch((1, udp_frame(1, 2, net.ports["r"]), [2]))
    assert net.run_to(19.8).links() == ["ab"]
    assert (net.run_to(20.9).links(), drains(net)) == (["ac", "cb"], {"d1": "drained"})
    assert net.events("reservation.degraded") == 0
    assert (drains(net.run_to(30.2)), net.book("after").status, net.links("after")) == ({}, 201, ["ab"])


def test_a_drain_that_is_called_off_frees_the_way_round():
    net = booked(TRIANGLE)
    net.book("r")
    net.drain(link="ab", **times(20, 30))
    net.call("DELETE", "drains/ab")
    assert net.run(0.2).book("rival", 25, 26, mbps=10, ends=(3, 2)).status == 201
    assert net.run_to(26).links() == ["ab"]


@pytest.mark.parametrize("what", [{"link": "ab"}, {"node": "b"}])
def test_a_request_is_refused_for_the_time_of_a_drain(what):
    net = booked("ab")
    net.drain(**what, **times(100, 200))
    for span in ((150, 160), (None, None)):
        assert f"is drained from {at(100)} until {at(200)}" in net.book("r", *span).body["reason"]
    assert [net.book(*booking).status for booking in (("before", None, 100), ("after", 200))] == [201, 201]


def test_a_link_that_is_drained_now_can_be_booked_for_afterwards():
    net = booked(TRIANGLE)
    assert net.drain(link="ab", **times(None, 100)).body["state"] == "drained"
    net.book("during", 99, 110, mbps=1)
    net.book("after", 100, 110, mbps=1)
    assert (net.links("during"), net.links("after")) == (["ac", "cb"], ["ab"])
    assert net.run_to(100.2).is_guaranteed("after")


@pytest.mark.parametrize("start", [None, 100])
def test_a_drain_moves_the_bookings_that_it_meets_or_is_refused(start):
    net = booked(TRIANGLE)
    for id_, begin in (("first", 100), ("second", 110), ("outside", 200)):
        net.book(id_, begin, begin + 10)
    net.book("rival", 115, 116, ends=(3, 2))
    status, drain = net.drain(link="ab", **times(start, 200))
    assert (status, drain["stuck"]) == (
        409,
        [{"id": "second", "reason": f"link cb has 4 Mbit/s free, 6 needed, at {at(115)}"}],
    )
    assert (net.links("first"), drains(net)) == (["ab"], {})
    assert net.drain(link="ab", force=True, **times(start, 200)).status == 201
    assert (net.run(0.5).links("first"), net.links("outside")) == (["ac", "cb"], ["ab"])
    assert [id_ for id_, report in net.reports().items() if report.at_risk] == ["second"]
    net.release("rival")
    assert (net.run(1.5).links("second"), net.report("second").at_risk) == (["ac", "cb"], None)


def test_a_drain_that_no_longer_fits_is_flagged_at_once():
    net = booked(TRIANGLE)
    net.book("r")
    net.drain(link="ab", **times(100, 200))
    net.set_link("ac", up=False)
    assert [stuck["id"] for stuck in net.run(0.5).get("drains/d1")["stuck"]] == ["r"]
    assert (net.report().state, net.report().at_risk) == ("active", True)
    net.set_link("ac", up=True)
    assert (net.run(5).get("drains/d1")["stuck"], net.report().at_risk, net.links()) == ([], None, ["ab"])


def test_one_link_may_have_several_drains_and_a_retry_adds_none():
    net = booked(TRIANGLE)
    ids = [net.drain(link="ab", **times(start, start + 5)).body["id"] for start in (10, 15, 10)]
    assert ids == ["d1", "d2", "d1"]
    assert drains(net.restarted(down_s=12.5).run(1)) == {"d2": "drained"}
    assert net.drain(link="ab", **times(1, 2)).status == 422
