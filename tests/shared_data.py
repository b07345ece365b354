"""Finds the public test data, which lies beside the repository and is not part of it."""

import csv
from pathlib import Path

import pytest

DATA = Path(__file__).resolve().parents[2] / "shared" / "data"


def shared_data(*parts):
    """Return a path under the data folder, or skip the running test where it is absent."""
    path = DATA.joinpath(*parts)
    if not path.exists():
        pytest.skip(f"needs the public test data in ../shared/data/{'/'.join(parts)}")
    return path


def shared_table(*parts):
    """Return the rows of a table of known answers, such as ``("zoo", "counts.tsv")``, as dictionaries."""
    with shared_data(*parts).open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file, delimiter="\t"))
