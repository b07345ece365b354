from controller.packets.frames import mac_bytes
from controller.ports import PortId
from mininet_scripts.plan.lab_plan import host_address, host_mac
from tests.controller.fakes.network import FakeNetwork, flow
from tests.controller.fakes.packets import arp_frame, udp_frame
from tests.solvers.cases import network_of

LINE = network_of("ab bc")


def confirmations(net, sender, receiver):
    return net.received[sender].count(
        arp_frame(receiver, host_address(sender), opcode=2, to=host_mac(sender))
    )


def talk(net, seconds, *frames):
    for _ in range(seconds):
        for host, frame in frames:
            net.send(host, frame)
        net.run(1)


def test_busy_senders_hear_from_their_receivers_and_idle_ones_do_not():
    net = FakeNetwork(LINE, forwarding="reactive").started()
    net.reserve(flow(1, 3), flow(3, 1))
    frames = [(1, udp_frame(1, 3)), (2, udp_frame(2, 3)), (2, udp_frame(2, 3, 5001))]
    pairs = [(1, 3), (2, 3), (3, 1), (3, 2)]
    for _ in ("before a restart", "after it"):
        talk(net, 6, *frames)
        net.received.clear()
        talk(net, 21, *frames)
        assert [confirmations(net, *pair) for pair in pairs] == [4, 4, 0, 0]
        net.start_controller()
    net.run(12).received.clear()
    assert [confirmations(net.run(5), *pair) for pair in pairs] == [0, 0, 0, 0]


def test_traffic_through_a_router_confirms_the_router():
    net = FakeNetwork(LINE, forwarding="reactive").started()
    talk(net, 7, (1, mac_bytes(host_mac(2)) + udp_frame(1, 3)[6:]))
    assert (confirmations(net, 1, 2), confirmations(net, 1, 3)) == (1, 0)


def test_reservations_come_first_and_a_popular_receiver_is_not_throttled():
    net = FakeNetwork(LINE, forwarding="reactive", port_packet_in_limit=16).started()
    crowd = range(10, 110)
    for host in crowd:
        net.plug(host, PortId(1, host))
    for host in crowd:
        net.run(0.5).send(host, arp_frame(host))
    net.reserve(flow(2, 3))
    talk(net, 22, *((host, udp_frame(host, 3)) for host in (*crowd, 2)))
    assert (confirmations(net, 2, 3), net.events("port.throttled")) == (4, 0)
    assert 40 < sum(confirmations(net, host, 3) for host in crowd) <= 4 * 22
