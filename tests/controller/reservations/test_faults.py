"""Asking for more never gives less: after a fault, a reservation keeps all that still works."""

import pytest

from solvers.ledger import Kind
from tests.controller.fakes.api import Verdict
from tests.controller.fakes.modes import in_both_modes
from tests.controller.fakes.network import FakeNetwork, flow
from tests.controller.fakes.packets import arp_frame, join, udp_frame
from tests.solvers.cases import network_of

pytestmark = in_both_modes

GROUP = "239.1.1.1"
RING = network_of("ab bc cd da")
STAR = network_of("ab bc bd be")


def test_a_protected_flow_leaves_a_silent_link_for_its_backup():
    net = FakeNetwork(network_of("ab bc ca")).started()
    net.reserve(flow(1, 2, protect=True), id="r")
    net.silent |= set(net.cables["ab"])
    net.stream(3, 1, 2)
    assert (net.stream(2, 1, 2), net.report().state) == ({2: 1}, "degraded")
    net.silent.clear()
    assert (net.stream(4, 1, 2), net.report().state) == ({2: 1}, "active")


@pytest.mark.parametrize("restart", [False, True])
def test_a_protected_flow_whose_backup_dies_keeps_its_path_and_its_bandwidth(restart):
    net = FakeNetwork(RING).started()
    net.reserve(flow(1, 2, protect=True), id="r")
    for link in ("cd", "da"):
        net.set_link(link, up=False)
    net.disconnect(4)
    assert net.stream(2, 1, 2) == {2: 1}
    if restart:
        net.start_controller()
        net.disconnect(4)
    assert (net.stream(15, 1, 2), net.report().state) == ({2: 1}, "degraded")
    assert net.booked(Kind.LINK) == {("ab", "a"): 10_000_000}


@pytest.mark.parametrize("pulled", ["host", "link"])
def test_a_tree_loses_one_branch_and_gets_it_back(pulled):
    net = FakeNetwork(STAR).started()
    net.reserve(flow(1, 3, 4, 5, group=GROUP), id="r")
    plug = (lambda up: net.set_host(5, up)) if pulled == "host" else (lambda up: net.set_link("be", up))
    plug(False)
    assert (net.stream(3, 1, GROUP), net.report().state) == ({3: 1, 4: 1}, "degraded")
    assert set(net.booked(Kind.LINK)) == {("ab", "a"), ("bc", "b"), ("bd", "b")}
    plug(True)
    meanwhile = net.stream(3, 1, GROUP)
    assert (meanwhile[3], meanwhile[4]) == (1, 1)
    assert (net.deliveries(1, GROUP), net.report().state) == ({3: 1, 4: 1, 5: 1}, "active")


def test_a_receiver_that_comes_back_where_no_group_is_free_costs_the_others_nothing():
    net = FakeNetwork(network_of("ab bc cd", nodes={"b": {"group_table": 0}})).started()
    net.reserve(flow(1, 3, 4, group=GROUP), id="r")
    net.set_host(4, up=False)
    net.run(1).plug(4, net.hosts[2]._replace(number=9))
    net.set_host(4, up=True)
    assert (net.stream(3, 1, GROUP)[3], net.deliveries(1, GROUP)) == (1, {3: 1, 4: 1})


@pytest.mark.parametrize("port", [5000, 5001], ids=["reserved", "best effort"])
def test_a_switch_that_loses_its_connection_for_six_seconds_costs_nothing(port):
    net = FakeNetwork(network_of("ab bc")).started()
    net.reserve(flow(1, 3, port=5000), id="r")
    net.deliveries(1, 3, port)
    net.disconnect(2)
    assert net.stream(6, 1, 3, port) == {3: 1}
    net.connect(2)
    assert (net.stream(8, 1, 3, port), net.report().state) == ({3: 1}, "active")
    net.assert_consistent()


def test_the_hosts_of_a_switch_that_is_away_do_not_move_to_a_neighbour_that_reconnects():
    net = FakeNetwork(network_of("ab bc")).started()
    net.reserve(flow(1, 3, port=7), flow(3, 1, port=7), id="r")
    net.deliveries(3, 1, 8)
    for step, dpid in ((net.disconnect, 3), (net.disconnect, 2), (net.connect, 2)):
        step(dpid)
        net.run(1)
    net.switches[2].delete(lambda held: held.rule.idle_timeout_s, expired=True)
    for frame in (arp_frame(3), udp_frame(3, 1, 8)):  # Switch c forwards one or the other by itself.
        net.send(3, frame)
    assert (net.stream(3, 3, 1, 7), net.stream(3, 1, 3, 7)) == ({1: 1}, {3: 1})
    assert (net.core.context.hosts.by_address["10.0.0.3"].port.dpid, net.report().state) == (3, "degraded")
    net.connect(3)
    assert (net.stream(8, 1, 3, 7), net.report().state) == ({3: 1}, "active")
    net.assert_consistent()


@pytest.mark.parametrize("is_wiped", [True, False], ids=["a new switch", "its neighbour is back"])
def test_a_host_may_take_the_place_of_a_link_while_both_switches_are_away(is_wiped):
    net = FakeNetwork(network_of("ab bc ca")).started()
    net.disconnect(3)
    net.disconnect(2)
    ends = sorted(net.cables.pop("bc"))
    for port in ends:
        del net.peers[port]
    net.run(1).plug(9, ends[0])
    for table in (net.switches[2].flows, net.switches[2].groups, net.switches[2].meters) if is_wiped else ():
        table.clear()
    net.replaced[2] += is_wiped
    for dpid in (2,) if is_wiped else (2, 3):
        net.run(1).connect(dpid)
    net.run(3).send(9, arp_frame(9))
    assert net.run(1).deliveries(1, 9) == {9: 1}


def test_a_repair_keeps_the_address_that_was_admitted():
    net = FakeNetwork(RING).started()
    net.reserve(flow(1, 2) | {"source": "a", "destinations": ["b"]}, id="r")
    net.other_addresses[2] = ["10.0.0.2", "10.0.1.2"]
    net.send(2, arp_frame(2, address="10.0.1.2"))
    net.run().set_link("ab", up=False)
    assert net.run(1).carried(1, udp_frame(1, 2)) == {2: 1}
    assert [held.packets for held in net.reserved_entries()] == [1] * 4


def test_after_a_restart_nobody_waits_for_a_host_that_is_off():
    net = FakeNetwork(RING).started()
    net.reserve(flow(1, 2), id="r")
    net.reserve(flow(3, 4), id="off")
    net.set_host(4, up=False)
    net.start_controller()
    net.run(1).set_link("ab", up=False)
    outcomes = net.submit(flow(2, 3))
    assert (net.run(0.5).deliveries(1, 2), net.report().state) == ({2: 1}, "active")
    assert [outcome.verdict for outcome in outcomes] == [Verdict.ACCEPTED]


def test_a_best_effort_tree_gives_up_its_group_to_a_reservation():
    net = FakeNetwork(network_of("ab bc bd", nodes={"b": {"group_table": 1}})).started()
    for host in (3, 4):
        net.send(host, join(host, GROUP))
    assert net.run().deliveries(1, GROUP) == {3: 1, 4: 1}
    assert net.reserve(flow(1, 3, 4, group="239.2.2.2")).verdict is Verdict.ACCEPTED
    assert net.deliveries(1, GROUP) == net.deliveries(1, "239.2.2.2") == {3: 1, 4: 1}
    assert [rule.match.ip_dst for rule in net.switches[2].groups.values()] == ["239.2.2.2"]
    net.assert_consistent()
