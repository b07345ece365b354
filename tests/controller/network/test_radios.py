"""Routes over wireless links."""

import pytest

from solvers.ledger import Kind
from tests.controller.fakes.network import FakeNetwork, flow
from tests.solvers.cases import network_of
from topologies.load import load_network

GROUP = "239.1.1.1"


@pytest.fixture(scope="module")
def mesh():
    return FakeNetwork(load_network("mesh20")).started()


def test_radios_find_every_neighbour_and_hosts_get_ordinary_frames(mesh):
    found = mesh.core.context.topology.network
    assert (set(found.links), set(found.cliques)) == (set(mesh.described.links), set(mesh.described.cliques))
    for target in range(2, 21):
        assert mesh.deliveries(1, target) == mesh.deliveries(1, target) == {target: 1}
    mesh.assert_consistent()


def test_a_radio_tree_sends_as_often_as_it_booked_and_overhearing_costs_nothing(mesh):
    receivers = [3, 5, 8, 11, 14, 17, 20]
    (route,) = mesh.reserve(flow(1, *receivers, mbps=1, group=GROUP)).report.routes
    sendings = {(hop.source, mesh.described.link[hop.link].channel) for hop in route.hops}
    mesh.crossings.clear()
    packet_ins = sum(switch.packet_ins for switch in mesh.core.context.switches.values())
    assert mesh.deliveries(1, GROUP) == dict.fromkeys(receivers, 1)
    assert mesh.crossings[b"\x08\x00"] == len(sendings) < len(route.hops)
    assert packet_ins == sum(switch.packet_ins for switch in mesh.core.context.switches.values())
    mesh.assert_consistent()


def test_without_a_file_channels_and_cliques_follow_who_hears_whom():
    radio = {"channel": "1"}
    net = FakeNetwork(network_of("ab bc cd de ef", links=dict.fromkeys(("ab", "bc", "cd", "de"), radio)))
    net.described = None
    net.start_controller()
    assert net.started().reserve(flow(4, 6), id="r").report.accepted
    assert net.deliveries(1, 6) == {6: 1}
    network = net.core.context.topology.network
    assert (len(network.channels), sorted(map(len, network.cliques))) == (1, [3, 3])
    for end, other in (net.cables["ab"], net.cables["ab"][::-1]):
        net.peers[end].remove(other)
    assert net.run(8).booked(Kind.CLIQUE) == {("0", ""): 10_000_000}
    net.release("r")
    assert net.booked(Kind.CLIQUE) == {}


def test_a_radio_frame_that_finds_no_rule_still_arrives_as_an_ordinary_one():
    net = FakeNetwork(network_of("ab bc", links={name: {"channel": "1"} for name in ("ab", "bc")})).started()
    net.deliveries(1, 3)
    relay = net.switches[2]
    relay.flows = {slot: held for slot, held in relay.flows.items() if not held.rule.idle_timeout_s}
    assert net.deliveries(1, 3) == {3: 1}
