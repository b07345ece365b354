import random
from dataclasses import replace
from itertools import combinations, permutations, product

import networkx as nx
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from solvers.checker import ViolationError, check
from solvers.energy.archive import fitnesses, select_archive
from solvers.energy.demand import Demand
from solvers.energy.front import Score
from solvers.energy.k_median import k_median
from solvers.energy.operators import Operators, without_loops
from solvers.energy.pareto_exact import ParetoExact
from solvers.energy.spea2 import Spea2
from solvers.energy.uplinks import plan_uplinks
from solvers.ledger import Kind, Ledger, Resource, control_resource
from solvers.path_search import one_hop
from solvers.placement import ControlPath, Placement, Rejection
from solvers.request import Flow, Request, TrafficClass
from solvers.sequential import route_over
from tests.solvers.cases import flows, links_of, network_of, networks, simple_paths, solve_all
from topologies.load import load_network
from topologies.model import Arc

SOLVERS = ["spea2", "pareto-exact", "mod-spr"]


def hops_over(arcs):
    return route_over(arcs, Flow("", (), 1.7)).hops


def every_score(flow, ledger, uplinks):
    """Equations 10 and 11 for every placement that passes the checker. The ledger holds ``uplinks``."""
    network = ledger.network
    delays = {link.id: link.delay_ms for link in network.links}
    if not any(delays.values()):
        delays = dict.fromkeys(delays, 1)

    def stretch_of(downlink):
        own, *all_ways = (
            sum(delays[h.link] for h in p.hops) for p in (downlink, *downlinks[downlink.switch])
        )
        return (own - min(all_ways)) / own if own else 0

    standing = {path.switch: [path] for path in ledger.control_paths() if not path.upstream}
    downlinks = {
        switch: [
            ControlPath(up.controller, switch, False, hops_over(arcs))
            for arcs in simple_paths(network, up.controller, switch)
        ]
        for switch, up in uplinks.items()
        if up.hops
    }
    for path in simple_paths(network, flow.source, flow.destinations[0]):
        switches = [node for node in (flow.source, *(arc.target for arc in path)) if node in downlinks]
        for chosen in product(*(standing.get(switch, downlinks[switch]) for switch in switches)):
            placement = Placement((route_over(path, flow),), control_paths=(*uplinks.values(), *chosen))
            try:
                check(Request("r", (flow,)), placement, ledger)
            except ViolationError:
                continue
            stretch = sum(map(stretch_of, chosen))
            narrowest = min(ledger.free(Resource(Kind.LINK, arc.link.id, arc.source)) for arc in path) / 1e6
            spent = sum(delays[arc.link.id] for arc in path) / (len(network.nodes) * max(delays.values()))
            if flow.max_delay_ms is not None:
                spent = sum(arc.link.delay_ms for arc in path) / (flow.max_delay_ms or 1)
            links = links_of(placement) | {hop.link for p in chosen for hop in p.hops}
            quality = stretch + (2 - flow.bandwidth_mbps / narrowest - spent) / 2
            yield round(quality, 6), sum(not ledger.is_active(link) for link in links)


def scores_of(front):
    return [] if isinstance(front, Rejection) else [(round(q, 6), n) for (q, n), *_ in front.solutions]


def assert_front_equals_brute_force(flow, ledger):
    uplinks = plan_uplinks(ledger, ledger.network.controllers, 1.7, 10, 0)
    best = []
    if not isinstance(uplinks, Rejection):
        joined = ledger.copy()
        joined.book(dict.fromkeys(map(control_resource, uplinks.values()), 1))
        scores = set(every_score(flow, joined, uplinks))
        best = sorted(s for s in scores if not any(o != s and o[0] <= s[0] and o[1] <= s[1] for o in scores))
        for traffic_class, end in zip(TrafficClass, (best[:1], best[-1:]), strict=True):
            demand = Demand(replace(flow, traffic_class=traffic_class), joined, uplinks, 1.7)
            assert scores_of(ParetoExact().choose(demand)) == end
    assert scores_of(ParetoExact().front(flow, ledger)) == best
    return best


@settings(max_examples=30)
@given(st.data(), networks(4))
def test_the_exact_front_equals_brute_force_on_odd_networks(data, network):
    ledger = Ledger(replace(network, controllers=("a",)))
    for flow in data.draw(st.lists(flows(network, max_destinations=1), min_size=1, max_size=2)):
        assert_front_equals_brute_force(flow, ledger)
        solve_all("spea2", [flow], ledger, generations=0)


