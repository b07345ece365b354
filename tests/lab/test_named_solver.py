"""Packets take the paths of the solver that the user names. They are counted on every link."""

import json
import re
import socket
import time
from collections import Counter
from contextlib import ExitStack
from functools import partial

import pytest

from mininet_scripts.system.programs import wait_for
from mininet_scripts.traffic.streams import Receiver, Sender, Tap, ping, tally
from solvers.admission import decide_path
from solvers.ledger import Ledger
from solvers.registry import create_solver, live_parameters, solver_names
from tests.lab.steps import ALL_ARRIVED, STAR, kill_controller, shell, wait_for_log
from tests.solvers.cases import network_of

pytestmark = pytest.mark.lab

# The direct link is the worst in all but the count of hops.
TRIANGLE = network_of("ab bc ac", links={"ac": {"cost": 100, "delay_ms": 20, "capacity_mbps": 20}})
PING, PORT, GROUP = 0, 5000, "239.1.1.1"
NAMED_SOLVERS = [name for name in solver_names() if name != "auto"]


class Links(ExitStack):
    """Counts the packets from h1 that cross each link, by their source port. A ping has none."""

    def __init__(self, lab):
        super().__init__()
        roster = lab.plan.roster
        ends = ((cable.link.id, end) for cable in roster.cables for end in roster.ends(cable))
        self._taps = [(link, self.enter_context(Tap(lab, None, end))) for link, end in ends]

    def counted(self):
        ours = b"\x08\x00", socket.inet_aton("10.0.0.1")
        return Counter(
            (int.from_bytes(frame[34:36]) if frame[23] == socket.IPPROTO_UDP else PING, link)
            for link, tap in self._taps
            for frame in tap.frames
            if (frame[12:14], frame[26:30]) == ours and frame[23] != socket.IPPROTO_IGMP
        )


def routes_in_log(lab, solver):
    lines = re.findall(rf"routed \w+ 10.0.0.1:?(\d*) > \S+: ([abc -]+); solver {solver} took", lab.log())
    return {int(port or PING): ["ac"] if path == "a - c" else ["ab", "bc"] for port, path in lines}


def short_flows(stack, lab, count, per_s, port=PORT):
    """Each has five packets, 5 ms apart."""
    senders = [stack.enter_context(Sender(lab, 1, "10.0.0.3", port, stream)) for stream in range(count)]
    started = time.monotonic()
    for at, stream in sorted((s / per_s + n * 0.005, s) for s in range(count) for n in range(5)):
        time.sleep(max(0, started + at - time.monotonic()))
        senders[stream].send()
    return senders


def fallbacks(lab):
    text = shell(
        lab, "python3 -c \"import urllib.request as u; print(u.urlopen('$FLOWLOOM_API/metrics').read())\""
    )
    return sum(map(float, re.findall(r"flowloom_solver_fallbacks_total\{.*?\} ([\d.]+)", text)))


def offline_route(solver):
    return decide_path(solver, create_solver(solver, live_parameters(solver)), "a", "c", Ledger(TRIANGLE))


def send_a_ping_a_long_flow_and_short_flows(lab, solver):
    with Links(lab) as links, Receiver(lab, 3, PORT) as receiver:
        assert ping(lab, 1, "10.0.0.3")
        long_flow = links.enter_context(Sender(lab, 1, "10.0.0.3", PORT, stream=99, size=1000)).start(0.002)
        senders = [long_flow, *short_flows(links, lab, 12, per_s=10)]
        long_flow.stop()
        assert tally([(sender, receiver) for sender in senders])[1:] == ALL_ARRIVED
        sent = {PING: 1} | {sender.source_port: sender.sent for sender in senders}
        wait_for(lambda: routes_in_log(lab, solver).keys() == sent.keys(), "a line for each route")
        routes = routes_in_log(lab, solver)
        assert links.counted() == {(port, link): sent[port] for port in sent for link in routes[port]}
    assert (routes[PING], "WARNING" in lab.log()) == (offline_route(solver), False)


@pytest.mark.parametrize("solver", ["bottleneck-ga", "embed-ilp"])
def test_with_only_the_option_set_every_packet_takes_the_solvers_path(start_lab, solver):
    """`make soak` does this for every solver."""
    send_a_ping_a_long_flow_and_short_flows(start_lab(TRIANGLE, options={"solver": solver}), solver)


