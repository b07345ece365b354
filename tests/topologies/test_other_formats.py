"""Other tools' formats, and the names and units that they use."""

import json
from contextlib import suppress

import networkx as nx
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.topologies.samples import loaded, saved
from topologies.errors import InputError
from topologies.load import load_network
from topologies.model import Host
from topologies.node_link import from_node_link, to_node_link

# Each holds a - b at 10 Mbit/s and 2 ms, and b - c at 1000 Mbit/s and 0.5 ms.
LINES = {
    "units.csv": "Links\nFrom;To;Bandwidth;Latency\na;b;10 Mbps;2ms\nb;c;1 Gbit/s;500 µs\n",
    "headings.tsv": "src\tdst\tbw_kbps\tDelay (us)\na\tb\t10000\t2000\nb\tc\t1000000\t500\n",
    "bits.txt": "# start end capacity delay\na b 1e7 2\nb c 1e9 0.5\n",
    "both-ways.csv": "u,v,bw,delay\na,b,10,2\nb,a,10,2\nb,c,1000,.5\nc,b,1000,.5\n",
    "gephi.csv": "Source,Target,Type,Id,bw,delay\na,b,Undirected,0,10,2\nb,c,Undirected,1,1000,0.5\n",
    "net.graph": "NODES 3\nlabel x y\na 0 0\nb 0 0\nc 0 0\n\nEDGES 4\nlabel src dest weight bw delay\n"
    "e 0 1 1 10000 2000\ne 1 0 1 10000 2000\ne 1 2 1 1000000 500\ne 2 1 1 1000000 500\n",
    "totem.xml": '<domain><info><units><unit type="bandwidth" value="mbps"/></units></info><topology>'
    '<nodes><node id="a"/><node id="b"/><node id="c"/></nodes><links>'
    + "".join(
        f'<link id="{x}{y}"><from node="{x}"/><to node="{y}"/><bw>{mbps}</bw><delay>{ms}</delay></link>'
        for pair, mbps, ms in (("ab", 10, 2), ("bc", 1000, 0.5))
        for x, y in (pair, pair[::-1])
    )
    + "</links></topology></domain>",
    "igraph.gml": 'Creator "igraph"\nVersion 1\ngraph\n[\n directed 0\n node [ id 0 name "a" ]\n'
    ' node [ id 1 name "b" ]\n node [ id 2 name "c" ]\n edge [ source 0 target 1 bw 10 delay 2 weight NaN ]\n'
    " edge [ source 1 target 2 bw 1000 delay 0.5 ]\n]",
    "gephi.json": json.dumps(
        {
            "options": {"type": "undirected"},
            "nodes": [{"key": str(key), "attributes": {"label": name}} for key, name in enumerate("abc")],
            "edges": [
                {"source": "0", "target": "1", "attributes": {"bw": 10, "delay": 2}},
                {"source": "1", "target": "2", "attributes": {"bw": 1000, "delay": 0.5}},
            ],
        }
    ),
}
EXPECTED = [("a", "b", 10, 2), ("b", "c", 1000, 0.5)]


def figures(network):
    return [(link.source, link.target, link.capacity_mbps, link.delay_ms) for link in network.links]


@pytest.mark.parametrize("name", LINES)
def test_every_format_gives_the_same_line(tmp_path, name):
    network = loaded(tmp_path, name, LINES[name])
    assert (figures(network), network.directed) == (EXPECTED, False)


@pytest.mark.parametrize(
    ("name", "write"),
    [
        ("g.gml", nx.write_gml),
        ("g.graphml", nx.write_graphml),
        ("g.edgelist", nx.write_edgelist),
        ("g.dot", nx.nx_agraph.write_dot),
        *(
            ("g.json", lambda graph, path, data=data: path.write_text(json.dumps(data(graph))))
            for data in (nx.node_link_data, nx.adjacency_data, nx.cytoscape_data)
        ),
    ],
)
def test_what_networkx_writes_is_read_and_dropped_fields_are_named(tmp_path, name, write):
    graph = nx.Graph()
    for source, target, mbps, ms in EXPECTED:
        graph.add_edge(source, target, bandwidth=mbps, latency=f"{ms}ms", weight=7, owner="me")
    write(graph, tmp_path / name)
    network = load_network(tmp_path / name)
    assert (figures(network), {link.cost for link in network.links}) == (EXPECTED, {7})
    assert any("ignored" in note and "owner" in note for note in network.notes)


def test_a_one_way_link_among_two_way_ones_makes_the_network_directed(tmp_path):
    text = """<graphml><graph edgedefault="undirected"><node id="a"/><node id="b"/><node id="c"/>
        <edge source="a" target="b"/><edge source="b" target="c" directed="true"/></graph></graphml>"""
    network = loaded(tmp_path, "mixed.graphml", text)
    assert sorted(arc.source + arc.target for arc in network.arcs) == ["ab", "ba", "bc"]


