import math

import pytest

from flowloom import Flow, Placement, Request, Route, Solver, load_network
from flowloom._studies import workloads
from flowloom._studies.measures import measure
from flowloom._studies.simulator import Arrival, Workload, simulate
from flowloom._studies.traffic import Traffic, poisson
from solvers.registry import create_solver

PAIR = load_network(
    {"nodes": [{"id": "a"}, {"id": "b"}], "links": [{"source": "a", "target": "b", "capacity_mbps": 5}]}
)


def run(name, network, workload):
    return simulate(name, create_solver(name), network, workload)


def filling(time, lifetime):
    return Arrival(Request(f"at {time}", (Flow("a", ("b",), 5),)), time, lifetime)


def test_a_departure_makes_room_and_use_is_averaged_over_time():
    done = run("spd", PAIR, Workload((filling(1, 2), filling(2, 9), filling(3, 1), filling(9, 50)), 10))
    assert [request.id for request, _ in done.placed] == ["at 1", "at 3", "at 9"]
    figures = measure(done)
    assert figures["active_links"] == pytest.approx(0.4)
    assert figures["link_use_pct"] == pytest.approx(20)
    assert figures["clique_use_pct"] is None


def test_blocking_on_one_link_follows_erlangs_formula():
    workload = poisson(PAIR, 1, Traffic(bandwidth_mbps=(1, 1)), rate=4, mean_lifetime=2, horizon=700)
    terms = [4**busy / math.factorial(busy) for busy in range(6)]  # Each direction is offered 4 erlangs.
    blocked = 100 - measure(run("spd", PAIR, workload))["accepted_pct"]
    assert blocked == pytest.approx(100 * terms[-1] / sum(terms), abs=3)


def test_the_checker_stands_between_a_solver_and_the_ledger():
    class Boastful(Solver):
        def place(self, request, ledger):
            return Placement((Route(()),))

    assert not simulate("boastful", Boastful(), PAIR, Workload((filling(0, 1),), 2)).placed


def test_virtual_links_follow_the_paper_and_their_seed():
    mesh = workloads.wireless_network()
    workload = workloads.virtual_links(mesh, 1, 0.04)
    assert workload == workloads.virtual_links(mesh, 1, 0.04) != workloads.virtual_links(mesh, 2, 0.04)
    flows = [flow for request in workload.requests for flow in request.flows]
    assert len(workload.arrivals) == pytest.approx(400, abs=60)
    assert {len(request.flows) for request in workload.requests} == {4, 5, 6}
    assert {len(flow.destinations) for flow in flows} == {1, 2, 3, 4, 5, 6}
    assert {flow.bandwidth_mbps for flow in flows} == {1, 2, 3}


@pytest.mark.parametrize("share", [0, 0.4, 0.8])
def test_multicast_reaches_its_share_of_the_traffic(share):
    flows = [r.flows[0] for r in workloads.multicast_mix(load_network("nsfnet"), 1, share).requests]
    delivered = {id(flow): flow.bandwidth_mbps * len(flow.destinations) for flow in flows}
    multicast = sum(delivered[id(flow)] for flow in flows if len(flow.destinations) > 1)
    assert share <= multicast / sum(delivered.values()) < share + 0.15


def test_the_qos_share_changes_only_the_classes():
    abilene = workloads.energy_network()
    none, every = (workloads.timely_demands(abilene, 1, share).requests for share in (0, 1))
    assert [r.flows[0].bandwidth_mbps for r in none] == [r.flows[0].bandwidth_mbps for r in every]
    assert {r.flows[0].traffic_class for r in none} == {"best-effort"}
    assert {r.flows[0].traffic_class for r in every} == {"qos"}
