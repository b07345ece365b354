"""Two trees for one source and group stand side by side for a while. Each packet must keep to one."""

from random import Random

import pytest

from tests.controller.fakes.modes import in_both_modes, spread_over_modes
from tests.controller.fakes.network import flow
from tests.controller.fakes.packets import udp_frame
from tests.controller.flows.test_multicast import GROUP, joined
from tests.controller.operations.steps import Operated
from tests.controller.standby.test_takeover import Succession
from topologies.load import load_network

pytestmark = in_both_modes

NSFNET = load_network("nsfnet")


def probed(net, source):
    """Send a packet after each message that a switch takes, and return the list that gathers them."""
    frames = []

    def probe():
        frames.append(udp_frame(source, GROUP, payload=b"%d" % len(frames)))
        net.send(source, frames[-1])

    net.after_each_message = probe
    return frames


def tree_links(net):
    (tree,) = net.core.flows.flows.values()
    return [hop.link for hop in tree.hops]


@pytest.mark.parametrize("is_drained", [False, True], ids=["first tree", "moved tree"])
@spread_over_modes("seed", range(8))
def test_a_reservation_comes_and_goes_beside_the_members_tree(seed, is_drained):
    random = Random(seed)
    source, *members = random.sample(range(1, 15), 6)
    net = joined(Operated(NSFNET, seed).started(), *members)
    net.deliveries(source, GROUP)
    if is_drained:
        net.drain(link=tree_links(net)[0])
        net.run(1)
    others = [flow(source, *members, group=GROUP, avoid_links=[link]) for link in tree_links(net)]
    random.shuffle(others)
    frames = probed(net, source)
    assert any(net.reserve(other, id="r").report.accepted for other in others)
    net.release("r")
    assert [net.copies(frame) for frame in frames] == [dict.fromkeys(members, 1)] * len(frames)


@spread_over_modes("seed", range(8))
def test_a_successor_repairs_a_tree_beside_the_rules_that_its_leader_left(seed):
    source, *members = Random(seed).sample(range(1, 15), 6)
    net = joined(Succession(NSFNET, seed).started(), *members)
    net.deliveries(source, GROUP)
    (route,) = net.reserve(flow(source, *members, group=GROUP), id="r").report.routes
    net.kill_controller()
    net.set_link(route.hops[seed % 2].link, up=False)
    net.start_controller()
    frames = probed(net, source)
    net.run(0.1)
    assert max(count for frame in frames for count in net.copies(frame).values()) == 1
    assert (net.report().state, net.copies(frames[-1])) == ("active", dict.fromkeys(members, 1))
