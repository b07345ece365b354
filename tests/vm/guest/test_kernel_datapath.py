"""A wired lab on a kernel that has Open vSwitch's module and netem."""

import re
import subprocess
import time
from contextlib import ExitStack
from pathlib import Path
from statistics import median

import pytest

from mininet_scripts.plan.lab_plan import RUN_FOLDER, LabPlan
from mininet_scripts.running.lab import Lab
from mininet_scripts.system.programs import wait_for
from mininet_scripts.traffic.streams import Receiver, Sender, ping, tally, tcp_transfer
from tests.lab.steps import reserve, shell, start_controller, wait_for_links
from tests.solvers.cases import network_of

NETWORK = network_of("ab bc", links={"ab": {"delay_ms": 40}, "bc": {"delay_ms": 100}})


@pytest.fixture(scope="module")
def lab():
    """Its controller is not told the network."""
    with Lab(LabPlan(NETWORK, controller=False)) as running:
        config = RUN_FOLDER / "own.conf"
        running.path(config).write_text("[flowloom]\nsolver_url = http://127.0.0.1:8081\n")
        running.spawn("flowloom", "serve", stderr=subprocess.DEVNULL)
        start_controller(running, "--config-file", config)
        wait_for_links(running, 2)
        yield running
        assert "Traceback" not in running.log()


def test_lldp_measures_each_links_delay(lab):
    measured = {}

    def is_close():
        measured.update((link["id"], link["delay_ms"]) for link in lab.api.get("/v1/topology")["links"])
        return sorted(measured.values()) == pytest.approx([40, 100], rel=0.25)

    try:
        wait_for(is_close, "delays near the emulated ones")
    finally:
        print("LLDP measured, in ms:", measured)


def test_packets_cross_the_kernel_datapath_and_are_delayed(lab):
    assert (lab.started.datapath, lab.started.delays_links) == ("kernel", True)
    wait_for(lambda: ping(lab, 1, "10.0.0.3"), "the first answer")
    output = lab.run("ping", "-c5", "-i0.3", "10.0.0.3", host=1)
    assert "proto=1" in lab.run("ovs-dpctl", "dump-flows")
    fastest_ms = min(map(float, re.findall(r"time=([\d.]+)", output)))
    print("The fastest round trip, in ms:", fastest_ms)
    assert 280 <= fastest_ms < 2 * 280


def test_tcp_works_with_the_hosts_offloads_on(lab):
    assert "tx-checksumming: on" in lab.run("ethtool", "-k", "h1-eth0", host=1)
    tcp_transfer(lab, 1, 3, 500_000, timeout_s=120)


def test_tcp_that_the_links_merge_is_not_taken_for_lost(lab):
    """As on real NICs, segments cross the wire one by one, and the receiving port merges them."""
    lab.run("ethtool", "-K", "h1-eth0", "tso", "off", "gso", "off", host=1)
    for end in (end for cable in lab.plan.roster.cables for end in lab.plan.roster.ends(cable)):
        lab.run("ethtool", "-K", end, "tso", "off", "gso", "off", "gro", "on")
        lab.run("sh", "-c", f"echo 5000000 > /sys/class/net/{end}/gro_flush_timeout")
    wanted = {
        "source": "10.0.0.1",
        "destinations": ["10.0.0.3"],
        "bandwidth_mbps": 50,
        "match": {"ip_proto": 6},
    }
    reserve(lab, wanted, id="r")
    until = time.monotonic() + 12
    while time.monotonic() < until:
        tcp_transfer(lab, 1, 3, 2_000_000, timeout_s=120)
    (traffic,) = lab.api.get("/v1/requests/r")["traffic"]
    print("Counted:", traffic)
    assert traffic["delivered_packets"] < 0.9 * (traffic["offered_packets"] - traffic["policed_packets"])
    assert "vanish" not in lab.log()


def test_the_manuals_queues_are_found_and_keep_a_reservation_ahead_of_a_flood(lab):
    """It comes last, since it takes the lab's shaping from one port. There only set_queue sorts packets."""

    def lends():
        links = lab.api.get("/v1/topology")["links"]
        return next(link["lends"] for link in links if {link["source"], link["target"]} == {"s1", "s2"})

    assert lends() == [True, True]
    lab.run("ovs-vsctl", "clear", "port", "s1-eth2", "qos")
    wait_for(lambda: lends() == [False, True], "the lab's queue to be missed")
    manual = (Path(__file__).parents[3] / "docs/tasks/lending.md").read_text()
    shell(lab, "PORT=s1-eth2 BITS=500000\n" + re.search(r"```sh\n(ovs-vsctl .*?)```", manual, re.DOTALL)[1])
    wait_for(lambda: all(lends()), "the manual's queue to be found")
    ends = {"source": "10.0.0.1", "destinations": ["10.0.0.2"]}
    reserve(lab, ends | {"bandwidth_mbps": 0.3, "match": {"ip_proto": 17, "dst_port": 5001}})
    with ExitStack() as stack:
        served, flooded = (stack.enter_context(Receiver(lab, 2, port)) for port in (5001, 5002))
        owner, flood = (stack.enter_context(Sender(lab, 1, "10.0.0.2", p, size=1400)) for p in (5001, 5002))
        flood.start(8 * 1400 / 1.5e6)
        wait_for(lambda: len(flooded.arrivals) > 80, "the flood to fill the link")
        first, *_, last = flooded.arrivals
        lent_mbps = 8 * 1400 * (len(flooded.arrivals) - 1) / (last.at - first.at) / 1e6
        owner.send(80, 8 * 1400 / 0.3e6)
        flood.stop()
        assert tally([(owner, served)]).lost == 0
        waits_ms = [1000 * (arrival.at - owner.sent_at[arrival.number]) for arrival in served.arrivals]
    print("Lent, in Mbit/s:", lent_mbps, "The owner's median wait, in ms:", median(waits_ms))
    assert 0.9 * 0.5 < lent_mbps < 1.1 * 0.5
    assert median(waits_ms) < 50
    counted = lab.run("ovs-ofctl", "-O", "OpenFlow13", "queue-stats", "s1", "2", "7")
    assert int(re.search(r"pkts=(\d+)", counted)[1]) >= owner.sent
