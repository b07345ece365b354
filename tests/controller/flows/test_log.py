"""The log shows the design at work."""

import re

import pytest

from controller.routing.wording import way
from controller.switches.rules import Priority
from solvers.placement import Hop
from tests.controller.fakes.network import FakeNetwork, flow
from tests.controller.fakes.packets import join, udp_frame
from tests.controller.flows.test_flows import line, ports_with_rules
from tests.solvers.cases import network_of

GROUP = "239.1.1.1"


@pytest.fixture
def lines(caplog):
    caplog.set_level("INFO")
    return lambda start: [re.sub(r"took [\d.]+", "took T", m) for m in caplog.messages if m.startswith(start)]


@pytest.mark.parametrize("solver", ["auto", "larac"])
def test_a_route_has_its_solver_and_the_timeout_that_its_fullest_table_gave(lines, solver):
    net = FakeNetwork(
        network_of("ab bc", nodes={"b": {"flow_table": 40}}), solver=solver, forwarding="reactive"
    ).started()
    for port in range(1, 19):
        net.deliveries(1, 3, port)
    assert lines("routed")[-1] == (
        f"routed udp 10.0.0.1:1234 > 10.0.0.3:18: a - b - c; solver {solver} took T ms; "
        "idle timeout 16 s, as b is 50% full (20 of 40)"
    )
    assert min(r.idle_timeout_s for r in net.rules(Priority.BEST_EFFORT) if r.match.dst_port == 18) == 16
    net.run(16.5)
    assert lines("expired") == ["expired udp 10.0.0.1:1234 > 10.0.0.3:18: b saw no packet of it for 16 s"]


def test_a_backlog_that_skips_the_route_is_owned_up_to(lines):
    net = line(forwarding="reactive")
    for _ in range(200):
        net.send(1, udp_frame(1, 4))
    net.run()
    assert lines("routed")[0].endswith("; its first 200 packets were handed straight to their receivers")


def test_a_tree_and_a_reservation_have_their_branches_and_groups(lines):
    net = FakeNetwork(network_of("ab bc bd de")).started()
    for host in (3, 4, 5):
        net.send(host, join(host, GROUP))
    net.run().deliveries(1, GROUP)
    net.reserve(flow(1, 3, 5, group="239.2.2.2"), flow(1, 2), id="r")
    assert lines("tree for") == [
        f"tree for 10.0.0.1 > {GROUP} reaches 3 receivers: a - b - c, b - d - e; ALL groups on b, d; "
        "solver auto took T ms; idle timeout 30 s, as a is 0% full (3 of 1000000)"
    ]
    assert lines("admitted") == [
        "admitted r: 10.0.0.1 > 10.0.0.3, 10.0.0.5 at 10 Mbit/s: a - b - c, b - d - e (3 ms); "
        "ALL group on b; 10.0.0.1 > 10.0.0.2 at 10 Mbit/s: a - b (1 ms); solver auto took T ms"
    ]


@pytest.mark.parametrize(
    ("hops", "words"),
    [
        ("", "within a"),
        ("bc ab", "a - b - c"),
        ("ab ac bd cd de", "a - b - d - e, a - c - d"),
        ("bcd cdd ab bc", "a - b - c, b - c - d (a copy of its own)"),
    ],
)
def test_every_hop_is_named_once_and_in_the_order_of_travel(hops, words):
    assert way("a", [Hop("", hop[0], hop[1], 0, hop[2:] or None) for hop in hops.split()]) == words


def test_expiries_and_evictions_are_summed_up_beyond_a_burst(lines):
    net = line(100, idle_timeout_min_s=30)
    for port in range(1, 155):
        net.deliveries(1, 2, port)
        net.run(3 * (port == 77))
    net.run(35)
    for verb in ("evicted", "expired"):
        summed = sum(int(n) for text in lines("also") for n in re.findall(rf"(\d+) x flow {verb}", text))
        assert (len(lines(verb)), summed) == (50, 27)


@pytest.mark.parametrize(("size", "threshold"), [(1000, 0.05), (10**6, 0.00005), (100, 0.5)])
def test_eviction_begins_at_the_threshold_however_low_that_is(size, threshold):
    net = line(size, forwarding="reactive", eviction_threshold=threshold, idle_timeout_min_s=30)
    for port in range(1, 81):
        net.run(0.1).deliveries(1, 2, port)
    assert (len(net.switches[1].flows), net.events("flow.evicted")) == (50, 33)
    assert 80 in ports_with_rules(net)
