"""Failures, restarts and hostile hosts, on real switches. The experiment `failures` reports the times."""

import os
import signal
from contextlib import ExitStack

import pytest

from mininet_scripts.probes.switch_dumps import dump_flows, dump_groups
from mininet_scripts.system.programs import wait_for
from mininet_scripts.traffic.streams import Receiver, Sender, Tap, ping, tally
from tests.controller.fakes.network import flow
from tests.controller.fakes.packets import udp_frame
from tests.lab.steps import (
    ALL_ARRIVED,
    LINE,
    TRIANGLE,
    kill_controller,
    link_ends,
    processes,
    reserve,
    shell,
    start_controller,
    udp_outcome,
    wait_for_links,
    wait_for_log,
)
from tests.solvers.cases import network_of

pytestmark = pytest.mark.lab

GROUP = "239.1.1.1"


def running(stack, lab, source, address, port, *targets):
    receivers = [stack.enter_context(Receiver(lab, host, port)) for host in targets]
    if address == GROUP:
        for receiver in receivers:
            receiver.join(GROUP)
        wait_for_log(lab, f"joined {GROUP}", len(targets))
    sender = stack.enter_context(Sender(lab, source, address, port)).start(0.005)
    return [(sender, receiver) for receiver in receivers]


def wait_until_flowing(pairs):
    """Wait until 20 packets in a row, all sent from now on, have arrived at every receiver."""
    starts = [sender.sent for sender, _ in pairs]

    def flowing():
        tails = [receiver.numbers()[-20:] for _, receiver in pairs]
        return all(
            len(t) == 20 and t[0] >= start and t[-1] - t[0] == 19
            for t, start in zip(tails, starts, strict=True)
        )

    wait_for(flowing, "packets to arrive")


def state(lab):
    return lab.api.get("/v1/requests/r")["state"]


def test_paths_and_trees_are_repaired_after_each_kind_of_failure(start_lab):
    lab = start_lab(network_of("ab bd ac cd ae ef fd"))
    reserve(lab, flow(1, 4, port=5000), id="r")
    with ExitStack() as stack:
        pairs = running(stack, lab, 1, "10.0.0.4", 5000, 4) + running(stack, lab, 1, "10.0.0.4", 5001, 4)
        pairs += running(stack, lab, 1, GROUP, 5002, 4)
        for failure, links_left in [
            ("ip link set s1-eth2 down", 6),
            ("ovs-vsctl del-br s3", 4),
            ("ip link set s1-eth2 up", 5),
            ("ovs-ofctl -O OpenFlow13 mod-port s5 3 no-forward", 4),
        ]:
            shell(lab, failure)
            wait_for_links(lab, links_left)
            wait_until_flowing(pairs)
            wait_for(lambda: state(lab) == "active", "the reservation to be active")
        shell(lab, "ip link set s1-eth2 down")
        wait_for_log(lab, "r is broken: no path leads from a to d")
        shell(lab, "ovs-ofctl -O OpenFlow13 mod-port s5 3 forward")
        wait_for(lambda: state(lab) == "active", "the reservation to be restored")
        wait_until_flowing(pairs)


def test_a_protected_flow_survives_each_link_while_the_controller_is_dead(start_lab):
    lab = start_lab(network_of("ab bc cd ae ef fg gd dh"))
    refused = lab.api.call("POST", "/v1/requests", {"flows": [flow(1, 8, protect=True)]})
    assert (refused.status, refused.body["reason"][:14]) == (409, "no backup path")
    reserve(lab, flow(1, 4, port=5000, protect=True))
    assert [(group.switch, group.type) for group in dump_groups(lab)] == [(1, "ff"), (2, "ff"), (3, "ff")]
    with ExitStack() as stack:
        pairs = running(stack, lab, 1, "10.0.0.4", 5000, 4)
        wait_until_flowing(pairs)
        kill_controller(lab)
        for port in ("s1-eth2", "s2-eth3", "s3-eth3"):
            for change in ("down", "up"):
                shell(lab, f"ip link set {port} {change}")
                wait_until_flowing(pairs)


