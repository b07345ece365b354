"""Bandwidth, policy, splits, energy, control paths and re-planning, counted at the receivers."""

import os
import signal
import socket
from contextlib import ExitStack

import pytest

from mininet_scripts.probes.switch_dumps import dump_flows, dump_groups
from mininet_scripts.system.programs import wait_for
from mininet_scripts.traffic.bulk import BulkTransfer
from mininet_scripts.traffic.streams import Receiver, Sender, tally, tcp_transfer
from tests.controller.fakes.network import flow
from tests.lab.steps import (
    ALL_ARRIVED,
    kill_controller,
    processes,
    reserve,
    shell,
    start_controller,
    udp_outcome,
    wait_for_log,
)
from tests.solvers.cases import network_of

pytestmark = pytest.mark.lab

PAYLOAD = 1400
GROUP = "239.1.1.1"


def stream(stack, lab, source, target, port, mbps):
    receiver = stack.enter_context(Receiver(lab, target, port))
    sender = stack.enter_context(Sender(lab, source, f"10.0.0.{target}", port, size=PAYLOAD))
    return sender.start(8 * PAYLOAD / (mbps * 1e6)), receiver


def received_mbps(receiver):
    """The rate after the first half second, in which a meter's burst passes."""
    steady = [arrival.at for arrival in receiver.arrivals if arrival.at > receiver.arrivals[0].at + 0.5]
    return 8 * PAYLOAD * (len(steady) - 1) / (steady[-1] - steady[0]) / 1e6


def test_a_reservation_holds_under_a_flood_and_is_held_to_its_rate(start_lab):
    lab = start_lab(network_of("ac bc cd", links={"cd": {"capacity_mbps": 4}}))
    reserve(lab, flow(1, 4, mbps=2, port=5001), flow(1, 4, mbps=0.5, port=5002))
    with ExitStack() as stack:
        flood, flooded = stream(stack, lab, 2, 4, 5000, mbps=8)
        wait_for(lambda: flood.sent > 300, "the flood to fill the link")
        reserved, served = stream(stack, lab, 1, 4, 5001, mbps=2)
        greedy, held = stream(stack, lab, 1, 4, 5002, mbps=2)
        wait_for(lambda: reserved.sent > 700, "four seconds of traffic")
        for sender in (reserved, greedy, flood):
            sender.stop()
        assert tally([(reserved, served)], 1).lost < 0.01 * reserved.sent
        assert received_mbps(served) >= 0.95 * 2
        assert 0.8 * 0.5 <= received_mbps(held) <= 1.2 * 0.5
        assert received_mbps(flooded) > 0.8


def test_without_queues_best_effort_tcp_gets_what_a_booking_leaves_and_costs_it_nothing(start_lab):
    lab = start_lab(
        network_of("ac bc cd", links={"cd": {"capacity_mbps": 10}}), options={"priority_queue": "0"}
    )
    reserve(lab, flow(1, 4, mbps=6, port=5001))
    assert "Lending: nothing is lent" in shell(lab, "flowloom status")
    with ExitStack() as stack:
        transfer = stack.enter_context(BulkTransfer(lab, 2, 4, 5000))
        wait_for(lambda: transfer.received_bits > 2e6, "the meter's first burst to pass")
        wait_for(lambda: transfer.measure_mbps(3) >= 0.85 * 3.2, "TCP to get 85% of the 3.2 Mbit/s left", 15)
        reserved, served = stream(stack, lab, 1, 4, 5001, mbps=6)
        wait_for(lambda: reserved.sent > 1000, "two seconds of traffic")
        reserved.stop()
        assert tally([(reserved, served)])[1:] == ALL_ARRIVED


