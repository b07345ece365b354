"""The cost of each link's failure, on networks small enough to work it out by hand."""

import pytest

from flowloom._studies.measures import measure
from flowloom._studies.outages import outages
from flowloom._studies.simulator import Arrival, Workload, awake_links, simulate
from solvers.ledger import Ledger
from solvers.registry import create_solver
from solvers.request import Flow, Request
from tests.solvers.cases import network_of, solve_all

TRIANGLE_AND_BRIDGE = "ab ac cb bd"


def costs(network, flows, **parameters):
    ledger, parameters = Ledger(network), {"energy": True, **parameters}
    placements = solve_all("auto", flows, ledger, **parameters)
    placed = [(Request(f"r{n}", (flow,)), placements[n]) for n, flow in enumerate(flows)]
    before, awake = ledger.totals(), awake_links(create_solver("auto", parameters), ledger)
    found = {outage.link: outage[1:] for outage in outages(placed, ledger, awake)}
    assert ledger.totals() == before
    return found


@pytest.mark.parametrize(("spare", "on_ab"), [(False, (10, 10, 0, 2)), (True, (10, 0, 0, 0))])
def test_traffic_waits_for_sleeping_links_and_is_lost_behind_a_bridge(spare, on_ab):
    flows = [Flow("a", ("b",), 7), Flow("a", ("d",), 3)]
    found = costs(network_of(TRIANGLE_AND_BRIDGE), flows, spare_links=spare)
    assert found == {"ab": on_ab, "ac": (0, 0, 0, 0), "cb": (0, 0, 0, 0), "bd": (3, 3, 3, 0)}


def test_spare_links_promise_neither_room_nor_time():
    network = network_of("ab ac cb ad de eb", links={"ac": {"capacity_mbps": 8}})
    flows = [Flow("a", ("b",), 7), Flow("a", ("b",), 5), Flow("a", ("b",), 1, max_delay_ms=1)]
    assert costs(network, flows, spare_links=True)["ab"] == (13, 6, 1, 3)


@pytest.mark.parametrize("horizon", [None, 1])
def test_a_study_does_not_count_a_spare_link_as_asleep(horizon):
    workload = Workload((Arrival(Request("r", (Flow("a", ("b",), 1),))),), horizon)
    solver = create_solver("auto", {"energy": True, "spare_links": True})
    figures = measure(simulate("auto", solver, network_of(TRIANGLE_AND_BRIDGE), workload))
    assert (figures["active_links"], figures["asleep_pct"]) == (1, 25)
