"""`flowloom evaluate`, and the same from Python."""

import csv
import json

import numpy as np
import pytest

import flowloom
from tests.shared_data import shared_data

# From a to c there is a direct link of 10 Mbit/s, and a way of 30 Mbit/s over b.
TRIANGLE = {
    "nodes": [{"id": node} for node in "abc"],
    "links": [
        {"source": "a", "target": "c", "capacity_mbps": 10, "delay_ms": 1},
        {"source": "a", "target": "b", "capacity_mbps": 30, "delay_ms": 2},
        {"source": "b", "target": "c", "capacity_mbps": 30, "delay_ms": 3},
    ],
}
RATES = [4, 8, 20]
SERIES = np.array([[[0, 0, rate], [0, 0, 0], [0, 0, 0]] for rate in RATES])


def over(*nodes):
    return [{"source": "a", "destination": "c", "paths": [{"nodes": list(nodes)}]}]


@pytest.fixture
def evaluate(run, tmp_path):
    (tmp_path / "net.json").write_text(json.dumps(TRIANGLE))
    np.savetxt(tmp_path / "kbits.txt", 1000 * SERIES.reshape(3, -1))
    return lambda *flags: run("evaluate", "net.json", "kbits.txt", "--field", "bandwidth=:kbps", *flags)


def test_the_built_in_methods_give_the_figures_worked_out_by_hand():
    methods = flowloom.evaluate(TRIANGLE, SERIES)["methods"]
    mbps = {"optimum": 40, "ecmp": 10, "ospf": 30, "k-paths": 20}  # At which the fullest link is full.
    assert list(methods) == [*mbps, "last-matrix", "auto"]
    for name, full in mbps.items():
        assert methods[name]["highest_load"] == pytest.approx([rate / full for rate in RATES]), name
        assert methods[name]["over_optimum"] == pytest.approx([40 / full] * 3), name
    for name in ("last-matrix", "auto"):
        assert methods[name]["over_optimum"][1:] == pytest.approx([1, 1], abs=0.03), name
    assert methods["ecmp"]["delivered"] == pytest.approx([1, 1, 0.5])
    assert [methods[name]["delay_ms"][0] for name in mbps] == pytest.approx([4, 1, 5, 3])


def test_with_the_controllers_threshold_auto_moves_few_pairs_and_only_off_full_links(run):
    command = "evaluate", "nsfnet", "gravity:2", "--method", "auto", "--json"

    def changed(*flags):
        return sum(json.loads(run(*command, *flags)[1])["methods"]["auto"]["routes_changed"])

    assert changed("--threshold", "0.7", "--scale", "0.1") == 0
    assert 0 < changed("--threshold", "0.7", "--scale", "2") < changed("--scale", "0.1")
    status, _, error = run(*command, "--threshold", "70")
    assert (status, "from 0 to 1, not 70" in error) == (2, True)


def test_a_method_sees_only_the_past_and_its_changes_are_counted():
    seen = []

    def fickle(network, history):
        seen.append(history[:, 0, 2].tolist())
        return over(*"abc") if len(history) == 2 else over(*"ac")

    figures = flowloom.evaluate(TRIANGLE, SERIES, fickle)["methods"]["fickle"]
    assert seen == [[], [4], [4, 8]]
    assert figures["highest_load"] == pytest.approx([4 / 10, 8 / 10, 20 / 30])
    assert figures["routes_changed"] == [0, 0, 1]


def test_no_built_in_method_but_the_optimum_sees_the_step_that_it_is_judged_on():
    network = flowloom.load_network("grid:2x3")
    series = flowloom.load_traffic("gravity:2", network)  # So `auto` has no routes in force to keep.
    surprising = series.copy()
    surprising[-1] = series[-1].T
    usual, surprised = (flowloom.evaluate(network, each)["methods"] for each in (series, surprising))
    for name in usual.keys() - {"optimum"}:
        routes = flowloom.plan_routes(network, series[:-1], name)
        fixed = flowloom.evaluate(network, surprising[-1], {"fixed": lambda *_, routes=routes: routes})
        assert surprised[name]["highest_load"][-1:] == pytest.approx(
            fixed["methods"]["fixed"]["highest_load"]
        )


def test_a_method_that_needs_a_history_starts_on_the_standing_routes_with_a_note():
    result = flowloom.evaluate(
        TRIANGLE, SERIES, {"mine": lambda _, past: past[-1].any() and over(*"ac"), "s": "standing"}
    )
    mine, standing = (figures["highest_load"] for figures in result["methods"].values())
    assert mine == pytest.approx([standing[0], 0.8, 2])
    assert result["notes"] == [
        "mine plans nothing from an empty history, so step 0 follows the standing routes"
    ]


