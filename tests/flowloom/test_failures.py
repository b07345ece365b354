import json

import flowloom
from flowloom import Flow, Request
from solvers.failures import LinkFailure, link_failures
from solvers.ledger import Ledger
from solvers.offline import place_all
from solvers.registry import create_solver
from tests.solvers.cases import network_of
from topologies.node_link import to_node_link


def failures_of(network, *flows):
    requests = [Request(f"r{number}", (flow,)) for number, flow in enumerate(flows)]
    return {failure.link: failure for failure in flowloom.solve(network, requests, failures=True).failures}


def test_a_failure_moves_only_what_crossed_the_link_and_names_what_is_lost():
    network = network_of("ab ac cb bd", links={"ac": {"capacity_mbps": 50}})
    found = failures_of(network, Flow("a", ("b",), 30), Flow("a", ("d",), 25), Flow("c", ("b",), 5))
    assert found["ab"] == LinkFailure("ab", 2, ("r1",), 25, 0.6, "ac")
    assert found["bd"] == LinkFailure("bd", 1, ("r1",), 25, 0.3, "ab")
    assert found["cb"] == LinkFailure("cb", 1, (), 0, 0.6, "ab")
    assert found["ac"] == LinkFailure("ac", 0, (), 0, 0.55, "ab")


def test_a_protected_flow_survives_where_no_new_pair_exists():
    ledger, request = Ledger(network_of("ab ac cb")), Request("r", (Flow("a", ("b",), 10, protect=True),))
    (decision,) = place_all("auto", create_solver("auto"), [request], ledger)
    found = link_failures("auto", lambda: create_solver("auto"), [(request, decision.outcome)], ledger)
    assert [(one.affected, one.lost, one.highest_load) for one in found] == [(1, (), 0.1)] * 3


def test_airtime_stays_with_its_clique_when_another_clique_goes():
    radios = {"ab": {"channel": "1"}, "cd": {"channel": "6"}}
    channels = {"1": {"capacity_mbps": 10}, "6": {"capacity_mbps": 50}}
    network = network_of("ab bc cd", links=radios, channels=channels)
    found = failures_of(network, Flow("a", ("b",), 8), Flow("c", ("d",), 20))
    assert found["ab"] == LinkFailure("ab", 1, ("r0",), 8, 0.4, "cd")
    assert found["cd"] == LinkFailure("cd", 1, ("r1",), 20, 0.8, "ab")


def test_a_request_is_affected_through_its_control_paths():
    found = failures_of(network_of("ab bc ca", controllers=["c"]), Flow("a", ("b",), 10))
    assert (found["bc"].affected, found["bc"].lost) == (1, ())


def test_the_command_lists_the_worst_failure_first(run, tmp_path):
    (tmp_path / "net.json").write_text(json.dumps(to_node_link(network_of("ab ac cb bd"))))
    (tmp_path / "r.csv").write_text("id,source,destinations,bandwidth_mbps\nr1,a,d,10\n")
    lines = run("solve", "net.json", "r.csv", "--failures").out.splitlines()
    assert "the fullest at 10.00%" in lines[-7]
    assert lines[-5] == "without bd: 1 affected, 1 lost (10 Mbit/s: r1)"
    assert lines[-1] == "1 of 4 link failures lose a request"
    failures = json.loads(run("solve", "net.json", "r.csv", "--failures", "--json").out)["failures"]
    assert [(one["link"], one["lost"]) for one in failures] == [
        ("ab", []),
        ("ac", []),
        ("cb", []),
        ("bd", ["r1"]),
    ]
    assert "failures" not in json.loads(run("solve", "net.json", "r.csv", "--json").out)
