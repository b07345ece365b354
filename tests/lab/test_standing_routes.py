"""The switches carry everything by themselves."""

from contextlib import ExitStack

import pytest

from mininet_scripts.probes.switch_dumps import dump_flows
from mininet_scripts.system.programs import wait_for
from mininet_scripts.traffic.frames import KINDS, frames_lost
from mininet_scripts.traffic.streams import Tap, ping, tcp_transfer
from tests.lab.steps import LINE, kill_controller, reserve, shell, wait_for_log
from tests.lab.test_failures import running, wait_until_flowing
from tests.solvers.cases import network_of

pytestmark = pytest.mark.lab


def give_ipv6_addresses(lab):
    for host in lab.hosts:
        shell(lab, f"ip address add fd00::{host}/64 dev h{host}-eth0 nodad", host)
    for host in lab.hosts:
        wait_for(lambda host=host: "tentative" not in shell(lab, "ip -6 address", host), "IPv6 addresses")


def test_with_the_controller_dead_new_and_running_traffic_outlasts_each_link(start_lab):
    lab = start_lab(network_of("ab bc cd de ea ac"))
    give_ipv6_addresses(lab)
    with ExitStack() as stack:
        pairs = running(stack, lab, 2, "10.0.0.4", 5000, 4) + running(stack, lab, 5, "10.0.0.2", 5001, 2)
        wait_for_log(lab, "promoted udp", count=2)
        kill_controller(lab)
        for cable in lab.plan.roster.cables:
            shell(lab, f"ip link set {lab.plan.roster.ends(cable)[0]} down")
            wait_until_flowing(pairs)
            shell(lab, "for n in 1 3 4; do ip -n h$n neighbour flush all; done")
            assert tcp_transfer(lab, 1, 4, 10_000) > 0
            assert ping(lab, 3, "fd00::1")
            assert frames_lost(lab, "broadcast", 4, 2, 20, 1000) == 0
            shell(lab, f"ip link set {lab.plan.roster.ends(cable)[0]} up")
            wait_until_flowing(pairs)


def test_frames_of_every_kind_arrive_and_ipv6_gets_trees_and_reservations(start_lab):
    lab = start_lab(LINE)
    give_ipv6_addresses(lab)
    with Tap(lab, 2) as outsider:
        assert [frames_lost(lab, kind, 1, 3, 600, 3000) for kind in KINDS] == [0, 0, 0]
        assert not any(frame.startswith(b"\x33\x33\0\0\x12\x34") for frame in outsider.frames)
    reserve(lab, {"source": "fd00::1", "destinations": ["fd00::3"], "bandwidth_mbps": 1}, id="r")
    assert "5 received" in shell(lab, "ping -c5 -i0.02 fd00::3", 1)
    wait_for(lambda: lab.api.get("/v1/requests/r")["traffic"][0]["delivered_packets"] >= 5, "the counters")
    assert dump_flows(lab, table=2)
    assert "put right" not in lab.log()
