"""The tutorials' commands are run, and print the lines that they show."""

import re
import shutil

import pytest

from mininet_scripts.system.programs import environment
from tests.lab.manual import ROOT, examples

pytestmark = pytest.mark.lab

PAPERS = list(examples("tutorials/papers-live.md"))


def steady(line):
    """Runs differ in the page's port, measurements, Ethernet addresses and the end that fails first."""
    measured = r"^[\d:.]{12}|[\d.]+(?= Mbits/sec)|(?<=took )[\d.]+|(?<=solved in )[\d.]+|(?<=, time )\d+"
    counted = r"[1-9][\d,]*(?= (offered|policed|delivered))|\d+(?= of 1000000)"
    chosen = r"(?<=127\.0\.0\.1:)\d+|(\w\w:){5}\w\w|(?<=is down: )port .*"
    return re.sub(f"{measured}|{counted}|{chosen}", "N", line)


def steady_in_a_log(line):
    """Runs differ in times, source ports, and the choice among equal routes, which a mesh's tables follow."""
    times = r"^[\d:.]{12}|(?<=took )[\d.]+|(?<=unused for )[\d.]+|(?<=10\.0\.0\.1:)\d+|(?<=, time )\d+"
    routes = r"(?<=: )[^:;]+ - [^;]+|(?<=group on )\S+(?=[; ])|(?<=: ports ).*|\d% full \(\d+ of 1000\)"
    return re.sub(f"{times}|{routes}", "N", line)


def follow_tutorial(folder, env):
    shutil.copytree(ROOT / "examples", folder, dirs_exist_ok=True)
    for example in examples("tutorials/first-hour.md"):
        example.follow(folder, env, steady)
    assert (folder / "routes.png").read_bytes().startswith(b"\x89PNG")


def test_the_tutorial_holds(tmp_path):
    follow_tutorial(tmp_path, environment())


@pytest.mark.parametrize("paper", range(5), ids=lambda paper: PAPERS[paper].command.split()[4])
def test_each_papers_method_runs_live_as_its_page_shows(tmp_path, paper):
    assert "WARNING" not in PAPERS[paper].follow(tmp_path, environment(), steady_in_a_log)
