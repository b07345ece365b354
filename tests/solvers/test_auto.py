from dataclasses import replace
from itertools import combinations

import networkx as nx
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from solvers.auto import Auto
from solvers.checker import check
from solvers.ledger import Kind, Ledger, Resource
from solvers.path_search import cheapest_path, least_prices
from solvers.placement import Hop, Placement, Rejection, Route
from solvers.request import Flow, Request
from solvers.shortage import delay_of
from solvers.usage import placement_usage, route_usage
from tests.solvers.cases import (
    flows,
    hops_along,
    links_of,
    network_of,
    networks,
    request_for,
    requests,
    simple_paths,
)
from topologies.load import load_network


def admit(request, ledger, **parameters):
    outcome = Auto(**parameters).place(request, ledger)
    if isinstance(outcome, Placement):
        check(request, outcome, ledger)
        ledger.book(placement_usage(ledger.network, request, outcome))
    return outcome


@settings(max_examples=200)
@given(st.data(), networks() | networks(wireless=True), st.booleans())
def test_every_placement_passes_the_checker_and_the_ledger_is_left_alone(data, network, needs_groups):
    ledger = Ledger(replace(network, controllers=data.draw(st.sampled_from([(), (), ("a",), ("a", "b")]))))
    for request in data.draw(st.lists(requests(network), min_size=1, max_size=6)):
        before = ledger.totals()
        outcome = Auto(needs_groups=needs_groups).place(request, ledger)
        assert ledger.totals() == before
        assert admit(request, ledger, needs_groups=needs_groups) == outcome


@settings(max_examples=200)
@given(st.data(), networks())
def test_a_path_is_refused_only_when_none_fits(data, network):
    ledger = Ledger(network)
    for flow in data.draw(st.lists(flows(network, max_destinations=1), min_size=1, max_size=8)):
        bound = float("inf") if flow.max_delay_ms is None else flow.max_delay_ms
        routes = [
            Route(tuple(Hop(arc.link.id, arc.source, arc.target, flow.bandwidth_mbps) for arc in path))
            for path in simple_paths(network, flow.source, flow.destinations[0])
            if sum(arc.link.delay_ms for arc in path) <= bound
        ]
        fits = any(ledger.shortage(route_usage(network, flow, route)) is None for route in routes)
        assert isinstance(admit(Request("r", (flow,)), ledger), Placement) == fits


@settings(max_examples=300)
@given(networks(), st.integers(0, 12))
def test_the_bounded_search_equals_brute_force(network, bound):
    target = network.nodes[-1].id
    timely = [p for p in simple_paths(network, "a", target) if sum(arc.link.delay_ms for arc in p) <= bound]
    best = min((sum(arc.link.cost for arc in path) for path in timely), default=None)
    found = cheapest_path(network, {"a": 0.0}, {target}, lambda arc: arc.link.cost, bound)
    assert (found and found.price) == best
    assert found is None or found.arcs in timely


@settings(max_examples=200)
@given(st.data(), networks())
def test_a_tree_meets_its_bound_whenever_one_can(data, network):
    roomy = replace(
        network, nodes=tuple(replace(n, flow_table=None, group_table=None) for n in network.nodes)
    )
    flow = replace(data.draw(flows(roomy, max_destinations=5)), bandwidth_mbps=1.0)
    least = [
        min((sum(a.link.delay_ms for a in p) for p in simple_paths(roomy, flow.source, end)), default=None)
        for end in flow.destinations
    ]
    tight = replace(flow, max_delay_ms=max(delay or 0 for delay in least))
    assert isinstance(admit(Request("r", (tight,)), Ledger(roomy)), Placement) == (None not in least)


def test_trees_on_nsfnet_are_within_two_percent_of_the_optimum():
    network = load_network("nsfnet")
    graph = nx.Graph((link.source, link.target) for link in network.links)
    found = best = 0
    for terminals in list(combinations(graph, 4))[::25]:
        found += len(admit(request_for(terminals[0], terminals[1:], 1), Ledger(network)).routes[0].hops)
        others = [node for node in graph if node not in terminals]
        best += next(
            3 + size
            for size in range(len(others))
            if any(nx.is_connected(graph.subgraph(terminals + extra)) for extra in combinations(others, size))
        )
    assert best <= found <= 1.02 * best


