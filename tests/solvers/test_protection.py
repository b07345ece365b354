from dataclasses import replace
from itertools import combinations

import pytest
from hypothesis import given, settings

from solvers.auto import Auto
from solvers.checker import ViolationError, check
from solvers.ledger import Ledger
from solvers.placement import Placement, Route
from solvers.request import Flow, Request
from tests.solvers.cases import hops_along, network_of, networks, simple_paths


def protected(source, target, **fields):
    return Request("r", (Flow(source, (target,), 1.0, protect=True, **fields),))


@settings(max_examples=150)
@given(networks(6))
def test_a_backup_is_found_whenever_two_disjoint_paths_exist(network):
    nodes = tuple(replace(node, flow_table=None, group_table=None) for node in network.nodes)
    network = replace(network, nodes=nodes, directed=False)
    paths = [{arc.link.id for arc in path} for path in simple_paths(network, "a", "b")]
    outcome = Auto().place(protected("a", "b"), Ledger(network))
    assert isinstance(outcome, Placement) == any(not one & other for one, other in combinations(paths, 2))
    if isinstance(outcome, Placement):
        check(protected("a", "b"), outcome, Ledger(network))


def test_the_shortest_path_is_given_up_where_it_would_block_every_backup():
    network = network_of("ab bc cd ae ef fc bg gh hd")
    (route,) = Auto().place(protected("a", "d"), Ledger(network)).routes
    assert "bc" not in {hop.link for hop in route.hops + route.backup}


def test_a_missing_or_slow_backup_is_the_reason():
    assert (
        Auto().place(protected("a", "c"), Ledger(network_of("ab ab2 bc"))).reason.startswith("no backup path")
    )
    slow = Auto().place(protected("a", "b", max_delay_ms=1), Ledger(network_of("ab ac cb")))
    assert slow.reason == "no backup path leads from a to b with 1 Mbit/s free and in time"


@pytest.mark.parametrize(("backup", "message"), [("", "no backup"), ("abdc", "on both"), ("ad", "two paths")])
def test_the_checker_refuses_a_false_backup(backup, message):
    network = network_of("ab bc bd dc ad")
    route = Route(hops_along(network, "abc", 1), backup=hops_along(network, backup, 1))
    with pytest.raises(ViolationError, match=message):
        check(protected("a", "c"), Placement((route,)), Ledger(network))
