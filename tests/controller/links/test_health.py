"""What is known against a link is known to every operation, and costs the network no more than it must."""

import re

import pytest

from tests.controller.fakes.network import flow
from tests.controller.fakes.packets import arp_frame, udp_frame
from tests.controller.operations.steps import operated

WAYS = "ab ac cb ad de eb"  # From a to b by one hop, by two and by three.
LARGE = 1200
both_ways_of_forwarding = pytest.mark.parametrize("forwarding", ["auto", "reactive"])


def with_a_small_mtu(net, link):
    net.drops = lambda port, data: port in net.cables[link] and len(data) > 1000
    return net


def repaired(**options):
    """Reservation r has lost its packets on ab, and has left it."""
    net = with_a_small_mtu(operated(WAYS, **options), "ab")
    net.reserve(flow(1, 2, port=7), id="r")
    net.stream(8, 1, 2, 7, size=LARGE)
    assert (net.links(), net.report().state) == (["ac", "cb"], "active")
    return net


@pytest.mark.parametrize(
    "operation",
    [
        lambda net: net.call("POST", "replan", {}),
        lambda net: net.call("POST", "replan", {"goal": "balance"}),
        lambda net: net.change(flow(1, 2, port=7, avoid_nodes=["c"])),
        lambda net: net.drain(link="cb"),
        lambda net: net.set_link("cb", up=False),
        lambda net: (net.release("r"), net.reserve(flow(1, 2, port=7), id="r", solver="spd")),
    ],
    ids=["replan", "balance", "change", "drain", "repair", "admission"],
)
def test_no_operation_puts_a_reservation_back_on_a_link_that_loses_its_packets(operation):
    net = repaired()
    operation(net)
    assert (net.run(0.1).stream(2, 1, 2, 7, size=LARGE), "ab" in net.links()) == ({2: 1}, False)
    net.assert_consistent()


@both_ways_of_forwarding
def test_best_effort_leaves_it_too_and_the_status_says_why(forwarding):
    net = with_a_small_mtu(operated(WAYS, forwarding=forwarding), "ab")
    net.deliveries(1, 2, 8)
    net.reserve(flow(1, 2, port=7), id="r")
    net.stream(8, 1, 2, 7, size=LARGE)
    assert net.stream(1, 1, 2, 8, size=LARGE) == net.stream(1, 1, 2, 9, size=LARGE) == {2: 1}
    notice = "link ab is suspect: it lost 100% of a reservation's packets from a"
    assert net.call("GET", "topology")[1]["notices"] == [notice]


def test_it_is_the_last_resort_when_no_clean_way_has_room(caplog):
    net = repaired()
    for id_ in ("first", "second"):
        net.reserve(flow(1, 2, mbps=95, port=len(id_)), id=id_)
    assert (net.links("first"), net.links("second")) == (["ad", "de", "eb"], ["ab"])
    assert "second takes the suspect link ab, as no other way has room" in caplog.text
    assert "first takes" not in caplog.text


@pytest.mark.parametrize("cure", ["time", "a new cable"])
def test_the_suspicion_ends(cure, monkeypatch):
    monkeypatch.setattr("controller.network.health._SUSPICION_S", 20)
    net = repaired()
    for up in (False, True) if cure == "a new cable" else ():
        net.run(0.5).set_link("ab", up)
    net.run(20 if cure == "time" else 1).call("POST", "replan", {})
    assert (net.links(), net.call("GET", "topology")[1]["notices"]) == (["ab"], [])


def flap(net, link, times):
    for _ in range(times):
        for up in (False, True):
            net.set_link(link, up)
            net.run(0.5)


@both_ways_of_forwarding
def test_a_link_that_has_flapped_still_joins_what_nothing_else_does(forwarding):
    net = operated("ab", forwarding=forwarding)
    flap(net, "ab", 6)
    net.send(1, question := arp_frame(1, "10.0.0.2"))
    assert (net.run().copies(question), net.deliveries(1, 2)) == ({2: 1}, {2: 1})
    assert (net.reserve(flow(1, 2)).report.state, net.events("link.damped")) == ("active", 4)


@both_ways_of_forwarding
def test_other_links_are_preferred_to_it_for_longer_each_time(forwarding):
    net, ports = operated("ab ac cb", forwarding=forwarding), iter(range(1, 9))

    def is_used(after_s=0):
        before, port = net.run(after_s).sent_bytes[net.cables["ab"][0]], next(ports)
        assert net.deliveries(1, 2, port) == {2: 1}
        is_crossed = net.sent_bytes[net.cables["ab"][0]] > before
        assert is_crossed == (len(net.reserve(flow(1, 2, port=port)).report.routes[0].hops) == 1)
        return is_crossed

    flap(net, "ab", 2)
    assert is_used()
    flap(net, "ab", 1)
    assert [is_used(after_s) for after_s in (0, 2)] == [False, True]
    flap(net, "ab", 2)
    assert [is_used(after_s) for after_s in (6, 2)] == [False, True]


@both_ways_of_forwarding
@pytest.mark.parametrize("seconds", [1.7, 12, 25])
@pytest.mark.parametrize("loses_messages", [False, True])
def test_a_stalled_connection_costs_no_link_and_no_packet(forwarding, seconds, loses_messages):
    net = operated("ab bc", forwarding=forwarding)
    net.reserve(flow(1, 3, port=7), id="r")
    net.stall(2)
    if loses_messages:  # As a switch drops packet-ins when its queue to the controller is full.
        net.drops = lambda port, data: data[12:14] == b"\x88\xcc"
    assert net.stream(seconds, 1, 3, 7, per_s=10) == {3: 1}
    assert (net.events("reservation.broken"), net.events("link.down")) == (0, 2 * (seconds > 15))
    net.drops = lambda port, data: False
    net.resume(2)
    assert (net.stream(4, 1, 3, 7), net.report().state, net.events("reservation.broken")) == (
        {3: 1},
        "active",
        0,
    )


@pytest.mark.parametrize("offload", ["merges", "splits"])
@pytest.mark.parametrize(("lost_in_ten", "state"), [(0, "active"), (3, "degraded")])
def test_packets_that_an_offload_merges_or_splits_are_judged_by_their_bytes(offload, lost_in_ten, state):
    net = operated("ab bc")
    net.reserve(flow(1, 3, port=7), id="r")
    segments, whole = [bytes(1400)] * 4, [bytes(5600)]
    sent, arriving = (segments, whole) if offload == "merges" else (whole, segments)
    crossed = []
    net.drops = lambda port, data: (
        port == net.cables["ab"][0] and len(data) > 1000 and not crossed.append(data)
    )
    for number in range(200):
        for payload in sent:
            net.send(1, udp_frame(1, 3, 7, payload))
        for payload in arriving if number % 10 >= lost_in_ten else ():
            net.switches[2].receive(
                net.cables["ab"][1].number, crossed[-1][:6] + udp_frame(1, 3, 7, payload)[6:]
            )
        net.run(0.05)
    lost = re.findall(r"(\d+)% of its packets vanish on link ab", net.report().reason or "")
    assert (net.report().state, sum(map(int, lost))) == (state, pytest.approx(10 * lost_in_ten, abs=5))