def test_the_exact_front_equals_brute_force_where_the_objectives_conflict():
    capacities = {"bc": {"capacity_mbps": 12}, "ab": {"capacity_mbps": 13}, "de": {"capacity_mbps": 40}}
    ledger = Ledger(network_of("ab ac ae bc cd de bd", links=capacities, controllers=["a"]))
    sizes = []
    for source, target in ("be", "cb", "ed"):
        sizes.append(len(assert_front_equals_brute_force(Flow(source, (target,), 10), ledger)))
        solve_all("mod-spr", [Flow(source, (target,), 1)], ledger)
    assert max(sizes) > 1


@pytest.mark.parametrize("seed", range(8))
def test_the_exact_front_equals_brute_force_where_delays_differ_widely(seed):
    draw, ids = random.Random(seed), "ab ac ae bc cd de bd"
    delays = [(0, 0, 1, 4), (0.01, 0.7, 30, 250), (1, 1.001, 2, 3)][seed % 3]
    links = {i: {"delay_ms": draw.choice(delays), "capacity_mbps": draw.randint(12, 40)} for i in ids.split()}
    ledger = Ledger(network_of(ids, links=links, controllers=["a"]))
    for _ in range(2):
        source, target = draw.sample("bcde", 2)
        assert assert_front_equals_brute_force(Flow(source, (target,), 5), ledger)
        solve_all("spea2", [Flow(source, (target,), 1)], ledger, generations=0)


def test_the_exact_front_equals_brute_force_where_the_presolve_of_highs_errs():
    draw, ids = random.Random(104), "ab ac ae bc cd de bd"
    links = {
        i: {
            "delay_ms": 0 if draw.random() < 0.1 else 10 ** draw.uniform(-1, 1),
            "capacity_mbps": draw.randint(8, 40),
        }
        for i in ids.split()
    }
    ledger = Ledger(network_of(ids, links=links, controllers=["a"]))
    assert assert_front_equals_brute_force(Flow("d", ("c",), 5), ledger)


def control_links(placement, switch):
    """The links of a switch's path to its controller, and those of the path back."""
    paths = {p.upstream: {hop.link for hop in p.hops} for p in placement.control_paths if p.switch == switch}
    return paths[True], paths[False]


@pytest.mark.parametrize(
    ("name", "parameters", "expected"),
    [
        ("spea2", {}, {"cb", "ba"}),
        ("pareto-exact", {}, {"cb", "ba"}),
        ("pareto-exact", {"time_limit_s": 1e-9}, {"cb", "ba"}),
        ("mod-spr", {}, {"ca"}),
    ],
)
def test_control_paths_are_short_in_delay_except_for_the_baseline(name, parameters, expected):
    network = network_of("ca cb ba ad", links={"ca": {"delay_ms": 100}}, controllers=["c"])
    [placed] = solve_all(name, [Flow("a", ("d",), 1, 10)], Ledger(network), **parameters)
    assert control_links(placed, "a") == (expected, expected)


@pytest.mark.parametrize("name", ["spea2", "pareto-exact"])
def test_a_fast_control_path_of_many_hops_is_found_among_slow_short_cuts(name):
    chain, short_cuts = "ab bc cd de ef fg gh hi", "ac ad ae af ag ah ai bh ch dh eh fh bi ci di ei fi gi"
    slow = {link: {"delay_ms": 30} for link in short_cuts.split()}
    network = network_of(f"{chain} {short_cuts}", links=slow, controllers=["a"])
    [placed] = solve_all(name, [Flow("h", ("i",), 1, 1)], Ledger(network))
    assert control_links(placed, "i") == (set(chain.split()),) * 2


@pytest.mark.parametrize("name", SOLVERS)
@pytest.mark.parametrize("delay_ms", [0, 0.3])
def test_delays_that_are_all_equal_or_zero_count_as_hops(name, delay_ms):
    def placed(delay_ms):
        ids = "ab ac ae bc cd de bd ef"
        network = network_of(ids, links={link: {"delay_ms": delay_ms} for link in ids.split()})
        return solve_all(name, [Flow("c", ("d",), 1), Flow("f", ("e",), 1)], Ledger(network))

    assert placed(delay_ms) == placed(1)
    assert all(isinstance(outcome, Placement) for outcome in placed(delay_ms))


