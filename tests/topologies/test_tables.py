"""The tables that people keep a network in. Each is read for what it is, or refused."""

import random
from itertools import combinations, product

import networkx as nx
import numpy as np
import pytest

from tests.topologies.samples import loaded, saved
from topologies.errors import InputError
from topologies.load import load_network

# Each holds a triangle of the first three nodes, and a link from the third to the fourth.
KITES = {
    "counts": "4 4\n0 1\n0 2\n1 2\n2 3",
    "counts on two lines": "4\n4\n1 2 9\n1 3 9\n2 3 9\n3 4 9",
    "a count of nodes": "# kite\n4\na b\na c\nb c\nc d # the tail",
    "counts, and links both ways": "4 4\n0 1 5\n1 0 5\n0 2 5\n2 0 5\n1 2 5\n2 1 5\n2 3 5\n3 2 5",
    "matrix": "0 1 1 0\n1 0 1 0\n1 1 0 1\n0 0 1 0",
    "matrix with a count": "4\n0 1 1 0\n1 0 1 0\n1 1 0 1\n0 0 1 0",
    "matrix with ones on its diagonal": "1,1,1,0\n1,1,1,0\n1,1,1,1\n0,0,1,1",
    "matrix of distances": "0 7 2.5 inf\n7 0 3 inf\n2.5 3 0 9\ninf inf 9 0",
    "triangle": "0 7 2 -1\n0 0 3 -1\n0 0 0 9\n0 0 0 0",
    "labelled matrix": "Links\nfrom/to;u;v;w;end\nv;x;;x;\nu;;x;x;\nw;x;x;;x\nend;;;x;",
    "matrix from pandas": ",0,1,2,3\n0,0,1,1,0\n1,1,0,1,0\n2,1,1,0,1\n3,0,0,1,0",
    "labels on top": "a b c d\n0 1 1 0\n1 0 1 0\n1 1 0 1\n0 0 1 0",
    "labels at the side": "a 0 1 1 0\nb 1 0 1 0\nc 1 1 0 1\nd 0 0 1 0",
    "adjacency list": "1 2 3\n2 1 3\n3 1 2 4\n4 3",
    "adjacency list, each link once": "0 1 2\n1 2\n2 3\n3",
    "adjacency list with colons": "a: b, c\nb: a, c\nc: a, b, d\nd: c",
    "totals": "src_node,dst_node,Gbps\na,b,1\na,c,1\nb,c,1\nc,d,1\nTotal,,4",
    "totals without a header": "a,b,1\na,c,1\nb,c,1\nc,d,1\nTotal,,4",
    "some links with figures": "a b\na c 5\nb c\nc d 7",
}


def pairs_of(network):
    return sorted(sorted((link.source, link.target)) for link in network.links)


