"""The files of a report."""

import json
from dataclasses import asdict
from datetime import UTC, datetime
from pathlib import Path

from flowloom._report.estimates import Point, points
from flowloom._report.files import write_whole
from flowloom._report.machine import describe_machine
from flowloom._report.model import Chart, Report, Row
from flowloom._report.page import Drawn, page
from flowloom._report.plots import plot
from flowloom._report.spreadsheet import to_csv

FORMAT_VERSION = 1


def write_report(report: Report, folder: Path) -> Path:
    """Write results.csv, summary.csv, run.json, a PNG per chart and report.html, and return the last.

    The rows go first, since they are what took time. A chart without points is left out.
    """
    write_whole(folder / "results.csv", to_csv(report.rows))
    record = {
        "version": FORMAT_VERSION,
        "command": report.command,
        "written": datetime.now(UTC).isoformat(timespec="seconds"),
        "settings": report.settings,
        "targets": [asdict(target) for target in report.targets],
        "machine": describe_machine(),
    }
    write_whole(folder / "run.json", json.dumps(record, indent=2) + "\n")
    estimated = [(chart, found) for chart in report.charts if (found := points(chart, report.rows))]
    summary = [_summary_row(chart, point) for chart, found in estimated for point in found]
    write_whole(folder / "summary.csv", to_csv(summary))
    drawn = [Drawn(chart, found, plot(chart, found)) for chart, found in estimated]
    for chart, _, png in drawn:
        write_whole(folder / f"{chart.name}.png", png)
    write_whole(folder / "report.html", page(report, drawn, record))
    return folder / "report.html"


def _summary_row(chart: Chart, point: Point) -> Row:
    return {
        "chart": chart.name,
        "panel": point.panel,
        "series": point.series,
        "x": point.x,
        "measure": chart.y,
        "mean": point.y.mean,
        "ci95": point.y.margin,
        "repetitions": point.y.samples,
    }
