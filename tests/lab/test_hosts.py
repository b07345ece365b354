"""Field cases: hosts and switches that appear, move and keep quiet."""

import re
import socket
from collections import Counter
from itertools import permutations
from subprocess import DEVNULL

import pytest

from mininet_scripts.plan.lab_plan import host_address, host_mac
from mininet_scripts.system.programs import wait_for
from mininet_scripts.traffic.streams import Receiver, Sender, Tap, ping, tally, unanswered_pings
from tests.lab.steps import (
    ALL_ARRIVED,
    TRIANGLE,
    add_host,
    add_link,
    add_switch,
    hosts,
    shell,
    start_controller,
    udp_outcome,
    wait_for_links,
)
from topologies.load import load_network

pytestmark = pytest.mark.lab


def test_a_cold_fat_tree_pings_with_no_loss_and_no_storm(start_lab):
    lab = start_lab(load_network("fattree:4"), controller=False)
    start_controller(lab)
    wait_for_links(lab, 32)
    pairs = list(permutations(lab.hosts, 2))
    with Tap(lab, None, "s1-eth2") as link:
        assert unanswered_pings(lab, pairs) == []
        arp = Counter(frame for frame in link.frames if frame[12:14] == b"\x08\x06")
        assert max(arp.values(), default=0) <= 3  # As often as a host asks.
    assert hosts(lab) == {host_address(n): (f"s{n}", 1) for n in lab.hosts}
    # Per ordered pair: one flow, and at most two ARP exchanges. Per host: a few IPv6 announcements.
    assert sum(switch["packet_ins"] for switch in lab.api.get("/v1/switches")) < 5 * len(pairs) + 10 * len(
        lab.hosts
    )


def test_hosts_that_talk_before_discovery_are_learned_only_where_they_are(start_lab):
    lab = start_lab(TRIANGLE, controller=False)
    # Plain Mininet leaves IPv6 on for the switches' ports too, and they chatter into the links.
    shell(lab, "for f in /proc/sys/net/ipv6/conf/s*/disable_ipv6; do echo 0 >$f; done")
    for host in lab.hosts:
        for target in (host_address(host % 3 + 1), f"ff02::1%h{host}-eth0"):
            lab.spawn("ping", "-q", "-i0.02", "-c1500", target, host=host, stdout=DEVNULL, stderr=DEVNULL)
    start_controller(lab)
    wait_for_links(lab, 3)
    wait_for(
        lambda: len(re.findall("(?:routed|promoted) icmp ", lab.log())) == 6, "the hosts to reach each other"
    )
    assert unanswered_pings(lab, permutations(lab.hosts, 2)) == []
    assert hosts(lab) == {host_address(n): (f"s{n}", 1) for n in lab.hosts}
    assert "moved" not in lab.log()


def test_a_silent_host_with_static_arp_entries_is_found(start_lab):
    lab = start_lab(TRIANGLE, controller=False)
    for host, other in ((1, 3), (3, 1)):
        shell(lab, f"echo 1 >/proc/sys/net/ipv6/conf/h{host}-eth0/disable_ipv6", host)
        shell(lab, f"ip neighbour add {host_address(other)} lladdr {host_mac(other)} dev h{host}-eth0", host)
    start_controller(lab)
    wait_for_links(lab, 3)
    assert hosts(lab) == {}
    assert udp_outcome(lab, 1, 3) == ALL_ARRIVED
    assert ping(lab, 1, "10.0.0.3")


def test_what_is_added_moved_or_renumbered_while_running_is_used(start_lab):
    lab = start_lab(TRIANGLE)
    add_switch(lab, "s4", 4)
    add_link(lab, "s4", "s2")
    add_host(lab, 4, "s4")
    assert ping(lab, 1, "10.0.0.4")
    assert hosts(lab)["10.0.0.4"][0] == "s4"

    add_link(lab, "s4", "s1")
    wait_for_links(lab, 5)
    assert udp_outcome(lab, 1, 4) == ALL_ARRIVED
    assert re.findall("promoted udp .* go (.*?);", lab.log())[-1] == "a - s4"

    # The host does not notice the move, and says nothing.
    shell(lab, "ovs-vsctl del-port s4-h4 && ovs-vsctl add-port s3 s4-h4")
    assert ping(lab, 1, "10.0.0.4")
    assert hosts(lab)["10.0.0.4"][0] == "c"

    shell(lab, "ip address flush dev h4-eth0; ip address add 10.0.0.44/8 dev h4-eth0", 4)
    assert ping(lab, 1, "10.0.0.44")
    assert set(hosts(lab)) == {"10.0.0.1", "10.0.0.2", "10.0.0.3", "10.0.0.44"}

    # Another host takes over the old address.
    shell(lab, "ip address add 10.0.0.4/8 dev h2-eth0", 2)
    shell(lab, "ip neighbour flush all", 1)
    assert ping(lab, 1, "10.0.0.4")


def test_broadcast_and_ipv6_get_through_once(start_lab):
    lab = start_lab(TRIANGLE)
    with (
        Receiver(lab, 2, 5000) as two,
        Receiver(lab, 3, 5000) as three,
        Sender(lab, 1, "10.255.255.255", 5000) as sender,
    ):
        sender.socket.setsockopt(socket.SOL_SOCKET, socket.SO_BROADCAST, 1)
        sender.send(20, 0.002)
        assert tally([(sender, two), (sender, three)]) == (40, 0, 0)
    for host in (1, 3):
        shell(lab, f"ip address add fd00::{host}/64 dev h{host}-eth0 nodad", host)
        wait_for(lambda host=host: "tentative" not in shell(lab, "ip -6 address", host), "IPv6 addresses")
    for size in (56, 4000):
        said = shell(lab, f"ping -c3 -i0.05 -W5 -s{size} fd00::3", 1)
        assert "3 received, 0% packet loss" in said
    assert "promoted icmpv6 fd00::1 > fd00::3" in lab.log()
