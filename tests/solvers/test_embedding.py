import random

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from solvers.checker import check
from solvers.embedding import ilp
from solvers.embedding.ga import EmbedGa
from solvers.embedding.genes import Breeder
from solvers.embedding.ilp import EmbedIlp, EmbedIlpSplit
from solvers.embedding.link_costs import LinkCosts
from solvers.embedding.objective import Footprint, Loads, combine, footprint_of
from solvers.embedding.route_model import solve_routes
from solvers.ledger import Kind, Ledger, Resource, to_bits
from solvers.placement import Placement, Rejection
from solvers.request import Flow, Request
from solvers.usage import placement_usage
from tests.solvers.cases import network_of, networks, request_for, requests, route_along
from tests.solvers.every_tree import every_placement
from topologies.load import load_network

BOTH = pytest.mark.parametrize("solver", [EmbedIlp, EmbedGa])


def radios(channels, capacity_mbps=100, **options):
    """Build a network from {"1": "ab bc", ...}; links under ``None`` are cables."""
    links = {link: {"channel": channel} for channel, pairs in channels.items() for link in pairs.split()}
    capacities = {channel: {"capacity_mbps": capacity_mbps} for channel in channels if channel}
    return network_of(" ".join(links), links=links, channels=capacities, **options)


def score(solver, request, placement, ledger):
    pairs = zip(request.flows, placement.routes, strict=True)
    return solver.score(combine(footprint_of(ledger.network, *pair) for pair in pairs), Loads(ledger))


def links_of(placement):
    return sorted(hop.link for route in placement.routes for hop in route.hops)


def loaded_case(data, **options):
    """Draw a request, and a ledger that may hold another already."""
    ledger = Ledger(data.draw(networks(5, wireless=data.draw(st.booleans()))))
    earlier = data.draw(requests(ledger.network, max_flows=1, delay_bounds=False))
    if isinstance(placed := EmbedGa(population=1, generations=0).place(earlier, ledger), Placement):
        ledger.book(placement_usage(ledger.network, earlier, placed))
    return data.draw(requests(ledger.network, max_flows=2, **options)), ledger


def test_the_score_has_the_six_terms_of_equation_13():
    network = radios({"1": "ab ac bc", "6": "cd", None: "ce"})
    request, ledger = request_for("a", "bde", 2), Ledger(network)
    ledger.book({Resource(Kind.CLIQUE, "0"): to_bits(7), Resource(Kind.FLOW_TABLE, "a"): 3})
    placement = Placement((route_along(network, "ab acd ce", 2),))
    terms = {
        "bandwidth_weight": 3 * 2,
        "flow_entry_weight": 5,
        "group_entry_weight": 1,
        "interference_weight": 3 * 2 + 1 * 2,
        "clique_balance_weight": 7 + 2,
        "table_balance_weight": 4 - 1,
    }
    for weight, expected in terms.items():
        solver = EmbedGa(**dict.fromkeys(terms, 0) | {weight: 1})
        assert score(solver, request, placement, ledger) == pytest.approx(expected), weight


@settings(max_examples=40)
@given(data=st.data())
def test_the_ilp_equals_brute_force_and_splitting_is_no_worse(data):
    request, ledger = loaded_case(data)
    scores = [score(EmbedIlp(), request, placement, ledger) for placement in every_placement(request, ledger)]
    outcome = EmbedIlp().place(request, ledger)
    if scores:
        assert (score(EmbedIlp(), request, outcome, ledger), outcome.gap) == (pytest.approx(min(scores)), 0)
        split = EmbedIlpSplit(unit_mbps=5).place(request, ledger)
        assert score(EmbedIlp(), request, split, ledger) <= min(scores) + 1e-4
    else:
        assert any(cause in outcome.reason for cause in ("free", "no path leads", "least delay"))