@pytest.mark.parametrize("name", SOLVERS)
def test_told_to_place_no_controller_they_use_those_of_the_network_or_none(name):
    line = network_of("ab bc cd de")
    asked = [Flow(source, (target,), 1) for source, target in permutations("abcde", 2)]
    for outcome in solve_all(name, asked, Ledger(line), controllers=0):
        assert (type(outcome), outcome.control_paths) == (Placement, ())
    for outcome in solve_all(name, asked, Ledger(replace(line, controllers=("e",))), controllers=0):
        assert {path.controller for path in outcome.control_paths} == {"e"}


def test_spea2_comes_close_to_the_true_front_on_abilene():
    ledger, draw = Ledger(load_network("abilene")), random.Random(0)
    found = true = 0
    for _ in range(8):
        source, target = draw.sample(list(ledger.network.node), 2)
        flow = Flow(source, (target,), 100, traffic_class=TrafficClass.BEST_EFFORT)
        exact, evolved = (scores_of(solver.front(flow, ledger)) for solver in (ParetoExact(), Spea2()))
        assert all(any(q <= quality and n <= woken for q, n in exact) for quality, woken in evolved)
        found, true = found + len(set(exact) & set(evolved)), true + len(exact)
        solve_all("spea2", [flow], ledger)
    assert found >= 0.8 * true > 8


def test_evolution_improves_on_the_first_generation():
    ledger = Ledger(load_network("nsfnet"))
    nodes = list(ledger.network.node)
    flow = Flow(nodes[0], (nodes[-1],), 10)

    def best(generations):
        fronts = (Spea2(seed=seed, generations=generations).front(flow, ledger) for seed in range(3))
        return sum(front.solutions[0].score.quality for front in fronts)

    assert best(100) < best(0)


@pytest.mark.parametrize("name", ["spea2", "pareto-exact"])
def test_the_class_decides_between_best_fit_and_sleeping_links(name):
    network = network_of("ab ab2", links={"ab2": {"capacity_mbps": 11}})
    for traffic_class, link in zip(TrafficClass, ("ab2", "ab"), strict=True):
        ledger = Ledger(network)
        ledger.book({Resource(Kind.ROUTES, "ab", "b"): 1})
        [placed] = solve_all(name, [Flow("a", ("b",), 10, None, traffic_class)], ledger, controllers=0)
        assert (links_of(placed), placed.control_paths) == ({link}, ())


@pytest.mark.parametrize("name", SOLVERS)
def test_data_goes_round_a_controller_or_says_why_it_cannot(name):
    ledger = Ledger(network_of("ab bc ad de ec bx yz", controllers=["b"]))
    asked = [Flow(source, (target,), 0) for source, target in ("ac", "ab", "ax", "yz")]
    round_it, to_it, cut, apart = solve_all(name, asked, ledger)
    assert links_of(round_it) == {"ad", "de", "ec"}
    assert {path.switch for path in round_it.control_paths if not path.upstream} == set("adec")
    assert isinstance(to_it, Placement)
    assert "may not cross a controller's node, and without b no path leads from a to x" in cut.reason
    assert "switch y has no path to and from a controller" in apart.reason


@pytest.mark.parametrize("name", SOLVERS)
def test_control_traffic_takes_bandwidth_from_data(name):
    ledger = Ledger(network_of("ab bc", controllers=["c"]))
    first, second, third = solve_all(name, [Flow("a", ("b",), mbps) for mbps in (90, 8.3, 1)], ledger)
    assert first.control_paths == second.control_paths
    assert third == Rejection("link ab has 0 Mbit/s free, 1 needed")


def test_control_paths_that_would_collide_take_different_ways():
    network = network_of("ab ac bc cd ad", links={"ac": {"capacity_mbps": 0.1}}, controllers=["a"])
    ledger = Ledger(network)
    ledger.book({Resource(Kind.LINK, "ab", "a"): 98_000_000})
    [placed] = solve_all("mod-spr", [Flow("b", ("c",), 1)], ledger)
    downlinks = {path.switch: path.hops[0].link for path in placed.control_paths if not path.upstream}
    assert downlinks == {"b": "ab", "c": "ad"}


def test_mod_spr_detours_unless_told_not_to():
    network, asked = network_of("ab ac cb"), [Flow("a", ("b",), 60)] * 2
    assert links_of(solve_all("mod-spr", asked, Ledger(network), controllers=0)[1]) == {"ac", "cb"}
    fixed = solve_all("mod-spr", asked, Ledger(network), controllers=0, detour=False)[1]
    assert fixed == Rejection("link ab has 40 Mbit/s free, 60 needed")


