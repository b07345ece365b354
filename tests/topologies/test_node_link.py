import json

import networkx as nx
import pytest
from hypothesis import given

from tests.solvers.cases import network_of, networks
from topologies.errors import InputError
from topologies.load import load_network
from topologies.node_link import from_node_link, to_node_link

# A file of format version 1. Every later release must read it.
VERSION_1 = """
{"name": "example", "directed": false,
 "nodes": [{"id": "a", "flow_table": 1000, "group_table": 100, "cost": 30}, {"id": "b"}, {"id": "ç"}],
 "links": [{"id": "ab", "source": "a", "target": "b", "capacity_mbps": 100, "delay_ms": 1.5, "cost": 1},
           {"id": "bc", "source": "b", "target": "ç", "channel": "6"}],
 "channels": {"6": {"capacity_mbps": 180}}, "cliques": [["bc"]], "controllers": ["ç"]}
"""
AB = {"nodes": [{"id": "a"}, {"id": "b"}]}


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-32"])
def test_a_version_1_file_is_read_whole(tmp_path, encoding):
    path = tmp_path / "net.json"
    path.write_text(VERSION_1, encoding, newline="\r\n")
    network = load_network(path)
    assert (network.node["a"].flow_table, network.node["a"].group_table, network.node["a"].cost) == (
        1000,
        100,
        30,
    )
    assert (network.link["ab"].delay_ms, network.link["bc"].capacity_mbps) == (1.5, 180)
    assert (network.cliques, network.controllers) == ((("bc",),), ("ç",))
    assert network.notes == ("delay defaults to 1 ms on 1 of 2 links",)


@given(networks() | networks(wireless=True))
def test_a_written_network_reads_back_equal(network):
    assert from_node_link(json.loads(json.dumps(to_node_link(network)))) == network


def test_networkx_files_keep_parallel_links_and_lose_self_loops():
    graph = nx.MultiGraph([(0, 1), (0, 1), (1, 1)])
    graph.nodes[0]["colour"] = "red"
    network = from_node_link(nx.node_link_data(graph, edges="edges"))
    assert list(network.link) == ["0-1", "0-1#2"]
    assert {"self-loops dropped: 1", "fields ignored: colour"} <= set(network.notes)


@pytest.mark.parametrize("written", [26, "26", "0x1A", "000000000000001a", "00:00:00:00:00:00:00:1a"])
def test_a_datapath_id_is_read_as_people_and_switches_write_it(written):
    network = from_node_link({"nodes": [{"id": "a", "dpid": written}, {"id": "b"}]})
    assert network.dpids == {"a": 26, "b": 2}
    assert from_node_link(to_node_link(network)) == network


def test_cliques_are_derived_from_range():
    chain = "ab bc cd de"
    radios = {name: {"channel": "1"} for name in chain.split()} | {"ea": {"channel": "6"}}
    assert network_of(f"{chain} ea", links=radios).cliques == (
        ("ab", "bc", "cd"),
        ("bc", "cd", "de"),
        ("ea",),
    )


def link(**fields):
    return {**AB, "links": [{"source": "a", "target": "b", **fields}]}


@pytest.mark.parametrize(
    ("document", "message"),
    [
        ([], "should be an object"),
        ({"node": []}, "unknown field 'node'; did you mean 'nodes'?"),
        ({**AB, "edge": []}, "did you mean 'edges'?"),
        ({**AB, "edges": [], "links": []}, "both 'links' and 'edges'"),
        ({**AB, "version": 2}, "version: 2 is newer than this release reads"),
        ({**AB, "controllers": ["bb"]}, "controllers: unknown node 'bb'; did you mean 'b'?"),
        ({"nodes": [{"id": 1}, {"id": "1"}]}, "2 nodes have the id '1'"),
        (
            {"nodes": [{"id": "a", "flowtable": 4}]},
            "nodes[0]: unknown field 'flowtable'; did you mean 'flow_table'?",
        ),
        ({"nodes": [{"id": "a", "flow_table": 1.5}]}, "nodes[0].flow_table: should be a valid integer"),
        ({**AB, "links": [{"source": "a"}]}, "links[0].target: is missing"),
        ({"nodes": [{"id": "a", "dpid": 2}, {"id": "b"}]}, "'a' and 'b' both have the datapath id 2; a node"),
        ({"nodes": [{"id": "a", "dpid": "1a"}]}, "dpid: should be a number, or hexadecimal as in 0x1a"),
        ({"nodes": [{"id": "a", "hosts": [{"id": "h"}, {"id": "h"}]}]}, "two hosts have the id 'h'"),
        ({"nodes": [{"id": "a", "hosts": [{"id": "h", "ip": "10.0.0"}]}]}, "ip: should be an IPv4 address"),
        (link(loss_percent=101), "links[0].loss_percent: "),
        (link(target="B"), "links[0]: unknown node 'B'; did you mean 'b'?"),
        (link(capacity=5), "did you mean 'capacity_mbps'?"),
        (link(delay=5), "did you mean 'delay_ms'?"),
        (link(delay_ms=-1), "links[0].delay_ms: should be greater than or equal to 0, not -1"),
        (link(capacity_mbps=True), "should be a number, not true"),
        (link(capacity_mbps=float("inf")), "links[0].capacity_mbps: should be"),
        ({**link(channel="7"), "channels": {"6": {"capacity_mbps": 1}}}, "unknown channel '7'"),
        ({**link(id="ab"), "cliques": [["ab"]]}, "cliques[0]: unknown wireless link 'ab'"),
    ],
)
def test_a_wrong_document_names_the_field_and_the_cause(document, message):
    with pytest.raises(InputError) as caught:
        from_node_link(document)
    assert message in str(caught.value)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b'{"nodes":\n [', "line 2"),
        (b'{"nodes": [], "nodes": []}', "'nodes' is given twice"),
        (b"[" * 100_000, "nested too deeply"),
    ],
    ids=["cut", "repeat", "deep"],
)
def test_a_damaged_file_is_named(tmp_path, content, message):
    path = tmp_path / "net.json"
    path.write_bytes(content)
    with pytest.raises(InputError, match=f"net.json: .*{message}"):
        load_network(path)
