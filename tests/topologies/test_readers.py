import unicodedata
from contextlib import suppress

import networkx as nx
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.topologies.samples import FILES, GML, SNDLIB, loaded, saved
from topologies.errors import InputError
from topologies.load import load_network
from topologies.node_link import from_node_link, to_node_link
from topologies.readers.speed_labels import labelled_mbps


@pytest.mark.parametrize("name", ["net.gml", "net.graphml"])
def test_a_zoo_file_keeps_what_it_can_and_notes_the_rest(tmp_path, name):
    network = loaded(tmp_path, name)
    assert (network.name, list(network.node)) == (
        "Alps & more",
        ["Zürich", "Genève", "Hub [a]#2", "Hub [a]#3"],
    )
    assert [link.capacity_mbps for link in network.links] == [2500, 45, 100]
    assert [link.delay_ms for link in network.links] == pytest.approx([1.12, 1.12, 1], abs=0.005)
    assert network.notes == (
        "2 nodes share a name, so their number is added, as in 'Hub [a]#2'",
        "2 of 4 nodes have no coordinates",
        "self-loops dropped: 1",
        "capacity defaults to 100 Mbit/s on 1 of 3 links",
        "delay defaults to 1 ms on 1 of 3 links",
    )


@pytest.mark.parametrize(("write", "name"), [(nx.write_gml, "g.gml"), (nx.write_graphml, "g.graphml")])
def test_our_own_fields_are_read_from_files_that_networkx_writes(tmp_path, write, name):
    graph = nx.DiGraph()
    graph.add_node("é", flow_table=8)
    graph.add_edge("é", "b", capacity_mbps=7, delay_ms=0.5, cost=3, bw=1)
    write(graph, tmp_path / name)
    network = load_network(tmp_path / name)
    (link,) = network.links
    assert (network.directed, network.node["é"].flow_table) == (True, 8)
    assert (link.source, link.capacity_mbps, link.delay_ms, link.cost) == ("é", 7, 0.5, 3)
    assert network.notes[0].startswith("link fields ignored: bw")


@pytest.mark.parametrize(
    ("label", "mbps"),
    [
        ("45 Mbps DS-3", 45),
        ("2 x E3 (68Mbps)", 68),
        ("4x1 Gbps + 2x STM-1", 4311.04),
        ("ANS CO+RE T1", 1.544),
        ("OC-192c", 9953.28),
        ("1-2.5 Gb/s", 2500),
        ("<= 10 Mbps backup", 10),
        ("N*10Gbit/s", 10_000),
        ("2,5 Gbps", 2500),
        ("1,000 Mbps", 1000),
        ("10GE", 10_000),
        ("Fast Ethernet", 100),
        ("64 Kbps", 0.064),
        ("Completion 2007-2008", None),
        ("SeaMeWe-3", None),
        ("12 km", None),
    ],
)
def test_speed_labels(label, mbps):
    assert labelled_mbps(label) == mbps


def test_sndlib_capacity_is_what_is_installed_or_the_largest_module(tmp_path):
    network = loaded(tmp_path, "net.txt")
    assert [(link.id, link.capacity_mbps, link.cost) for link in network.links] == [
        ("L1", 155, 2),
        ("L2", 160, 3),
    ]
    assert not network.directed


def test_sndlib_links_listed_both_ways_are_one_way(tmp_path):
    assert loaded(tmp_path, "net.txt", SNDLIB.replace("L2 ( Bonn Trier", "L2 ( Bonn Köln")).directed


def test_sndlib_units_and_pixels(tmp_path):
    network = loaded(tmp_path, "net.xml")
    assert (network.link["L1"].capacity_mbps, network.node["Köln"].position) == (2500, None)


def test_steinlib_weights_are_costs_and_arcs_are_one_way(tmp_path):
    assert [link.cost for link in loaded(tmp_path, "net.stp").links] == [7, 4]
    assert loaded(
        tmp_path, "net.stp", FILES["net.stp"].replace("\nE ", "\nA ").replace("Edges", "Arcs")
    ).directed


def test_yaml_keeps_ids_as_written_and_merges_anchors(tmp_path):
    network = loaded(tmp_path, "net.yaml")
    assert list(network.node) == ["NO", "010", "Malmö"]
    assert [(link.capacity_mbps, link.delay_ms) for link in network.links] == [(1000, 1.5), (1000, 1)]


@pytest.mark.parametrize("name", FILES)
def test_the_way_a_file_is_saved_makes_no_difference(tmp_path, name):
    clean = loaded(tmp_path, name)
    for encoding in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"):
        assert load_network(saved(tmp_path, name, f"\n{FILES[name]}", encoding, "\r\n")) == clean, encoding
    assert loaded(tmp_path, name, unicodedata.normalize("NFD", FILES[name])) == clean
    assert loaded(tmp_path, "net", FILES[name]) == clean


