"""The copies that auto sends where group entries are short, as packets."""

import pytest

from tests.controller.fakes.network import FakeNetwork, flow
from tests.controller.flows.test_multicast import GROUP, joined
from tests.solvers.cases import network_of
from tests.solvers.test_auto_copies import with_groups

FORK = network_of("ab bc cd ce bf")


@pytest.mark.parametrize("groups", [{}, {"b": 1}, {"f": 1}, {"d": 1}])
def test_each_receiver_of_a_reservation_gets_each_packet_once(groups):
    net = FakeNetwork(with_groups(FORK, **groups)).started()
    for group in ("239.2.2.1", "239.2.2.2"):
        assert net.reserve(flow(1, 3, 4, 5, 6, mbps=5, group=group)).report.accepted
        assert net.deliveries(1, group) == {3: 1, 4: 1, 5: 1, 6: 1}
    net.assert_consistent()


def test_members_of_a_group_are_served_where_no_switch_has_a_group_entry():
    net = joined(FakeNetwork(with_groups(FORK)).started(), 3, 4, 5)
    assert net.deliveries(1, GROUP) == net.run(0.5).deliveries(1, GROUP) == {3: 1, 4: 1, 5: 1}
    net.assert_consistent()
