"""Ten minutes of random requests, traffic and faults must leave nothing behind.

FLOWLOOM_SOAK_S sets another length, and FLOWLOOM_SOAK_SEED another sequence.
"""

import os
import time
from contextlib import ExitStack, suppress
from statistics import median

import pytest

from mininet_scripts.errors import LabError
from mininet_scripts.faults.network import wait_until_whole
from mininet_scripts.plan.lab_plan import LabPlan
from mininet_scripts.probes.switch_dumps import dump_flows, dump_groups, dump_meters
from mininet_scripts.running.lab import Lab
from mininet_scripts.running.processes import CONTROLLER, SOLVER_SERVICE, resident_mib
from mininet_scripts.system.programs import wait_for
from mininet_scripts.traffic.demands import Demand, Stream, as_flow, finish
from tests.lab.steps import reserve
from tests.soak.mayhem import Mayhem, release
from topologies.load import load_network
from topologies.ports import attachments

pytestmark = pytest.mark.lab

STEP_S = 0.1
# A new process starts with new memory, so none is killed after this share of the time.
KILLING_SHARE = 0.4
MOST_GROWTH_MIB = 3


def setting(name, default, least):
    text = os.environ.get(name, str(default))
    if not text.isdecimal() or int(text) < least:
        pytest.fail(f"{name} is a whole number of at least {least}, and not {text!r}", pytrace=False)
    return int(text)


def holdings(lab):
    rules = {(rule.switch, ",".join(sorted(rule.match)), rule.actions) for rule in dump_flows(lab)}
    links = lab.api.get("/v1/topology")["links"]
    booked = {link["id"]: link["booked_mbps"] for link in links if any(link["booked_mbps"])}
    return {"rules": rules, "groups": dump_groups(lab), "meters": dump_meters(lab), "bandwidth": booked}


def rampage(mayhem, lab, duration_s):
    """Return the memory of both processes at each step since the last one that could kill them."""
    started = time.monotonic()
    while time.monotonic() < started + KILLING_SHARE * duration_s:
        mayhem.step(may_kill=True)
        time.sleep(STEP_S)
    mayhem.do(mayhem.kill_controller)
    mayhem.do(mayhem.kill_solver_service)
    memory = {CONTROLLER: [], SOLVER_SERVICE: []}
    started = time.monotonic()
    while time.monotonic() < started + (1 - KILLING_SHARE) * duration_s:
        mayhem.step(may_kill=False)
        for process, readings in memory.items():
            readings.append(resident_mib(lab, process))
        time.sleep(STEP_S)
    return memory


def assert_all_deliver(lab, demands):
    with ExitStack() as stack:
        streams = [stack.enter_context(Stream(lab, demand)) for demand in demands]
        for stream in streams:
            stream.send(5)
        assert finish(streams, timeout_s=10)[1:] == (0, 0)


def fill_every_link(lab):
    """Only if no bandwidth has leaked can each direction of each link be reserved whole."""
    for link, source, _, target, _ in attachments(lab.plan.network):
        for here, there in ((source, target), (target, source)):
            whole = Demand(
                f"h{here}", f"h{there}", link.capacity_mbps, port=999, max_delay_ms=link.delay_ms + 0.001
            )
            reserve(lab, as_flow(lab, whole))


def test_random_faults_leak_nothing(tmp_path, capsys):
    duration_s, seed = setting("FLOWLOOM_SOAK_S", 600, 30), setting("FLOWLOOM_SOAK_SEED", 1, 0)
    log = tmp_path / "controller.log"
    print(f"The controller's log is {log}")
    with Lab(LabPlan(load_network("nsfnet"), {"idle_timeout_max_s": "5"}, log=log)) as lab:
        at_rest = holdings(lab)
        with Mayhem(lab, seed) as mayhem:
            memory = rampage(mayhem, lab, duration_s)
        wait_until_whole(lab)
        assert {request["id"] for request in lab.api.get("/v1/requests")} == set(mayhem.requests) != set()
        time.sleep(6)  # The audit finds a wiped table within 5 s.
        assert_all_deliver(lab, mayhem.requests.values())
        for request_id in mayhem.requests:
            release(lab, request_id)
        with suppress(LabError):
            wait_for(lambda: holdings(lab) == at_rest, "rules to expire", 30)
        assert holdings(lab) == at_rest
        fill_every_link(lab)
    assert "Traceback" not in log.read_text()

    # The first third of a process's life is its warming up.
    thirds = {
        name: [median(r[n * len(r) // 3 :][: len(r) // 3]) for n in (1, 2)] for name, r in memory.items()
    }
    with capsys.disabled():
        print(f"\n{duration_s} s, seed {seed}: {dict(sorted(mayhem.done.items()))}")
        for name, (middle, last) in thirds.items():
            print(f"{name}: {middle:.1f} MiB, then {last:.1f} MiB")
    assert all(last - middle < MOST_GROWTH_MIB for middle, last in thirds.values())
