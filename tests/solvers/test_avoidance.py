"""Flows that avoid links or nodes. That every solver keeps off them is in test_every_solver.py."""

from dataclasses import dataclass, replace

import pytest
from fastapi.testclient import TestClient
from hypothesis import given
from hypothesis import strategies as st

import flowloom
from solvers.admission import decide
from solvers.auto import Auto
from solvers.checker import ViolationError, check
from solvers.ledger import Ledger
from solvers.placement import Placement, Rejection
from solvers.request import Flow, Request
from solvers.service.routes import create_app
from solvers.shortage import avoided_arcs, is_avoided
from solvers.solver import Solver
from tests.solvers.cases import flows, hops_along, network_of, networks, route_along, solve_all
from topologies.node_link import to_node_link

THREE_WAYS = network_of("ab ac cb ad de eb")


@pytest.mark.parametrize(
    ("avoided", "message"),
    [({"avoid_links": ("cb",)}, "uses link cb"), ({"avoid_nodes": ("c",)}, "touches node c")],
)
@pytest.mark.parametrize("as_backup", [False, True])
def test_the_checker_refuses_a_route_or_backup_that_does_not_keep_off(avoided, message, as_backup):
    flow, route = Flow("a", ("b",), 10, protect=as_backup), route_along(THREE_WAYS, "acb", 10)
    if as_backup:
        route = replace(route, hops=hops_along(THREE_WAYS, "ab", 10), backup=route.hops)
    check(Request("r", (flow,)), Placement((route,)), Ledger(THREE_WAYS))
    with pytest.raises(ViolationError, match=message):
        check(Request("r", (replace(flow, **avoided),)), Placement((route,)), Ledger(THREE_WAYS))


def test_a_backup_keeps_off_too():
    flow = Flow("a", ("b",), 10, protect=True, avoid_nodes=("c",))
    (placement,) = solve_all("auto", [flow], Ledger(THREE_WAYS))
    assert [hop.link for hop in placement.routes[0].backup] == ["ad", "de", "eb"]


@pytest.mark.parametrize("name", ["auto", "balance", "min-cost"])
@given(st.data(), networks())
def test_a_path_is_found_just_when_the_network_without_those_links_has_one(name, data, network):
    flow = data.draw(flows(network, max_destinations=1, avoiding=True))
    avoided = {arc for arc in network.arcs if is_avoided(flow, arc)}
    assert set(avoided_arcs(network, flow)) == avoided
    gone = {arc.link for arc in avoided}
    smaller = replace(network, links=tuple(link for link in network.links if link not in gone))
    (ours,) = solve_all(name, [flow], Ledger(network))
    (plain,) = solve_all(name, [replace(flow, avoid_links=(), avoid_nodes=())], Ledger(smaller))
    assert isinstance(ours, Placement) == isinstance(plain, Placement)


def test_a_solver_that_does_not_declare_it_is_refused_by_name():
    @dataclass(kw_only=True)
    class Mine(Solver):
        def place(self, request, ledger):
            return Auto().place(request, ledger)

    request = Request("r", (Flow("a", ("b",), 10, avoid_links=("ab",)),))
    refusal = Rejection("solver mine does not support avoiding links or nodes")
    assert decide("mine", Mine(), request, Ledger(THREE_WAYS)).outcome == refusal


def test_the_service_reads_them_and_names_an_unknown_one():
    avoiding = [
        {"avoid_links": ["ab"], "avoid_nodes": ["c"]},
        {"avoid_links": ["abb"]},
        {"avoid_nodes": ["q"]},
    ]
    jobs = [
        {"request": {"id": "r", "flows": [{"source": "a", "destinations": ["b"], **f}]}} for f in avoiding
    ]
    reply = TestClient(create_app(), "http://127.0.0.1").post(
        "/v1/solve", json={"network": to_node_link(THREE_WAYS), "jobs": jobs}
    )
    placed, link, node = (decision["outcome"] for decision in reply.json()["decisions"])
    assert [hop["link"] for hop in placed["routes"][0]["hops"]] == ["ad", "de", "eb"]
    assert link["reason"].startswith("avoid_links: unknown link 'abb'")
    assert node["reason"].startswith("avoid_nodes: unknown node 'q'")


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("r.json", '[{"source": "a", "to": "b", "bw": 5, "avoid_links": ["ab"], "avoid_nodes": ["c"]}]'),
        ("r.yaml", "- {source: a, destinations: b, bandwidth_mbps: 5, avoid_links: ab, avoid_nodes: c}"),
        ("r.csv", "source,destinations,bandwidth_mbps,Avoid links,avoid_nodes\na,b,5,ab | cb,-\n"),
    ],
)
def test_each_kind_of_request_file_names_them(name, text, tmp_path):
    (tmp_path / name).write_text(text)
    (result,) = flowloom.solve(THREE_WAYS, tmp_path / name).results
    assert [hop.link for hop in result.routes[0].hops] == ["ad", "de", "eb"]


@pytest.mark.parametrize(
    ("avoided", "message"),
    [
        ({"avoid_links": ("abb",)}, "unknown link 'abb'.*'ab'"),
        ({"avoid_nodes": ("q",)}, "unknown node 'q'"),
        ({"avoid_nodes": ("b",)}, "cannot avoid 'b', one of its ends"),
    ],
)
def test_what_cannot_be_avoided_is_an_error(avoided, message):
    with pytest.raises(flowloom.InputError, match=message):
        flowloom.solve(THREE_WAYS, [Request("r", (Flow("a", ("b",), 5, **avoided),))])


def test_the_failure_of_an_avoided_link_is_no_error():
    request = Request("r", (Flow("a", ("b",), 5, avoid_links=("ab", "de")),))
    failures = flowloom.solve(THREE_WAYS, [request], failures=True).failures
    assert {failure.link for failure in failures if failure.lost} == {"ac", "cb"}
