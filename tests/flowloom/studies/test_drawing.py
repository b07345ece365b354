import json
from pathlib import Path

import pytest
from defusedxml import ElementTree

import flowloom
from flowloom._drawing.layout import lay_out
from flowloom._drawing.strokes import route_strokes


def line(*places):
    nodes = [{"id": f"n{i}", **({"pos": place} if place else {})} for i, place in enumerate(places)]
    links = [{"source": f"n{i}", "target": f"n{i + 1}"} for i in range(len(places) - 1)]
    return flowloom.load_network({"nodes": nodes, "links": links})


def requests(count):
    flow = {"source": "n0", "destinations": ["n1"], "bandwidth_mbps": 2}
    return [{"id": f"r{i}", "flows": [flow]} for i in range(count)]


def test_geography_crosses_the_date_line_and_places_the_unknown_between():
    layout = lay_out(line([170, 0], None, [-170, 0], [-170, 0]))
    assert layout["n0"].real < layout["n1"].real < layout["n2"].real
    assert layout["n2"] != layout["n3"]


@pytest.mark.parametrize(
    ("count", "labels"), [(2, ["idle link", "r0", "r1"]), (9, ["idle link", "up to 18 Mbit/s in all"])]
)
def test_few_requests_are_drawn_apart_and_many_as_load(count, labels):
    network = line(None, None, None)
    strokes = route_strokes(network, flowloom.solve(network, requests(count), "spd").results)
    assert [pen.label for pen, pairs in strokes.items() if pairs] == labels


def test_odd_names_and_lone_nodes_give_a_valid_svg(run):
    nodes = [{"id": "<b>$\\x$--"}, {"id": "東京"}, {"id": "alone"}]
    links = [{"source": nodes[0]["id"], "target": "東京"}] * 2
    Path("net.json").write_text(json.dumps({"nodes": nodes, "links": links}))
    assert run("topology", "draw", "net.json", "--out", "net.svg").status == 0
    assert ElementTree.parse("net.svg").getroot().tag.endswith("svg")


def test_solve_draws_beside_its_json(run):
    Path("r.csv").write_text("id,source,destinations,bandwidth_mbps\nr,n1,n20,1\n")
    done = run("solve", "mesh20", "r.csv", "--json", "--plot", "routes.png")
    assert json.loads(done.out)["summary"]["accepted"] == 1
    assert Path("routes.png").read_bytes().startswith(b"\x89PNG")
    refused = run("solve", "mesh20", "r.csv", "--plot", "r.csv")
    assert (refused.status, refused.out) == (2, "")
    assert "must end in .png or .svg" in refused.err
