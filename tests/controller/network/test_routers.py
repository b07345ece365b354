"""A reservation follows its traffic through a router, in whatever order that becomes known."""

from tests.controller.fakes.modes import in_both_modes
from tests.controller.fakes.network import flow
from tests.controller.fakes.packets import arp_frame
from tests.controller.histories.world import FAR, ROUTER, World


def nodes_passed(net):
    return [hop.target for hop in net.report().routes[0].hops]


@in_both_modes
def test_the_legs_are_booked_though_the_routers_address_is_learned_after_its_packets():
    net = World(0).run(1)
    for host in (2, FAR):
        net.send(host, arp_frame(host))
    net.other_addresses[ROUTER] = []
    net.send(ROUTER, arp_frame(ROUTER, "10.0.0.2", address="0.0.0.0"))
    assert net.run(0.5).reserve(flow(2, FAR), id="r").report.accepted
    for _ in range(4):
        got = net.send_udp(2, FAR, 5000)
        net.run(0.5)
    assert (got(), nodes_passed(net)) == ({FAR: 1}, ["e"])
    net.send(ROUTER, arp_frame(ROUTER))
    assert nodes_passed(net.run(2))[-2:] == ["d", "e"]
