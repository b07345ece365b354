"""Requests with times hold their room for just that long, and come into force by themselves."""

import pytest

from solvers.ledger import Kind
from tests.controller.calendar.steps import at, booked, seconds, times
from tests.controller.fakes.modes import in_both_modes
from tests.controller.fakes.network import flow
from tests.controller.fakes.packets import udp_frame

TRIANGLE = "ab ac cb"


@in_both_modes
def test_a_booking_is_in_force_from_its_start_to_its_end():
    net = booked("ab")
    status, body = net.book("r", 10, 20)
    assert (status, body["state"], body["starts_at"], body["ends_at"]) == (201, "scheduled", at(10), at(20))
    assert (net.links(), net.booked(Kind.LINK)) == (["ab"], {})
    assert not net.run_to(9.9).is_guaranteed("r")
    assert net.run_to(10.2).is_guaranteed("r")
    assert (net.states(), net.events("reservation.broken")) == ({"r": "active"}, 0)
    assert net.run_to(19.9).is_guaranteed("r")
    assert (net.run_to(20.2).states(), net.is_guaranteed("r")) == ({}, False)
    assert not net.core.context.topology.ledger.calendar.entries
    net.assert_consistent()


def test_admission_checks_every_moment_and_a_refusal_names_the_link_and_the_time():
    net = booked("ab")
    net.book("first", 100, 200)
    for start, end, moment in ((50, 101, 100), (150, 160, 150), (199, None, 199), (None, None, 100)):
        status, body = net.book("late", start, end)
        assert (status, body["reason"]) == (409, f"link ab has 4 Mbit/s free, 6 needed, at {at(moment)}")
    assert [net.book(*booking).status for booking in (("before", None, 100), ("after", 200))] == [201, 201]
    assert net.book("beside", mbps=4).status == 201
    assert net.book("none", 5000, 5001, mbps=1).status == 409


def test_one_booking_hands_the_same_packets_over_to_the_next():
    net = booked("ab")
    assert [net.book(id_, start, start + 5, 10, port=7).status for id_, start in (("b", 10), ("a", 5))] == [
        201
    ] * 2
    assert net.run_to(5.2).states() == {"a": "active", "b": "scheduled"}
    assert (net.run_to(10.2).states(), net.is_guaranteed("b")) == ({"b": "active"}, True)
    assert net.events("reservation.broken") == 0


def test_two_bookings_for_the_same_packets_may_not_overlap():
    net = booked("ab")
    net.book("first", 10, 20, mbps=1, port=7)
    for start in (15, None):
        reason = net.book("second", start, mbps=1, port=7).body["reason"]
        assert reason.startswith(f"request first already covers 10.0.0.1 > 10.0.0.2 at {at(start or 10)}")


def test_requests_for_different_times_that_arrive_together_all_fit():
    net = booked("ab")
    answers = [net.submit(flow(1, 2, port=7), **times(10 * n, 10 * n + 10)) for n in range(1, 9)]
    net.run(1)
    assert [answer.status for (answer,) in answers] == [201] * 8


def test_a_duration_counts_from_the_start():
    assert booked("ab").book("r", 100, duration_s=30).body["ends_at"] == at(130)


@pytest.mark.parametrize(
    ("fields", "error"),
    [
        ({"starts_at": "2031-01-01T10:00:00"}, "starts_at: needs its offset from UTC"),
        ({"starts_at": 1_950_000_000}, "starts_at: should be a date and a time with an offset"),
        ({"ends_at": "2031-01-01"}, "ends_at: should be a date and a time with an offset"),
        ({"ends_at": "9999-12-31T23:59:59-23:00"}, "ends_at: should lie between the years"),
        (times(20, 20), "ends_at should be later than starts_at"),
        (times(None, 20) | {"duration_s": 5}, "give duration_s or ends_at, not both"),
        (times(-20, -10), f"its end, {at(-10)}, has passed"),
        (times(-20) | {"duration_s": 5}, f"its end, {at(-15)}, has passed"),
    ],
)
def test_wrong_times_are_named(fields, error):
    status, body = booked("ab").reserve(flow(1, 2), **fields)
    assert (status, error in body["error"]) == (422, True), body


