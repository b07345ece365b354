from dataclasses import replace

import pytest
from ryu.lib.packet import igmp

from controller.ports import PortId
from controller.switches.messages import SetGroup
from controller.switches.rules import Priority
from tests.controller.fakes.modes import in_both_modes, spread_over_modes
from tests.controller.fakes.network import FakeNetwork, flow
from tests.controller.fakes.packets import igmp_frame, join, leave, udp_frame, v3_report
from tests.solvers.cases import network_of
from topologies.load import load_network

pytestmark = in_both_modes

GROUP = "239.1.1.1"
STAR = network_of("ab bc bd de")


def joined(net, *hosts):
    for host in hosts:
        net.send(host, join(host, GROUP))
    return net.run()


def group_holders(net):
    return {dpid for dpid, switch in net.switches.items() if switch.groups}


def test_groups_stand_only_where_the_tree_branches():
    net = joined(FakeNetwork(STAR).started(), 5)
    assert (net.deliveries(1, GROUP), group_holders(net)) == ({5: 1}, set())
    assert (joined(net, 3, 4).deliveries(1, GROUP), group_holders(net)) == ({3: 1, 4: 1, 5: 1}, {2, 4})
    net.send(5, leave(5, GROUP))
    assert (net.run().deliveries(1, GROUP), group_holders(net)) == ({3: 1, 4: 1}, {2})
    net.assert_consistent()


def test_a_sender_without_members_is_dropped_at_its_own_switch():
    net = FakeNetwork(STAR).started()
    assert net.deliveries(1, GROUP) == {}
    assert [(rule.dpid, rule.outputs) for rule in net.rules(Priority.BEST_EFFORT)] == [(1, ())]
    assert joined(net, 1, 3).deliveries(1, GROUP) == {3: 1}


@spread_over_modes("seed", range(12))
def test_a_steady_member_gets_each_packet_once_whatever_others_do(seed):
    net = joined(FakeNetwork(load_network("nsfnet"), seed).started(), 9)
    net.deliveries(1, GROUP)
    frame = udp_frame(1, GROUP)

    def probe():
        net.received.clear()
        net.send(1, frame)
        assert net.copies(frame)[9] == max(net.copies(frame).values()) == 1

    net.after_each_message = probe
    members = set()
    for _ in range(25):
        for host in net.rng.sample([2, 3, 4, 5, 6, 7, 8, 10, 11, 12, 13, 14], 3):
            net.send(host, (leave if host in members else join)(host, GROUP))
            members ^= {host}
            net.step()
        assert net.run().deliveries(1, GROUP) == dict.fromkeys({9, *members}, 1)
    net.assert_consistent()


def test_source_filters_are_honoured():
    net = FakeNetwork(STAR).started()
    net.send(3, v3_report(3, igmp.ALLOW_NEW_SOURCES, GROUP, ["10.0.0.1"]))
    net.send(4, join(4, GROUP))
    net.send(4, v3_report(4, igmp.BLOCK_OLD_SOURCES, GROUP, ["10.0.0.1"]))
    assert (net.run().deliveries(1, GROUP), net.deliveries(2, GROUP)) == ({3: 1}, {4: 1})


def test_a_member_that_stops_answering_queries_is_dropped():
    net = joined(FakeNetwork(network_of("ab ac")).started(), 3)
    for _ in range(4):
        net.send(2, igmp_frame(2, igmp.igmp(0x16, address=GROUP), GROUP))

        net.run(60)
    assert net.deliveries(1, GROUP) == {2: 1}


@pytest.mark.parametrize("group_table", [None, 0])
def test_hosts_on_one_switch_all_get_a_copy(group_table):
    network = network_of("ab", nodes={name: {"group_table": group_table} for name in "ab"})
    net = FakeNetwork(network)
    net.run().plug(3, PortId(2, 8))
    net.plug(4, PortId(1, 8))
    assert joined(net.started(), 2, 3, 4).deliveries(1, GROUP) == {2: 1, 3: 1, 4: 1}
    assert group_holders(net) == ({1, 2} if group_table is None else set())


def test_a_switch_that_refuses_groups_gets_output_lists():
    net = FakeNetwork(STAR).started()
    net.switches[2].refuses = lambda message: isinstance(message, SetGroup) and "BAD_TYPE"
    assert joined(net, 3, 4, 5).deliveries(1, GROUP) == {3: 1, 4: 1, 5: 1}
    assert net.reserve(flow(1, 3, 4, group="239.2.2.2")).report.accepted
    assert net.deliveries(1, "239.2.2.2") == {3: 1, 4: 1}
    assert (net.events("switch.no_groups"), group_holders(net)) == (1, {4})


def test_members_are_served_when_no_table_has_room():
    net = FakeNetwork(
        replace(STAR, nodes=tuple(replace(node, flow_table=3) for node in STAR.nodes))
    ).started()
    assert joined(net, 3, 5).deliveries(1, GROUP) == net.run(2).deliveries(1, GROUP) == {3: 1, 5: 1}
    net.assert_consistent()
