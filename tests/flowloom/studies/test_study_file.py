import json
from pathlib import Path

import pytest

from flowloom._studies.catalogue import find_study
from flowloom._studies.conduct import report_on
from flowloom._studies.journal import Journal
from flowloom._studies.runs import jobs_of, perform
from topologies.errors import InputError

EXAMPLE = Path(__file__).parents[3] / "examples/study.yaml"
SMALLEST = "network: grid:2x2\nworkload: {requests: 5}\nsolvers: [spd, active-links]\n"


@pytest.fixture
def read(tmp_path):
    def read_text(text, changes=None, name="study.yaml", encoding="utf-8"):
        (tmp_path / name).write_text(text, encoding)
        return find_study(str(tmp_path / name), changes or {}, quick=False)

    return read_text


def keys(study):
    return [job.key for job in jobs_of(study)]


def test_the_example_sweeps_its_rate_for_each_solver():
    study = find_study(str(EXAMPLE), {}, quick=False)
    assert [tuple(case.labels.values()) for case in study.cases] == [
        (solver, rate) for rate in (5, 10, 20) for solver in ("auto", "spd", "greedy")
    ]
    assert [case.workload.keywords["rate"] for case in study.cases[::3]] == [5, 10, 20]


def test_json_and_other_encodings_describe_the_same_runs(read):
    document = {"network": "grid:2x2", "workload": {"requests": 5}, "solvers": ["spd", "active-links"]}
    assert keys(read(SMALLEST)) == keys(read(json.dumps(document), name="study.json"))
    assert keys(read(SMALLEST)) == keys(read(SMALLEST.replace("\n", "\r\n"), encoding="utf-16"))


def test_a_guessed_code_page_is_told_and_a_given_one_used(read, tmp_path):
    assert "not UTF-8" in read(SMALLEST + "title: Нагрузка", encoding="cp1251").notes[0]
    assert find_study(str(tmp_path / "study.yaml"), {}, False, "cp1251").title == "Нагрузка"


def test_a_swept_parameter_reruns_only_its_own_solver(read):
    study = read(SMALLEST + "seeds: 1\nsweep: {active-links.paths: [1, 2, 3]}")
    assert len(study.cases) == 6
    assert len(set(keys(study))) == 4


def test_the_report_tells_of_a_solver_that_cannot_take_some_requests(read, tmp_path):
    study = read("network: grid:3x3\nseeds: 1\nworkload: {requests: 9, multicast_share: 0.5}\nsolvers: [spd]")
    journal, (job,) = Journal(tmp_path), jobs_of(study)
    journal.record(job.key, perform(job))
    (note,) = report_on(study, [job], journal, "", quick=False).notes
    assert "spd does not support" in note


def test_the_command_line_changes_fields(read):
    study = read(SMALLEST, {"seeds": "2", "workload.requests": "7"})
    assert (study.seeds, study.cases[0].workload.keywords["requests"]) == (2, 7)


def test_a_network_file_is_found_beside_the_study(read, tmp_path):
    (tmp_path / "net.yaml").write_text("nodes: [{id: a}, {id: b}]\nlinks: [{source: a, target: b}]")
    assert list(read(SMALLEST.replace("grid:2x2", "net.yaml")).cases[0].network.node) == ["a", "b"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (SMALLEST + "version: 2\nnovelty: 1", "line 4: version: 2 is newer than this release reads"),
        (SMALLEST + "seed: 3", "did you mean 'seeds'"),
        (SMALLEST + "seeds: 10000", "line 4: seeds: should be less than 10000"),
        (SMALLEST + "plots: [delay]", "did you mean 'delay_ms'"),
        (SMALLEST + "sweep: {rate: [1]}", "line 4: sweep: rate: write workload.FIELD"),
        (SMALLEST + "sweep: {workload.requests: [1, -1]}", "line 4: sweep: requests: should be greater"),
        (SMALLEST + "sweep: {workload.requests: []}", "is empty"),
        (SMALLEST + "sweep: {active-links.path: [1]}", "did you mean 'paths'"),
        (SMALLEST + "sweep: {spd.seed: [1]}", "the study sets its seed"),
        (SMALLEST.replace("spd", "mine.py"), "line 3: unknown solver 'mine.py'"),
        (SMALLEST.replace("active-links", "{name: spd, parameters: {a: 1}}"), "two are called 'spd'"),
        (SMALLEST.replace("requests", "rate"), "line 2: workload: give either requests, or all of"),
        (SMALLEST.replace("5", "5, bandwidth_mbps: [9, 1]"), "runs backwards"),
        (SMALLEST.replace("5", "5, multicast_share: 1"), "4 are too many for a network of 4 nodes"),
        (SMALLEST.replace("requests: 5", "rate: 1e9, horizon: 1e9, mean_lifetime: 1"), "flows in one run"),
        (SMALLEST.replace("grid:2x2", "gone.yaml"), "line 1: network: .*gone.yaml: No such file"),
        (SMALLEST.replace("grid:2x2", "mesh20"), "line 3: solver spd does not support wireless links"),
        (SMALLEST.replace("5", "5, multicast_share: 1, destinations: 2"), "spd does not support multicast"),
        ("- a list", "should be an object"),
    ],
)
def test_a_mistake_is_named(read, text, message):
    with pytest.raises(InputError, match=f"study.yaml: .*{message}"):
        read(text)