@pytest.mark.parametrize("mbps", [0, 1])
@pytest.mark.parametrize("name", ["sndlib:geant", "nsfnet", "zoo:Digex", "zoo:Internode"])
def test_paths_on_an_idle_backbone_are_nearly_the_fastest(name, mbps):
    network = load_network(name)
    ledger, stretches = Ledger(network), []
    for source in list(network.node)[:20]:
        for target, least in least_prices(network, [source], delay_of).items():
            if least:
                (route,) = Auto().place(request_for(source, [target], mbps), ledger).routes
                stretches.append(sum(network.link[hop.link].delay_ms for hop in route.hops) / least)
    assert sum(stretches) / len(stretches) <= 1.05
    assert max(stretches) <= 1.7


@pytest.mark.parametrize(("delays", "taken"), [((0.7, 0, 0.1), {"ab"}), ((70, 6, 7), {"ac", "cb"})])
def test_a_path_takes_more_hops_only_for_a_gain_well_beyond_the_error_of_the_delays(delays, taken):
    links = {name: {"delay_ms": delay} for name, delay in zip(("ab", "ac", "cb"), delays, strict=True)}
    ledger = Ledger(replace(network_of("ab ac cb", links=links), delay_error_ms=1))
    assert links_of(Auto().place(request_for("a", "b", 1), ledger)) == taken


def test_on_a_busy_network_a_booking_takes_the_fewest_hops_again():
    ledger = Ledger(network_of("ab ac cb", links={"ab": {"delay_ms": 10}}))
    assert links_of(Auto().place(request_for("a", "b", 1), ledger)) == {"ac", "cb"}
    ledger.book({Resource(Kind.LINK, arc.link.id, arc.source): 30_000_000 for arc in ledger.network.arcs})
    assert links_of(Auto().place(request_for("a", "b", 1), ledger)) == {"ab"}


def test_load_steers_a_flow_the_long_way_round():
    ledger = Ledger(network_of("ab ac cb"))
    assert links_of(admit(request_for("a", "b", 70), ledger)) == {"ab"}
    assert links_of(admit(request_for("a", "b", 10), ledger)) == {"ac", "cb"}


def test_flows_without_bandwidth_spread_over_parallel_links():
    ledger = Ledger(network_of("ab ab2"))
    used = [links_of(admit(request_for("a", "b", 0), ledger)) for _ in range(10)]
    assert used.count({"ab"}) == used.count({"ab2"}) == 5


def test_a_crowded_table_is_avoided_but_is_no_obstacle():
    ledger = Ledger(network_of("ab bd ac cd", nodes={"b": {"flow_table": 10}, "d": {"flow_table": 10}}))
    ledger.book({Resource(Kind.EVICTABLE, "b"): 10, Resource(Kind.EVICTABLE, "d"): 10})
    assert links_of(admit(request_for("a", "d"), ledger)) == {"ac", "cd"}


def test_a_running_tree_is_extended_and_not_moved():
    network = network_of("ab bc ac cd")
    flow = Flow("a", ("c", "d"), 0, keep=hops_along(network, "abc", 0))
    assert links_of(admit(Request("r", (flow,)), Ledger(network))) == {"ab", "bc", "cd"}


def test_a_request_is_tried_in_another_order():
    network = network_of("ab ac cb", links={name: {"capacity_mbps": 10} for name in ("ab", "ac", "cb")})
    request = Request("r", (Flow("a", ("b",), 10), Flow("a", ("b",), 9, max_delay_ms=1)))
    assert [len(route.hops) for route in admit(request, Ledger(network)).routes] == [2, 1]


@pytest.mark.parametrize(
    ("options", "asked", "reason"),
    [
        ({"links": {"bc": {"capacity_mbps": 4}}}, ("c",), "link bc has 4 Mbit/s free, 10 needed"),
        ({"nodes": {"a": {"flow_table": 0}}}, ("c",), "flow table of a has 0 entries free, 1 needed"),
        ({}, ("c", 10, 1.5), "the least delay from a to c is 2 ms, 1.5 allowed"),
        ({}, ("bx",), "no path leads from a to x"),
    ],
)
def test_a_rejection_names_what_was_short(options, asked, reason):
    assert admit(request_for("a", *asked), Ledger(network_of("ab bc xy", **options))) == Rejection(reason)
