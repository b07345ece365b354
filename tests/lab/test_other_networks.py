"""Field cases: a router, a bridge that drops LLDP, and an address on a switch itself."""

import socket

import pytest

from mininet_scripts.system.programs import wait_for
from mininet_scripts.traffic.streams import Receiver, Sender, ping, tally
from tests.lab.steps import ALL_ARRIVED, LINE, hosts, reserve, shell, udp_outcome, wait_for_log

pytestmark = pytest.mark.lab


def test_a_reservation_across_a_linux_router_is_delivered_and_counted(start_lab):
    lab = start_lab(LINE)
    shell(lab, "ip address add 192.0.2.1/24 dev h1-eth0; ip route add default via 192.0.2.254", 1)
    shell(lab, "ip address add 198.51.100.2/24 dev h2-eth0; ip route add default via 198.51.100.254", 2)
    shell(lab, "for a in 192.0.2 198.51.100; do ip address add $a.254/24 dev h3-eth0; done", 3)
    shell(lab, "cd /proc/sys/net/ipv4; echo 1 >ip_forward; echo 0 | tee conf/*/send_redirects", 3)
    assert ping(lab, 1, "198.51.100.2")
    asked = {"source": "192.0.2.1", "destinations": ["198.51.100.2"], "bandwidth_mbps": 5}
    (route,) = reserve(lab, asked, id="r")["routes"]
    assert [hop["target"] for hop in route["hops"]] == ["b", "c", "b"]
    with Receiver(lab, 2, 5000) as receiver, Sender(lab, 1, "198.51.100.2", 5000) as sender:
        sender.send(50, 0.002)
        assert tally([(sender, receiver)]) == (50, 0, 0)
    wait_for(lambda: lab.api.get("/v1/requests/r")["traffic"][0]["delivered_packets"] >= 50, "the counters")


def test_a_linux_bridge_closes_no_loop_and_serves_once_it_is_the_only_way(start_lab):
    lab = start_lab(LINE)
    shell(lab, "ip link add plain up type bridge")
    for switch in ("s1", "s3"):
        shell(lab, f"ip link add {switch}-plain up type veth peer name to-{switch}")
        shell(lab, f"ip link set to-{switch} master plain up; ovs-vsctl add-port {switch} {switch}-plain")
    wait_for(lambda: any(event["event"] == "port.blocked" for event in lab.api.get("/v1/events")), "a block")
    with Receiver(lab, 3, 5000) as receiver, Sender(lab, 1, "10.255.255.255", 5000) as sender:
        sender.socket.setsockopt(socket.SOL_SOCKET, socket.SO_BROADCAST, 1)
        sender.send(20, 0.002)
        assert tally([(sender, receiver)]) == (20, 0, 0)

    shell(lab, "ip link set s1-eth2 down")
    wait_for_log(lab, "link a-c is up")
    assert ping(lab, 1, "10.0.0.3")
    assert udp_outcome(lab, 1, 3) == ALL_ARRIVED


def test_an_address_on_a_switchs_local_port_is_a_host(start_lab):
    lab = start_lab(LINE)
    shell(lab, "ip address add 10.0.0.99/8 dev s3; ip link set s3 up")
    assert ping(lab, 1, "10.0.0.99")
    assert hosts(lab)["10.0.0.99"][0] == "c"