def test_every_solver_routes_the_packets_that_a_policy_gives_it(start_lab, tmp_path):
    ports = {solver: port for port, solver in enumerate(NAMED_SOLVERS, PORT)}
    rules = [
        {"match": {"ip_proto": 17, "dst_port": port}, "solver": solver} for solver, port in ports.items()
    ]
    (policy := tmp_path / "policy.json").write_text(json.dumps({"rules": rules}))
    lab = start_lab(TRIANGLE, options={"policy": str(policy)})
    for solver, port in ports.items():
        with Links(lab) as links, Receiver(lab, 3, port) as receiver:
            (sender,) = short_flows(links, lab, 1, per_s=10, port=port)
            assert tally([(sender, receiver)], 60)[1:] == ALL_ARRIVED
            route = wait_for(partial(routes_in_log, lab, solver), "its line")[sender.source_port]
            assert links.counted() == {(sender.source_port, link): 5 for link in route}, solver
    assert "WARNING" not in lab.log()


def test_beyond_the_solvers_rate_a_warning_says_so_and_the_count_is_true(start_lab):
    lab = start_lab(TRIANGLE, options={"solver": "bottleneck-ga", "solver_parameters": "population=5000"})
    with Links(lab) as links, Receiver(lab, 3, PORT) as receiver:
        senders = short_flows(links, lab, 45, per_s=100)  # The log gives 50 lines in a burst.
        assert tally([(sender, receiver) for sender in senders], 10)[1:] == ALL_ARRIVED
        routes = routes_in_log(lab, "bottleneck-ga")
        assert all(links.counted()[port, link] == 5 for port in routes for link in ("ab", "bc"))
    assert 0 < len(routes) == 45 - fallbacks(lab) < 45
    assert re.search("WARNING solver bottleneck-ga does not route .*: it cannot keep up", lab.log())
    assert "has not taken the routes of solver bottleneck-ga (deadline: " in shell(lab, "flowloom status")


def test_under_a_policy_only_the_matching_traffic_waits_for_its_solver(start_lab, tmp_path):
    rule = {"match": {"ip_proto": 17, "dst_port": PORT}, "class": "best-effort", "solver": "bottleneck-ga"}
    (policy := tmp_path / "policy.json").write_text(json.dumps({"rules": [rule]}))
    lab = start_lab(TRIANGLE, options={"policy": str(policy)})
    assert lab.api.get("/healthz")["forwarding"] == "standing"
    with Links(lab) as links, Receiver(lab, 3, PORT) as matching, Receiver(lab, 3, PORT + 1) as other:
        senders = short_flows(links, lab, 20, per_s=10)
        assert tally([(sender, matching) for sender in senders])[1:] == ALL_ARRIVED
        assert links.counted() == {(s.source_port, link): 5 for s in senders for link in ("ab", "bc")}
        kill_controller(lab)
        senders = short_flows(links, lab, 3, per_s=100, port=PORT + 1)
        assert tally([(sender, other) for sender in senders])[1:] == ALL_ARRIVED
    assert not re.search("WARNING|put right", lab.log())


def test_members_get_each_packet_once_while_a_tree_of_private_copies_is_built_anew(start_lab):
    lab = start_lab(STAR, options={"solver": "unicast"})
    with Links(lab) as links, Sender(lab, 1, GROUP, PORT) as sender:
        steady, *others = (links.enter_context(Receiver(lab, host, PORT)) for host in (3, 4, 5))
        steady.join(GROUP)
        wait_for_log(lab, f"10.0.0.3 joined {GROUP}")
        sender.start(0.002)
        for count, member in enumerate(others, 2):
            member.join(GROUP)
            wait_for_log(lab, f"reaches {count} receivers")
        others[0].leave(GROUP)
        wait_for_log(lab, "reaches 2 receivers", count=2)
        sender.stop()
        assert tally([(sender, steady)])[1:] == ALL_ARRIVED
        later = links.enter_context(Sender(lab, 1, GROUP, PORT, stream=1))
        later.send(20, 0.002)
        assert tally([(later, steady), (later, others[1])])[1:] == ALL_ARRIVED
        crossed = {link: n for (port, link), n in links.counted().items() if port == later.source_port}
    assert (crossed, "WARNING" in lab.log()) == ({"ab": 40, "bc": 20, "be": 20}, False)
