import operator
from pathlib import Path

import pytest

from flowloom._report.estimates import points
from flowloom._studies.catalogue import _STUDIES, find_study
from flowloom._studies.conduct import report_on
from flowloom._studies.journal import Journal
from flowloom._studies.runs import jobs_of, perform
from flowloom._studies.targets import everywhere, faster, pairings
from flowloom._studies.workloads import energy_network, timely_demands
from solvers.shortage import why_unreachable
from topologies.errors import InputError

TINY = {
    "wireless": {"horizon": 144, "rates": 0.02, "ga_sizes": 2},
    "energy": {"qos_shares": 0, "demands": 2, "matrix_demands": 2, "front_demands": 1},
    "multicast": {"shares": 0.8, "flows": 3},
    "active-links": {"flows": 3, "offered": 10},
    "bottleneck": {"populations": 10, "generations": 3},
    "energy-failures": {"flows": 2},
    "multicast-days": {"sessions": 4},
}


@pytest.mark.parametrize("name", _STUDIES)
def test_a_study_fills_every_chart_and_judges_every_target(name, tmp_path):
    study, journal = find_study(name, {"seeds": 1, **TINY[name]}, quick=True), Journal(tmp_path)
    jobs = list(jobs_of(study))
    for job in jobs:
        journal.record(job.key, perform(job))
    report = report_on(study, jobs, journal, "", quick=False)
    assert "auto" in {row["solver"] for row in report.rows}
    assert [chart.name for chart in report.charts if not points(chart, report.rows)] == []
    assert len({chart.name for chart in report.charts}) == len(report.charts)
    assert None not in [target.holds for target in report.targets]


@pytest.mark.parametrize("name", _STUDIES)
def test_the_results_page_gives_a_verdict_on_every_target_and_on_no_other(name):
    page = (Path(__file__).parents[3] / "docs/results/papers.md").read_text().replace("`", "")
    table = [[cell.strip() for cell in line.split("|")[1:-1]] for line in page.splitlines()]
    listed = {row[1].lower() for row in table if row[:1] == [name] and row[2].startswith(("Yes", "**No"))}
    assert listed == {target.claim.lower() for target in find_study(name, {}, quick=False).targets([])}


def test_every_scarcity_is_plotted_on_the_same_two_panels():
    cases = find_study("multicast", {}, quick=True).cases
    assert {case.labels["network"] for case in cases} == {"nsfnet", "mesh10"}


def test_a_measured_matrix_replaces_the_built_in_one(tmp_path):
    matrix = tmp_path / "matrix.csv"
    matrix.write_text("id,source,destinations,bandwidth_mbps\nd,ATLAng,NYCMng,7\n")
    case = find_study("energy", {"matrix": str(matrix), "matrix_scale": 2}, quick=True).cases[0]
    assert [r.flows[0].bandwidth_mbps for r in case.workload(case.network, 1).requests] == [14]
    matrix.write_text("id,source,destinations,bandwidth_mbps\nd,Paris,NYCMng,7\n")
    with pytest.raises(InputError, match=r"matrix.*Paris"):
        find_study("energy", {"matrix": str(matrix)}, quick=True)


def test_every_generated_delay_bound_can_be_met():
    network = energy_network()
    flows = [request.flows[0] for request in timely_demands(network, 1, qos_share=0).requests]
    assert {why_unreachable(network, flow) for flow in flows} == {None}


def compared(*runs):
    rows = [dict(zip(("solver", "rate", "seed", "x"), run, strict=True)) for run in runs]
    return pairings(rows, "x", "rival", ["rate"])


def test_one_bad_setting_fails_a_target_and_is_shown():
    found = compared(("auto", 1, 1, 99), ("rival", 1, 1, 50), ("auto", 2, 1, 40), ("rival", 2, 1, 41))
    target = everywhere("", found, operator.ge)
    assert target.holds is False
    assert target.measured.startswith("met in 1 of 2 settings; at worst (rate 2) 40 against 41")


def test_only_seeds_that_both_ran_are_compared():
    runs = ("auto", 1, 1, 1), ("auto", 1, 2, 500), ("rival", 1, 1, 100)
    assert faster("", compared(*runs), 100).holds is True
    assert faster("", compared(*runs), 101).holds is False
    assert everywhere("", compared(*runs, ("auto", 2, 1, 1)), operator.le).holds is None
