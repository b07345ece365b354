"""Runs `flowloom experiment` as a user does, and reads what it wrote."""

import csv
import json
import os
import subprocess
from typing import NamedTuple

from mininet_scripts.system.programs import PYTHON


class Results(NamedTuple):
    rows: list
    verdicts: dict
    output: str

    def where(self, **wanted):
        return [row for row in self.rows if wanted.items() <= row.items()]


def quick_results(name, folder, **environment):
    command = [*PYTHON, "-m", "flowloom", "experiment", name, "--quick", "--out", folder]
    done = subprocess.run(command, capture_output=True, text=True, env=os.environ | environment)
    assert done.returncode == 0, done.stderr
    assert list(folder.glob("*.png"))
    with (folder / "results.csv").open() as table:
        rows = list(csv.DictReader(table, quoting=csv.QUOTE_NONNUMERIC))
    targets = json.loads((folder / "run.json").read_text())["targets"]
    return Results(rows, {target["claim"]: target["holds"] for target in targets}, done.stdout)
