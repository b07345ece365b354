import networkx as nx
import pytest

from topologies.errors import InputError
from topologies.load import load_network


@pytest.mark.parametrize(
    ("name", "nodes", "links"),
    [("goodnet", 17, 31), ("sprint", 11, 18), ("abilene", 12, 15), ("nsfnet", 14, 21), ("fattree:4", 20, 32)],
)
def test_built_in_networks_have_their_published_size(name, nodes, links):
    network = load_network(name)
    graph = nx.Graph((link.source, link.target) for link in network.links)
    assert (len(network.nodes), len(network.links)) == (len(graph), graph.size()) == (nodes, links)
    assert nx.is_connected(graph)


def test_delay_follows_distance():
    assert load_network("goodnet").link["San Jose-New York"].delay_ms == pytest.approx(20.5, abs=0.1)


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("godnet", "did you mean 'goodnet'"),
        ("fattree:3", "even K"),
        ("fattree:4000", "from 2 to 64"),
        ("fattree:x", "whole number"),
        ("absent.json", "absent.json: No such file"),
    ],
)
def test_a_wrong_name_is_explained(name, message):
    with pytest.raises(InputError, match=message):
        load_network(name)