def test_unequal_opposite_links_become_one_with_the_worse_figures(tmp_path):
    path = saved(tmp_path, "arcs.csv", "src,dst,bw,delay\na,b,10,1\nb,a,20,3\n")
    assert figures(load_network(path)) == [("a", "b", 10, 1), ("b", "a", 20, 3)]
    assert figures(load_network(path, two_way=True)) == [("a", "b", 10, 3)]


def test_rocketfuel_has_weights_or_latencies_and_commas_in_its_names(tmp_path):
    text = "Oslo,+Norway1 Bergen,+Norway2 2.5\nBergen,+Norway2 Oslo,+Norway1 2.5\n"
    (weighted,), (timed,) = (loaded(tmp_path, n, text).links for n in ("weights.intra", "latencies.intra"))
    assert (weighted.source, weighted.cost, weighted.delay_ms) == ("Oslo,+Norway1", 2.5, 1)
    assert (timed.cost, timed.delay_ms) == (1, 2.5)
    mapped = load_network(tmp_path / "weights.intra", fields={"capacity": "3:Gbps"})
    assert mapped.links[0].capacity_mbps == 2500


def test_dot_has_hosts_defaults_and_a_link_for_each_way(tmp_path):
    text = """strict digraph net {
        edge [capacity="1Gbps"]
        h1 [type=host, ip="10.1.0.1", mac="0:0:0:0:8:8"]
        h1 -> s1; s1 -> h1
        subgraph slow { edge [capacity="5Mbps"]; s1:2 -> "s 2":3; "s 2":3 -> s1:2 }
    }"""
    network = loaded(tmp_path, "net.dot", text)
    (link,) = network.links
    assert (link.target, link.capacity_mbps, link.target_port, network.directed) == ("s 2", 5, 3, False)
    assert network.node["s1"].hosts == (Host("h1", "10.1.0.1/8", "00:00:00:00:08:08", capacity_mbps=1000),)
    assert not any("first link" in note for note in network.notes)


def test_dot_may_nest_subgraphs_and_repeat_a_strict_edge(tmp_path):
    text = f"strict graph {{ {'subgraph {' * 20} é -- b [bw=1] {'}' * 20}; é -- b [bw=10, delay=2] }}"
    assert figures(loaded(tmp_path, "net.dot", text)) == [("é", "b", 10, 2)]


def test_igraphs_dot_has_names_as_attributes(tmp_path):
    text = 'graph { 0 [name=a]; 1 [name="name=b"]; 0 -- 1 [bw=10 delay=2 src=x] }'
    assert figures(loaded(tmp_path, "net.dot", text)) == [("a", "name=b", 10, 2)]


def test_an_address_that_no_host_can_have_is_dropped_with_a_note(tmp_path):
    network = loaded(tmp_path, "net.dot", 'graph { h [type=host, mac="0:0:0:0:0:0"]; h -- s }')
    assert (network.node["s"].hosts, network.notes[0][:15]) == ((Host("h"),), "mac is not read")


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("a.net", "*Vertices 2\n1 a\n2 b\n*Edges\n1 2", "is in Pajek's format, which Flowloom does not read"),
        ("a.gexf", "<gexf><graph/></gexf>", "is in Gephi's GEXF"),
        ("a.cch", "1 @Oslo (1) -> <2>", "Rocketfuel's map format"),
        ("a.ned", "network Net {}", "OMNeT"),
        ("a.yaml", "topology: {nodes: {}}", "containerlab"),
        ("a.txt", "a,b 1 0\nb,c 2 0\nc,a 3 0", "is no network that Flowloom reads"),
        ("a.dot", "graph {\n a -- }", "line 2: not DOT"),
        ("a.dot", "graph { a }\ngraph { b }", "holds 2 DOT graphs"),
        ("a.graph", LINES["net.graph"].replace("e 2 1", "e 2 9"), "line 12: unknown node 9"),
        ("a.graph", LINES["net.graph"].replace("EDGES 4", "EDGES 5"), "announces 5 edges, but 4 follow"),
        ("a.brite", "Nodes: ( 2 )\n0\nEdges: ( 0 )", "line 1: announces 2 nodes, but 1 follow"),
        ("a.csv", "src,dst,bw\na,b,fast", "line 2: .*capacity_mbps"),
    ],
)
def test_what_is_not_read_is_told_why(tmp_path, name, text, message):
    with pytest.raises(InputError, match=message):
        loaded(tmp_path, name, text)


@settings(max_examples=300)
@given(
    st.sampled_from(sorted(LINES)),
    st.integers(0, 600),
    st.integers(0, 8),
    st.text('-.,;"{[ \n09e', max_size=3),
)
def test_a_damaged_file_is_refused_or_gives_a_valid_network(tmp_path_factory, name, start, cut, patch):
    text = LINES[name]
    start %= len(text)
    with suppress(InputError):
        network = loaded(tmp_path_factory.getbasetemp(), name, text[:start] + patch + text[start + cut :])
        assert from_node_link(to_node_link(network)) == network