def test_a_stray_byte_is_noted_and_its_line_is_named_on_request(tmp_path):
    (tmp_path / "net.gml").write_bytes(GML.encode().replace(b"slow", b"sl\xf6w"))
    assert "not UTF-8, so read as cp1252" in load_network(tmp_path / "net.gml").notes[0]
    with pytest.raises(InputError, match="line 9 is not valid utf-8"):
        load_network(tmp_path / "net.gml", "utf-8")


def test_a_code_page_is_given_declared_or_guessed_aloud(tmp_path):
    path = saved(tmp_path, "net.gml", GML.replace("Genève", "Łódź"), "cp1250")
    assert "read as cp1252" in load_network(path).notes[0]
    assert "Łódź" in load_network(path, "cp1250").node
    with pytest.raises(InputError, match="unknown encoding 'klingon'"):
        load_network(path, "klingon")
    declared = FILES["net.graphml"].replace("Genève", "Łódź").replace("utf-8", "ISO-8859-2")
    assert "Łódź" in load_network(saved(tmp_path, "net.graphml", declared, "iso-8859-2")).node


def test_graphml_keys_may_stand_inside_the_graph_as_gephi_allows(tmp_path):
    key = '<key id="k" for="node" attr.name="label"/>'
    text = f'<graphml><graph>{key}<node id="0"><data key="k">Oslo</data></node></graph></graphml>'
    assert list(load_network(saved(tmp_path, "net.graphml", text)).node) == ["Oslo"]


@pytest.mark.parametrize(
    ("name", "old", "new", "message"),
    [
        ("net.gml", "target 2", "target 22", "line 11: unknown node '22'; did you mean '2'?"),
        ("net.gml", "Latitude 46.2", 'Latitude "north"', "line 6: latitude should be a number, not 'north'"),
        ("net.gml", "id 3", "id 2", "line 8: two nodes have the id '2'"),
        ("net.gml", "target 2", "target 2 delay_ms -1", "line 11: links[2].delay_ms: should be greater"),
        ("net.gml", "]\n]", "]", "line 2: not GML: graph [ is never closed"),
        ("net.gml", "source 1 ", "", "line 11: edge has no source"),
        ("net.graphml", "</graph>", "", "line 17: not XML: mismatched tag"),
        ("net.graphml", '<data key="l">', '<data key="ll">', "line 13: unknown key 'll'"),
        ("net.xml", "<target>Bonn</target>", "", "line 8: link has no target"),
        ("net.xml", "GBITPERSEC", "ERLANG", "unknown unit 'ERLANG'"),
        ("net.txt", "L2 ( Bonn", "L2 ( Bon", "line 9: links[1]: unknown node 'Bon'; did you mean 'Bonn'?"),
        ("net.txt", "155.00 0.00", "155.00", "line 8: a link should read"),
        ("net.txt", "5.00 UNL", "5,00 UNL", "line 12: a demand should be a number, not '5,00'"),
        ("net.txt", "PATHS (\n)", "PATHS (", "line 16: section ADMISSIBLE_PATHS is never closed"),
        ("net.stp", "E 2 3 4\n", "", "line 4: announces 2 edges, but 1 follow"),
        ("net.stp", "E 2 3", "E 2 9", "line 6: unknown node 9; the nodes run from 1 to 3"),
        (
            "net.yaml",
            "target: Malmö",
            "target: Malmo",
            "line 5: links[1]: unknown node 'Malmo'; did you mean",
        ),
        ("net.yaml", "1e3", "fast", "line 4: links[0].capacity_mbps: should be a valid number"),
        ("net.yaml", "links:", "name: x\nlinks:", "line 3: field 'name' is given twice"),
        ("net.yaml", "  - &fast", "\t- &fast", "line 4, column 1: not YAML"),
    ],
)
def test_a_mistake_is_named_with_its_file_and_line(tmp_path, name, old, new, message):
    assert old in FILES[name]
    with pytest.raises(InputError) as caught:
        loaded(tmp_path, name, FILES[name].replace(old, new))
    assert f"{name}: {message}" in str(caught.value)


@settings(max_examples=300)
@given(data=st.data())
def test_a_damaged_file_is_refused_or_gives_a_valid_network(tmp_path_factory, data):
    name = data.draw(st.sampled_from(list(FILES)))
    text = FILES[name]
    start = data.draw(st.sampled_from(range(len(text))))
    patch = data.draw(st.sampled_from(["", "\n", " ", "-", "²", "1e999", *'"[]()<>&*:#']))
    text = text[:start] + patch + text[start + data.draw(st.sampled_from([0, 1, 3, 20, 2000])) :]
    network = None
    with suppress(InputError):
        network = loaded(tmp_path_factory.getbasetemp(), name, text)
    assert network is None or from_node_link(to_node_link(network)) == network
