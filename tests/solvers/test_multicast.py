import random
from dataclasses import replace
from itertools import product

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from solvers.ledger import Kind, Ledger
from solvers.multicast.legs import hops_over
from solvers.placement import Placement, Rejection, Route
from solvers.request import Flow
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
from topologies.load import load_network


def every_route(ledger, flow, unicast):
    """Each destination shares the stream up to some node, and has its own copy from there."""
    network, source = ledger.network, flow.source
    ways = [
        [
            (*hops_over(shared, flow), *hops_over(private, flow, end))
            for leaves_at in ([source] if unicast else network.node)
            for shared in simple_paths(network, source, leaves_at)
            for private in simple_paths(network, leaves_at, end, (source,))
        ]
        for end in flow.destinations
    ]
    routes = {Route(tuple(sorted(set(sum(legs, ())), key=repr))) for legs in product(*ways)}
    return [route for route in routes if fits_together(ledger, [(flow, route)])]


def merit(plan):
    """Traffic delivered, then bandwidth spared."""
    delivered = sum(flow.bandwidth_mbps * len(flow.destinations) for flow, _ in plan)
    return round(delivered, 6), -round(sum(hop.bandwidth_mbps for _, route in plan for hop in route.hops), 6)


def merit_of(name, asked, ledger, **parameters):
    outcomes = solve_all(name, asked, ledger, **parameters)
    return merit([(f, o.routes[0]) for f, o in zip(asked, outcomes, strict=True) if isinstance(o, Placement)])


def used(ledger, kind):
    return {resource.name: amount for resource, amount in ledger.totals().items() if resource.kind is kind}


@pytest.mark.parametrize("name", ["placement-ilp", "unicast"])
@settings(max_examples=25)
@given(data=st.data(), network=networks(4))
def test_the_model_equals_brute_force(name, data, network):
    network = replace(network, links=network.links[:5])
    asked = data.draw(st.lists(flows(network, max_destinations=2), min_size=1, max_size=2))
    options = [(flow, every_route(Ledger(network), flow, name == "unicast")) for flow in asked]
    assert merit_of(name, asked, Ledger(network)) == max(map(merit, every_plan(Ledger(network), options)))


@pytest.mark.parametrize(
    ("name", "hops", "groups"),
    [("placement-ilp", 6, {"b": 1, "c": 1}), ("ofmaa", 7, {"b": 1}), ("unicast", 9, {})],
)
def test_the_methods_differ_in_where_they_copy(name, hops, groups):
    ledger = Ledger(network_of("ab bc cd ce bf fg", nodes={"f": {"group_table": 0}}))
    [placed] = solve_all(name, [Flow("a", ("d", "e", "g"), 10)], ledger)
    assert (len(placed.routes[0].hops), used(ledger, Kind.GROUP_TABLE)) == (hops, groups)


@pytest.mark.parametrize("name", ["placement-ilp", "ofmaa"])
def test_a_full_group_table_moves_the_branch_upstream(name):
    ledger = Ledger(network_of("ab bc cd ce", nodes={"c": {"group_table": 0}}))
    solve_all(name, [Flow("a", ("d", "e"), 10)], ledger)
    assert used(ledger, Kind.GROUP_TABLE) == {"b": 1}
    assert used(ledger, Kind.ROUTES) == {"ab": 1, "bc": 2, "cd": 1, "ce": 1}


def test_without_group_tables_the_model_sends_unicast_and_ofmaa_says_so():
    network = network_of("ab bc bd", nodes={node: {"group_table": 0} for node in "abcd"})
    asked = [Flow("a", ("c", "d"), 10)]
    assert len(solve_all("placement-ilp", asked, Ledger(network))[0].routes[0].hops) == 4
    assert "group table of a has 0 entries free" in solve_all("ofmaa", asked, Ledger(network))[0].reason


@pytest.mark.parametrize(
    ("name", "accepted"), [("ofmaa", [False, True, False]), ("placement-ilp", [True, False, True])]
)
def test_a_set_is_planned_as_a_whole_and_answered_in_order(name, accepted):
    outcomes = solve_all(name, [Flow("a", ("b",), mbps) for mbps in (50, 60, 45)], Ledger(network_of("ab")))
    assert [isinstance(outcome, Placement) for outcome in outcomes] == accepted
    assert all("link ab has" in outcome.reason for outcome in outcomes if isinstance(outcome, Rejection))


def test_a_plan_leaves_room_for_local_flows_and_passes_over_refused_ones():
    ledger = Ledger(network_of("ab", nodes={"a": {"flow_table": 2}}))
    asked = [Flow("a", ()), Flow("a", ("z",)), Flow("a", ("b",), 1), Flow("a", ("b",), 2)]
    local, unknown, narrow, wide = solve_all("placement-ilp", asked, ledger)
    assert (local.routes, links_of(wide)) == ((Route(()),), {"ab"})
    assert "unknown node 'z'" in unknown.reason
    assert narrow == Rejection("flow table of a has 0 entries free, 1 needed")


def test_unicast_names_the_link_that_its_copies_overfill():
    [outcome] = solve_all("unicast", [Flow("a", ("c", "d"), 60)], Ledger(network_of("ab bc bd")))
    assert outcome == Rejection("link ab has 100 Mbit/s free, 120 needed")


def test_ofmaa_takes_the_less_loaded_of_equal_paths():
    outcomes = solve_all("ofmaa", [Flow("a", ("b",), 10)] * 2, Ledger(network_of("ab ab2")))
    assert [links_of(outcome) for outcome in outcomes] == [{"ab"}, {"ab2"}]


def sessions(network, count, mbps):
    draw = random.Random(0)
    ends = (draw.sample(list(network.node), 5) for _ in range(count))
    return [Flow(source, tuple(others), mbps) for source, *others in ends]


def test_on_nsfnet_the_optimum_beats_ofmaa_and_ofmaa_beats_unicast():
    network = load_network("nsfnet")
    asked = sessions(network, 6, 2)
    optimum, ofmaa, unicast = (
        merit_of(name, asked, Ledger(network)) for name in ("placement-ilp", "ofmaa", "unicast")
    )
    assert optimum[0] == unicast[0] == 48
    assert optimum > ofmaa > unicast


def test_running_out_of_time_is_not_called_infeasible():
    network = load_network("nsfnet")
    asked = [*sessions(network, 10, 60), *sessions(network, 1, 500)]
    *hurried, too_wide = solve_all("placement-ilp", asked, Ledger(network), time_limit_s=1e-9)
    assert {outcome.gap for outcome in hurried if isinstance(outcome, Placement)} == {1}
    assert {outcome.reason[:11] for outcome in hurried if isinstance(outcome, Rejection)} == {"out of time"}
    assert too_wide.reason.endswith("has 100 Mbit/s free, 500 needed")