@pytest.mark.parametrize("kind", KITES)
def test_every_kind_of_table_gives_the_same_network(tmp_path, kind):
    network = loaded(tmp_path, "net.txt", KITES[kind])
    a, b, c, d = network.node
    assert pairs_of(network) == sorted(map(sorted, [(a, b), (a, c), (b, c), (c, d)]))
    assert not network.directed


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("4 6\n1 2 9\n1 3 9\n2 3 9\n3 4 9", r"line 1 seems to give counts \(4 6\), but 4 rows"),
        ("4 6\n1 2\n1 3\n2 3\n3 4", "line 1 seems to give counts"),
        ("4 3\n1 2\n2 3\n3 4", "line 1 may be a link, or count"),
        ("4 4\n2 4\n1 3\n2 4\n1 3", "METIS"),
        ("3\n0 1.5 2\n1 2.5 3\n2 4.5 1\n2\n0 1\n1 2", "line 1 has 1 cell"),
        ("0 1 2 3\n1 0 1 0\n2 1 0 1\n3 0 1 0", "labels or its first row"),
        ("0 4 7 9\n4 0 3 5\n7 3 0 2\n9 5 2 0", "a value for every pair"),
        ("0 4 999 999\n4 0 3 999\n999 3 0 2\n999 999 2 0", "a value for every pair"),
        (",a,b,c\na,0,1,2\nb,3,0,4\nc,5,6,0", "a value for every pair"),
        ("0,1,1,0\n1,0,#REF!,0\n1,1,0,1\n0,0,1,0", "line 2: '#REF!' is no value"),
        ("\uff10,1,1,0\n1,0,1,0\n1,1,0,1\n0,0,1,0", "looks like a matrix"),
        ("0 7 2 0 4\n7 0 3 0 0\n2 3 0 9 0\n0 0 9 0 1", "looks like a matrix, but is not square"),
        (",a,b,c\na,0,5,0\nb,5,0,2\nd,0,2,0", "do not have the same labels"),
        ("0 7 0\n0 0 0\n0 0 0", "no value for some node"),
        ("0 7 0 0 0 3 0 0 0\n0 8 0 0 0 4 0 0 0", "a traffic matrix on each line"),
        ("0\n4 0\n7 3 0\n9 5 2 0", "counts"),
        ("1 1 0 0 1\n1 0 1 0 0\n0 1 1 1 0\n0 0 0 1 1", "incidence table"),
        ("1 0\n-1 1\n0 -1", "incidence table"),
        (",e1,e2\na,1,0\nb,1,1\nc,0,1", "incidence table"),
        ("Oslo 59.9 10.7\nBergen 60.4 5.3", "seems to list nodes"),
        ("1 100 200\n2 300 400\n3 100 400", "seems to list nodes"),
        ("0 0 0\n1 0 1\n2 1 0\n3 1 2", "number the rows"),
        ("0 1 2 10\n1 2 3 10\n2 3 1 10\n3 3 4 10\n4 4 1 10", "number the rows"),
        ("e1 0 1 10\ne2 0 2 10", "name each row"),
        ("0 1 2 3\n1 2\n2 4", "like an adjacency list"),
        ("a b\nb c d\nc e", "like an adjacency list"),
        ("2 4\n1 3\n2 4\n1 3", "the neighbours of node N"),
        ("1 2 6\n2 1 6 3 9\n3 2 9", "like an adjacency list"),
        ("1 3 9 2 8\n2 1 8 3 4\n3 1 9 2 4", "a figure after each neighbour"),
        ("0 1 1 2\n1 2 3 3", "a link in each column"),
        ("1 3 4\n2 8 5\n3 1 0\n4 8 8", "would not make one network"),
        ("a b:3 c:4\nb c:1", "where a link has its figures"),
        ("1 -> 2\n2 -> 3", "'->' where a link has a node"),
        ("(1, 2)\n(2, 3)", "where a link has a node"),
        ("1-2 10\n2-3 10\n3-1 10", "name each row"),
        ("Von,Nach\na,b\nb,c", "line 1 has 'Von' and 'Nach', which no other line names"),
        ("1 2\n2 3\n3 1\n-1 -1", "line 4 has '-1'"),
        ("source,target\na,b\nb,c\n\nid,name\na,Oslo", "line 5: a second table"),
        ('source,target\na,"b;c"\nb,c', "line 2: 'b;c' is several nodes"),
        ("time,src,dst,rate\n1,a,b,5\n2,a,b,6", "at several times"),
    ],
)
def test_what_only_looks_like_an_edge_list_is_refused(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        loaded(tmp_path, "net.txt", text)


@pytest.mark.parametrize("side", [4, 6, 11, 100])
def test_small_coordinates_are_not_taken_for_nodes_names(tmp_path, side):
    rng = random.Random(side)
    for _ in range(40):
        places = rng.sample(list(product(range(side), repeat=2)), rng.randint(4, 12))
        rows = [(number, *place) for number, place in enumerate(places, rng.randint(0, 1))]
        text = _lines(rng.choice([rows, rng.sample(rows, len(rows))]))
        if any(x != number + 1 for number, x, _ in rows):  # Or it is also the edge list of a line.
            with pytest.raises(InputError):
                loaded(tmp_path, "net.txt", text)


@pytest.mark.parametrize("last", ["1", "4"])
def test_a_ring_or_a_line_may_count_up(tmp_path, last):
    assert len(loaded(tmp_path, "net.txt", f"1 2 9\n2 3 8\n3 {last} 9").links) == 3


def test_the_user_may_say_what_a_doubted_table_means(tmp_path):
    numbered = saved(tmp_path, "net.txt", "0 1 2 10\n1 2 3 20\n2 3 1 30")
    network = load_network(numbered, fields={"source": "2", "target": "3", "capacity": ":Gbps"})
    assert [(link.id, link.capacity_mbps) for link in network.links] == [
        ("1-2", 1e4),
        ("2-3", 2e4),
        ("3-1", 3e4),
    ]
    full = saved(tmp_path, "net.csv", ",a,b,c\na,0,1,2\nb,3,0,4\nc,5,6,0")
    network = load_network(full, fields={"delay": "value:ms"})
    assert (network.directed, [link.delay_ms for link in network.links]) == (True, [1, 2, 3, 4, 5, 6])


def test_a_counted_node_needs_no_link(tmp_path):
    assert list(loaded(tmp_path, "net.txt", "4 2\n1 2 5\n2 4 5").node) == ["1", "2", "3", "4"]


@pytest.mark.parametrize(
    ("one", "other"), [("New York", "new_york"), ("Köln", "Koln"), ("1", "01"), ("7", "7.0")]
)
def test_two_spellings_of_a_name_get_a_note(tmp_path, one, other):
    notes = loaded(tmp_path, "net.csv", f"source,target\n{one},s1-12\n{other},s11-2").notes
    assert f"names that look alike are read as different nodes: {one!r} and {other!r}" in notes


def _lines(rows):
    return "\n".join(" ".join(map(str, row)) for row in rows)


def _edges(graph):
    return list(graph.edges(data="weight"))


WRITERS = {
    "edges": lambda graph: _lines(graph.edges),
    "weighted edges": lambda graph: _lines(_edges(graph)),
    "counted edges": lambda graph: _lines([(len(graph), graph.size()), *graph.edges]),
    "counted weighted edges": lambda graph: _lines([(len(graph), graph.size()), *_edges(graph)]),
    "numbered edges": lambda graph: _lines((place, *edge) for place, edge in enumerate(graph.edges)),
    "matrix": lambda graph: _lines(nx.to_numpy_array(graph, weight=None, dtype=int)),
    "weighted matrix": lambda graph: _lines(nx.to_numpy_array(graph)),
    "NetworkX's lists": lambda graph: "\n".join(nx.generate_adjlist(graph)),
    "whole lists": lambda graph: _lines((node, *graph[node]) for node in graph),
    "incidence": lambda graph: _lines(nx.incidence_matrix(graph).toarray().astype(np.int8)),
}


@pytest.mark.parametrize("kind", WRITERS)
def test_a_random_network_is_never_misread(tmp_path, kind):
    rng, read = random.Random(kind), 0
    for _ in range(60):
        size, first = rng.randint(4, 9), rng.randint(0, 1)
        graph = nx.random_labeled_tree(size, seed=rng.randrange(10**6))
        graph.add_edges_from(rng.sample(list(combinations(graph, 2)), rng.randint(0, 4)))
        nx.set_edge_attributes(graph, {edge: rng.randint(1, 12) for edge in graph.edges}, "weight")
        graph = nx.relabel_nodes(graph, lambda node, first=first: node + first)
        text = WRITERS[kind](graph)
        try:
            network = loaded(tmp_path, "net.txt", text)
        except InputError:
            continue
        read += 1
        found = nx.MultiGraph(pairs_of(network))
        assert (len(network.nodes), nx.is_isomorphic(found, nx.MultiGraph(graph))) == (size, True), text
    assert read == 0 if kind in ("numbered edges", "incidence") else read >= 48
