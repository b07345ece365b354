"""The measured traffic stays accurate window after window, and a large replay agrees with the model."""

import json
import subprocess
import sys
import time

import numpy as np
import pytest

import flowloom
from tests.lab.test_traffic import STAR, errors, start_traffic

WINDOWS = 30


@pytest.mark.parametrize("options", [{}, {"flow_packets": 3}], ids=["long flows", "short flows"])
def test_window_after_window_is_accurate(options):
    """One sender has just ten packets in a window, so that half a packet is 5%."""
    with flowloom.Lab(STAR) as lab:
        replay, found = start_traffic(lab, **options), []
        lab.wait_for(lambda: len(replay.steps) >= 7, timeout_s=30)
        for _ in range(WINDOWS):
            found.append(errors(lab.client.traffic()))
            time.sleep(1)
    rate_error, loss_error = np.max(found, axis=0)
    print(
        f"the worst of {WINDOWS} windows: a rate by {rate_error:.1%}, a loss by {100 * loss_error:.1f} points"
    )
    assert rate_error <= 0.05
    assert loss_error <= 0.02


@pytest.mark.parametrize(
    ("name", "least_rules", "settled_s"), [("geant", 0, 13), ("germany50", 2500, 25)], ids=["small", "large"]
)
def test_the_slowest_senders_are_measured_soon_after_they_begin(name, least_rules, settled_s):
    """400 pairs send 10 to 20 kbit/s in large frames. Ten send fast, and new flows keep changing rules."""
    network, rng = flowloom.load_network(f"sndlib:{name}"), np.random.default_rng(0)
    count = len(network.nodes)
    chosen = rng.permutation(np.argwhere(~np.eye(count, dtype=bool)))
    slow, fast, short = tuple(chosen[:400].T), tuple(chosen[400:410].T), tuple(chosen[410])
    matrix, short_flows = np.zeros((2, count, count))
    matrix[slow], matrix[fast], short_flows[short] = rng.uniform(0.01, 0.02, 400), 0.5, 0.055
    ages, found = [], []
    with flowloom.Lab(network) as lab:
        options = {"step_s": 60, "duration_s": 60, "wait": False}
        with (
            lab.replay(short_flows, flow_packets=3, port=5700, **options),
            lab.replay(matrix, frame_bytes=1514, **options) as replay,
        ):
            began = time.monotonic()
            time.sleep(12)
            while (age := time.monotonic() - began) < 55:
                rates = {(p["source"], p["destination"]): p["mbps"] for p in lab.client.traffic()["pairs"]}
                ages.append(age)
                found.append(np.array([[rates.get((a, b), 0) for b in replay.nodes] for a in replay.nodes]))
                time.sleep(0.5)
            rules = sum(switch["flow_entries"] for switch in lab.client.switches())
    of_slow, of_fast = (np.abs([each[part] / matrix[part] - 1 for each in found]) for part in (slow, fast))
    early, later = (of_slow[(np.array(ages) >= settled_s) == is_later] for is_later in (False, True))
    print(f"{rules} rules: fast pairs within {of_fast.max():.1%}, slow ones within {later.max():.1%}")
    print(f"before {settled_s} s, {np.mean(early > 0.05):.1%} were over 5%, the worst by {early.max():.1%}")
    assert rules > least_rules
    assert of_fast.max() <= 0.05
    assert later.max() <= 0.05


def test_each_of_462_pairs_is_offered_and_measured_at_its_rate():
    network = flowloom.load_network("sndlib:geant")
    matrix = flowloom.load_traffic("gravity", network)[0]
    matrix *= 20 / matrix.sum()
    with flowloom.Lab(network) as lab:
        with lab.replay(matrix, duration_s=40, wait=False) as replay:
            lab.wait_for(lambda: len(replay.steps) >= 3, timeout_s=60)
            pairs = lab.client.traffic()["pairs"]
        assert replay.kept_up, replay.notes
    least_frame_mbps, place = 60 * 8e-6 / 10, replay.nodes.index
    assert np.count_nonzero(matrix) == 462
    for step in replay.steps[:3]:
        assert step.offered == pytest.approx(matrix, rel=0.02, abs=least_frame_mbps)
    rates = [(pair["mbps"], matrix[place(pair["source"]), place(pair["destination"])]) for pair in pairs]
    sparse, dense = (
        [abs(measured / mbps - 1) for measured, mbps in rates if least <= mbps < most]
        for least, most in ((0.01, 0.04), (0.04, np.inf))  # The border is four packets a second.
    )
    print(f"{len(sparse)} sparse pairs within {max(sparse):.1%}, {len(dense)} others within {max(dense):.1%}")
    assert max(dense) <= 0.05
    assert max(sparse) <= 0.05


def test_with_one_path_for_each_pair_the_labs_loads_are_the_models(tmp_path):
    network = flowloom.load_network("sndlib:geant")
    routes = [
        {"source": a, "destination": b, "paths": [{"nodes": flowloom.paths(network, a, b, 2)[-1]}]}
        for a in network.node
        for b in network.node
        if a != b
    ]
    (file := tmp_path / "routes.json").write_text(json.dumps({"routes": routes}))
    flags = ["--routes", file, "--scale=2.0", "--duration=15", "--step=5", "--total-mbps=20", "--json"]
    command = [sys.executable, "-B", "-P", "-m", "flowloom", "replay", "sndlib:geant", "gravity", *flags]
    steps = json.loads(subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout)["steps"]
    worst = max(abs(link["load"] - link["model_load"]) for step in steps for link in step["links"])
    print([(step["highest_load"], step["model_highest_load"]) for step in steps], worst)
    assert all(0.2 < step["model_highest_load"] < 1 for step in steps)
    assert worst <= 0.05
