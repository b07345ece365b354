"""Steps for the tests of lending and borrowing. The fake links carry whatever the switches let through."""

from collections import Counter

from tests.controller.fakes.network import FakeNetwork
from tests.controller.fakes.packets import udp_frame
from tests.solvers.cases import network_of

PRIORITY = 7
_TICK_S, _FRAME_KBIT = 0.1, 10


def line(links="ab", queues=True, **options):
    """Return a started network of links of 1 Mbit/s."""
    net = FakeNetwork(
        network_of(links, links={link: {"capacity_mbps": 1} for link in links.split()}), **options
    )
    if queues:
        add_queues(net)
    return net.started()


def add_queues(net, *dpids):
    for port in net.peers:
        if port.dpid in (dpids or net.switches):
            net.switches[port.dpid].queues |= {(port.number, 0): 0, (port.number, PRIORITY): 0}


def sent_first(net, dpid):
    """Return the bytes that a switch's priority queues have sent."""
    return sum(octets for (_, queue), octets in net.switches[dpid].queues.items() if queue == PRIORITY)


def arriving(net, seconds, offered):
    """Send so many kbit/s by (source, target, port). Return the kbit/s that arrive in the last second."""
    frames, due = {ends: udp_frame(*ends, bytes(1208)) for ends in offered}, Counter()
    for ticks_left in range(round(seconds / _TICK_S), 0, -1):
        if ticks_left == round(1 / _TICK_S):
            net.received.clear()
        for ends, kbps in offered.items():
            count, due[ends] = divmod(due[ends] + kbps * _TICK_S, _FRAME_KBIT)
            for _ in range(round(count)):
                net.send(ends[0], frames[ends])
        net.run(_TICK_S)
    return [_FRAME_KBIT * net.copies(frames[ends]).get(ends[1], 0) for ends in offered]
