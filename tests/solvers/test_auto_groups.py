"""Multicast by auto where group entries are short."""

from dataclasses import replace
from functools import partial

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from solvers.ledger import Kind, Ledger
from solvers.placement import Placement, Rejection
from solvers.request import Flow
from tests.solvers.cases import flows, hops_along, links_of, network_of, networks, solve_all

with_copies = partial(solve_all, "auto", needs_groups=True)


def with_groups(network, **entries):
    return replace(network, nodes=tuple(replace(n, group_table=entries.get(n.id, 0)) for n in network.nodes))


def test_a_tree_takes_a_group_entry_where_one_is_free_and_elsewhere_does_without():
    network = with_groups(network_of("ab bc bd de df", links={"ab": {"capacity_mbps": 20}}), d=1)
    ledger = Ledger(network)
    first, second = solve_all("auto", [Flow("a", ("c", "e", "f"), 10)] * 2, ledger)
    assert [sorted(placed.routes[0].without_groups) for placed in (first, second)] == [["b"], ["b", "d"]]
    assert len(first.routes[0].hops) == len(second.routes[0].hops) == 5
    assert [resource.name for resource in ledger.totals() if resource.kind is Kind.GROUP_TABLE] == ["d"]


@settings(max_examples=100)
@given(st.data(), networks() | networks(wireless=True))
def test_group_tables_change_no_answer(data, network):
    drawn = data.draw(st.lists(flows(network, max_destinations=4), min_size=1, max_size=5))
    roomy = replace(network, nodes=tuple(replace(node, group_table=None) for node in network.nodes))

    def answers(on):
        outcomes = solve_all("auto", drawn, Ledger(on))
        return [outcome.routes[0].hops if isinstance(outcome, Placement) else outcome for outcome in outcomes]

    assert answers(network) == answers(roomy)


def test_a_tree_that_needs_groups_branches_where_there_is_one():
    network = with_groups(network_of("ab bc bd ae ef fc fd"), f=1)
    (placed,) = with_copies([Flow("a", ("c", "d"), 10)], Ledger(network))
    assert links_of(placed) == {"ae", "ef", "fc", "fd"}


def test_without_any_group_entry_each_destination_gets_a_copy_from_the_source():
    network = with_groups(network_of("ab bc bd"))
    (placed,) = with_copies([Flow("a", ("c", "d"), 10)], Ledger(network))
    assert placed.routes[0].hops == hops_along(network, "abc", 10, "c") + hops_along(network, "abd", 10, "d")


def test_the_stream_is_shared_as_far_as_the_last_group_entry():
    network = with_groups(network_of("ab bc cd de df"), c=1)
    ledger = Ledger(network)
    first, second = with_copies([Flow("a", ("e", "f"), 10)] * 2, ledger)
    assert sorted(hop.link for hop in first.routes[0].hops) == ["ab", "bc", "cd", "cd", "de", "df"]
    assert all(hop.copy_for for hop in second.routes[0].hops)
    assert [resource.name for resource in ledger.totals() if resource.kind is Kind.GROUP_TABLE] == ["c"]


def test_copies_go_apart_where_one_link_cannot_carry_both():
    network = with_groups(network_of("ab bc bd ae eb", links={"ab": {"capacity_mbps": 15}}))
    (placed,) = with_copies([Flow("a", ("c", "d"), 10)], Ledger(network))
    assert sorted(hop.link for hop in placed.routes[0].hops) == ["ab", "ae", "bc", "bd", "eb"]


def test_where_copies_do_not_fit_either_the_group_table_is_named():
    network = with_groups(network_of("ab bc bd", links={"ab": {"capacity_mbps": 15}}))
    (outcome,) = with_copies([Flow("a", ("c", "d"), 10)], Ledger(network))
    assert outcome == Rejection("group table of b has 0 entries free, 1 needed")


@pytest.mark.parametrize("needs_groups", [False, True])
@settings(max_examples=150)
@given(st.data(), networks())
def test_group_tables_alone_never_reject_a_flow(needs_groups, data, network):
    network = replace(
        network,
        nodes=tuple(replace(n, flow_table=None, group_table=n.group_table or 0) for n in network.nodes),
        links=tuple(replace(link, capacity_mbps=1000) for link in network.links),
        controllers=data.draw(st.sampled_from([(), (), ("b",)])),
    )
    drawn = data.draw(st.lists(flows(network, max_destinations=4), min_size=1, max_size=3))
    ours = solve_all("auto", drawn, Ledger(network), control_paths=False, needs_groups=needs_groups)
    for flow, outcome in zip(drawn, ours, strict=True):
        singles = [replace(flow, destinations=(end,)) for end in flow.destinations]
        apart = solve_all("spd", singles, Ledger(network))
        assert isinstance(outcome, Placement) or any(isinstance(one, Rejection) for one in apart), outcome


def test_a_copy_leaves_the_short_way_to_one_that_has_no_other():
    one_entry = {"flow_table": 1}
    network = with_groups(network_of("ab bc bd ae ef fc", nodes={"b": one_entry, "e": one_entry}))
    (placed,) = with_copies([Flow("a", ("c", "d"), 10)], Ledger(network))
    assert isinstance(placed, Placement), placed
    assert placed.routes[0].hops == hops_along(network, "aefc", 10, "c") + hops_along(network, "abd", 10, "d")


def test_a_copy_gives_way_only_within_the_delay_bound():
    one_entry = {"flow_table": 1}
    nodes, links = {"b": one_entry, "e": one_entry}, {"ef": {"delay_ms": 50}}
    network = with_groups(network_of("ab bc bd ae ef fc", nodes=nodes, links=links))
    (outcome,) = with_copies([Flow("a", ("c", "d"), 10, max_delay_ms=20)], Ledger(network))
    assert outcome == Rejection("group table of b has 0 entries free, 1 needed")


@pytest.mark.parametrize("needs_groups", [False, True])
@settings(max_examples=50)
@given(st.data(), networks())
def test_without_a_delay_bound_no_flow_is_rejected_that_unicast_could_place(needs_groups, data, network):
    ledger = Ledger(with_groups(network, a=1))
    wanted = flows(network, max_destinations=4, delay_bounds=False, avoiding=True)
    for flow in data.draw(st.lists(wanted, min_size=1, max_size=4)):
        (ours,) = solve_all("auto", [flow], ledger, needs_groups=needs_groups)
        if isinstance(ours, Rejection):
            assert isinstance(solve_all("unicast", [flow], ledger)[0], Rejection), ours
