import csv
import json
from dataclasses import replace

import pytest

from flowloom._report.estimates import Estimate, Point, estimate, points
from flowloom._report.folder import write_report
from flowloom._report.model import Chart, Report, Target
from flowloom._report.plots import plot
from topologies.errors import InputError

HOSTILE = "=cmd|'/c calc'!A1 <script>$\\frac$"
LINES = Chart(name="loss", title="Loss", x="load", x_label="Load", y="loss", y_label="Loss", series="who")
BARS = Chart(name="bars", title=HOSTILE, x="who", x_label="Who", y="loss", y_label="Loss", panel="load")
ROWS = [
    {"who": who, "load": load, "loss": loss}
    for who in (HOSTILE, "_plain")
    for load in (1, 2)
    for loss in (-1.5, 2.5, None)
]


def report():
    targets = [Target("no loss", "0.5", False)]
    return Report(
        title=HOSTILE,
        description="About loss.",
        command="flowloom study loss",
        settings={"seeds": [1, 2]},
        rows=ROWS,
        charts=[LINES, BARS],
        targets=targets,
    )


def test_interval_is_students():
    assert estimate([1, 2, 3]) == pytest.approx((2, 4.302653 / 3**0.5, 3))
    assert estimate([7]) == (7, None, 1)


def test_missing_figures_are_no_repetitions():
    assert {(point.y.mean, point.y.samples) for point in points(LINES, ROWS)} == {(0.5, 2)}


def test_a_point_may_lie_at_the_mean_of_another_measure():
    rows = [
        {"load": 1, "saved": 10, "loss": 1},
        {"load": 1, "saved": 20, "loss": 3},
        {"load": 2, "saved": 5, "loss": 0},
    ]
    found = points(replace(LINES, x_mean_of="saved"), rows)
    assert [(point.x, point.y.mean) for point in found] == [(15, 2), (5, 0)]


def test_names_stay_text_in_every_file(tmp_path):
    page = write_report(report(), tmp_path / "new").read_text()
    assert "<script>" not in page
    assert page.count("data:image/png") == 2
    assert "does not hold" in page
    first = next(csv.DictReader((tmp_path / "new/results.csv").read_text().splitlines()))
    assert first == {"who": f"'{HOSTILE}", "load": "1", "loss": "-1.5"}
    assert ',"=' not in (tmp_path / "new/summary.csv").read_text()
    assert json.loads((tmp_path / "new/run.json").read_text())["settings"] == {"seeds": [1, 2]}
    assert (tmp_path / "new/loss.png").read_bytes().startswith(b"\x89PNG")


def test_a_file_in_the_folders_place_is_kept(tmp_path):
    (tmp_path / "taken").write_text("mine")
    with pytest.raises(InputError, match="is not a folder"):
        write_report(report(), tmp_path / "taken")
    assert (tmp_path / "taken").read_text() == "mine"


@pytest.mark.parametrize("bars", [False, True])
def test_an_error_bar_ends_at_what_is_possible(bars):
    def picture(margin):
        share = replace(LINES, bars=bars, possible=(0, 100))
        return plot(share, [Point(None, "one", 1, Estimate(40, margin, 2))])

    assert picture(70) == picture(700) != picture(50)