def test_a_start_that_has_passed_means_at_once_and_a_retry_books_nothing_more():
    net = booked("ab")
    assert [net.book("r", -5, 60).body["state"] for _ in range(2)] == ["active", "active"]


@pytest.mark.parametrize("down_s", [0, 5.5, 12])
def test_it_starts_after_a_restart(down_s):
    net = booked(TRIANGLE)
    net.book("r", 10, 30, mbps=10)
    net.book("other", 10, 30, mbps=10)
    net.kill_controller()
    net.now += down_s
    net.start_controller()
    if not down_s:
        assert net.run(4).states() == {"r": "scheduled", "other": "scheduled"}
        assert net.book("third", 20, 21, mbps=1).status == 409
    net.run_to(max(10, down_s) + 1)
    assert (net.is_guaranteed("r"), net.is_guaranteed("other")) == (True, True)
    assert net.events("reservation.at_risk") == 0


def test_it_follows_a_clock_that_is_set():
    net = booked("ab")
    for id_, start in (("missed", 100), ("met", 3600)):
        net.book(id_, start, start + 100)
    assert net.set_clock(-5000).run(200).states() == {"missed": "scheduled", "met": "scheduled"}
    assert net.set_clock(3650).run(0.2).states() == {"met": "active"}
    assert net.set_clock(0).run(1).is_guaranteed("met")


def test_a_booking_whose_link_fails_is_placed_again_or_flagged_until_it_fits():
    net = booked(TRIANGLE)
    net.book("r", 100, 200)
    net.set_link("ab", up=False)
    assert (net.run(0.3).links(), net.report().at_risk) == (["ac", "cb"], None)
    net.set_link("cb", up=False)
    report = net.run(0.3).report()
    assert (report.state, report.at_risk) == ("scheduled", True)
    assert "no path leads from a to b" in report.reason
    net.set_link("ab", up=True)
    assert (net.run(5).links(), net.report().reason) == (["ab"], None)
    assert net.run_to(100.2).is_guaranteed("r")


def test_the_higher_priority_gets_the_room_that_is_left():
    net = booked("ab ab2 ac cb")
    net.book("low", 100, 200, 10)
    net.book("high", 100, 200, 10, priority=5)
    for link in ("ab", "ab2"):
        net.set_link(link, up=False)
    assert (net.run(0.5).links("high"), net.report("low").at_risk) == (["ac", "cb"], True)
    assert net.run_to(100.3).states() == {"low": "broken", "high": "active"}


def test_a_booking_displaces_only_those_that_are_in_its_way():
    net = booked("ab")
    for id_, start in (("early", 0), ("first", 100), ("second", 200), ("late", 300)):
        net.book(id_, start, start + 100)
    assert net.book("high", 150, 250, priority=1).status == 409
    assert sorted(net.book("high", 150, 250, priority=1, preempt=True).body["preempted"]) == [
        "first",
        "second",
    ]
    reports = net.run(2).reports()
    assert [id_ for id_, report in reports.items() if report.at_risk] == ["first", "second"]
    assert (reports["first"].preempted_by, reports["first"].routes) == ("high", None)
    net.release("high")
    assert not any(report.at_risk or report.preempted_by for report in net.run(2).reports().values())


@pytest.mark.parametrize("restarts", [False, True])
def test_a_running_reservation_gives_way_only_when_its_room_is_needed(restarts):
    net = booked("ab")
    net.book("r")
    assert net.book("high", 20, 30, priority=1, preempt=True).body["preempted"] == ["r"]
    report = (net.restarted() if restarts else net).run_to(19.8).report()
    assert (report.state, report.at_risk, at(20) in report.reason) == ("active", True, True)
    assert net.is_guaranteed("r")
    assert (net.run_to(20.2).states(), net.is_guaranteed("high")) == ({"r": "broken", "high": "active"}, True)
    assert (net.run_to(31.5).states(), net.report().at_risk) == ({"r": "active"}, None)


