"""The switches carry everything by themselves."""

import random
from collections import Counter
from itertools import combinations, permutations

import networkx as nx
import pytest

from controller.packets.frames import BROADCAST_MAC
from controller.ports import PortId
from controller.standing.tables import HOSTS, HostPriority
from controller.switches.messages import AddFlow, DeleteFlow, SetGroup
from tests.controller.fakes.network import FakeNetwork, flow
from tests.controller.fakes.packets import arp_frame, raw_frame, tagged, udp_frame
from tests.solvers.cases import network_of

RING = network_of("ab bc cd de ea")
NOBODY = "02:00:00:00:09:09"


def standing(network, seed=0, **options):
    return FakeNetwork(network, seed, **options).started()


def random_network(seed):
    """Six switches, which no one link divides."""
    rng = random.Random(seed)
    while not nx.is_k_edge_connected(
        graph := nx.gnm_random_graph(6, rng.randint(6, 9), rng.randrange(10**6)), 2
    ):
        pass
    return network_of(" ".join(chr(97 + a) + chr(97 + b) for a, b in graph.edges))


def assert_all_arrive_once(net):
    for source, target in permutations(net.hosts, 2):
        for frame in (udp_frame(source, target), tagged(raw_frame(source, target), 7)):
            assert net.carried(source, frame) == {target: 1}, (source, target)
    for source in net.hosts:
        assert net.carried(source, arp_frame(source, "10.9.9.9")) == dict.fromkeys(
            net.hosts.keys() - {source}, 1
        )


@pytest.mark.parametrize("seed", range(6))
def test_with_no_controller_every_frame_arrives_once_whichever_link_is_cut(seed):
    net = standing(random_network(seed), seed)
    for source, target in random.Random(seed).sample(list(permutations(net.hosts, 2)), 12):
        net.deliveries(source, target)  # These get routes of their own.
    assert net.reserve(flow(1, 2)).report.accepted
    net.kill_controller()
    assert net.carried(1, raw_frame(1, NOBODY)) == dict.fromkeys(range(2, 7), 1)
    for link in net.cables:
        net.set_link(link, up=False)
        assert_all_arrive_once(net)
        net.set_link(link, up=True)


@pytest.mark.parametrize("seed", range(3))
def test_with_no_controller_nothing_circles_or_doubles_however_many_links_are_cut(seed):
    net = standing(random_network(seed), seed)
    for target in range(2, 7):
        net.deliveries(1, target)
    net.kill_controller()
    for links in random.Random(seed).sample(list(combinations(net.cables, 3)), 12):
        net.down = {port for link in links for port in net.cables[link]}
        for source in net.hosts:
            for frame in (
                *(udp_frame(source, target) for target in net.hosts),
                raw_frame(source, BROADCAST_MAC),
            ):
                assert set(net.carried(source, frame).values()) <= {1}


@pytest.mark.parametrize(("seed", "is_a_switch_a_turn"), [(seed, seed > 3) for seed in range(6)])
def test_while_routes_change_no_unicast_is_lost_and_nothing_is_doubled(seed, is_a_switch_a_turn, monkeypatch):
    if is_a_switch_a_turn:  # As in a large network, where one step of the tree takes several turns.
        monkeypatch.setattr("controller.standing.broadcast_tree._RULES_PER_TURN", 1)
    net = standing(random_network(seed), seed)
    net.plug(7, PortId(3, 9))
    net.run(1)

    def probe():
        if net.rng.random() > 0.2:
            return
        source, target = net.rng.sample(range(1, 7), 2)
        assert set(net.carried(source, raw_frame(source, BROADCAST_MAC)).values()) <= {1}
        assert set(net.carried(source, raw_frame(source, target)).values()) <= {1}
        assert net.down or net.carried(source, raw_frame(source, target)) == {target: 1}
        assert net.down or net.carried(source, raw_frame(source, 7))[7] == 1

    net.after_each_message = probe
    net.send(7, arp_frame(7))
    for link in list(net.cables)[:2]:
        net.run(0.3).set_link(link, up=False)
        net.run(0.3).set_link(link, up=True)
    net.run(0.5).after_each_message = lambda: None
    assert_all_arrive_once(net)
    net.assert_consistent()


def test_connections_are_spread_over_equal_paths():
    net = standing(network_of("ab ac bd cd"), promotions_per_s=0)
    net.sent_bytes.clear()
    assert all(net.carried(1, udp_frame(1, 4, port)) == {4: 1} for port in range(1, 101))
    shares = Counter({link: net.sent_bytes[net.cables[link][0]] for link in ("ab", "ac")})
    assert min(shares.values()) > 0.35 * shares.total()
    assert net.run(1).core.flows.flows == {}


