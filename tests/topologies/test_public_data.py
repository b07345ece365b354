"""The readers against public files with known counts."""

import networkx as nx
import pytest

from solvers.request_files.load import read_requests
from tests.shared_data import shared_data, shared_table
from topologies.load import load_network


def pairs(network):
    return {frozenset((link.source, link.target)) for link in network.links}


def test_every_zoo_file_has_its_counts_and_both_formats_agree():
    networks = {}
    for row in shared_table("zoo", "counts.tsv"):
        network = networks[row["file"]] = load_network(shared_data("zoo", row["file"]))
        graph = nx.Graph(map(tuple, pairs(network)))
        graph.add_nodes_from(network.node)
        assert (
            len(network.node),
            len(network.link),
            sum(node.position is None for node in network.nodes),
            nx.is_connected(graph),
        ) == (
            int(row["nodes"]),
            int(row["edges"]) - int(row["self_loops"]),
            int(row["nodes_no_coords"]),
            row["connected"] == "yes",
        ), row["file"]
        assert len(pairs(network)) == int(row["distinct_pairs"]), row["file"]

    def content(network):
        links = sorted((sorted((k.source, k.target)), k.capacity_mbps, k.delay_ms) for k in network.links)
        return set(network.nodes), links

    for file in (file for file in networks if file.endswith(".gml")):
        assert content(networks[file]) == content(networks[file.replace(".gml", ".graphml")]), file


def test_zoo_speeds_and_delays():
    network = load_network(shared_data("zoo", "Goodnet.gml"))
    assert {link.capacity_mbps for link in network.links} == {45}
    assert network.link["San Jose-New York"].delay_ms == pytest.approx(20.5, abs=0.1)


def test_every_sndlib_file_has_its_counts():
    for row in shared_table("sndlib", "counts.tsv"):
        path = shared_data("sndlib", row["file"])
        network = load_network(path)
        requests = read_requests(path, network, None, print)
        assert (len(network.nodes), len(network.links), len(pairs(network)), len(requests)) == tuple(
            int(row[key]) for key in ("nodes", "links", "distinct_link_pairs", "distinct_demand_pairs")
        ), row["file"]
        assert sum(r.flows[0].bandwidth_mbps for r in requests) == pytest.approx(float(row["total_demand"]))
        assert (network.nodes[0].position is None) == (row["coordinates_type"] == "pixel")
        if path.suffix == ".txt":
            assert network == load_network(path.with_suffix(".xml"))


def test_a_demand_matrix_fits_the_built_in_abilene():
    path = shared_data("sndlib", "demandMatrix-abilene-zhang-5min-20040301-0000.xml")
    assert len(read_requests(path, load_network("abilene"), None, print)) == 132


def test_steiner_instances_have_their_counts():
    for row in shared_table("steiner", "optima.tsv")[::6]:
        path = shared_data("steiner", row["file"])
        network = load_network(path)
        (request,) = read_requests(path, network, None, print)
        assert (len(network.nodes), len(network.links), len(request.flows[0].destinations) + 1) == tuple(
            int(row[key]) for key in ("nodes", "edges", "terminals")
        ), row["file"]
