import json
import subprocess
import sys
from pathlib import Path

import pytest

from solvers.registry import solver_names

EXAMPLES = Path(__file__).parents[2] / "examples"
NETWORK = {
    "nodes": [{"id": name} for name in "abcd"],
    "links": [{"id": a + b, "source": a, "target": b, "capacity_mbps": 15} for a, b in ("ab", "bc", "bd")],
}


@pytest.fixture(autouse=True)
def files(tmp_path):
    (tmp_path / "net.json").write_text(json.dumps(NETWORK))
    (tmp_path / "r.csv").write_text(
        "id,source,destinations,bandwidth_mbps,owner\nr1,a,b,10,me\nr2,a,c d,10\n"
    )


def test_json_stands_alone_and_a_rejection_is_a_result(run):
    status, out, err = run("solve", "net.json", "r.csv", "--json", "--seed", 3)
    document = json.loads(out)
    first, second = document["results"]
    hop = {"link": "ab", "source": "a", "target": "b", "bandwidth_mbps": 10}
    assert (status, document["solver"]) == (0, "auto")
    assert first["routes"] == [{"hops": [hop], "delay_ms": 1, "cost": 1}]
    assert set(second) == {"id", "accepted", "solve_ms", "reason"}
    assert document["summary"] == {"accepted": 1, "rejected": 1, "active_links": 1, "highest_load": 2 / 3}
    assert err.splitlines() == [
        "note: net.json: delay defaults to 1 ms on 3 of 3 links",
        "note: r.csv: columns ignored: owner; to read one, give --field MEANING=NAME:UNIT",
    ]


def test_people_get_routes_and_a_summary(run):
    lines = run("solve", "net.json", "r.csv", "--scale", 0.5).out.splitlines()
    assert lines[3:5] == ["r2: accepted", "  a to c | d: 5 Mbit/s, delay 2 ms, cost 3"]
    assert sorted(lines[5:8]) == ["    a -> b", "    b -> c", "    b -> d"]
    assert lines[8].startswith("auto: 2 accepted, 0 rejected, 3 of 3 links active")
    assert lines[9:] == ["fullest links: ab 66.7% | bc 33.3% | bd 33.3%"]


def test_a_radio_in_use_is_as_full_as_its_clique(run, tmp_path):
    links = [link | {"channel": "6"} for link in NETWORK["links"]]
    (tmp_path / "net.json").write_text(json.dumps(NETWORK | {"links": links}))
    (tmp_path / "r.csv").write_text("src,dst,bw\na,c,3\n")
    assert run("solve", "net.json", "r.csv").out.endswith("fullest links: ab 40.0% | bc 40.0%\n")


def test_a_long_listing_is_shortened_only_on_a_terminal(run, tmp_path, monkeypatch):
    (tmp_path / "r.csv").write_text("src,dst,bw\n" + "a,b,0.1\n" * 50)
    assert run("solve", "net.json", "r.csv").out.count(": accepted") == 50
    monkeypatch.setattr(sys.stdout, "isatty", lambda: True)
    assert run("solve", "net.json", "r.csv", "--all").out.count(": accepted") == 50
    lines = run("solve", "net.json", "r.csv").out.splitlines()
    assert lines[20:22] == ["    a -> b", "... and 43 more requests; --all lists them"]
    assert lines[22].startswith("auto: 50 accepted")


def test_control_paths_keep_links_active(run, tmp_path):
    (tmp_path / "net.json").write_text(json.dumps(NETWORK | {"controllers": ["d"]}))
    lines = run("solve", "net.json", "r.csv", "--solver", "mod-spr").out.splitlines()
    assert lines[2] == "    a -> b"
    assert lines[3].endswith("in-band control paths of d")
    assert "3 of 3 links active" in lines[-2]


def test_the_example_requests_fit_goodnet(run):
    assert "4 accepted, 0 rejected" in run("solve", "goodnet", EXAMPLES / "requests.csv").out


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("goodnet r.csv", "r.csv: line 2: unknown node 'a'; did you mean"),
        ("net.json absent.csv", "absent.csv: No such file"),
        ("net.json net.json", "holds a network, not requests"),
        ("net.json r.csv --solver autto", "unknown solver 'autto'; did you mean 'auto'?"),
        ("net.json r.csv --set sed=1", "unknown parameter 'sed'; did you mean 'seed'?"),
        ("net.json r.csv --set seed=x", "solver auto: seed: should be a valid integer"),
        ("net.json r.csv --set seed", "as KEY=VALUE"),
        ("net.json r.csv --set seed=1 --seed 2", "seed is given twice"),
        ("net.json r.csv --scale nan", "scale must be above 0"),
        ("net.json r.csv --scale 1e-12", "less than 1 bit/s"),
    ],
)
def test_bad_input_exits_with_2_and_prints_no_result(run, arguments, message):
    status, out, err = run("solve", *arguments.split(), "--json")
    assert (status, out) == (2, "")
    assert message in err


def test_a_shown_network_reads_back_the_same(run, tmp_path):
    shown = run("topology", "show", "mesh20", "--json").out
    (tmp_path / "copy.json").write_text(shown)
    assert run("topology", "show", "copy.json", "--json") == (0, shown, "")
    summary = " ".join(run("topology", "show", "copy.json").out.split())
    assert "nodes 20 links 60 (60 wireless" in summary
    assert "cliques 9, of 3 to 11 links" in summary


def test_names_are_neither_markup_nor_terminal_commands(run, tmp_path):
    name = "[/red]\x1b[2J"
    link = {"source": name, "target": "b"}
    network = {"name": name, "nodes": [{"id": name, name: 1}, {"id": "b"}], "links": [link]}
    request = {"id": name, "flows": [{"source": name, "destinations": ["b"], "bandwidth_mbps": 1}]}
    wrong = network | {"links": [link | {"channel": "1"}], "channels": {"6": {"capacity_mbps": 1}}}
    for file, document in {"n.json": network, "r.json": request, "wrong.json": wrong}.items():
        (tmp_path / file).write_text(json.dumps(document))
    for command in ("topology show n.json", "solve n.json r.json", "topology show wrong.json"):
        _, out, err = run(*command.split())
        assert r"[/red]\x1b[2J" in out + err
        assert "\x1b" not in out + err


def test_solvers_are_listed_with_features_and_parameters(run):
    entries = json.loads(run("solvers", "--json").out)
    assert [entry["name"] for entry in entries] == solver_names()
    assert "multicast" in entries[0]["supports"]
    assert "parameters: seed=0" in run("solvers", "auto").out


def test_help_imports_nothing_heavy_nor_the_users_own_modules(tmp_path):
    for name in ("controller", "topologies", "solvers", "typer"):
        (tmp_path / f"{name}.py").write_text("raise SystemExit('the wrong module')")
    command = [sys.executable, "-X", "importtime", "-m", "flowloom", "--help"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True)
    imported = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "solve" in done.stdout
    assert not imported & {"networkx", "numpy", "pydantic", "ortools", "numba", "ryu", "mininet"}
