"""OpenFlow over the data links of real switches."""

import re
import subprocess

import pytest

from mininet_scripts.faults.network import cut_link, dead_controller, wait_until_whole
from mininet_scripts.plan.in_band import controller_address
from mininet_scripts.plan.lab_plan import LabPlan
from mininet_scripts.probes.link_counters import link_counters
from mininet_scripts.probes.switch_dumps import disabled_ports
from mininet_scripts.system.programs import wait_for
from mininet_scripts.traffic.streams import unanswered_pings
from tests.lab.steps import ALL_ARRIVED, reserve, shell, udp_outcome, wait_for_links, wait_for_log
from tests.solvers.cases import network_of
from topologies.load import load_network

pytestmark = pytest.mark.lab

FLOOD = """
import socket
sender = socket.socket(type=socket.SOCK_DGRAM)
while True:
    sender.sendto(bytes(1400), ("10.0.0.3", 9))
"""


def connections(lab):
    return set(re.findall(r"172\.31\.\S+", shell(lab, "ss -Htn state established 'sport = :6653'")))


def test_at_no_step_of_the_wiring_could_a_switch_reach_the_controller_over_loopback():
    """Switches call all along, and such a connection would bypass the links until it broke."""
    plan = LabPlan(network_of("ab"), in_band=True)
    script = [
        "ovs-vsctl() { :; }; ovs-ofctl() { :; }; mount -t sysfs sysfs /sys; ip link set lo up",
        "ip link add s1 type veth peer name s2",
        f"trap 'ip -oneline route get {controller_address(2)} 2>/dev/null || :' DEBUG",
        *plan.wiring.script(),
        ":",
    ]
    command = ["unshare", "--net", "--mount", "bash", "-ec", "\n".join(script)]
    routes = subprocess.run(command, stdout=subprocess.PIPE, text=True, check=True).stdout
    assert set(re.findall(r" dev (\S+) .*src (\S+)", routes)) == {("s2", "172.31.0.2")}


def test_abilene_connects_from_nothing_and_survives_each_cut(start_lab):
    lab = start_lab(network := load_network("abilene"), in_band=True)
    first = connections(lab)
    assert len(first) == len(network.nodes)
    assert max(counted.packets for counted in link_counters(lab)) < 20_000  # A storm would be millions.
    spur, *others = network.links
    for link in others:
        with cut_link(lab, link.id):
            wait_for_links(lab, len(network.links) - 1)
            assert unanswered_pings(lab, [(n, n % len(lab.hosts) + 1) for n in lab.hosts]) == []
        wait_until_whole(lab)
    assert (connections(lab), "disconnected" in lab.log()) == (first, False)

    with cut_link(lab, spur.id):  # The only link of ATLAM5, which so shows that it has no other way.
        wait_for(lambda: "switch ATLAM5 disconnected" in lab.log(), "the switch to go", 40)


def test_connections_outlast_sleep_a_flood_and_replanning_and_come_back_after_a_restart(start_lab):
    network = network_of("ab ac ad bc cd db de ec", links={"ac": {"capacity_mbps": 20}})
    lab = start_lab(network, in_band=True, options={"energy": "true", "energy_hold_down_s": "0.5"})
    wait_for(lambda: disabled_ports(lab), "links to sleep")
    first = connections(lab)
    with lab.spawn("timeout", "3", "python", "-c", FLOOD, host=1):
        held = [
            reserve(lab, {"source": "10.0.0.2", "destinations": [f"10.0.0.{n}"], "bandwidth_mbps": 3})
            for n in (1, 4, 5)
        ]
    assert lab.api.call("POST", "/v1/replan", {"goal": "links"}).status == 200
    with cut_link(lab, network.arcs_from[lab.plan.wiring.node][0].link.id):
        wait_for_log(lab, "is down")
        wait_for(lambda: {r["state"] for r in lab.api.get("/v1/requests")} == {"active"}, "repairs")
    assert (connections(lab), "disconnected" in lab.log()) == (first, False)

    with dead_controller(lab):
        pass
    wait_until_whole(lab)
    assert (len(lab.api.get("/v1/requests")), udp_outcome(lab, 2, 5)) == (len(held), ALL_ARRIVED)
