import math
from dataclasses import replace
from itertools import product

import pytest
from hypothesis import given
from hypothesis import strategies as st

from solvers.checker import ViolationError, check, is_sound_path, is_sound_tree, route_delay_ms, surely_fits
from solvers.ledger import Kind, Ledger, Resource
from solvers.placement import Hop, Placement, Route
from solvers.request import Request, best_effort_request
from solvers.sequential import route_over
from solvers.usage import any_route_usage, as_evictable, path_resources, route_usage
from tests.solvers.cases import (
    flows,
    hops_along,
    network_of,
    networks,
    request_for,
    route_along,
    simple_paths,
)

NETWORK = network_of("ab bc ac cd bd de", links={"ac": {"delay_ms": 5}})


def passes(request, route, network=NETWORK):
    check(request, Placement((route,)), Ledger(network))
    return route_delay_ms(network, request.flows[0], route)


def entries(request, route, kind, network=NETWORK):
    usage = route_usage(network, request.flows[0], route)
    return {resource.name: amount for resource, amount in usage.items() if resource.kind is kind}


@pytest.mark.parametrize(
    ("destinations", "paths", "message"),
    [
        ("d", "abc", "does not reach d"),
        ("d", "ab cd", "leaves c without reaching it"),
        ("d", "abcdb", "loops through"),
        ("b", "abca", "loops through"),
        ("d", "abd bc", "ends at c, which is no destination"),
        ("d", "abd acd", "twice to d"),
        ("d", "abd ab", "lists a hop twice"),
        ("d", "abcabd", "lists a hop twice"),
    ],
)
def test_malformed_routes_are_refused(destinations, paths, message):
    with pytest.raises(ViolationError, match=message):
        passes(request_for("a", destinations), route_along(NETWORK, paths, 10))


@pytest.mark.parametrize(
    ("hop", "message"),
    [
        (Hop("zz", "a", "b", 10), "link zz is not in the network"),
        (Hop("cd", "a", "b", 10), "does not lead from a to b"),
        (Hop("ab", "a", "b", 9), "only part of the flow"),
        (Hop("ab", "a", "b", 11), "carries 11 Mbit/s of a 10"),
        (Hop("ab", "a", "b", -10), "carries -10"),
        (Hop("ab", "a", "b", float("nan")), "carries nan"),
        (Hop("ab", "a", "b", 10, "c"), "copy for c|does not reach b"),
    ],
)
def test_false_hops_are_refused(hop, message):
    with pytest.raises(ViolationError, match=message):
        passes(request_for("a", "b"), Route((hop,)))


@given(st.data(), networks(4) | networks(4, wireless=True))
def test_the_quick_ways_for_trees_agree_with_the_full_ones(data, network):
    flow = data.draw(flows(network, max_destinations=2))
    first, last = (list(simple_paths(network, flow.source, flow.destinations[end]))[:6] for end in (0, -1))
    for one, other in product(first, last):
        route = route_over(dict.fromkeys(one + other), flow)
        is_tree = len({hop.target for hop in route.hops}) == len(route.hops)
        bound = math.inf if flow.max_delay_ms is None else flow.max_delay_ms
        assert is_sound_tree(network, flow, route) == (
            is_tree and route_delay_ms(network, flow, route) <= bound
        )
        assert not (is_tree and is_sound_tree(network, flow, Route(route.hops[1:])))
        assert not is_tree or route_usage(network, flow, route) == any_route_usage(network, flow, route)


@given(st.data(), networks(4))
def test_what_surely_fits_does_fit(data, network):
    ledger = Ledger(network)
    for flow in data.draw(st.lists(flows(network, max_destinations=2), max_size=6)):
        ways = (next(iter(simple_paths(network, flow.source, end)), ()) for end in flow.destinations)
        route = route_over(dict.fromkeys(arc for way in ways for arc in way), flow)
        if is_sound_tree(network, flow, route):
            usage = any_route_usage(network, flow, route)
            fits, is_sure = ledger.shortage(usage) is None, surely_fits(flow, route, ledger)
            assert is_sure == fits or (fits and len(flow.destinations) > 1)
            ledger.book(usage)


@pytest.mark.parametrize("fields", [{}, {"directed": True}, {"controllers": ["b"]}])
def test_the_check_of_a_list_of_links_agrees_with_the_full_one(fields):
    network = network_of("ab ab2 bc ca cd", **fields)
    sound = 0
    for length, target in product(range(5), "abcd"):
        request = best_effort_request("a", target)
        for links in product(network.link.values(), repeat=length):
            hops = []
            for link in links:
                here = hops[-1].target if hops else "a"
                hops.append(Hop(link.id, here, link.target if link.source == here else link.source, 0.0))
            names, route = [link.id for link in links], Route(tuple(hops))
            if is_sound_path(network, "a", target, names):
                check(request, Placement((route,)), Ledger(network))
                usage = as_evictable(any_route_usage(network, request.flows[0], route))
                assert dict.fromkeys(path_resources(network, "a", names), 1) == usage
                sound += 1
            else:
                with pytest.raises(ViolationError):
                    check(request, Placement((route,)), Ledger(network))
    assert sound >= 5


def test_a_one_way_link_is_not_crossed_backwards():
    with pytest.raises(ViolationError, match="does not lead from b to a"):
        passes(request_for("b", "a"), Route((Hop("ab", "b", "a", 10),)), network_of("ab", directed=True))


