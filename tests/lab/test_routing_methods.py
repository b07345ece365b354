"""A user's method from its plot to real packets, and the learning environment on real switches."""

import re
import shutil

import gymnasium
import numpy as np
import pytest

from mininet_scripts.system.programs import environment
from tests.flowloom.test_evaluate import SERIES, TRIANGLE
from tests.lab.manual import ROOT, examples

COMPARISON, *LIVE = examples("tutorials/routing-methods.md")


def steady(line):
    """The planner counts in single precision, so its figures may differ between processors."""
    return re.sub(r"(?<=^auto) .*", "", line)


def steady_in_a_lab(line):
    """What is measured differs from run to run, and so do the plans that are made from it."""
    return re.sub(r"^.* INFO .*(?=; method)| *\d[\d.]*", "N", line)


def test_the_tutorials_method_is_the_example_and_compares_as_shown(tmp_path):
    shown = re.findall(
        r"```python\n(.*?)```", (ROOT / "docs" / "tutorials" / "routing-methods.md").read_text(), re.DOTALL
    )
    assert (ROOT / "examples" / "least_loaded.py").read_text().partition("\n\n")[2] == shown[0]
    shutil.copy(ROOT / "examples" / "least_loaded.py", tmp_path)
    COMPARISON.follow(tmp_path, environment(), steady)
    assert (tmp_path / "results" / "evaluate" / "distribution.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.lab
def test_the_tutorials_method_runs_on_packets(tmp_path):
    shutil.copy(ROOT / "examples" / "least_loaded.py", tmp_path)
    output, _ = (example.follow(tmp_path, environment(), steady_in_a_lab) for example in LIVE)
    assert float(re.search(r"([\d.]+)% of the traffic arrived", output)[1]) > 95


@pytest.mark.lab
def test_the_environment_steers_real_packets():
    with gymnasium.make(
        "flowloom.gym:Routing-v0", network=TRIANGLE, traffic=SERIES, lab=True, total_mbps=10
    ) as env:
        inner = env.unwrapped
        row = inner.pairs.index(("a", "c"))
        env.reset()
        for path, rate, load in (("abc", 4, 4 / 30), ("ac", 8, 8 / 10), ("ac", 20, 1)):
            action = np.zeros(env.action_space.shape)
            action[row, inner.paths[row].index(list(path))] = 1
            observation, reward, _, _, info = env.step(action)
            used = [arc.source for arc, share in zip(inner.arcs, info["loads"], strict=True) if share > 0.05]
            assert (used, -reward) == (list(path[:-1]), pytest.approx(load, abs=0.15))
            assert observation["matrices"][-1, 0, 2] * inner.unit_mbps == pytest.approx(rate, rel=0.1)
        assert (info["model_highest_load"], info["delivered"]) == (2, pytest.approx(0.55, abs=0.2))