def test_policy_and_measured_load_steer_unannounced_flows(start_lab, tmp_path):
    policy = tmp_path / "policy.yaml"
    policy.write_text("rules:\n- {match: {dscp: 46}, bandwidth_mbps: 1, max_delay_ms: 2, solver: larac}\n")
    links = {
        "ab": {"capacity_mbps": 2, "delay_ms": 2.1},
        "ac": {"capacity_mbps": 2},
        "cb": {"capacity_mbps": 2},
    }
    lab = start_lab(network_of("ab ac cb", links=links), options={"policy": str(policy)})
    reserve(lab, flow(3, 1, mbps=1), solver="larac")  # Loads the solver.
    with Receiver(lab, 2, 5000) as receiver, Sender(lab, 1, "10.0.0.2", 5000) as voice:
        voice.socket.setsockopt(socket.IPPROTO_IP, socket.IP_TOS, 46 << 2)
        voice.send(20, 0.005)
        assert tally([(voice, receiver)]) == (20, 0, 0)
    assert [(rule.switch, "meter" in rule.actions) for rule in dump_flows(lab, "tp_dst=5000")] == [
        (1, True),
        (2, False),
        (3, False),
    ]
    with ExitStack() as stack:
        stream(stack, lab, 1, 2, 5001, mbps=1.9)

        def link_ab():
            return next(link for link in lab.api.get("/v1/topology")["links"] if link["id"] == "ab")

        wait_for(lambda: link_ab()["measured_mbps"][0] > 1.6, "the load to be measured")
        assert udp_outcome(lab, 1, 2, 5002) == ALL_ARRIVED
    assert [len(dump_flows(lab, f"tp_dst={port}")) for port in (5001, 5002)] == [2, 3]


def test_routes_of_every_family_of_solver_carry_packets(start_lab):
    lab = start_lab(network_of("ab bc cd da ce cf"), options={"solver": "spd", "api_token": "sesame"})
    assert udp_outcome(lab, 1, 3) == ALL_ARRIVED
    assert "solver service is ready, with spd" in lab.log()
    for port, solver in enumerate(("spea2", "active-links", "active-links-ilp", "bottleneck-ga"), 5001):
        parameters = {"controllers": 0} if solver == "spea2" else {}
        result = reserve(lab, flow(1, 5, mbps=1, port=port), solver=solver, parameters=parameters)
        hops = result["routes"][0]["hops"]
        assert udp_outcome(lab, 1, 5, port) == ALL_ARRIVED, solver
        assert [rule.idle_timeout_s for rule in dump_flows(lab, f"tp_dst={port}")] == [0] * (len(hops) + 1)
    for number, solver in enumerate(
        ("min-cost", "embed-ilp", "embed-ga", "ofmaa", "placement-ilp", "unicast")
    ):
        group = f"239.1.1.{number}"
        reserve(lab, flow(1, 3, 5, 6, mbps=1, group=group), solver=solver)
        with ExitStack() as stack:
            receivers = [stack.enter_context(Receiver(lab, host, 5000)) for host in (3, 5, 6)]
            for receiver in receivers:
                receiver.join(group)
            sender = stack.enter_context(Sender(lab, 1, group, 5000))
            sender.send(20, 0.002)
            assert tally([(sender, receiver) for receiver in receivers]) == (60, 0, 0), solver
        assert not any(rule.idle_timeout_s for rule in dump_flows(lab, f"nw_dst={group}"))

    # No one path has 130 Mbit/s.
    reserve(lab, flow(2, 4, mbps=130), solver="embed-ilp-split")
    assert [(group.type, group.buckets) for group in dump_groups(lab, [2]) if group.type != "all"] == [
        ("select", 2)
    ]
    assert udp_outcome(lab, 2, 4) == ALL_ARRIVED
    for _ in range(40):
        tcp_transfer(lab, 2, 4, 1000)

    def both_paths_counted():
        return all(rule.packets > 23 for rule in dump_flows(lab, "nw_src=10.0.0.2", switches=[1, 3]))

    assert len(dump_flows(lab, "nw_src=10.0.0.2", switches=[1, 3])) == 2
    wait_for(both_paths_counted, "connections on both paths")


def ports_down(lab):
    script = "for n; do ovs-ofctl -O OpenFlow13 dump-ports-desc s$n | sed '/LOCAL/,+2d'; done"
    return lab.run("sh", "-c", script, "sh", *map(str, lab.hosts)).count("PORT_DOWN")


