"""Faults that random histories have found, each in its plainest form."""

from controller.packets.frames import BROADCAST_MAC
from tests.controller.fakes.modes import in_both_modes
from tests.controller.fakes.network import FakeNetwork, flow
from tests.controller.fakes.packets import arp_frame, raw_frame
from tests.controller.histories.world import FAR, ROUTER, World
from tests.solvers.cases import network_of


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
