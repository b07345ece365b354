import random
from dataclasses import replace

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from solvers.checker import check
from solvers.ledger import Ledger
from solvers.min_cost import search
from solvers.placement import Rejection
from solvers.registry import create_solver
from tests.shared_data import shared_data, shared_table
from tests.solvers.cases import network_of, networks, request_for, requests
from tests.solvers.every_tree import every_placement
from topologies.model import Link, Network, Node


def place(network, request, **parameters):
    outcome = create_solver("min-cost", parameters).place(request, Ledger(network))
    if not isinstance(outcome, Rejection):
        check(request, outcome, Ledger(network))
    return outcome


def cost(network, placement):
    return sum(network.link[hop.link].cost for hop in placement.routes[0].hops)


def random_network(seed, nodes, directed=False, group_tables=(None,)):
    """A ring with chords, on which cheap links are slow."""
    chance = random.Random(seed)
    ends = [(n, (n + 1) % nodes) for n in range(nodes)] + [
        chance.sample(range(nodes), 2) for _ in range(2 * nodes)
    ]
    costs = [chance.randint(0, 9) for _ in ends]
    return Network(
        "random",
        tuple(Node(str(n), group_table=chance.choice(group_tables)) for n in range(nodes)),
        tuple(Link(str(i), str(a), str(b), 100, 10 - costs[i], costs[i]) for i, (a, b) in enumerate(ends)),
        directed,
    )


def multicast(destinations, max_delay_ms=None):
    return request_for("0", map(str, range(1, destinations + 1)), max_delay_ms=max_delay_ms)


@settings(max_examples=150)
@given(data=st.data(), wireless=st.booleans())
def test_paths_and_small_trees_equal_brute_force(data, wireless):
    network = data.draw(networks(6, wireless))
    request = data.draw(requests(network, max_flows=1, max_destinations=4))
    costs = [cost(network, placement) for placement in every_placement(request, Ledger(network))]
    outcome = place(network, request, time_limit_s=60)
    if costs:
        assert (cost(network, outcome), outcome.gap) == (min(costs), 0)
    else:
        assert "out of time" not in outcome.reason
        assert any(cause in outcome.reason for cause in ("free", "no path leads", "least delay"))


def test_every_delay_bounded_path_of_the_or_library_is_optimal():
    rows = shared_table("rcsp", "optima.tsv")
    assert len(rows) == 12
    for row in rows:
        nodes, _, _, _, limit, *rest = shared_data("rcsp", row["file"]).read_text().split()
        arcs = rest[int(nodes) :]
        links = tuple(
            Link(str(i), arcs[i], arcs[i + 1], cost=float(arcs[i + 2]), delay_ms=float(arcs[i + 3]))
            for i in range(0, len(arcs), 4)
        )
        network = Network("rcsp", tuple(Node(str(n + 1)) for n in range(int(nodes))), links, directed=True)
        placement = place(network, request_for("1", [nodes], max_delay_ms=float(limit)))
        assert cost(network, placement) == int(row["optimum"]), row["file"]


@pytest.mark.parametrize(
    ("network", "max_delay_ms"),
    [
        (random_network(1, 30), None),
        (random_network(2, 30, directed=True), None),
        (random_network(3, 20), 12),
        (random_network(4, 30, group_tables=(0, 0, 1)), None),
    ],
    ids=["undirected", "directed", "delay", "groups"],
)
def test_the_local_search_alone_comes_close_to_the_optimum(network, max_delay_ms, monkeypatch):
    request = multicast(7, max_delay_ms)
    exact = place(network, request, time_limit_s=60)
    monkeypatch.setattr(search, "exact_work", lambda graph: float("inf"))
    found = place(network, request, time_limit_s=60)
    assert (exact.gap, found.gap) == (0, None)
    assert cost(network, found) <= 1.05 * cost(network, exact)


def test_a_search_that_runs_out_of_work_repeats(monkeypatch):
    monkeypatch.setattr(search, "_WORK_PER_SECOND", 1e4)
    network, request = random_network(5, 300), multicast(80)
    assert place(network, request, time_limit_s=60) == place(network, request, time_limit_s=60)


def test_a_search_without_time_still_gives_a_tree():
    assert place(random_network(5, 300), multicast(80), time_limit_s=1e-6).gap is None


def test_a_path_avoids_a_clique_that_its_hops_would_overfill_together():
    links = {"ab": {"channel": "1"}, "bc": {"channel": "1"}, "ac": {"cost": 9}}
    network = network_of("ab bc ac", links=links, channels={"1": {"capacity_mbps": 15}})
    placement = place(network, request_for("a", "c"), time_limit_s=60)
    assert ([hop.link for hop in placement.routes[0].hops], placement.gap) == (["ac"], 0)


def test_a_proof_that_no_tree_fits_differs_from_running_out_of_time():
    star = network_of("ab bc bd", nodes={"b": {"group_table": 0}})
    request = request_for("a", "cd")
    assert place(star, request, time_limit_s=60).reason == "group table of b has 0 entries free, 1 needed"
    assert place(star, request, time_limit_s=1e-6).reason.startswith("out of time")


def test_later_flows_see_what_earlier_ones_took():
    request = request_for("a", "b", 60)
    placement = place(network_of("ab ac cb"), replace(request, flows=request.flows * 2))
    assert ([len(route.hops) for route in placement.routes], placement.gap) == ([1, 2], None)
