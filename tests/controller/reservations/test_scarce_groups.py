"""What auto does where group entries are short, as packets."""

import pytest

from tests.controller.fakes.modes import in_both_modes
from tests.controller.fakes.network import FakeNetwork, flow
from tests.controller.fakes.packets import udp_frame
from tests.controller.flows.test_multicast import GROUP, group_holders, joined
from tests.solvers.cases import network_of
from tests.solvers.test_auto_groups import with_groups

pytestmark = in_both_modes

FORK = network_of("ab bc cd ce bf")


@pytest.mark.parametrize("needs_groups", [False, True])
@pytest.mark.parametrize("groups", [{}, {"b": 1}, {"f": 1}, {"d": 1}])
def test_each_receiver_of_a_reservation_gets_each_packet_once(groups, needs_groups):
    net = FakeNetwork(with_groups(FORK, **groups)).started()
    for group in ("239.2.2.1", "239.2.2.2"):
        asked = flow(1, 3, 4, 5, 6, mbps=5, group=group)
        assert net.reserve(asked, parameters={"needs_groups": needs_groups}).report.accepted
        assert net.deliveries(1, group) == {3: 1, 4: 1, 5: 1, 6: 1}
    net.assert_consistent()


def test_a_tree_without_groups_is_pruned_grafted_and_taken_over():
    net = FakeNetwork(with_groups(FORK)).started()
    report = net.reserve(flow(1, 4, 5, 6, mbps=80, group=GROUP), id="r").report
    assert sorted(report.routes[0].without_groups) == ["b", "c"]
    net.set_link("ce", up=False)
    assert net.run(1).carried(1, udp_frame(1, GROUP)) == {4: 1, 6: 1}
    net.set_link("ce", up=True)
    assert net.run(3).carried(1, udp_frame(1, GROUP)) == {4: 1, 5: 1, 6: 1}
    net.start_controller()
    assert net.stream(4, 1, GROUP) == {4: 1, 5: 1, 6: 1}
    assert (net.report().state, group_holders(net)) == ("active", set())
    net.assert_consistent()


def test_the_switches_serve_a_groups_members_where_none_has_a_group_entry():
    net = joined(FakeNetwork(with_groups(FORK)).started(), 3, 4, 5)
    assert net.deliveries(1, GROUP) == net.run(0.5).carried(1, udp_frame(1, GROUP)) == {3: 1, 4: 1, 5: 1}
    net.start_controller()
    recoveries = []
    net.core.context.journal.follow("recovery.done", recoveries.append)
    for _ in range(8):
        assert joined(net.run(0.5), 3, 4, 5).carried(1, udp_frame(1, GROUP)) == {3: 1, 4: 1, 5: 1}
    assert recoveries == [{"adopted": 1, "deleted": 0}]
    net.assert_consistent()
