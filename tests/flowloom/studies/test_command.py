import csv
import json
import sys
from pathlib import Path

import pytest

from flowloom._studies.journal import Journal

STUDY = """
network: grid:2x3
seeds: 2
workload: {rate: 20, mean_lifetime: 1, horizon: 2, bandwidth_mbps: [20, 60]}
solvers: [spd, {name: larac, label: "=1+1"}]
plots: accepted_pct
"""
CRASHING = """
import flowloom

class Crashing(flowloom.Solver):
    def place(self, request, ledger):
        return 1 / 0
"""


@pytest.fixture
def study(run):
    Path("mine.yaml").write_text(STUDY)
    return lambda *options: run("study", "mine.yaml", *options)


def results(folder="results/mine"):
    rows = csv.DictReader(Path(folder, "results.csv").read_text().splitlines())
    return [{column: cell for column, cell in row.items() if column != "cpu_ms"} for row in rows]


def test_a_study_resumes_and_redoes_one_solver(study):
    Path("random.py").write_text("raise SystemExit('the working folder is on the import path')")
    first = study("--only", "spd", "--workers", 1)
    assert (first.status, "Runs of larac are missing" in first.out) == (0, True)
    before = Journal(Path("results/mine")).rows

    assert study("--workers", 1).err.startswith("3/4 runs")
    whole, complete = results(), Journal(Path("results/mine")).rows
    assert [row["solver"] for row in whole] == ["spd", "spd", "'=1+1", "'=1+1"]
    assert before.items() <= complete.items()

    assert study("--redo", "spd", "--workers", 1).status == 0
    assert results() == whole
    redone = Journal(Path("results/mine")).rows
    assert {key for key in complete if redone[key] != complete[key]} == set(before)  # CPU times differ.
    assert json.loads(Path("results/mine/run.json").read_text())["command"] == "flowloom study mine.yaml"


def test_a_torn_line_costs_only_its_own_run(tmp_path):
    Journal(tmp_path).record("kept", [{"x": 1}])
    with (tmp_path / "journal.jsonl").open("a") as file:
        file.write('{"key": "torn", "ro')
    Journal(tmp_path).record("later", [{"x": 2.5}])
    assert Journal(tmp_path).rows == {"kept": [{"x": 1}], "later": [{"x": 2.5}]}


def test_a_cluster_gives_the_same_results(study):
    distributed = pytest.importorskip("distributed")
    assert study("--out", "local", "--workers", 2).status == 0
    with distributed.LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        processes=False,
        protocol="tcp://",
        host="127.0.0.1",
        dashboard_address=None,
    ) as cluster:
        assert study("--scheduler", cluster.scheduler_address).status == 0
        assert sum(worker.state.executed_count for worker in cluster.workers.values()) == 4
    assert results() == results("local")


def test_a_crash_names_its_line_and_keeps_the_other_runs(study, monkeypatch):
    Path("crashing.py").write_text(CRASHING)
    monkeypatch.setenv("FLOWLOOM_SOLVER_FILES", "crashing.py")
    failed = study("--set", 'solvers=["spd", "crashing"]', "--seeds", 1, "--workers", 1)
    assert failed.status == 1
    assert "crashing.py, line 6: ZeroDivisionError" in failed.err
    assert len(Journal(Path("results/mine")).rows) == 1


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--redo", "sdp"], "did you mean 'spd'"),
        (["--seeds", 0], "seeds: should be greater than or equal to 1"),
        (["--out", "mine.yaml"], "mine.yaml is not a folder"),
        (["--scheduler", "tcp://127.0.0.1:1", "--workers", 2], "does not go with --scheduler"),
        (["--scheduler", "tcp://127.0.0.1:1"], "pip install 'flowloom[cluster]'"),
    ],
)
def test_bad_options_are_named(study, monkeypatch, options, message):
    monkeypatch.setitem(sys.modules, "distributed", None)
    refused = study(*options)
    assert refused.status == 2
    assert message in refused.err
