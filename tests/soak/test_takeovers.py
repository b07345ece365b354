"""The leader is killed again and again on a busy machine. TAKEOVERS says how often, and LOAD how busy."""

import os
import subprocess
import sys
import time
from contextlib import ExitStack, suppress
from functools import partial

from mininet_scripts.errors import LabError
from mininet_scripts.faults.network import wait_until_whole
from mininet_scripts.faults.standby import api_of, ended, health_of, wait_for_roles
from mininet_scripts.system.programs import wait_for
from mininet_scripts.traffic.demands import Demand, Stream, as_flow, finish
from tests.lab.conftest import start_lab as start_lab
from tests.lab.steps import TRIANGLE, reserve

TAKEOVERS = int(os.environ.get("TAKEOVERS", "100"))
LOAD = int(os.environ.get("LOAD", 2 * len(os.sched_getaffinity(0))))  # Processes that never rest.


def first_answer(api, request):
    """A 503 or a redirect changes nothing, and asks for a retry. Any other answer is final."""
    with suppress(LabError):
        if (reply := api.call("POST", "/v1/requests", request)).status not in (307, 503):
            return reply
    return None


def is_standing_by(lab, controller):
    return {"role": "standby", "solver": "ok", "standbys": 1}.items() <= health_of(lab, controller).items()


def test_no_takeover_breaks_a_reservation_refuses_a_request_or_loses_a_packet(start_lab):
    leader = standby = None
    lab, seconds = start_lab(TRIANGLE, standby=True), []
    reserve(lab, as_flow(lab, Demand("h1", "h3", 5, port=5000)), id="steady")
    wait_until_whole(lab)
    request = {"id": "new", "flows": [as_flow(lab, Demand("h2", "h3", 1, port=5001))]}
    with ExitStack() as stack:
        stream = stack.enter_context(Stream(lab, Demand("h1", "h3", 0.02, port=5000), 125)).start()
        for _ in range(LOAD):
            busy = stack.enter_context(subprocess.Popen([sys.executable, "-c", "while True: pass"]))
            stack.callback(busy.kill)
        for number in range(TAKEOVERS):
            if number % 2:  # The standby has only just started, and the switches may not have found it.
                leader, standby = standby, leader
                wait_for(partial(is_standing_by, lab, standby), "the standby", 120)
            else:
                leader, standby = wait_for_roles(lab)
            api, generation = api_of(lab, standby, timeout_s=30), health_of(lab, leader)["generation"]
            with ended(lab, leader):
                killed_at = time.monotonic()
                reply = wait_for(partial(first_answer, api, request), "the standby to answer", 60)
                seconds.append(time.monotonic() - killed_at)
                print(f"takeover {number}: {seconds[-1]:.2f} s")
                assert reply.status == 201, reply.body
                wait_for(lambda: lab.api.get("/v1/requests/steady")["state"] == "active", "the steady one")
                assert api.call("DELETE", "/v1/requests/new").status == 204
                assert health_of(lab, standby)["generation"] == generation + 1
        assert finish([stream])[1:] == (0, 0)
    print(f"the slowest of {len(seconds)} took {max(seconds):.2f} s")
    words = "is broken", "is degraded", "no longer leads", "may be lost", "Traceback"
    assert [line for line in lab.log().splitlines() if any(word in line for word in words)] == []