@settings(max_examples=40)
@given(data=st.data(), advantage=st.booleans(), solver=st.sampled_from([EmbedIlp, EmbedIlpSplit]))
def test_the_models_objective_is_the_score_that_the_ga_gives_its_placement(data, advantage, solver):
    request, ledger = loaded_case(data)
    objectives = []

    def solve_and_note(model, *arguments):
        solved = solve_routes(model, *arguments)
        if hasattr(solved, "values"):
            objectives.append(solved.values.objective_value)
        return solved

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(ilp, "solve_routes", solve_and_note)
        outcome = solver(multicast_advantage=advantage).place(request, ledger)
    if isinstance(outcome, Rejection):
        assert not objectives
    else:
        check(request, outcome, ledger)
        assert objectives == [pytest.approx(score(EmbedGa(), request, outcome, ledger), abs=1e-3)]


@BOTH
def test_the_multicast_advantage_saves_airtime(solver):
    ledger, request = Ledger(radios({"1": "ab ac ad"}, 25)), request_for("a", "bcd")
    assert links_of(solver().place(request, ledger)) == ["ab", "ac", "ad"]
    assert "25 Mbit/s free, 30 needed" in solver(multicast_advantage=False).place(request, ledger).reason


@BOTH
def test_interference_steers_a_flow_to_the_small_clique(solver):
    ledger, request = Ledger(radios({"1": "ab bd be bf bg", "6": "ac", "11": "cb"})), request_for("a", "b")
    unbalanced = {"clique_balance_weight": 0, "table_balance_weight": 0}
    assert links_of(solver(**unbalanced).place(request, ledger)) == ["ac", "cb"]
    assert links_of(solver(**unbalanced, interference_weight=0).place(request, ledger)) == ["ab"]


@BOTH
@pytest.mark.parametrize("busy", "bc")
def test_table_balancing_spares_the_fuller_switch(solver, busy):
    ledger = Ledger(network_of("ab bd ac cd"))
    ledger.book({Resource(Kind.FLOW_TABLE, busy): 5})
    assert busy not in "".join(links_of(solver().place(request_for("a", "d"), ledger)))


@BOTH
def test_the_flows_of_a_request_share_what_is_free(solver):
    flow, ledger = Flow("a", ("b",), 60), Ledger(network_of("ab ac cd db"))
    assert links_of(solver().place(Request("r", (flow,) * 2), ledger)) == ["ab", "ac", "cd", "db"]
    assert "Mbit/s free" in solver().place(Request("r", (flow,) * 3), ledger).reason


def test_splitting_carries_what_no_path_can_and_needs_a_group():
    links = {"ab": {"capacity_mbps": 10}, "ac": {"capacity_mbps": 7}}
    network, request = network_of("ab bd ac cd", links=links), request_for("a", "d", 17)
    hops = EmbedIlpSplit().place(request, Ledger(network)).routes[0].hops
    assert {hop.link: hop.bandwidth_mbps for hop in hops} == {"ab": 10, "bd": 10, "ac": 7, "cd": 7}
    assert isinstance(EmbedIlp().place(request, Ledger(network)), Rejection)
    assert isinstance(EmbedIlpSplit(min_share=0.5).place(request, Ledger(network)), Rejection)
    no_groups = network_of("ab bd ac cd", links=links, nodes={"a": {"group_table": 0}})
    assert isinstance(EmbedIlpSplit().place(request, Ledger(no_groups)), Rejection)


def test_one_transmission_does_not_pass_for_two_halves_of_a_flow():
    ledger = Ledger(radios({"1": "ab ac", None: "bd cd de"}, 5))
    assert isinstance(EmbedIlpSplit().place(request_for("a", "de", 10), ledger), Rejection)


def test_flows_that_miss_by_a_few_bits_take_another_way():
    request, ledger = Request("r", (Flow("a", ("b",), 33.333334),) * 3), Ledger(network_of("ab ac cb"))
    assert links_of(EmbedIlp(clique_balance_weight=0, table_balance_weight=0).place(request, ledger)) == [
        "ab",
        "ab",
        "ac",
        "cb",
    ]