def test_the_delay_bound_holds_for_the_slowest_destination():
    tree = route_along(NETWORK, "ab acd", 10)
    assert passes(request_for("a", "bd", max_delay_ms=6), tree) == 6
    with pytest.raises(ViolationError, match=r"takes 6 ms, 5\.9 allowed"):
        passes(request_for("a", "bd", max_delay_ms=5.9), tree)


def test_the_flows_of_a_request_share_capacity():
    flow = request_for("a", "b", 60).flows[0]
    route = route_along(NETWORK, "ab", 60)
    with pytest.raises(ViolationError, match="link ab has 100 Mbit/s free, 120 needed"):
        check(Request("r", (flow, flow)), Placement((route, route)), Ledger(NETWORK))
    with pytest.raises(ViolationError, match="1 routes for 2 flows"):
        check(Request("r", (flow, flow)), Placement((route,)), Ledger(NETWORK))


@pytest.mark.parametrize("table", ["flow", "group"])
def test_tables_are_limits(table):
    network = network_of("ab bc bd", nodes={"b": {f"{table}_table": 0}})
    with pytest.raises(ViolationError, match=f"{table} table of b has 0 entries free, 1 needed"):
        passes(request_for("a", "cd"), route_along(network, "abc bd", 10), network)


@pytest.mark.parametrize("destinations", ["c", "bc"])
def test_data_does_not_cross_a_controller_even_without_control_paths(destinations):
    network = network_of("ab bc", controllers=["b"])
    with pytest.raises(ViolationError, match="crosses controller b"):
        passes(request_for("a", destinations), route_along(network, "abc", 10), network)


def test_hops_to_keep_are_kept():
    flow = replace(request_for("a", "c").flows[0], keep=hops_along(NETWORK, "abc", 10))
    with pytest.raises(ViolationError, match="must keep"):
        passes(Request("r", (flow,)), route_along(NETWORK, "ac", 10))


def test_a_split_must_add_up():
    def split(upper, lower):
        return Route(hops_along(NETWORK, "abd", upper) + hops_along(NETWORK, "acd", lower))

    assert passes(request_for("a", "d"), split(10 / 3, 20 / 3)) == 6
    assert entries(request_for("a", "d"), split(4, 6), Kind.GROUP_TABLE) == {"a": 1}
    with pytest.raises(ViolationError, match="brings less than 10"):
        passes(request_for("a", "d"), split(4, 5))
    with pytest.raises(ViolationError, match="splits cannot do without groups"):
        passes(request_for("a", "d"), replace(split(4, 6), without_groups=("a",)))


def test_a_tree_needs_a_group_where_it_branches_or_delivers_and_relays():
    request, tree = request_for("a", "cde"), route_along(NETWORK, "abc bde", 10)
    assert entries(request, tree, Kind.GROUP_TABLE) == {"b": 1, "d": 1}
    assert entries(request, tree, Kind.FLOW_TABLE) == dict.fromkeys("abcde", 1)
    listing = replace(tree, without_groups=("b",))
    assert entries(request, listing, Kind.GROUP_TABLE) == {"d": 1}
    flow = request.flows[0]
    assert any_route_usage(NETWORK, flow, listing) == route_usage(NETWORK, flow, listing)


def test_private_copies_each_take_bandwidth_and_entries():
    request = request_for("a", "de")
    unicast = Route(hops_along(NETWORK, "abd", 10, "d") + hops_along(NETWORK, "abde", 10, "e"))
    assert passes(request, unicast) == 3
    assert entries(request, unicast, Kind.LINK) == {"ab": 20_000_000, "bd": 20_000_000, "de": 10_000_000}
    assert entries(request, unicast, Kind.FLOW_TABLE) == {"a": 1, "b": 2, "d": 2, "e": 1}
    assert entries(request, unicast, Kind.GROUP_TABLE) == {}

    copies = hops_along(NETWORK, "bd", 10, "d") + hops_along(NETWORK, "bde", 10, "e")
    branched = Route(hops_along(NETWORK, "ab", 10) + copies)
    assert passes(request, branched) == 3
    assert entries(request, branched, Kind.GROUP_TABLE) == {"b": 1}
    with pytest.raises(ViolationError, match="starts at b, which the flow does not reach"):
        passes(request, Route(copies))


def test_one_transmission_serves_all_neighbours_on_a_channel():
    radio = {"channel": "1"}
    network = network_of("ab ac", links={"ab": radio, "ac": radio}, channels={"1": {"capacity_mbps": 15}})
    request, tree = request_for("a", "bc"), route_along(network, "ab ac", 10)
    assert passes(request, tree, network) == 1
    assert entries(request, tree, Kind.CLIQUE, network) == {"0": 10_000_000}
    assert entries(request, tree, Kind.GROUP_TABLE, network) == {}
    with pytest.raises(ViolationError, match=r"clique 0 .* has 15 Mbit/s free, 20 needed"):
        passes(request, replace(tree, multicast_advantage=False), network)


def test_the_ledger_leaves_no_drift_and_refuses_a_double_release():
    ledger = Ledger(NETWORK)
    usages = [
        route_usage(NETWORK, request_for("a", "b", mbps).flows[0], route_along(NETWORK, "ab", mbps))
        for mbps in (0.1, 0.2, 1 / 3, 99)
    ]
    for usage in usages:
        ledger.book(usage)
    assert ledger.used(Resource(Kind.LINK, "ab", "a")) == 99_633_333
    assert ledger.used(Resource(Kind.LINK, "ab", "b")) == 0
    for usage in usages:
        ledger.release(usage)
    assert ledger.totals() == {}
    with pytest.raises(ValueError, match="more than was booked"):
        ledger.release(usages[0])
