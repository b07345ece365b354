from itertools import combinations

import networkx as nx
import pytest

from topologies.errors import InputError
from topologies.generators.radio_mesh import RANGE_M
from topologies.geography import distance_km
from topologies.load import load_network
from topologies.node_link import from_node_link, to_node_link
from topologies.published import published_names


def graph_of(network):
    graph = nx.Graph((link.source, link.target) for link in network.links)
    graph.add_nodes_from(network.node)
    return graph


def radios(network):
    return {node: {arc.link.channel for arc in arcs} for node, arcs in network.arcs_from.items()}


@pytest.mark.parametrize(
    ("name", "nodes", "links"),
    [
        ("grid:4x5", 20, 31),
        ("grid:3,seed=2", 9, 12),
        ("waxman:50", 50, 100),
        ("waxman:30,links=29,alpha=0.01", 30, 29),
        ("waxman:1", 1, 0),
        ("mesh20", 20, 60),
        ("mesh10", 10, 25),
        ("han20", 20, 62),
        ("zoo:geant2012", 37, 58),
        ("sndlib:germany50", 50, 88),
    ],
)
def test_a_named_network_is_connected_valid_and_of_its_size(name, nodes, links):
    network = load_network(name)
    assert (len(network.nodes), len(network.links)) == (nodes, links)
    assert nx.is_connected(graph_of(network))
    assert from_node_link(to_node_link(network)) == network


@pytest.mark.parametrize("name", ["grid:4x4", "waxman:20", "mesh:20"])
def test_the_seed_decides_the_network(name):
    first, again, other = (load_network(f"{name},seed={seed}").links for seed in (1, 1, 2))
    assert first == again != other


def test_waxman_prefers_short_links():
    near, anywhere = (load_network(f"waxman:60,alpha={alpha}").links for alpha in (0.05, 100))
    assert sum(link.delay_ms for link in near) < sum(link.delay_ms for link in anywhere) / 2


def test_mesh20_has_the_papers_counts():
    network = load_network("mesh20")
    sizes = sorted(map(len, network.cliques))
    assert (len(sizes), sizes[0], sizes[-1]) == (9, 3, 11)
    assert list(network.channels.values()) == [180] * 6
    assert max(map(len, radios(network).values())) == 3
    assert {(node.flow_table, node.group_table) for node in network.nodes} == {(1000, 100)}
    assert nx.is_biconnected(graph_of(network))
    assert "stand-in" in network.notes[0]


@pytest.mark.parametrize("name", ["mesh20", *(f"mesh:23,channels=8,radios={n},seed={n}" for n in (1, 2, 3))])
def test_a_mesh_follows_from_positions_and_channels(name):
    network = load_network(name)
    tuned = radios(network)
    assert {(link.source, link.target, link.channel) for link in network.links} == {
        (a.id, b.id, channel)
        for a, b in combinations(network.nodes, 2)
        if distance_km(a.position, b.position) * 1000 <= RANGE_M
        for channel in tuned[a.id] & tuned[b.id]
    }
    assert from_node_link(to_node_link(network) | {"cliques": None}) == network
    assert nx.is_connected(graph_of(network))


def test_han20_has_the_papers_node_costs():
    costs = {int(node.id): node.cost for node in load_network("han20").nodes}
    assert costs == dict.fromkeys(range(20), 30) | {7: 80, 14: 80, 3: 50, 6: 50, 9: 50, 12: 50, 15: 50}


def test_every_published_network_loads_and_says_what_it_lacks():
    for family in ("zoo", "sndlib"):
        for name in published_names(family):
            assert "own file has them" in load_network(f"{family}:{name}").notes[0]


def test_pixels_give_no_delay():
    assert {link.delay_ms for link in load_network("sndlib:india35").links} == {1}


def test_capacity_can_be_set_in_the_name():
    network = load_network("goodnet,capacity_mbps=45")
    assert ({link.capacity_mbps for link in network.links}, network.notes) == ({45}, ())


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("zoo:Geant2102", "did you mean 'Geant2012'"),
        ("zoo:../sndlib/abilene", "unknown network"),
        ("grid:4x", "COLUMNS must be a whole number"),
        ("grid:9999x9999", "limit of 100,000 nodes"),
        ("waxman:99999", "limit of 2,000 nodes"),
        ("waxman:5,links=11", "from 4 to 10 links"),
        ("waxman:5,sed=1", "unknown option 'sed'; did you mean 'seed'"),
        ("mesh:5,3", "as KEY=VALUE"),
        ("mesh:5,channels=13", "there are 12 channels"),
    ],
)
def test_a_wrong_name_is_explained(name, message):
    with pytest.raises(InputError, match=message):
        load_network(name)
