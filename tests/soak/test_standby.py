"""The long form of tests/lab/test_standby.py, the loss of etcd, and two controllers without it."""

import json
import random
import subprocess
from itertools import product

from mininet_scripts.faults.network import cut_link
from mininet_scripts.faults.standby import api_of, ended, health_of, paused, wait_for_roles
from mininet_scripts.plan.lab_plan import LabPlan
from mininet_scripts.plan.standby import MEMBERS
from mininet_scripts.probes.switch_dumps import dump_flows
from mininet_scripts.running.lab import Lab
from mininet_scripts.system.programs import wait_for
from mininet_scripts.traffic.demands import Demand, as_flow
from tests.lab.conftest import start_lab as start_lab
from tests.lab.steps import ALL_ARRIVED, LINE, TRIANGLE, reserve, shell, udp_outcome, wait_for_log
from tests.lab.upheaval import OF_A_LEADER, OF_A_MEMBER, shake
from topologies.load import load_network


def test_no_answer_is_broken_through_many_failures():
    """Each kind of failure of the leader meets each kind of failure of a member, in a random order."""
    rng = random.Random(0)
    faults = list(product([None, *OF_A_LEADER], [None, *OF_A_MEMBER]))
    with Lab(LabPlan(load_network("grid:2x3,capacity_mbps=100"), standby=True)) as lab:
        try:
            print(shake(lab, rng, rng.sample(faults, len(faults))), "answers")
        finally:
            print(lab.log()[-20_000:])
        assert "Traceback" not in lab.log()


def test_a_standby_sends_callers_on_and_without_etcd_only_changes_stop(start_lab):
    lab = start_lab(TRIANGLE, standby=True)
    leader, standby = wait_for_roles(lab)
    status, body = api_of(lab, standby).call("GET", "/v1/requests?limit=1")
    assert (status, body["leader"]) == (307, leader.url)
    assert "r: active" in shell(lab, f"flowloom request add a b --mbps 5 --udp 7 --id r --api {standby.url}")
    assert f"Leader: {leader.url}, with 1 standby" in shell(lab, "flowloom status")

    with paused(lab, MEMBERS[0]), paused(lab, MEMBERS[1]):
        api = api_of(lab, leader)
        assert api.call("DELETE", "/v1/requests/r").status == 503
        status, body = api.call("POST", "/v1/requests", {"flows": [as_flow(lab, Demand("h2", "h3", 1))]})
        assert (status, "nothing has changed" in body["error"]) == (503, True)
        with cut_link(lab, "ab"):
            wait_for(lambda: [r.switch for r in dump_flows(lab, "tp_dst=7")] == [1, 2, 3], "the repair")
            assert udp_outcome(lab, 1, 2, 7) == ALL_ARRIVED
        assert [held["id"] for held in api.get("/v1/requests")] == ["r"]
    wait_for(lambda: health_of(lab, leader)["etcd"] == "ok", "etcd")
    assert reserve(lab, as_flow(lab, Demand("h2", "h3", 1)))["state"] == "active"
    with ended(lab, wait_for_roles(lab)[0]):
        assert len(json.loads(shell(lab, "flowloom request list --json"))) == 2


def test_two_controllers_without_etcd_say_so(start_lab):
    lab = start_lab(LINE)
    shell(lab, r"printf '[flowloom]\napi_port = 8081\nstate_file = /run/other.db\n' >/run/other.conf")
    command = ["ryu-manager", "--config-file=/run/other.conf", "--ofp-tcp-listen-port=6654", "controller.app"]
    with lab.path(lab.plan.log).open("a") as log:
        lab.spawn(*command, stdout=log, stderr=subprocess.STDOUT)
    wait_for_log(lab, "with its API at http://127.0.0.1:8081")
    shell(lab, "ovs-vsctl set-controller s2 tcp:127.0.0.1:6653 tcp:127.0.0.1:6654")
    for port in (8080, 8081):
        wait_for_log(lab, f"(API port {port}), controls switch")
    assert "(API port 8081) controls these switches too" in shell(lab, "flowloom status")
