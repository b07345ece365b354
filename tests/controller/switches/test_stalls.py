"""A control connection that stays open, while nothing passes."""

import pytest

from tests.controller.fakes.modes import in_both_modes
from tests.controller.fakes.network import FakeNetwork, flow
from tests.solvers.cases import network_of

pytestmark = in_both_modes


@pytest.mark.parametrize(("seconds", "hang_ups"), [(1, 0), (20, 1)])
def test_a_request_waits_out_a_short_stall_and_a_long_one_costs_the_connection(seconds, hang_ups):
    net = FakeNetwork(network_of("ab bc")).started()
    net.stall(2)
    answers = net.submit(flow(1, 3), id="r")
    assert (net.run(0.5).states(), answers) == ({"r": "placing"}, [])
    net.run(seconds - 0.5).resume(2)
    assert (net.run(4).events("switch.silent"), net.events("switch.up")) == (hang_ups, 3 + hang_ups)
    assert (len(answers), net.reserve(flow(1, 3), id="r").report.state) == (1, "active")
    net.assert_consistent()
