"""Two controllers on three members of etcd, with real switches. tests/soak has the long form."""

import random
import time
from pathlib import Path

import pytest

from mininet_scripts.faults.standby import cut_off, ended, paused, wait_for_roles
from mininet_scripts.running.processes import only_process, parent_of
from mininet_scripts.system.programs import wait_for
from mininet_scripts.traffic.demands import Demand, Stream, finish
from tests.lab.steps import TRIANGLE
from tests.lab.upheaval import shake

pytestmark = pytest.mark.lab


def test_members_that_joined_in_the_leaders_last_moment_lose_no_packet(start_lab):
    lab = start_lab(TRIANGLE, standby=True)
    leader, _ = wait_for_roles(lab)
    with Stream(lab, Demand("h1", ["h2", "h3"], 1, port=5000)).start() as stream:
        wait_for(lambda: stream.packets("h2") and stream.packets("h3"), "the tree")
        since, sent = time.time(), stream.sent
        with ended(lab, leader):
            wait_for(lambda: "adopted 1 running flows" in lab.log(), "the takeover")
            wait_for(lambda: stream.sent > sent + 200, "the queries to have been answered")
            finish([stream], timeout_s=0.3)
    outcome = stream.delivery(since=since)
    assert (outcome.expected > 300, outcome.lost, outcome.duplicated) == (True, 0, 0)


def test_no_answer_is_broken_while_leaders_and_members_fail(start_lab):
    lab = start_lab(TRIANGLE, standby=True)
    assert shake(lab, random.Random(0), [(paused, None), (cut_off, ended)]) > 10

    _, restarted = wait_for_roles(lab)
    launcher = Path(f"/proc/{parent_of(only_process(lab, str(restarted.path)))}/status")
    with paused(lab, restarted):
        wait_for(lambda: "(stopped)" in launcher.read_text(), "nsenter to stop with its child")
    wait_for(lambda: "(stopped)" not in launcher.read_text(), "nsenter to go on, and not outlive the lab", 5)
