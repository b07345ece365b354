from dataclasses import replace

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from solvers.ledger import Kind, Ledger, Resource
from solvers.placement import Placement, Rejection
from solvers.request import Flow
from solvers.sequential import route_over
from solvers.shortage import Room
from tests.solvers.cases import (
    every_plan,
    fits_together,
    flows,
    links_of,
    network_of,
    networks,
    simple_paths,
    solve_all,
)


def routes_that_fit(flow, ledger):
    paths = simple_paths(ledger.network, flow.source, flow.destinations[0])
    return [route for path in paths if fits_together(ledger, [(flow, route := route_over(path, flow))])]


@settings(max_examples=40)
@given(st.data(), networks(5))
def test_the_ilp_equals_brute_force(data, network):
    ledger = Ledger(replace(network, links=network.links[:7]))
    asked = data.draw(st.lists(flows(network, max_destinations=1), min_size=1, max_size=3))

    def merit(routes):
        hops = [hop.link for route in routes for hop in route.hops]
        return len(routes), -len(set(hops)), -len(hops)

    plans = every_plan(ledger, [(flow, routes_that_fit(flow, ledger)) for flow in asked])
    placed = [o for o in solve_all("active-links-ilp", asked, ledger) if isinstance(o, Placement)]
    assert merit([o.routes[0] for o in placed]) == max(merit([r for _, r in plan]) for plan in plans)
    assert all(outcome.gap == 0 for outcome in placed)


@pytest.mark.parametrize("name", ["active-links", "spd", "larac"])
@settings(max_examples=40)
@given(data=st.data(), network=networks(5))
def test_a_path_is_found_if_one_fits_and_is_best_by_the_methods_measure(name, data, network):
    ledger = Ledger(network)
    for flow in data.draw(st.lists(flows(network, max_destinations=1), min_size=1, max_size=4)):
        prices = {
            "active-links": {link.id: not ledger.is_active(link.id) for link in network.links},
            "spd": {link.id: link.delay_ms for link in network.links},
            "larac": {link.id: link.cost for link in network.links},
        }[name]
        totals = [sum(prices[hop.link] for hop in route.hops) for route in routes_that_fit(flow, ledger)]
        [outcome] = solve_all(name, [flow], ledger, **({"paths": 1000} if name == "active-links" else {}))
        assert isinstance(outcome, Placement) == bool(totals)
        if totals and (name != "larac" or flow.max_delay_ms is None):
            assert sum(prices[link] for link in links_of(outcome)) == min(totals)


@pytest.mark.parametrize(("bound", "link"), [(10, "ab1"), (9, "ab2"), (4, "ab3"), (2, "ab3"), (1, "ab5")])
def test_larac_finds_the_cheapest_timely_path_on_the_convex_hull(bound, link):
    # ab4 is the cheapest within 4 ms, but lies above the line from ab2 to ab3.
    points = {"ab1": (1, 10), "ab2": (2, 5), "ab3": (6, 2), "ab4": (5, 4), "ab5": (20, 1)}
    links = {name: {"cost": cost, "delay_ms": delay} for name, (cost, delay) in points.items()}
    [placed] = solve_all(
        "larac", [Flow("a", ("b",), 1, bound)], Ledger(network_of(" ".join(links), links=links))
    )
    assert links_of(placed) == {link}


@pytest.mark.parametrize(("paths", "links"), [(1, {"ac"}), (2, {"ab", "bc"})])
def test_the_greedy_method_reuses_links_among_its_k_paths(paths, links):
    asked = [Flow("b", ("a",)), Flow("b", ("c",)), Flow("a", ("c",))]
    assert links_of(solve_all("active-links", asked, Ledger(network_of("ab bc ac")), paths=paths)[2]) == links


def test_the_greedy_method_says_why_its_k_paths_fail():
    ledger = Ledger(network_of("ab bc ac", links={"ac": {"delay_ms": 9, "capacity_mbps": 5}}))
    full, late = solve_all("active-links", [Flow("a", ("c",), 6), Flow("a", ("c",), 1, 2)], ledger, paths=1)
    assert full == Rejection("link ac has 5 Mbit/s free, 6 needed")
    assert late == Rejection("none of the 1 shortest paths meets the delay bound")


@pytest.mark.parametrize(
    "load",
    [{Resource(Kind.LINK, "ab", "a"): 50_000_000}, {Resource(Kind.EVICTABLE, "b"): 5}],
    ids=["link", "table"],
)
def test_the_ilp_avoids_load_but_wakes_no_link_for_it(load):
    ledger = Ledger(network_of("ab bd ac ce ed", nodes={"b": {"flow_table": 10}}))
    ledger.book(load | {Resource(Kind.ROUTES, link, link[0]): 1 for link in ("ab", "bd", "ac", "ce")})
    assert links_of(solve_all("active-links-ilp", [Flow("a", ("d",))], ledger.copy())[0]) == {"ab", "bd"}
    ledger.book({Resource(Kind.ROUTES, "ed", "d"): 1})
    assert links_of(solve_all("active-links-ilp", [Flow("a", ("d",))], ledger)[0]) == {"ac", "ce", "ed"}


@settings(max_examples=100)
@given(st.data(), networks())
def test_widest_shortest_equals_brute_force(data, network):
    ledger, flow = Ledger(network), data.draw(flows(network, max_destinations=1))
    bound = float("inf") if flow.max_delay_ms is None else flow.max_delay_ms

    def rank(links):
        return len(links), -min(link.capacity_mbps for link in links)

    ranks = [
        rank([arc.link for arc in path])
        for path in simple_paths(network, flow.source, flow.destinations[0])
        if all(map(Room(flow, ledger).on, path)) and sum(arc.link.delay_ms for arc in path) <= bound
    ]
    (outcome,) = solve_all("widest-shortest", [flow], ledger)
    found = (
        rank([network.link[link] for link in links_of(outcome)]) if isinstance(outcome, Placement) else None
    )
    assert found == min(ranks, default=None)
