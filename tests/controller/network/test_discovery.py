import pytest

from controller.ports import PortId
from controller.switches.messages import Connected, PacketIn
from tests.controller.fakes.modes import in_both_modes, only_reactive, spread_over_modes
from tests.controller.fakes.network import FakeNetwork
from tests.controller.fakes.packets import arp_frame, udp_frame
from tests.solvers.cases import network_of
from topologies.node_link import from_node_link, to_node_link

pytestmark = in_both_modes

RING = network_of("ab ab2 bc ca", links={"ab2": {"capacity_mbps": 7}})


def links(net):
    return set(net.core.context.topology.network.link)


@spread_over_modes("seed", range(5))
def test_parallel_links_get_their_own_figures_from_the_file(seed):
    topology = FakeNetwork(RING, seed).run(1).core.context.topology
    assert set(topology.network.links) == set(RING.links)
    assert (topology.port("ab", "a"), topology.port("ab2", "a")) == (2, 3)


def test_without_a_file_delay_is_the_probes_journey_less_the_control_channel():
    net = FakeNetwork(network_of("ab"))
    net.described = None
    net.start_controller()

    def later(seconds, action):
        return lambda *arguments: net.late.append((net.now + seconds, action, arguments))

    net.late = []
    net.transmit = later(0.020, net.transmit)
    for switch in net.switches.values():
        switch.handle = later(0.008, switch.handle)
        switch.tell = later(0.008, switch.tell)
    for _ in range(3000):
        net.run(0.001)
        due, net.late = (
            [e for e in net.late if e[0] <= net.now + 1e-6],
            [e for e in net.late if e[0] > net.now + 1e-6],
        )
        for _, action, arguments in due:
            action(*arguments)
    (link,) = net.core.context.topology.network.links
    assert (link.id, link.capacity_mbps) == ("s1-s2", 1000)
    assert link.delay_ms == pytest.approx(20, abs=0.5)
    assert from_node_link(to_node_link(net.core.context.topology.network)).delay_error_ms == 1


def test_a_link_that_the_file_lacks_has_a_delay_as_uncertain_as_any_measured_one():
    net = FakeNetwork(network_of("ab bc ca"))
    assert net.started().core.context.topology.network.delay_error_ms == 0
    net.described = network_of("ab bc")
    net.start_controller()
    assert net.run(1).core.context.topology.network.delay_error_ms == 1


def test_a_link_is_found_soon_though_the_first_answer_to_a_probe_is_lost():
    net = FakeNetwork(RING).started()
    net.set_link("bc", up=False)
    net.run(1)
    net.silent.add(net.cables["bc"][0])
    net.set_link("bc", up=True)
    assert "bc" not in links(net.run(0.02))
    net.silent.clear()
    assert "bc" in links(net.run(0.1))


@only_reactive
def test_a_silent_link_is_dropped_within_three_seconds_and_never_flooded_into():
    net = FakeNetwork(RING).started()
    net.silent.add(net.cables["bc"][0])
    assert links(net.run(3)) == {"ab", "ab2", "ca"}
    net.run(5).send(1, arp_frame(1, "10.9.9.9"))
    assert net.run().crossings[b"\x08\x06"] == 0
    net.silent.clear()
    assert links(net.run(5)) == set(RING.link)


def test_a_host_cannot_make_a_link_from_a_stale_frame():
    net = FakeNetwork(RING).started()
    stale = next(frame for frame in net.received[1] if frame[12:14] == b"\x88\xcc")
    other = next(frame for frame in net.received[3] if frame[12:14] == b"\x88\xcc")
    net.run(4)
    net.send(3, stale)
    net.send(1, other)
    assert links(net.run()) == set(RING.link)
    assert net.deliveries(1, 3) == {3: 1}


def test_early_frames_wait_for_discovery_and_teach_nothing_on_links():
    net = FakeNetwork(RING).run()
    frame = udp_frame(1, 3)
    net.send(1, frame)
    net.switches[2].tell(PacketIn(2, arp_frame(9)))
    assert net.run(1).copies(frame) == {3: 1}
    assert set(net.core.context.hosts.by_address) == {"10.0.0.1", "10.0.0.3"}


@only_reactive
def test_broadcast_reaches_each_host_once_and_crosses_no_link():
    net = FakeNetwork(RING).started()
    net.send(1, frame := arp_frame(1, "10.9.9.9"))
    assert net.run().copies(frame) == {2: 1, 3: 1}
    assert net.crossings[b"\x08\x06"] == 0


@only_reactive
def test_arp_goes_to_the_holder_and_to_all_once_it_stays_silent():
    net = FakeNetwork(RING).started()
    net.send(1, frame := arp_frame(1, "10.0.0.2"))
    assert net.run().copies(frame) == {2: 1}
    net.send(1, frame)
    assert net.run().copies(frame) == {2: 2, 3: 1}


def test_a_bridge_between_two_edge_ports_starts_no_storm():
    net = FakeNetwork(RING).started()
    net.send(1, frame := arp_frame(1, "10.9.9.9"))
    net.run().send(2, frame)
    assert net.run().copies(frame) == {2: 1, 3: 1}
    assert net.core.context.hosts.by_address["10.0.0.1"].port == PortId(1, 1)


@only_reactive
def test_islands_hear_nothing_of_each_other():
    net = FakeNetwork(network_of("ab cd")).started()
    net.send(1, frame := udp_frame(1, 3))
    assert net.run(3).copies(frame) == {}
    assert net.copies(arp_frame(1)) == {2: 1}


def test_a_second_connection_takes_over_only_from_a_dead_one():
    net = FakeNetwork(RING).started()
    net.core.handle(99, Connected(1, "twin", [], 0))
    net.run(5)
    assert (net.events("switch.duplicate"), net.events("switch.down")) == (1, 0)
    net.connect(2)  # Its old connection is never closed, and never answers again.
    assert links(net.run(5)) == set(RING.link)
    assert (net.events("switch.duplicate"), net.events("switch.silent")) == (1, 1)


def test_an_arp_request_reaches_a_port_that_was_still_settling():
    net = FakeNetwork(RING).started()
    net.plug(4, PortId(2, 9))
    net.run().send(1, frame := arp_frame(1, "10.0.0.4"))
    assert 4 not in net.run().copies(frame)
    assert net.run(0.5).copies(frame) == {2: 1, 3: 1, 4: 1}


def test_a_slow_switch_or_a_stalled_controller_loses_no_link():
    net = FakeNetwork(RING).started()
    backlog, switch = [], net.switches[2]
    switch.tell = backlog.append
    net.run(5)
    del switch.tell
    for event in backlog:
        switch.tell(event)
    net.run(0.3).step()
    net.now += 60
    assert (net.run(3).events("link.down"), net.events("switch.silent")) == (0, 0)
