"""Each solver in a lab of its own, with only `solver =` set."""

import pytest

from mininet_scripts.plan.lab_plan import LabPlan
from mininet_scripts.running.lab import Lab
from tests.lab.test_named_solver import NAMED_SOLVERS, TRIANGLE, send_a_ping_a_long_flow_and_short_flows


@pytest.mark.parametrize("solver", NAMED_SOLVERS)
def test_every_packet_takes_the_solvers_path(solver):
    with Lab(LabPlan(TRIANGLE, options={"solver": solver})) as lab:
        send_a_ping_a_long_flow_and_short_flows(lab, solver)
