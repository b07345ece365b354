"""A flow with a ceiling borrows what nobody has booked or uses. Rates are in kbit/s, on links of 1,000."""

import pytest

from controller.ports import PortId
from controller.switches.messages import SetMeter
from flowloom.commands.controller_text import reservation_lines
from tests.controller.fakes.network import FakeNetwork, flow
from tests.controller.fakes.packets import arp_frame
from tests.controller.routing.sharing import arriving, line
from tests.solvers.cases import network_of

ONE, OTHER, BEST_EFFORT = (1, 2, 7), (1, 2, 8), (1, 2, 9)
ALL = 950  # What loans leave unlent is 5% of a link.

with_and_without_queues = pytest.mark.parametrize("queues", [True, False], ids=["queues", "meters"])


def about(*kbps):
    return pytest.approx(list(kbps), abs=25)


def borrower(net, mbps=0.2, max_mbps=1, ends=ONE, id_="r"):
    assert net.reserve(flow(*ends[:2], mbps=mbps, port=ends[2], max_mbps=max_mbps), id=id_).report.accepted
    return net


def borrowed(net, id_="r"):
    return net.get(f"requests/{id_}")["traffic"][0]["borrowed_mbps"]


def policers(net):
    switch = net.switches[1]
    held = sorted((f for f in net.reserved_entries() if f.meter_id), key=lambda f: f.rule.match.dst_port)
    return [switch.meters[f.meter_id].rate for f in held]


@with_and_without_queues
def test_it_borrows_only_while_it_fills_its_rate_and_only_up_to_its_ceiling(queues):
    net = borrower(line(queues=queues), max_mbps=0.6)
    assert (arriving(net, 2, {ONE: 100}), borrowed(net)) == ([100], 0)
    assert (arriving(net, 4, {ONE: 1000}), borrowed(net)) == (about(660), 0.4)
    assert list(reservation_lines(net.get("requests/r")))[1:3] == [
        "  10.0.0.1 > 10.0.0.2, 0.2 Mbit/s, up to 0.6",
        "    borrowed: 0.4 Mbit/s",
    ]
    assert (borrowed(net.run(11)), policers(net)) == (0, [220])


@with_and_without_queues
def test_new_best_effort_gets_an_equal_share_of_what_is_not_booked(queues):
    net = borrower(line(queues=queues))
    assert arriving(net, 4, {ONE: 1200}) == about(ALL)
    got, best_effort = arriving(net, 4, {ONE: 1200, BEST_EFFORT: 1000})
    assert ([got], best_effort >= 400) == (about(560), True)
    assert arriving(net, 5, {ONE: 1200}) == about(ALL)


@with_and_without_queues
@pytest.mark.parametrize(("used", "left"), [(100, ALL - 100), (600, ALL - 600), (1000, 220)])
def test_it_takes_nothing_that_best_effort_was_using(queues, used, left):
    net = borrower(line(queues=queues))
    before = arriving(net, 2, {BEST_EFFORT: used})
    assert arriving(net, 4, {ONE: 1200, BEST_EFFORT: used}) == about(left, *before)


def test_borrowers_share_max_min_fairly_over_their_links():
    net, far, modest = line("ab bc"), (1, 3, 8), (1, 2, 10)
    net.reserve(flow(2, 3, mbps=0.7, port=1))
    borrower(borrower(net, 0.1), 0.1, ends=far, id_="far")
    assert arriving(net, 4, {ONE: 1200}) == about(ALL - 110)
    assert arriving(net, 4, {ONE: 1200, far: 1200}) == about(ALL - 180, 180)  # Link bc has 70 to lend.
    net.release("r1")
    borrower(net, 0.1, 0.15, modest, "modest")
    assert arriving(net, 5, {ONE: 1200, far: 1200, modest: 1200}) == about(392, 392, 165)


@with_and_without_queues
def test_a_loan_is_cut_before_a_new_reservation_carries_a_packet(queues):
    net, totals = borrower(line(queues=queues)), []
    arriving(net, 2, {ONE: 1200})
    net.after_each_message = lambda: totals.append(sum(policers(net)))
    assert net.reserve(flow(1, 2, mbps=0.6, port=8)).report.accepted
    assert max(totals) <= ALL + 10
    assert arriving(net, 2, {ONE: 1200, OTHER: 600}) == about(ALL - 660, 600)


