"""An operator's commands on real switches, under running traffic."""

import pytest

from mininet_scripts.faults.network import dead_controller
from mininet_scripts.probes.link_counters import link_counters
from mininet_scripts.system.programs import wait_for
from mininet_scripts.traffic.demands import Demand, Stream, finish
from tests.lab.steps import ALL_ARRIVED, shell, udp_outcome, wait_for_links, wait_for_log
from tests.solvers.cases import network_of

pytestmark = pytest.mark.lab

RING = network_of("ab bc ad de ec")


def packets_on(lab, link):
    return sum(counted.packets for counted in link_counters(lab) if counted.link == link)


def test_a_change_and_a_drain_lose_no_packet_and_the_drain_outlasts_a_restart(start_lab):
    lab = start_lab(RING)
    demands = [
        Demand("h1", "h3", 0.4, port=7),
        Demand("h3", "h1", 0.4, port=8),
        Demand("h1", ["h3", "h2"], 0.4, port=9),
    ]
    assert "a - b - c" in shell(lab, "flowloom request add a c --mbps 60 --udp 7 --id r")
    with (
        Stream(lab, demands[0], 125) as one,
        Stream(lab, demands[1], 125) as two,
        Stream(lab, demands[2], 125) as tree,
    ):
        wait_for_log(lab, "joined 239.", count=2)
        streams = [stream.start() for stream in (one, two, tree)]
        assert "90 Mbit/s" in shell(lab, "flowloom request change r --mbps 90")
        assert "not changed" in shell(lab, "flowloom request change r --mbps 101")
        assert "would move r to a - d - e - c" in shell(lab, "flowloom drain add --link bc --dry-run")
        assert "d1: link bc: drained" in shell(lab, "flowloom drain add --link bc")
        before, sent = packets_on(lab, "bc"), one.sent
        wait_for(lambda: one.sent > sent + 200, "more packets")
        assert packets_on(lab, "bc") - before < 20  # Its probes go on.
        assert finish(streams)[1:] == ALL_ARRIVED
    assert "would break r" in shell(lab, "! flowloom drain add --node d 2>&1")
    with dead_controller(lab):
        pass
    wait_for_links(lab, 5)
    assert "Drained: bc" in shell(lab, "flowloom status")
    shell(lab, "flowloom drain release bc")
    assert "a - b - c" in shell(lab, "flowloom request add a c --mbps 50 --udp 6")


def test_a_trace_finds_another_apps_rule_and_a_priority_displaces_for_the_time_of_its_lease(start_lab):
    lab = start_lab(network_of("ab bc"))
    shell(lab, "flowloom request add a c --mbps 80 --udp 7 --id low")
    lines = shell(lab, "flowloom trace a c --udp 7").splitlines()
    assert (sum(line.endswith(": low") for line in lines), lines[-1]) == (3, "delivered to 10.0.0.3")
    assert any(line.strip().startswith("meter") for line in lines)
    shell(lab, "ovs-ofctl -O OpenFlow13 add-flow s2 priority=60000,udp,tp_dst=8,actions=drop")
    assert "another app" in shell(lab, "flowloom trace a c --udp 8").splitlines()[-1]
    assert udp_outcome(lab, 1, 3, 8, count=3) == (3, 0)

    top = shell(lab, "flowloom request add a b --mbps 80 --priority 1 --preempt --duration-s 1")
    assert "displaced: low" in top
    wait_for(lambda: [held["state"] for held in lab.api.get("/v1/requests")] == ["active"], "low to return")
    assert udp_outcome(lab, 1, 3, 7) == ALL_ARRIVED
