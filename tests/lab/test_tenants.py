"""The example with two tenants, as a user runs it."""

import re
import subprocess
import sys
from pathlib import Path

import pytest

pytestmark = pytest.mark.lab

EXAMPLE = Path(__file__).parents[2] / "examples/tenants.py"


def test_each_tenants_hosts_get_its_rate_together_on_its_path():
    """A policer allows a tenth for headers. Each host alone sends as much as its whole tenant may."""
    printed = subprocess.run(
        [sys.executable, "-P", EXAMPLE], stdout=subprocess.PIPE, text=True, check=True
    ).stdout
    rates = dict(re.findall(r"^(?:link )?(\S+) (?:sends|carries) .*?([\d.]+)$", printed, re.MULTILINE))
    wanted = dict.fromkeys(("red", "west-north", "north-east"), 2.2)
    wanted |= dict.fromkeys(("blue", "west-south", "south-east"), 1.1)
    assert {name: float(mbps) for name, mbps in rates.items()} == pytest.approx(wanted, rel=0.1), printed
