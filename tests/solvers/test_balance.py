"""The solver balance against brute force, the linear program and auto."""

import math
from dataclasses import replace
from itertools import product
from random import Random

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import flowloom
from benchmarks.linear_program import LinearProgram
from solvers.auto import Auto
from solvers.balance import Balance
from solvers.balance.problem import Problem
from solvers.balance.spreading import place_on_fewest_hops
from solvers.ledger import Kind, Ledger, Resource
from solvers.offline import place_all
from solvers.placement import Placement, Rejection
from solvers.request import Flow, Request
from solvers.sequential import route_over
from solvers.shortage import is_avoided
from solvers.usage import placement_usage, route_usage
from tests.solvers.cases import flows, links_of, network_of, networks, requests, simple_paths, solve_all
from topologies.load import load_network


def one_each(drawn):
    return [Request(f"r{number}", (flow,)) for number, flow in enumerate(drawn)]


def run(solver, batch, network):
    ledger = Ledger(network)
    return [decision.outcome for decision in place_all("it", solver, batch, ledger)], ledger


def mbps_admitted(batch, outcomes):
    placed = (r for r, outcome in zip(batch, outcomes, strict=True) if isinstance(outcome, Placement))
    return sum(flow.bandwidth_mbps for request in placed for flow in request.flows)


def matrix(name, least_load):
    """An SNDlib network and its demands, scaled so that the linear program reaches ``least_load``."""
    network = load_network(name)
    unscaled = LinearProgram(network, flowloom.load_requests(name, network)).least_highest_load("highs")
    return network, flowloom.load_requests(name, network, scale=least_load / unscaled.value)


@pytest.mark.parametrize("name", ["sndlib:geant", "sndlib:cost266", "sndlib:germany50"])
def test_the_fullest_link_and_the_bound_are_near_the_linear_programs(name):
    solution = flowloom.solve(*matrix(name, 0.6), "balance")
    assert solution.rejected == 0
    assert 0.99 * 0.6 <= solution.least_possible_load <= 0.6 + 1e-6 <= solution.highest_load <= 1.01 * 0.6
    assert solution.to_dict()["summary"]["least_possible_load"] == solution.least_possible_load


def test_under_overload_it_admits_nearly_what_the_linear_program_does():
    network, batch = matrix("sndlib:cost266", 2)
    most = LinearProgram(network, batch).largest_share_admitted("highs").value
    offered = sum(request.flows[0].bandwidth_mbps for request in batch)
    assert mbps_admitted(batch, run(Balance(), batch, network)[0]) >= 0.98 * most * offered


@settings(max_examples=150)
@given(st.data(), networks(5) | networks(5, wireless=True))
def test_no_routing_of_the_accepted_flows_gets_below_the_bound(data, network):
    drawn, solver = (
        data.draw(st.lists(flows(network, max_destinations=1, avoiding=True), min_size=1, max_size=3)),
        Balance(),
    )
    outcomes, ledger = run(solver, one_each(drawn), network)
    choices = [
        [
            route_usage(network, flow, route_over(path, flow))
            for path in simple_paths(network, flow.source, flow.destinations[0])
            if not any(is_avoided(flow, arc) for arc in path)
            and sum(arc.link.delay_ms for arc in path)
            <= (math.inf if flow.max_delay_ms is None else flow.max_delay_ms)
        ]
        for flow, outcome in zip(drawn, outcomes, strict=True)
        if isinstance(outcome, Placement)
    ]
    assert solver.proved_least_load() <= ledger.fullest_link()[1]
    for usages in product(*choices):
        other = Ledger(network)
        for usage in usages:
            other.book(usage)
        assert solver.proved_least_load() <= other.fullest_link()[1]


@settings(max_examples=150)
@given(st.data(), networks() | networks(wireless=True))
def test_its_plans_pass_the_checker_and_admit_no_less_than_auto(data, network):
    network = replace(network, controllers=data.draw(st.sampled_from([(), (), ("b",)])))
    batch, solver = data.draw(st.lists(requests(network, avoiding=True), min_size=1, max_size=8)), Balance()
    outcomes, ledger = run(solver, batch, network)
    assert not [one for one in outcomes if isinstance(one, Rejection) and "checker" in one.reason]
    online, _ = run(Auto(control_paths=False), batch, network)
    assert mbps_admitted(batch, outcomes) >= mbps_admitted(batch, online) - 1e-9
    assert solver.proved_least_load() <= ledger.fullest_link()[1]


@settings(max_examples=150)
@given(st.data(), networks() | networks(wireless=True))
def test_the_kernels_count_what_the_ledger_counts(data, network):
    batch, ledger = data.draw(st.lists(requests(network), min_size=1, max_size=4)), Ledger(network)
    problem = Problem(batch, ledger)
    place_on_fewest_hops(problem, np.random.default_rng(0))
    for request, placement in zip(batch, problem.placements(), strict=True):
        if placement:
            ledger.book(placement_usage(network, request, placement))
    assert problem.space.stocks.used.tolist() == list(map(ledger.used, problem.stock_number))


def test_a_route_that_does_not_matter_to_the_fullest_link_is_the_shortest():
    network = network_of("ab bc bd dc")
    outcomes = solve_all("balance", [Flow("a", ("b",), 90), *[Flow("b", ("c",), 20)] * 4], Ledger(network))
    assert [links_of(outcome) for outcome in outcomes[1:]] == [{"bc"}] * 4


def test_it_plans_round_what_is_booked_and_the_bound_counts_that():
    ledger, solver = Ledger(network_of("ab ac cb")), Balance()
    ledger.book({Resource(Kind.LINK, "ab", "a"): 40_000_000})
    list(place_all("balance", solver, one_each([Flow("a", ("b",), 10)] * 6), ledger))
    assert (ledger.fullest_link()[1], solver.proved_least_load()) == (0.5, pytest.approx(0.5))


def test_a_delay_bound_holds_a_flow_and_raises_the_bound():
    batch = one_each([Flow("a", ("b",), 10, max_delay_ms=1)] * 6 + [Flow("a", ("b",), 10)] * 2)
    solution = flowloom.solve(network_of("ab ac cb"), batch, "balance")
    assert (solution.highest_load, solution.least_possible_load) == (0.6, pytest.approx(0.6))


def test_a_small_table_goes_to_the_widest_flows():
    network = network_of("ab bc", nodes={"b": {"flow_table": 2}})
    outcomes = solve_all("balance", [Flow("a", ("c",), mbps) for mbps in (1, 30, 2, 20)], Ledger(network))
    assert [isinstance(outcome, Placement) for outcome in outcomes] == [False, True, False, True]
    assert outcomes[0] == Rejection("flow table of b has 0 entries free, 1 needed")


@pytest.mark.parametrize("name", ["nsfnet", "mesh20"])
def test_trees_with_delay_bounds_are_spread_better_than_by_auto(name):
    network, random = load_network(name), Random(1)
    ends = (random.sample(list(network.node), random.choice([2, 4])) for _ in range(60))
    batch = one_each([Flow(source, tuple(rest), 1.0, 40.0) for source, *rest in ends])
    planned, online = (flowloom.solve(network, batch, solver) for solver in ("balance", "auto"))
    assert planned.rejected == online.rejected == 0
    assert planned.least_possible_load <= planned.highest_load < online.highest_load


def test_long_routes_get_the_room_that_they_need():
    network = load_network("grid:2x60")
    first, *_, last = network.node
    solution = flowloom.solve(network, one_each([Flow(first, (last,), 10)] * 10), "balance")
    assert (solution.rejected, solution.highest_load) == (0, 0.5)