def test_a_loan_ends_with_the_route_the_ceiling_or_the_controller_that_it_was_for():
    net = borrower(line("ab ac cb"))
    net.reserve(flow(1, 3, mbps=0.6, port=8))
    for upheaval in (
        lambda: net.set_link("ab", up=False),
        lambda: (net.kill_controller(), net.start_controller(), net.run(4)),
        lambda: net.call("PATCH", "requests/r", {"flows": [flow(1, 2, mbps=0.2, port=7)]}),
    ):
        arriving(net, 2, {ONE: 1200})
        assert policers(net)[0] > 280
        upheaval()
        assert policers(net.run(0.1)) == [220, 660]
    assert arriving(net, 2, {ONE: 1200}) == about(220)
    net.assert_consistent()


def test_a_tenant_borrows_as_one_and_keeps_its_loan_when_its_hosts_change():
    net = line()
    net.reserve({"source": "a/*", "destinations": ["b/*"], "bandwidth_mbps": 0.2, "max_mbps": 0.6}, id="r")
    assert sum(arriving(net, 3, {ONE: 500, OTHER: 500})) == pytest.approx(660, abs=25)
    assert net.get("topology")["links"][0]["lends"] == [True, True]
    rules = len(net.reserved_entries())
    net.plug(3, PortId(2, 9))
    net.run(1).send(3, arp_frame(3))
    assert (len(net.run(1).reserved_entries()) > rules, borrowed(net)) == (True, 0.4)


def test_a_policer_that_is_set_again_and_again_still_counts_what_it_drops():
    net = borrower(line())
    for used in (0, 300, 100, 600, 0):
        arriving(net, 2.5, {ONE: 2000, BEST_EFFORT: used})
    (counts,) = net.run(1).get("requests/r")["traffic"]
    assert counts["offered_packets"] - counts["policed_packets"] == pytest.approx(
        counts["delivered_packets"], rel=0.01
    )
    assert [net.events(name) for name in ("reservation.degraded", "switch.slow_meters", "rule.altered")] == [
        0
    ] * 3


def test_a_steady_borrower_has_its_policer_set_once():
    net, settings = borrower(line()), []
    net.switches[1].refuses = lambda message: isinstance(message, SetMeter) and settings.append(message)
    arriving(net, 8, {ONE: 1200})
    assert len(settings) == 1


def test_a_loans_burst_is_cut_to_what_a_delay_bound_can_spare():
    net = borrower(line(), max_mbps=0.6)
    arriving(net, 2, {ONE: 1000})
    meter_id = next(held.meter_id for held in net.reserved_entries() if held.meter_id)
    assert net.switches[1].meters[meter_id].burst == 160 + 100  # Its own, and 100 ms of the link.
    net.reserve(flow(1, 2, mbps=0.01, port=8, max_delay_ms=21))
    assert (net.switches[1].meters[meter_id].burst, borrowed(net)) == (160 + 20, 0.4)


def test_it_is_told_where_it_cannot_borrow():
    radio = FakeNetwork(
        network_of("ab", links={"ab": {"channel": "1"}}, channels={"1": {"capacity_mbps": 1}})
    )
    unmetered = line("ab bc", queues=False)
    unmetered.switches[2].refuses = lambda message: isinstance(message, SetMeter) and "BAD_BAND"
    for net, ends, why in (
        (radio.started(), ONE, "link ab is no cable"),
        (unmetered, (1, 3, 7), "switch b has no priority queue and no meter for link bc"),
    ):
        assert arriving(borrower(net, ends=ends), 3, {ends: 1000}) == about(220)
        assert f"it cannot borrow, since {why}" in net.get("requests/r")["notes"]


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"max_mbps": 5}, "max_mbps is 5, below the bandwidth_mbps of 10"),
        ({"max_mbps": 5, "mbps": 0, "class": "best-effort"}, "max_mbps needs a bandwidth_mbps above 0"),
        ({"max_mbps": "all"}, "max_mbps: should be a valid number"),
    ],
)
def test_a_ceiling_that_makes_no_sense_is_refused(fields, message):
    status, body = line().call("POST", "requests", {"flows": [flow(1, 2, **fields)]})
    assert (status, message in body["error"]) == (422, True), body