def test_a_search_without_time_claims_no_proof():
    ledger = Ledger(load_network("abilene"))
    [placed] = solve_all("pareto-exact", [Flow("NYCMng", ("LOSAng",), 1)], ledger, time_limit_s=1e-9)
    assert placed.gap == 1


@pytest.mark.parametrize("count", [1, 2, 3])
def test_controllers_are_the_k_median_and_cut_abilene_no_more_than_needed(count):
    network = load_network("abilene")
    graph = nx.Graph((link.source, link.target) for link in network.links)
    hops = dict(nx.all_pairs_shortest_path_length(graph))

    def rank(sites):
        return sum(min(hops[site][node] for site in sites) for node in graph), "ATLAng" in sites

    assert rank(k_median(network, count, 10, 0)) == min(map(rank, combinations(graph, count)))


@pytest.mark.parametrize("count", [1, 2, 3])
def test_solvers_place_controllers_by_delay(count):
    network = load_network("nsfnet")
    graph = nx.Graph((link.source, link.target, {"weight": link.delay_ms}) for link in network.links)
    delays = dict(nx.all_pairs_dijkstra_path_length(graph))
    best = min(combinations(graph, count), key=lambda s: sum(min(delays[c][n] for c in s) for n in graph))
    flow = Flow(network.links[0].source, (network.links[0].target,), 1)
    [placed] = solve_all("mod-spr", [flow], Ledger(network), controllers=count)
    assert {path.controller for path in placed.control_paths} == set(best)


def test_placed_controllers_stay_when_the_network_changes():
    ledger = Ledger(network_of("ab bc"))
    solve_all("mod-spr", [Flow("a", ("b",))], ledger)
    ledger.network = network_of("ab bc cd de ef")
    [placed] = solve_all("mod-spr", [Flow("e", ("f",))], ledger)
    assert {path.controller for path in placed.control_paths} == {"b"}


@pytest.mark.parametrize(
    ("mbps", "links"), [((100, 100, 1), 4), ((2, 100, 1), 4), ((2, 4, 2), 6), ((2, 2, 1), None)]
)
def test_uplinks_take_the_fewest_links_within_capacity(mbps, links):
    capacities = {link: {"capacity_mbps": own} for link, own in zip(("ab", "ac", "ac2"), mbps, strict=True)}
    ledger = Ledger(network_of("ab ac ac2 bc bd be", links=capacities))
    uplinks = plan_uplinks(ledger, ["a"], 1.7, 10, 0)
    if links is None:
        assert "paths to their controllers do not fit: link ab has 2 Mbit/s free" in uplinks.reason
        return
    check(Request("r", ()), Placement((), control_paths=tuple(uplinks.values())), ledger)
    assert len({hop.link for path in uplinks.values() for hop in path.hops}) == links


def test_uplinks_that_must_go_round_a_full_link_take_the_fastest_way():
    links = {"ab": {"capacity_mbps": 1}, "ab2": {"delay_ms": 100}}
    [placed] = solve_all(
        "spea2", [Flow("b", ("c",), 1)], Ledger(network_of("ab ab2 ac cb", links=links, controllers=["a"]))
    )
    assert control_links(placed, "b")[0] == {"ac", "cb"}


def test_fitness_counts_the_strength_of_dominators_and_truncation_keeps_the_ends():
    scores = [Score(0, 9), Score(4, 5), Score(4.1, 4), Score(9, 0), Score(5, 6), Score(6, 7)]
    assert [int(fitness) for fitness in fitnesses(scores)] == [0, 0, 0, 0, 4, 5]
    assert set(select_archive(scores, 5)) == {0, 1, 2, 3, 4}
    assert set(select_archive(scores, 3)) in ({0, 1, 3}, {0, 2, 3})


def test_crossover_swaps_tails_and_loops_are_cut():
    network = network_of("ab ab2 bc bc2")
    ab, ab2, bc, bc2 = network.arcs[:4]
    demand = Demand(Flow("a", ("c",)), Ledger(network), {}, 0)
    parents = (demand.connect(path, one_hop) for path in ((ab, bc), (ab2, bc2)))
    children = Operators(demand, random.Random(0)).cross(*parents)
    assert [child.path for child in children] == [(ab, bc2), (ab2, bc)]
    assert without_loops([ab, Arc(ab.link, "b", "a"), ab2, bc]) == (ab2, bc)