def test_a_killed_controller_takes_over_its_rules_with_no_packet_lost(start_lab):
    lab = start_lab(network_of("ab bc bd ac"))
    body = {"id": "r", "flows": [flow(1, 3, port=5000, protect=True), flow(2, 3, 4)]}
    first = lab.api.call("POST", "/v1/requests", body).body
    with ExitStack() as stack:
        pairs = running(stack, lab, 1, "10.0.0.3", 5000, 3) + running(stack, lab, 1, "10.0.0.3", 5001, 3)
        pairs += running(stack, lab, 4, GROUP, 5002, 1, 3)
        wait_until_flowing(pairs)
        shell(lab, "ovs-ofctl -O OpenFlow13 add-flow s1 cookie=7,priority=5,dl_type=0x9000,actions=drop")
        before = {rule._replace(packets=0, size=0) for rule in dump_flows(lab)}
        kill_controller(lab)
        shell(
            lab, "ovs-ofctl -O OpenFlow13 add-flow s1 cookie=0xf10e000000000001,dl_type=0x9001,actions=drop"
        )
        shell(lab, "ovs-ofctl -O OpenFlow13 add-group s1 group_id=0xf10e0fff,type=all,bucket=output:1")
        start_controller(lab, configured=True)
        wait_for_log(lab, "adopted 2 running flows, and deleted 1 rules")
        wait_until_flowing(pairs)
        for sender, _ in pairs:
            sender.stop()
        assert tally(pairs)[1:] == ALL_ARRIVED
        assert {rule._replace(packets=0, size=0) for rule in dump_flows(lab)} == before
    assert [group.type for group in dump_groups(lab, [1]) if group.buckets == 1] == []
    again = lab.api.call("POST", "/v1/requests", body)
    assert (again.status, again.body["routes"], len(lab.api.get("/v1/requests"))) == (201, first["routes"], 1)

    def lasting_rules():
        return {(rule.switch, rule.match) for rule in dump_flows(lab) if not rule.idle_timeout_s}

    wanted = lasting_rules()
    for damage in ("del-flows s2", "del-groups s2", "del-meters s1"):
        shell(lab, f"ovs-ofctl -O OpenFlow13 {damage}")
        wait_for(lambda: lasting_rules() == wanted, damage)
    assert udp_outcome(lab, 1, 3) == ALL_ARRIVED


def test_without_standing_routes_a_busy_senders_arp_entry_is_confirmed_unasked(start_lab):
    lab = start_lab(LINE, options={"forwarding": "reactive"})
    shell(lab, "ip -n h1 ntable change name arp_cache dev h1-eth0 delay_probe 600000")
    with ExitStack() as stack:
        wait_until_flowing(running(stack, lab, 1, "10.0.0.3", 5000, 3))
        shell(lab, "ip -n h1 neigh change 10.0.0.3 dev h1-eth0 nud stale")
        wait_for(lambda: "REACHABLE" in shell(lab, "ip -n h1 neigh show 10.0.0.3"), "a confirmation")


def test_traffic_goes_on_while_the_solver_service_hangs_or_dies(start_lab):
    lab = start_lab(LINE)
    for port, fault in ((5000, signal.SIGSTOP), (5001, signal.SIGKILL)):
        (service,) = processes(lab, "solvers.service")
        os.kill(service, fault)
        assert udp_outcome(lab, 1, 3, port) == ALL_ARRIVED
        wait_for(lambda old=service: processes(lab, "solvers.service") not in ([], [old]), "a new service")
        wait_for(lab.api.is_healthy, "the service to answer")
        reserve(lab, flow(1, 3, port=port))
    assert "disconnected" not in lab.log()


