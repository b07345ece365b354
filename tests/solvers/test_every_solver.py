"""What holds for every registered solver, on random networks."""

from dataclasses import replace

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pydantic import TypeAdapter

from solvers.admission import Decision, decide
from solvers.ledger import Ledger
from solvers.offline import place_all
from solvers.placement import Placement, Rejection
from solvers.registry import create_solver, solver_class, solver_names
from solvers.request import Flow, Request
from solvers.solver import Feature
from tests.solvers.cases import links_of, network_of, networks, request_for, requests

pytestmark = pytest.mark.parametrize("name", solver_names())


def outcomes(name, batch, ledger):
    return [decision.outcome for decision in place_all(name, create_solver(name, {"seed": 7}), batch, ledger)]


@settings(max_examples=25)
@given(data=st.data())
def test_answers_pass_the_checker_and_repeat(name, data):
    supports = solver_class(name).supports
    network = data.draw(networks(6, wireless=Feature.WIRELESS in supports and data.draw(st.booleans())))
    network = replace(network, controllers=data.draw(st.sampled_from([(), (), ("b",)])))
    kind = requests(
        network,
        max_flows=2,
        max_destinations=3 if Feature.MULTICAST in supports else 1,
        delay_bounds=Feature.DELAY_BOUNDS in supports,
        avoiding=True,
    )
    batch = [replace(r, id=f"r{i}") for i, r in enumerate(data.draw(st.lists(kind, min_size=1, max_size=3)))]
    ledger = Ledger(network)
    answers = outcomes(name, batch, ledger)
    assert not [a for a in answers if isinstance(a, Rejection) and "the checker refused" in a.reason]
    assert all(ledger.limit(r) is None or used <= ledger.limit(r) for r, used in ledger.totals().items())
    assert outcomes(name, batch, Ledger(network)) == answers


def test_an_easy_request_is_placed_and_an_impossible_one_names_a_link(name):
    ring = network_of("ab bc cd de ea", controllers=["d"])
    batch = [request_for("a", "b"), replace(request_for("a", "b", 500), id="wide")]
    easy, impossible = outcomes(name, batch, Ledger(ring))
    assert isinstance(easy, Placement)
    assert "Mbit/s free" in impossible.reason


def test_data_goes_round_a_controller_but_may_start_or_end_there(name):
    ring = network_of("ab bc cd de ea", controllers=["b"])
    batch = [replace(request_for(*ends), id=ends) for ends in ("ac", "ab", "bc")]
    around, ending, starting = outcomes(name, batch, Ledger(ring))
    assert links_of(around) == {"ea", "de", "cd"}
    assert isinstance(ending, Placement)
    assert isinstance(starting, Placement)


def test_a_flow_goes_round_what_it_avoids_and_the_next_one_need_not(name):
    ring = network_of("ab bc cd de ea ez", controllers=["z"])
    avoiding = [{"avoid_links": ("bc",)}, {"avoid_nodes": ("b",)}, {"avoid_links": ("de",)}]
    avoiding.append({"avoid_links": ("ab",), "avoid_nodes": ("d",)})
    batch = [Request(f"r{n}", (Flow("a", ("c",), 10, **fields),)) for n, fields in enumerate(avoiding)]
    *placed, cut_off = outcomes(name, batch, Ledger(ring))
    assert list(map(links_of, placed)) == [{"ea", "de", "cd"}, {"ea", "de", "cd"}, {"ab", "bc"}]
    assert cut_off.reason == "without ab, d, which the flow avoids, no path leads from a to c"


def test_a_controller_that_cuts_the_network_is_named(name):
    (outcome,) = outcomes(name, [request_for("a", "c")], Ledger(network_of("ab bc", controllers=["b"])))
    assert outcome.reason.startswith("data may not cross a controller's node, and without b no path")


def test_the_ledger_is_left_as_it_was(name):
    ledger = Ledger(network_of("ab bc cd de ea", controllers=["d"]))
    solver = create_solver(name)
    assert isinstance(solver.place(request_for("a", "c"), ledger), Placement)
    solver.plan([request_for("a", "c"), request_for("b", "e")], ledger)
    assert ledger.totals() == {}


def test_a_flow_without_bandwidth_is_placed_and_its_decision_survives_json(name):
    ledger = Ledger(network_of("ab bc cd de ea", controllers=["d"]))
    decision, codec = (
        decide(name, create_solver(name), request_for("a", "c", 0), ledger),
        TypeAdapter(Decision),
    )
    assert isinstance(decision.outcome, Placement)
    assert codec.validate_json(codec.dump_json(decision)) == decision