def test_standing_routes_yield_to_reservations():
    net = standing(network_of("ab bc"), promotions_per_s=0)
    net.reserve(flow(1, 3, mbps=90, port=7), id="r")
    frame = raw_frame(2, 3) + bytes(1400)
    assert sum(net.run(0.001).carried(2, frame).get(3, 0) for _ in range(500)) < 160
    net.release("r")
    assert all(net.run(0.001).carried(2, frame) for _ in range(500))


@pytest.mark.parametrize("claim", [udp_frame(2, 1), arp_frame(3, address="10.0.0.2")], ids=["mac", "arp"])
def test_the_switches_themselves_keep_an_impostor_out(claim):
    net = standing(RING)
    net.kill_controller()
    assert net.carried(3, claim) == {}


def test_routes_follow_a_host_that_moves_and_go_with_one_that_leaves():
    net = standing(RING)
    net.run(1).plug(4, PortId(2, 9))
    net.run(0.5).send(4, raw_frame(4, 1))
    assert_all_arrive_once(net.run(1))
    net.set_host(4, up=False)
    assert not any("00:00:00:00:00:04" in rule.match for rule in net.run(1).core.reconciler.desired())
    net.assert_consistent()


def test_a_packet_for_a_silent_host_reaches_its_port_once_that_has_settled():
    net = standing(RING).run(1)
    net.plug(9, PortId(2, 9))
    net.run().send(1, frame := udp_frame(1, 9))
    assert net.run(0.5).copies(frame) == dict.fromkeys((2, 3, 4, 5, 9), 1)


def test_a_restart_changes_no_rule():
    net = standing(RING)
    net.deliveries(1, 3)
    net.reserve(flow(2, 4))
    changes = []
    for switch in net.run(1).switches.values():
        switch.refuses = lambda m: (
            changes.append(m) if isinstance(m, AddFlow | DeleteFlow | SetGroup) else None
        )
    net.start_controller()
    assert (net.stream(6, 1, 3), changes, len(net.core.flows.flows)) == ({3: 1}, [], 1)
    net.assert_consistent()


@pytest.mark.parametrize(("before", "after"), [("reactive", "auto"), ("auto", "reactive")])
def test_a_restart_with_the_other_kind_of_forwarding_loses_nothing(before, after):
    net = FakeNetwork(RING, forwarding=before).started()
    net.reserve(flow(1, 3, port=1))
    net.deliveries(1, 3, 2)
    net.options["forwarding"] = after
    net.start_controller()
    for _ in range(60):
        assert net.run(0.1).deliveries(1, 3, 1) == net.deliveries(1, 3, 2) == {3: 1}
    assert bool(net.rules(HostPriority.KNOWN_HOST, HOSTS)) == (after == "auto")
    net.assert_consistent()


@pytest.mark.parametrize(
    ("options", "tables", "links", "reason"),
    [
        ({}, 1, {}, "switch a has fewer than 5 tables"),
        ({}, 5, {"ab": {"channel": "1"}, "bc": {"channel": "1"}}, "switch a has only radio links"),
        ({"energy": True}, 5, {}, "in energy mode"),
        ({"table_management": "timeouts"}, 5, {}, "table_management is timeouts"),
    ],
)
def test_where_they_cannot_serve_the_log_says_why_once(options, tables, links, reason, caplog):
    caplog.set_level("INFO")
    net = FakeNetwork(network_of("ab bc", links=links), **options)
    for switch in net.switches.values():
        switch.tables = tables
    assert net.started().run(5).deliveries(1, 3) == {3: 1}
    assert caplog.text.count(f"new flows wait for the controller: {reason}") == 1
    assert not any(rule.table for rule in net.core.reconciler.desired())


@pytest.mark.parametrize("seed", range(3))
def test_a_new_host_gets_the_packet_that_follows_its_first_arp_at_once(seed):
    net = FakeNetwork(network_of("ab bc"), seed).started()
    net.plug(9, PortId(3, 9))
    net.run().send(9, asking := arp_frame(9, "10.0.0.1"))
    while asking not in net.received[1]:
        net.now += 0.001
        net.step()
    net.send(1, frame := udp_frame(1, 9))
    assert net.run(0.1).copies(frame).get(9) == 1