def test_a_link_may_be_down_throughout_or_each_may_fail_in_turn():
    links = []
    methods = {"ospf": "ospf", "mine": lambda network, _: links.append(list(network.link)) or []}
    down = flowloom.evaluate(TRIANGLE, SERIES, methods, fail=["a-b"])
    assert (
        down["methods"]["ospf"]["highest_load"] == down["least_possible_load"] == pytest.approx([0.4, 0.8, 2])
    )
    assert links[0] == ["a-c", "b-c"]
    figures = flowloom.evaluate(TRIANGLE, SERIES, "ospf", failures=True)["methods"]["ospf"]
    assert figures["failure_highest_load"] == pytest.approx([0.4, 0.8, 2])
    assert figures["failure_delivered"] == pytest.approx([1, 1, 0.5])


def test_workers_give_the_same_figures_across_the_edges_of_their_jobs(monkeypatch):
    monkeypatch.setattr("flowloom._evaluation.running._STEPS_PER_JOB", 14)

    def figures(**where):
        methods = flowloom.evaluate("grid:2x2", "gravity:16", ["auto", "last-matrix"], **where)["methods"]
        return {name: columns | {"plan_ms": 0} for name, columns in methods.items()}

    alone = figures()
    assert figures(workers=2) == alone
    local = {"processes": False, "protocol": "tcp://", "host": "127.0.0.1", "dashboard_address": None}
    with pytest.importorskip("distributed").LocalCluster(
        n_workers=1, threads_per_worker=1, **local
    ) as cluster:
        assert figures(scheduler=cluster.scheduler_address) == alone
        assert cluster.workers[0].state.executed_count == 4


def test_json_is_all_that_is_printed_and_nothing_is_written(evaluate, tmp_path):
    (tmp_path / "direct.py").write_text(f"def route(network, history):\n print('hi')\n return {over(*'ac')}")
    status, out, err = evaluate("--method", "direct.py", "--method", "ospf", "--json")
    methods = json.loads(out)["methods"]
    assert (status, list(methods), "hi" in err) == (0, ["direct", "ospf"], True)
    assert methods["direct"]["highest_load"] == pytest.approx([0.4, 0.8, 2])
    assert not (tmp_path / "results").exists()


def test_a_report_has_the_table_the_rows_and_the_plots(evaluate, tmp_path):
    status, out, _ = evaluate("--method", "ecmp", "--out", "here")
    assert (status, out.splitlines()[1].split()[:3]) == (0, ["ecmp", "106.7%", "4.000"])
    with (tmp_path / "here" / "results.csv").open() as file:
        assert [float(row["highest_load"]) for row in csv.DictReader(file)] == [0.4, 0.8, 2]
    assert sorted(path.stem for path in (tmp_path / "here").glob("*.png")) == ["distribution", "over-time"]
    assert "<td>106.7%</td>" in (tmp_path / "here" / "report.html").read_text()


@pytest.mark.parametrize(
    ("body", "flags", "status", "message"),
    [
        ("return 1 / 0", "--method mine.py", 1, "mine.py, line 2: ZeroDivisionError"),
        (f"return {over(*'acb')}", "--method mine.py", 1, "it ends at b, not at the destination c"),
        ("", "--method ospff", 2, "unknown method 'ospff'; did you mean 'ospf'?"),
        ("return []", "--method ospf.py", 2, "two methods are called 'ospf'"),
        ("", "--fail ab", 2, "unknown link 'ab'; did you mean 'a-b'?"),
        ("", "--scale 0", 2, "scale must be above 0"),
    ],
)
def test_a_mistake_is_named(evaluate, tmp_path, body, flags, status, message):
    for name in ("mine.py", "ospf.py"):
        (tmp_path / name).write_text(f"def route(network, history):\n    {body}")
    found, _, err = evaluate(*flags.split())
    assert (found, message in err) == (status, True), err


def test_the_optimum_is_the_published_one():
    network = flowloom.load_network(shared_data("series", "GEANT.json"))
    series = flowloom.load_traffic(shared_data("series", "GEANT.hist"), network, fields={"rate": ":bps"})
    found = flowloom.evaluate(network, series[::20], "optimum")["methods"]["optimum"]["highest_load"]
    assert found == pytest.approx(np.loadtxt(shared_data("series", "GEANT.opt"))[::20], rel=1e-3)