def test_a_hostile_host_harms_only_itself(start_lab):
    lab = start_lab(TRIANGLE, options={"port_packet_in_limit": "100", "forwarding": "reactive"})
    links = link_ends(lab)
    with Tap(lab, 1) as one, Tap(lab, 3) as three:
        probe = wait_for(
            lambda: next((f for f in three.frames if f[12:14] == b"\x88\xcc"), None), "LLDP at a host"
        )
        three.send(probe)
        one.send(probe.replace(b"0000000000000003", b"0000000000000002"))
        one.send(udp_frame(1, 2)[:14] + b"\x4f" + bytes(30))
        wait_for_log(lab, "dropped a malformed frame from a port 1")
        sprayed = [udp_frame(1 + 256 * (n % 500), 2, n) for n in range(1, 1001)]
        for frame in sprayed:
            one.send(frame)
        wait_for_log(lab, "throttled a port 1")
        wait_for(lambda: dump_flows(lab, "priority=1", switches=[1]), "the switch to take over the limiting")
        before = lab.api.get("/v1/switches")[0]["packet_ins"]
        for port in (5000, 5001, 5002):
            for frame in sprayed:
                one.send(frame)
            assert udp_outcome(lab, 2, 3, port) == ALL_ARRIVED
    assert lab.api.get("/v1/switches")[0]["packet_ins"] - before < 300
    assert (link_ends(lab), "is down" in lab.log()) == (links, False)


def test_switches_connect_over_tls_and_the_api_wants_its_token(start_lab, tmp_path):
    lab = start_lab(LINE, controller=False)
    pki = f"ovs-pki --dir={tmp_path}/pki --log={tmp_path}/log --bits=2048 --batch"
    shell(lab, f"cd {tmp_path}; {pki} init; {pki} req+sign ctl controller; {pki} req+sign sw switch")
    shell(
        lab,
        f"cd {tmp_path}; ovs-vsctl set-ssl $PWD/sw-privkey.pem $PWD/sw-cert.pem "
        "$PWD/pki/controllerca/cacert.pem",
    )
    shell(lab, "ovs-vsctl set-controller s1 ssl:127.0.0.1:6653 -- set-controller s2 ssl:127.0.0.1:6653")
    (tmp_path / "open.conf").write_text("[flowloom]\napi_host = 0.0.0.0\n")
    refusal = lab.run("ryu-manager", "--config-file", tmp_path / "open.conf", "controller.app", check=False)
    assert "needs a token; set api_token" in refusal
    assert "set FLOWLOOM_TOKEN" in lab.run("flowloom", "serve", "--host", "0.0.0.0", check=False)

    (tmp_path / "token.conf").write_text("[flowloom]\napi_token = sesame\n")
    start_controller(
        lab,
        *("--config-file", tmp_path / "token.conf", "--ctl-privkey", tmp_path / "ctl-privkey.pem"),
        *("--ctl-cert", tmp_path / "ctl-cert.pem", "--ca-certs", tmp_path / "pki/switchca/cacert.pem"),
    )
    wait_for_log(lab, "link s1-s2 is up")
    wait_for_log(lab, "its TLS handshake failed")  # That is s3, which still speaks plain TCP.
    assert ping(lab, 1, "10.0.0.2")
    assert lab.api.call("GET", "/v1/topology").status == 401
    assert "2 switches, 1 links" in shell(lab, "FLOWLOOM_TOKEN=sesame flowloom status")


def test_a_switch_that_is_away_goes_on_serving_its_host_when_its_neighbour_reconnects(start_lab):
    lab = start_lab(LINE)
    reserve(lab, flow(3, 1, port=5000), id="r")
    for switch, node in [("s3", "c"), ("s2", "b")]:
        shell(lab, f"ovs-vsctl set-controller {switch} tcp:127.0.0.1:7000")  # Nothing listens there.
        wait_for_log(lab, f"switch {node} disconnected")
    shell(lab, "ovs-vsctl set-controller s2 tcp:127.0.0.1:6653")
    wait_for_log(lab, "switch b is up", 2)
    for _ in range(3):  # For longer than a port takes to settle.
        shell(lab, "ip neigh flush all", 3)
        assert udp_outcome(lab, 3, 1, count=300) == ALL_ARRIVED
    assert ("moved from" in lab.log(), state(lab)) == (False, "degraded")