def test_repair_uses_room_that_is_booked_for_later_only_until_then():
    net = booked(TRIANGLE)
    net.book("r")
    net.book("later", 20, 30, ends=(3, 2))
    net.set_link("ab", up=False)
    assert (net.run(1).is_guaranteed("r"), net.report().at_risk) == (True, True)
    assert net.run_to(20.2).states() == {"r": "broken", "later": "active"}
    assert (net.run_to(31.5).states(), net.report().at_risk) == ({"r": "active"}, None)


def test_the_bookings_of_a_policy_give_way():
    net = booked("ab", policy=[{"match": {"ip_proto": 17, "dst_port": 9}, "bandwidth_mbps": 8}])
    net.stream(1, 1, 2, port=9)
    assert net.booked(Kind.LINK) == {("ab", "a"): 8_000_000}
    assert (net.book("r", 3, 20).status, net.available(3, 20)["mbps"]) == (201, 4)
    assert net.stream(4, 1, 2, port=9) == {2: 1}
    assert (net.is_guaranteed("r"), net.booked(Kind.LINK)) == (True, {("ab", "a"): 6_000_000})
    assert (net.events("booking.displaced"), net.events("reservation.broken")) == (1, 0)


def test_a_change_of_times_is_checked_like_an_admission():
    net = booked("ab")
    net.book("r", 10, duration_s=10)
    net.book("other", 50, 60)
    status, body = net.change(**times(45))
    assert (status, body["starts_at"], body["reason"].endswith(at(50))) == (409, at(10), True)
    assert net.change(**times(40)).body["ends_at"] == at(50)
    assert net.book("freed", 10, 20).status == 201
    net.release("freed")
    assert net.change(starts_at=None, ends_at=at(30)).body["state"] == "active"
    assert [net.change(**fields).status for fields in (times(None, 51), {"ends_at": None}, times(5))] == [
        409,
        409,
        422,
    ]
    net.watch((1, udp_frame(1, 2, net.ports["r"]), [2]))
    assert net.change(**times(None, 50)).status == 200
    assert net.book("freed", 40, 45).status == 409
    assert net.change(duration_s=5).status == 200
    assert net.book("freed", 40, 45).status == 201


def test_availability_follows_bookings_and_drains():
    net = booked(TRIANGLE, links={"ac": {"capacity_mbps": 5}})
    net.book("r", 100, 200, mbps=7)
    net.book("back", 100, 200, ends=(2, 1))
    net.drain(node="c", **times(150, 300))
    answer = net.available(50)
    intervals = [(seconds(i["from"]), seconds(i.get("until")), i["mbps"]) for i in answer["intervals"]]
    assert (intervals, answer["mbps"]) == ([(50, 100, 10), (100, 150, 5), (150, 200, 3), (200, None, 10)], 3)
    assert net.available(50, 150, source="10.0.0.1")["mbps"] == 5


@pytest.mark.parametrize(
    ("query", "status", "text"),
    [
        ("source=a", 422, "destination: is missing"),
        ("source=a&destination=x", 422, "unknown host address or node 'x'"),
        ("source=a&destination=10.0.0.1", 422, "both ends are at node a"),
        ("source=a&destination=10.0.0.9", 409, "no host is known with address 10.0.0.9"),
        ("source=a&destination=b&from=soon", 422, "from: should be a date and a time"),
        ("source=a&destination=b&until=2001-01-01T00:00:00Z", 422, "until: that time has passed"),
        ("source=a&destination=b&from=2040-01-01T01:00:00+01:00", 200, "2040-01-01T00:00:00Z"),
    ],
)
def test_availability_names_what_is_wrong(query, status, text):
    answer = booked("ab").call("GET", f"availability?{query}")
    assert (answer.status, text in str(answer.body)) == (status, True), answer.body
