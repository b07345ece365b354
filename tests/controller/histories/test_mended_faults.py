"""Faults that random histories have found, each in its plainest form."""

from dataclasses import replace
from itertools import product

import pytest

from controller.packets.frames import BROADCAST_MAC
from tests.controller.fakes.modes import in_both_modes
from tests.controller.fakes.network import FakeNetwork, flow
from tests.controller.fakes.packets import arp_frame, raw_frame
from tests.controller.histories.world import FAR, ROUTER, World
from tests.solvers.cases import network_of


@pytest.mark.parametrize("links", ["ab bc ca", "ab ac ad bc cd db"])
@pytest.mark.parametrize("had_left_before", [True, False])
def test_a_host_that_arrives_while_a_switch_is_away_gets_that_switchs_frames_once(links, had_left_before):
    net = FakeNetwork(network_of(links)).started()
    for host in (2, 3):
        net.set_host(host, up=not had_left_before)
    net.run(1).disconnect(1)
    for is_up, host in product((False, True), (2, 3)):
        net.run(1).set_host(host, up=is_up)
    for _ in ("away", "back"):
        assert [net.run(2).carried(1, raw_frame(1, host)) for host in (2, 3)] == [{2: 1}, {3: 1}]
        net.connect(1)
    net.assert_consistent()


def test_a_reservation_whose_every_way_leaks_stays_put_and_tries_again_later():
    net = FakeNetwork(network_of("ab bc ca")).started()
    net.reserve(flow(1, 3), id="r")
    leaking = {*net.cables["ca"], *net.cables["bc"]}
    net.drops = lambda port, data: port in leaking and len(data) > 1000
    net.stream(15, 1, 3, per_s=4, size=1200)
    tried = net.events("reservation.degraded")
    net.stream(20, 1, 3, per_s=4, size=1200)
    assert (net.report().state, net.events("reservation.degraded")) == ("degraded", tried)
    leaking -= {*net.cables["ca"]}
    net.stream(35, 1, 3, per_s=4, size=1200)
    assert net.stream(1, 1, 3, per_s=4, size=1200) == {3: 1}


def test_no_broadcast_circles_when_a_switch_reboots_beside_one_that_is_away():
    net = FakeNetwork(network_of("ab bc ca")).started()
    for dpid in (1, 3):
        net.disconnect(dpid)
    for table in (net.switches[3].flows, net.switches[3].groups, net.switches[3].meters):
        table.clear()
    net.run(1).connect(3)
    for source in (1, 2, 3):
        assert max(net.run(1).carried(source, raw_frame(source, BROADCAST_MAC)).values(), default=1) == 1


@in_both_modes
def test_a_reservation_follows_traffic_that_crossed_a_router_before_a_restart():
    net = World(0).started()

    def talk(seconds):
        for _ in range(seconds):
            net.send(ROUTER, arp_frame(ROUTER))
            net.send_udp(2, FAR, 5000)
            net.run(1)

    talk(2)
    net.start_controller()
    for host in net.run(1).hosts:
        net.send(host, arp_frame(host))
    talk(4)
    net.reserve(flow(2, FAR), id="r")
    talk(8)  # A route that starts at a router looks like one whose switch is late, which gets 10 s.
    assert "d" in [hop.target for hop in net.report().routes[0].hops]


def restarted_without_switch_a(evidence="rules"):
    """What says that b leads to a is either b's old rules, or the network file."""
    net = FakeNetwork(network_of("ab bc")).started()
    net.reserve(flow(1, 3), id="r")
    if evidence == "rules":
        net.described = replace(net.described, links=())
    else:
        net.switches[2].delete(lambda held: True)
    net.start_controller()
    net.disconnect(1)
    return net


@in_both_modes
@pytest.mark.parametrize("evidence", ["rules", "file"])
def test_a_restart_does_not_take_the_hosts_of_a_switch_that_is_away_for_its_neighbours(evidence):
    net = restarted_without_switch_a(evidence)
    net.stream(20, 1, 3, per_s=2)
    net.disconnect(2)
    net.run(1).connect(2)
    net.stream(3, 1, 3, per_s=2)
    assert "10.0.0.1" not in [host["ip"] for host in net.get("topology")["hosts"]]
    net.connect(1)
    assert (net.run(5).report().state, net.deliveries(1, 3)) == ("active", {3: 1})


@in_both_modes
def test_a_port_that_was_given_to_a_host_while_no_controller_ran_serves_it():
    net = restarted_without_switch_a()
    ours = next(port for port in net.cables["ab"] if port.dpid == 2)
    del net.peers[ours]
    net.hosts[9] = ours
    net.run(15).send(9, arp_frame(9, "10.0.0.3"))
    assert (net.run(1).deliveries(9, 3), net.run(1).deliveries(3, 9)) == ({3: 1}, {9: 1})
