"""Spare links against brute force, and auto's use of them."""

from dataclasses import replace
from itertools import combinations

import networkx as nx
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from flowloom import load_network
from flowloom._studies.workloads import qos_flows
from solvers.auto.awake import links_kept_awake
from solvers.ledger import Ledger
from solvers.registry import create_solver
from solvers.spare_links import awake_mark, spare_links
from tests.solvers.cases import flows, links_of, network_of, networks, request_for, solve_all
from topologies.errors import InputError

MODE = {"energy": True, "spare_links": True}


def two_way(**options):
    return networks(**options).map(lambda network: replace(network, directed=False))


def joined(network, links, barred):
    """The pairs of nodes that have a path over ``links``, which touches no ``barred`` node."""
    graph = nx.Graph((network.link[link].source, network.link[link].target) for link in links)
    graph.remove_nodes_from(barred)
    return {pair for part in nx.connected_components(graph) for pair in combinations(sorted(part), 2)}


def survives(network, used, awake):
    """Whether each failure leaves joined all that ``used`` joins, as far as the whole network would."""
    return all(
        joined(network, used, barred) & joined(network, network.link.keys() - {failed}, barred)
        <= joined(network, awake - {failed}, barred)
        for barred in {(), network.controllers}
        for failed in awake
    )


@settings(max_examples=150)
@given(st.data(), two_way(max_nodes=8) | two_way(wireless=True))
def test_spares_outlast_any_one_failure_and_none_is_needless(data, network):
    controllers = data.draw(st.lists(st.sampled_from(list(network.node)), max_size=2, unique=True))
    network = replace(network, controllers=tuple(controllers))
    used, preferred = (data.draw(st.sets(st.sampled_from(list(network.link)))) for _ in range(2))
    awake_anyway = used | {link.id for link in network.links if link.channel is not None}
    spares = spare_links(network, used, preferred)
    assert spares.isdisjoint(awake_anyway)
    assert survives(network, used, awake_anyway | spares)
    assert [link for link in spares if survives(network, used, awake_anyway | spares - {link})] == []


def test_spares_are_nearly_the_fewest():
    network, found, fewest = load_network("sprint"), 0, 0
    for seed in range(6):
        ledger = Ledger(network)
        solve_all("auto", [r.flows[0] for r in qos_flows(network, seed, 10).requests], ledger, energy=True)
        used = set(filter(ledger.is_active, network.link))
        idle = sorted(network.link.keys() - used)
        choices = (set(some) for size in range(len(idle) + 1) for some in combinations(idle, size))
        fewest += len(next(some for some in choices if survives(network, used, used | some)))
        found += len(spare_links(network, used))
    assert 0 < fewest <= found <= 1.15 * fewest


def test_preferred_links_are_kept_if_they_suffice():
    network = network_of("ab ac cb ad de eb")
    assert spare_links(network, {"ab"}) == {"ac", "cb"}
    assert spare_links(network, {"ab"}, preferred={"ad", "de", "eb"}) == {"ad", "de", "eb"}


@settings(max_examples=40)
@given(st.data(), two_way())
def test_the_mode_keeps_its_promise_after_each_request_and_refuses_no_path_for_it(data, network):
    ledger = Ledger(network)
    for flow in data.draw(st.lists(flows(network, max_destinations=1), max_size=4)):
        (plain,) = solve_all("auto", [flow], ledger.copy())
        (outcome,) = solve_all("auto", [flow], ledger, **MODE)
        assert type(outcome) is type(plain)
        assert survives(network, set(filter(ledger.is_active, network.link)), links_kept_awake(ledger))


def test_routes_take_spare_links_before_they_wake_others():
    network = network_of("ab ac cb bd de ec", links={"ac": {"delay_ms": 9}})

    def second_route(marked=(), **parameters):
        ledger = Ledger(network)
        solve_all("auto", request_for("a", "b").flows, ledger, **parameters)
        ledger.book({awake_mark(link): 1 for link in marked})
        return links_of(*solve_all("auto", request_for("a", "e").flows, ledger, **parameters))

    assert second_route(**MODE) == {"ab", "cb", "ec"}
    assert second_route(marked=["ab", "bd"], **MODE) == {"ab", "bd", "de"}
    assert second_route(marked=["ac", "ec"], **MODE) == {"ac", "ec"}


def test_the_mode_refuses_what_it_cannot_do():
    with pytest.raises(InputError, match="solver auto: spare_links needs energy=true"):
        create_solver("auto", {"spare_links": "true"})
    ledger = Ledger(network_of("ab ba", directed=True))
    (outcome,) = solve_all("auto", request_for("a", "b").flows, ledger, **MODE)
    assert outcome.reason == "spare_links does not support one-way links"
