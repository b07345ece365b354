"""Plans of moves, played on a ledger."""

import sys
from random import Random

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from solvers.auto import Auto
from solvers.checker import check
from solvers.ledger import Kind, Ledger
from solvers.offline import place_all
from solvers.placement import Placement
from solvers.registry import create_solver
from solvers.replanning import Goal, figures, replan
from solvers.request import Flow, Request
from solvers.usage import placement_usage
from tests.solvers.cases import network_of, networks, requests
from topologies.load import load_network


def standing_after(solver, batch, ledger):
    decisions = zip(batch, place_all("it", solver, batch, ledger), strict=True)
    placed = [(request, made.outcome) for request, made in decisions if isinstance(made.outcome, Placement)]
    return {request: placement_usage(ledger.network, request, placement) for request, placement in placed}


def played(standing, ledger, goal, max_flows=sys.maxsize):
    """Make a plan's moves one by one. The checker must pass each, and a request moves only once."""
    plan, unmoved = replan(list(standing.items()), ledger, goal, max_flows), dict(standing)
    assert figures(ledger) == plan.before
    for move in plan.moves:
        usage = placement_usage(ledger.network, move.request, move.placement)
        if goal is Goal.BALANCE:
            assert not ledger.shortage({r: count for r, count in usage.items() if r.kind is Kind.FLOW_TABLE})
        ledger.release(unmoved.pop(move.request))
        check(move.request, move.placement, ledger)
        ledger.book(usage)
    assert figures(ledger) == plan.after
    assert sum(len(move.request.flows) for move in plan.moves) <= max_flows
    return plan


@pytest.mark.parametrize("goal", Goal)
@settings(max_examples=60)
@given(st.data(), networks() | networks(wireless=True), st.sampled_from([1, 3, 99]))
def test_every_move_fits_once_those_before_it_are_made(goal, data, network, max_flows):
    drawn = data.draw(st.lists(requests(network, max_flows=2, avoiding=True), min_size=1, max_size=10))
    ledger, batch = Ledger(network), [Request(f"r{n}", request.flows) for n, request in enumerate(drawn)]
    plan = played(standing_after(Auto(energy=True), batch, ledger), ledger, goal, max_flows)
    if goal is Goal.BALANCE:
        assert (plan.after.highest_load < plan.before.highest_load) == bool(plan.moves)
        assert (plan.least_possible_load or 0) <= plan.after.highest_load


def test_a_network_with_full_links_is_balanced_to_near_its_bound_by_moving_few():
    ledger, random = Ledger(load_network("sndlib:cost266")), Random(1)
    ends = (random.sample(list(ledger.network.node), 2) for _ in range(800))
    batch = [Request(f"r{n}", (Flow(a, (b,), random.uniform(0.2, 2)),)) for n, (a, b) in enumerate(ends)]
    plan = played(standing_after(create_solver("spd"), batch, ledger), ledger, Goal.BALANCE)
    assert plan.before.highest_load > 0.99
    assert plan.after.highest_load <= 1.02 * plan.least_possible_load < 0.9
    assert len(plan.moves) < 200


def test_a_protected_reservation_stays_and_the_others_make_way():
    ledger = Ledger(network_of("ab ac cb ad de eb"))
    batch = [
        Request("safe", (Flow("a", ("b",), 30, protect=True),)),
        Request("plain", (Flow("a", ("b",), 30),)),
    ]
    plan = played(standing_after(Auto(energy=True), batch, ledger), ledger, Goal.BALANCE)
    assert ([move.request.id for move in plan.moves], plan.after.highest_load) == (["plain"], 0.3)
