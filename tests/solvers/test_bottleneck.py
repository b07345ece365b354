import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from solvers.bottleneck.exact import BottleneckExact
from solvers.bottleneck.ga import BottleneckGa
from solvers.ledger import Ledger
from solvers.placement import Rejection
from solvers.request import Flow
from tests.solvers.cases import network_of, networks, request_for, requests
from tests.solvers.every_tree import every_placement
from topologies.load import load_network


def cost(network, placement, alpha=1, beta=1):
    hops = placement.routes[0].hops
    dearest = max(network.node[end].cost for hop in hops for end in (hop.source, hop.target))
    return alpha * sum(network.link[hop.link].cost for hop in hops) + beta * dearest


@settings(max_examples=80)
@given(data=st.data(), alpha=st.sampled_from([1, 0, 0.5]), beta=st.sampled_from([1, 0, 4]))
def test_the_exact_method_equals_brute_force(data, alpha, beta):
    network = data.draw(networks())
    request = data.draw(requests(network, max_flows=1, max_destinations=1))
    costs = [cost(network, p, alpha, beta) for p in every_placement(request, Ledger(network))]
    outcome = BottleneckExact(alpha=alpha, beta=beta).place(request, Ledger(network))
    if costs:
        assert (cost(network, outcome, alpha, beta), outcome.gap) == (min(costs), 0)
    else:
        assert isinstance(outcome, Rejection)


@pytest.mark.parametrize("solver", [BottleneckExact, BottleneckGa])
@pytest.mark.parametrize(("beta", "links"), [(0, ["ab", "bd"]), (1, ["ac", "ce", "ed"])])
def test_beta_buys_a_detour_around_a_dear_node(solver, beta, links):
    network = network_of("ab bd ac ce ed", nodes={"b": {"cost": 5}})
    placement = solver(beta=beta).place(request_for("a", "d"), Ledger(network))
    assert [hop.link for hop in placement.routes[0].hops] == links


def test_the_ga_reports_each_generation_and_improves_on_random_paths():
    ledger = Ledger(load_network("sndlib:germany50"))
    flow = Flow("Kiel", ("Konstanz",), 1)
    first, last = [], []
    for seed in range(5):
        champions = list(BottleneckGa(seed=seed, population=30, generations=12).evolve(flow, ledger))
        assert len(champions) == 13
        route = BottleneckGa(seed=seed, population=30, generations=12).route(flow, ledger)
        assert len(route.hops) == min(champion.cost for champion in champions)
        first.append(champions[0].cost)
        last.append(champions[-1].cost)
    assert sum(last) < sum(first)


def test_the_ga_finds_its_way_past_dead_ends_and_takes_paths_that_cost_nothing():
    comb = network_of("ab bc cd de ef aA bB cC dD eE")
    placement = BottleneckGa(population=3, alpha=0, beta=0).place(request_for("a", "f"), Ledger(comb))
    assert len(placement.routes[0].hops) == 5
