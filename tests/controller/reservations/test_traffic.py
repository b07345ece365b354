"""A reservation carries the traffic that people send, and reports what the switches counted."""

from dataclasses import replace

import pytest

from controller.switches.rules import Output, Priority
from solvers.ledger import Kind
from tests.controller.fakes.api import api_client
from tests.controller.fakes.modes import in_both_modes
from tests.controller.fakes.network import FakeNetwork, flow
from tests.controller.fakes.packets import fragments, udp_frame
from tests.solvers.cases import network_of

pytestmark = in_both_modes

LINE = network_of("ab bc")
SQUARE = network_of("ab bc ad dc", links={"ad": {"delay_ms": 5}})


def links(net):
    return [hop.link for hop in net.report().routes[0].hops]


def reserved_packets(net, dpid):
    return sum(
        f.packets
        for f in net.switches[dpid].flows.values()
        if f.rule.priority >= Priority.RESERVED and f.rule.match.ip_dst
    )


@pytest.mark.parametrize("stated", [{"packet_bytes": 160}, {}], ids=["stated", "measured"])
def test_small_packets_at_the_reserved_payload_rate_all_arrive(stated):
    net = FakeNetwork(LINE).started()
    net.reserve(flow(1, 3, mbps=0.128, **stated), id="r")
    assert net.stream(15, 1, 3, per_s=100, size=160) == {3: 1}
    assert net.booked(Kind.LINK)["ab", "a"] == pytest.approx(154_000, rel=0.01)


def test_bursts_of_video_pass_and_a_greedy_sender_is_held_to_its_rate():
    net = FakeNetwork(LINE).started()
    net.reserve(flow(1, 3, mbps=1, port=1), flow(1, 3, mbps=0.25, port=2), id="r")
    key_frame = udp_frame(1, 3, 1, bytes(1400))
    for _ in range(12):
        for _ in range(22):  # A quarter of a second at once.
            net.send(1, key_frame)
        net.run(0.25)
    assert net.copies(key_frame) == {3: 12 * 22}
    assert net.stream(20, 1, 3, 2, per_s=89, size=1400)[3] == pytest.approx(0.25, rel=0.2)
    assert net.report().state == "active"


@pytest.mark.parametrize("stated", [{"packet_bytes": 4000}, {}], ids=["stated", "noticed"])
def test_fragments_are_covered(stated):
    net = FakeNetwork(LINE).started()
    notes = net.reserve(flow(1, 3, port=7, **stated), id="r").report.notes
    assert ("give packet_bytes" in notes[0]) if not stated else notes is None
    for _ in range(3):
        for frame in fragments(1, 3, 7, 4000):
            net.send(1, frame)
        net.run(0.5)
    assert [net.copies(frame) for frame in fragments(1, 3, 7, 4000)] == [{3: 3}] * 3
    assert reserved_packets(net, 2) >= (9 if stated else 6)


def test_a_two_way_flow_books_and_carries_both_directions():
    net = FakeNetwork(LINE).started()
    report = net.reserve(flow(1, 3, port=7, two_way=True), id="r").report
    assert [(f.source, f.match.src_port, f.match.dst_port) for f in report.flows] == [
        ("10.0.0.1", None, 7),
        ("10.0.0.3", 7, None),
    ]
    net.send(3, answer := udp_frame(3, 1, 1234, source_port=7))
    assert (net.copies(answer), reserved_packets(net, 2), len(net.booked(Kind.LINK))) == ({1: 1}, 1, 4)


def test_the_api_and_the_metrics_report_what_was_offered_policed_and_delivered():
    net = FakeNetwork(LINE).started()
    net.reserve(flow(1, 3, mbps=0.25), id="r")
    arrived = round(400 * net.stream(4, 1, 3, per_s=100, size=1400)[3])
    net.run(1)
    api = api_client(net)
    assert api.simulate_get("/v1/requests/r").json["traffic"] == [
        {
            f"{verb}_{unit}": count * size
            for verb, count in (("offered", 400), ("policed", 400 - arrived), ("delivered", arrived))
            for unit, size in (("packets", 1), ("bytes", 1442))
        }
    ]
    assert 0 < arrived < 200
    assert (
        f'reservation_delivered_packets_total{{flow="0",id="r"}} {arrived}.0'
        in api.simulate_get("/metrics").text
    )


def test_packets_that_vanish_are_traced_to_their_hop_and_take_another_route(caplog):
    net = FakeNetwork(SQUARE).started()
    net.reserve(flow(1, 3), id="r")
    assert links(net) == ["ab", "bc"]
    net.drops = lambda port, data: port == net.cables["bc"][0] and data[12:14] == b"\x08\x00"
    assert (net.stream(4, 1, 3), net.report().state) == ({}, "active")
    net.stream(3, 1, 3)
    assert "r is degraded: 100% of its packets vanish on link bc, from b to c" in caplog.text
    assert (net.stream(2, 1, 3), links(net), net.report().state) == ({3: 1}, ["ad", "dc"], "active")


def test_with_no_other_route_a_lossy_one_is_kept_and_is_active_again_when_it_delivers():
    net = FakeNetwork(LINE).started()
    net.reserve(flow(1, 3), id="r")
    net.drops = lambda port, data: (
        port == net.cables["ab"][0] and data[12:14] == b"\x08\x00" and net.rng.random() < 0.3
    )
    assert net.stream(8, 1, 3)[3] > 0.5
    assert (net.report().state, "vanish on link ab" in net.report().reason) == ("degraded", True)
    net.drops = lambda port, data: False
    assert (net.stream(4, 1, 3), net.report().state) == ({3: 1}, "active")


def test_a_link_that_loses_its_lldp_in_a_full_queue_is_up_while_its_counters_move():
    net = FakeNetwork(LINE).started()
    net.reserve(flow(1, 3), id="r")
    net.drops = lambda port, data: port == net.cables["bc"][1] and data[12:14] == b"\x88\xcc"
    assert (net.stream(10, 3, 1), net.events("link.down")) == ({1: 1}, 0)
    assert net.run(5).events("link.down") == 1


@pytest.mark.parametrize("what", ["actions", "meter", "group"])
def test_the_audit_puts_right_what_something_else_has_changed(what):
    net = FakeNetwork(network_of("ab ac")).started()
    net.reserve(
        flow(1, 2, group="239.1.1.1") if what == "actions" else flow(1, 2, 3, group="239.1.1.1"), id="r"
    )
    expected, switch = net.deliveries(1, "239.1.1.1"), net.switches[1]
    held = next(f for f in switch.flows.values() if f.rule.priority == Priority.HOST_PAIR)
    if what == "actions":
        held.rule = held.rule._replace(outputs=())
    elif what == "meter":
        switch.meters[held.meter_id] = replace(switch.meters[held.meter_id], burst=0)
    else:
        switch.groups[held.group_id] = held.rule._replace(outputs=(Output(9),))
    assert net.deliveries(1, "239.1.1.1") == {}
    assert (net.run(6).deliveries(1, "239.1.1.1"), net.events("rule.altered")) == (expected, 1)