def test_idle_links_are_switched_off_and_woken_for_traffic_restart_and_shutdown(start_lab):
    lab = start_lab(network_of("ab bc cd da"), options={"energy": "true", "energy_hold_down_s": "1"})
    wait_for(lambda: ports_down(lab) == 8, "all links to sleep")
    assert udp_outcome(lab, 1, 3, count=100) == ALL_ARRIVED
    assert (ports_down(lab), "is down" in lab.log()) == (4, False)
    assert len(dump_flows(lab, "udp")) == 3

    kill_controller(lab)
    start_controller(lab, configured=True)
    wait_for(lambda: len(lab.api.get("/v1/topology")["links"]) == 4, "the sleeping links to be known again")
    assert udp_outcome(lab, 2, 4) == udp_outcome(lab, 4, 2) == ALL_ARRIVED
    assert ports_down(lab) > 0
    os.kill(*processes(lab, "controller.app"), signal.SIGTERM)
    wait_for(lambda: not processes(lab, "controller.app"), "the controller to stop")
    assert ports_down(lab) == 0


def test_control_paths_carry_packets_stay_awake_and_data_keeps_off_the_controller(start_lab):
    network = network_of("ab bc cd de ea", controllers=["b"])
    lab = start_lab(network, options={"energy": "true", "energy_hold_down_s": "1"})
    wait_for_log(lab, "installed the control path", count=8)
    wait_for(lambda: ports_down(lab) == 2, "the one spare link to sleep")
    with lab.socket(2, socket.SOCK_STREAM) as server:
        server.bind(("", 6653))
        server.listen()
        for host in (1, 3, 4, 5):
            with lab.socket(host, socket.SOCK_STREAM) as agent:
                agent.settimeout(10)
                agent.connect(("10.0.0.2", 6653))
                with server.accept()[0] as connection:
                    connection.sendall(b"hello")
                    assert agent.recv(5) == b"hello"
    wait_for(
        lambda: all(rule.packets for rule in dump_flows(lab, "tcp")), "every control rule to count packets"
    )
    assert {rule.idle_timeout_s for rule in dump_flows(lab, "tcp")} == {0}
    assert udp_outcome(lab, 1, 3) == ALL_ARRIVED
    assert [rule.switch for rule in dump_flows(lab, "udp")] == [1, 3, 4, 5]


def test_the_commands_reserve_and_replan_with_no_packet_lost(start_lab):
    lab = start_lab(network_of("ab ac cd db be bf"))

    def flowloom(arguments):
        return shell(lab, f"flowloom {arguments} || echo $?")

    assert "blocker: active" in flowloom("request add a b --mbps 100 --id blocker")
    assert "route: a - c - d - b - e (4 ms)" in flowloom(
        "request add a 10.0.0.5 --mbps 5 --udp 5000 --id path"
    )
    reserve(lab, flow(1, 5, 6, group=GROUP), id="tree")
    assert flowloom("request release blocker absent").endswith("?\n2\n")
    with ExitStack() as stack:
        path, served = stream(stack, lab, 1, 5, 5000, mbps=4)
        members = [stack.enter_context(Receiver(lab, host, 5001)) for host in (5, 6)]
        for member in members:
            member.join(GROUP)
        tree = stack.enter_context(Sender(lab, 1, GROUP, 5001)).start(0.002)
        assert flowloom("replan --dry-run").count("would move") == 2
        assert len(dump_flows(lab, switches=[3])) == 5
        assert "after: 40 Mbit/s booked on 3 active links" in flowloom("replan --goal links")
        wait_for(lambda: len(dump_flows(lab, switches=[3])) == 3, "the old routes to go")
        path.stop()
        tree.stop()
        assert tally([(path, served), *((tree, member) for member in members)])[1:] == ALL_ARRIVED
    assert "route: a - b - e (2 ms)" in flowloom("request list")
    assert "Reservations: 2 active" in flowloom("status")


def test_balancing_moves_a_running_reservation_with_no_packet_lost(start_lab):
    lab = start_lab(network_of("ab ac cb"))
    shell(lab, "flowloom request add a c --mbps 100 --id blocker")
    for port in (5000, 5001):
        shell(lab, f"flowloom request add a b --mbps 20 --udp {port}")
    shell(lab, "flowloom request release blocker")
    with ExitStack() as stack:
        streams = [stream(stack, lab, 1, 2, port, mbps=2) for port in (5000, 5001)]
        assert "the fullest at 20%" in shell(lab, "flowloom replan --goal balance")
        wait_for(lambda: sum(r.packets for r in dump_flows(lab, "udp", switches=[3])) > 50, "the new route")
        for sender, _ in streams:
            sender.stop()
        assert tally(streams)[1:] == ALL_ARRIVED