def test_a_rate_that_does_not_divide_evenly_still_fills_a_link():
    ledger = Ledger(network_of("ab", links={"ab": {"capacity_mbps": 2.5}}))
    assert links_of(EmbedIlpSplit().place(request_for("a", "b", 2.5), ledger)) == ["ab"]


@pytest.mark.parametrize("solver", [EmbedIlp, EmbedIlpSplit])
def test_a_delay_bound_is_met_to_the_last_digit(solver):
    delays = {"ab": {"delay_ms": 2 / 3}, "bc": {"delay_ms": 2 / 3}, "ac": {"delay_ms": 4 / 3 + 1e-8}}
    ledger = Ledger(network_of("ab bc ac", links=delays))
    assert links_of(solver().place(request_for("a", "c", max_delay_ms=4 / 3), ledger)) == ["ab", "bc"]


def test_running_out_of_time_is_not_called_a_shortage():
    ledger = Ledger(network_of("ab bc cd de ea ac bd ce"))
    assert EmbedIlp(time_limit_s=1e-9).place(request_for("a", "cde"), ledger).reason.startswith("out of time")


def breeder(network, destinations, seed):
    return Breeder(network, Flow("a", tuple(destinations)), lambda arc: 1.0, random.Random(seed))


def gene(network, links):
    return tuple(arc for link in links.split() for arc in network.arcs_from[link[0]] if arc.link.id == link)


def spelled(arcs):
    return " ".join(arc.link.id for arc in arcs)


def test_crossover_keeps_common_links_and_joins_them_by_one_of_three_shortest_paths():
    network = network_of("ab ac cb ad de eb af fg gh hb bz")
    mother, father = gene(network, "af fg gh hb bz"), gene(network, "ac cb bz")
    children = {spelled(breeder(network, "z", seed).cross(mother, father)) for seed in range(20)}
    assert children == {"ab bz", "ac cb bz", "ad de eb bz"}


def test_the_mutations_reroute_a_link_and_change_a_channel():
    network = radios({"1": "ab bc ad dc", "6": "ab6"})
    parent = gene(network, "ab bc")
    assert "ad dc" in {spelled(breeder(network, "c", seed).break_link(parent)) for seed in range(20)}
    assert spelled(breeder(network, "c", 0).switch_channel(parent)) == "ab6 bc"


def test_link_costs_follow_the_load_within_bounds():
    ledger = Ledger(radios({"1": "ab", "6": "bc", "11": "cd"}))
    full, middling = Resource(Kind.CLIQUE, "0"), Resource(Kind.CLIQUE, "1")
    ledger.book({full: to_bits(9), middling: to_bits(5)})
    costs = LinkCosts(ledger.network, EmbedGa())

    def after(rounds, placed):
        for _ in range(rounds):
            costs.adapt(Loads(ledger), Footprint(0, placed), count=1)
        return [costs.current()[link, link[0]] / 3 for link in ("ab", "bc", "cd")]

    assert after(1, {full: 1}) == pytest.approx([1.5, 1, 1 / 1.5])
    assert after(1, {Resource(Kind.CLIQUE, "2"): 1}) == pytest.approx([1.5 * 1.1, 1, 1 / 1.5 / 1.1])
    assert after(100, {}) == pytest.approx([10, 1, 0.1])
    assert after(1, {middling: to_bits(50)})[0] == 1


def test_evolution_improves_on_the_first_generation():
    ledger = Ledger(load_network("mesh20"))
    nodes, chance = list(ledger.network.node), random.Random(1)
    ends = [chance.sample(nodes, 4) for _ in range(5)]
    request = Request("r", tuple(Flow(source, tuple(rest), 2) for source, *rest in ends))
    first, last = (EmbedGa(generations=count).place(request, ledger) for count in (0, 18))
    assert score(EmbedGa(), request, last, ledger) < score(EmbedGa(), request, first, ledger)
