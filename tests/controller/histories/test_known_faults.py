"""Faults that random histories have found, and that are not mended yet."""

import pytest

from tests.controller.fakes.modes import in_both_modes
from tests.controller.fakes.network import FakeNetwork, flow
from tests.solvers.cases import network_of

# With this mark, ``has_met_known_fault`` in world.py has to go too.
port_to_an_absent_switch = pytest.mark.xfail(
    strict=True,
    raises=AssertionError,
    reason="a new controller takes a port that leads to a switch that is away for a host's",
)


@port_to_an_absent_switch
@in_both_modes
def test_a_restart_does_not_take_the_hosts_of_a_switch_that_is_away_for_its_neighbours():
    net = FakeNetwork(network_of("ab bc")).started()
    net.reserve(flow(1, 3), id="r")
    net.start_controller()
    net.disconnect(1)
    net.stream(20, 1, 3, per_s=2)
    assert "10.0.0.1" not in [host["ip"] for host in net.get("topology")["hosts"]]
