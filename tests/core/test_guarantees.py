"""Meters, policy, splits, energy, control paths, re-planning, radios and overload."""

from collections import Counter
from pathlib import Path

import pytest

from controller.frames import FiveTuple
from controller.messages import SetMeter, SetPort
from controller.policy import load_policy
from controller.replanning import ReplanForm, replan
from controller.rules import GroupType, Priority
from solvers.auto import Auto
from solvers.ledger import Kind
from solvers.placement import Placement, Route
from solvers.service import sessions
from tests.core.fake_network import FakeNetwork, flow
from tests.core.packets import join, udp_frame
from tests.solving.cases import hops_along, network_of
from topologies.errors import InputError
from topologies.load import load_network

SQUARE = network_of("ab bc ad dc ce cf")
GROUP = "239.1.1.1"


def rates(net, dpid):
    switch = net.switches[dpid]
    return {
        held.rule.match.dst_port: switch.meters[held.meter_id].rate
        for held in switch.flows.values()
        if held.meter_id
    }


def booked(net, kind):
    return {
        (r.name, r.sender): n for r, n in net.core.fabric.topology.ledger.totals().items() if r.kind is kind
    }


def test_best_effort_is_metered_exactly_while_its_link_has_bookings():
    net = FakeNetwork(network_of("ab")).started()
    net.deliveries(1, 2, 1)
    assert rates(net, 1) == {}
    net.reserve(flow(1, 2, mbps=20, port=7), id="first")
    assert rates(net, 1) == {7: 22_000, 1: 76_000}
    net.reserve(flow(1, 2, mbps=80, port=8), id="second")
    assert net.deliveries(1, 2, 1) == net.deliveries(1, 2, 2) == {2: 1}
    assert (rates(net, 1), rates(net, 2)) == ({7: 22_000, 8: 88_000, 1: 1000, 2: 1000}, {})
    net.release("first")
    net.release("second")
    assert (net.switches[1].meters, net.deliveries(1, 2, 1)) == ({}, {2: 1})


def test_a_switch_that_refuses_meters_still_carries_reservations():
    net = FakeNetwork(network_of("ab")).started()
    net.switches[1].refuses = lambda message: isinstance(message, SetMeter) and "BAD_BAND"
    assert [net.reserve(flow(1, 2, port=port)).report.accepted for port in (1, 2)] == [True, True]
    assert net.deliveries(1, 2, 1) == net.deliveries(1, 2, 3) == {2: 1}
    assert net.events("switch.no_meters") == 1
    net.assert_consistent()


def test_policy_books_unannounced_flows_and_demotes_what_does_not_fit():
    video = {
        "name": "video",
        "match": {"source": "10.0.0.0/30", "ip_proto": 17, "dst_port": 9},
        "bandwidth_mbps": 60,
    }
    net = FakeNetwork(network_of("ab bc"), policy=[video]).started()
    assert net.deliveries(1, 2, 8) == net.deliveries(1, 2, 9) == {2: 1}
    assert (net.deliveries(1, 3, 9), net.events("flow.demoted")) == ({3: 1}, 1)
    assert booked(net, Kind.LINK) == {("ab", "a"): 60_000_000}
    assert booked(net.run(31), Kind.LINK) == {}
    net.send(3, join(3, GROUP))
    assert (net.run().deliveries(1, GROUP, 9), len(booked(net, Kind.LINK))) == ({3: 1}, 2)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("rules:\n- match: {dcsp: 46}", "line 2: rules[0].match: unknown field 'dcsp'; did you mean 'dscp'?"),
        ("rules:\n- match: {source: 10.0.0.1/8}", "has host bits set"),
        ("rules:\n- {}\n- match: {dscp: 1}", "rules[1] can never apply"),
        ("rules:\n- {solver: AUTO}", "rules[0]: unknown solver 'AUTO'; did you mean 'auto'?"),
        ("version: 2", "version: should be less than or equal to 1"),
    ],
)
def test_a_wrong_policy_is_explained(tmp_path, text, message):
    (tmp_path / "policy.yaml").write_text(text)
    with pytest.raises(InputError, match=r"policy\.yaml") as caught:
        load_policy(tmp_path / "policy.yaml", ["auto"])
    assert message in str(caught.value)


def answer_with(monkeypatch, *paths):
    class Fixed(Auto):
        def place(self, request, ledger):
            return Placement(
                (Route(tuple(hop for path in paths for hop in hops_along(ledger.network, *path))),)
            )

    monkeypatch.setattr(sessions, "create_solver", lambda *_: Fixed())


def test_a_split_divides_connections_by_weight_and_then_copies(monkeypatch):
    answer_with(monkeypatch, ("abc", 7.5), ("adc", 2.5), ("ce", 10), ("cf", 10))
    net = FakeNetwork(SQUARE).started()
    assert net.reserve(flow(1, 5, 6, group=GROUP)).report.accepted
    assert all(net.deliveries(1, GROUP, port) == {5: 1, 6: 1} for port in range(1, 201))
    (select,) = net.switches[1].groups.values()
    assert (select.group, [bucket.weight for bucket in select.outputs]) == (GroupType.SELECT, [1000, 333])
    assert 130 < sum(held.packets for held in net.switches[2].flows.values() if held.rule.match.ip_dst) < 170
    net.assert_consistent()


def test_a_split_that_would_duplicate_is_refused(monkeypatch):
    answer_with(monkeypatch, ("ab", 10), ("bc", 5), ("adc", 5))
    net = FakeNetwork(SQUARE).started()
    assert "would get duplicates" in net.reserve(flow(1, 2, 3, group=GROUP)).report.reason


def asleep(net):
    return {link for link, ends in net.cables.items() if set(ends) <= net.disabled}


@pytest.mark.parametrize("seed", range(3))
def test_links_sleep_after_the_hold_down_and_wake_without_loss(seed):
    net = FakeNetwork(SQUARE, seed, energy=True, energy_hold_down_s=2).started()
    net.reserve(flow(1, 2))
    assert asleep(net) == set()
    assert asleep(net.run(2)) == set(SQUARE.link) - {"ab"}
    assert (len(net.core.fabric.topology.links), net.events("link.down")) == (6, 0)
    assert (net.deliveries(1, 5), net.crossings[b"\x08\x00"]) == ({5: 1}, 3)
    assert asleep(net) == {"ad", "dc", "cf"}
    net.set_link("ab", up=False)
    assert (net.run(1).deliveries(1, 2), asleep(net)) == ({2: 1}, {"cf"})
    net.core.power.stop_saving()
    assert (asleep(net.run(5)), net.store.sleeping_links()) == (set(), {})


@pytest.mark.parametrize("energy", [True, False])
def test_a_restarted_controller_knows_the_sleeping_links(energy):
    net = FakeNetwork(SQUARE, energy=True, energy_hold_down_s=1).started().run(2)
    net.options = {"energy": energy}
    net.start_controller()
    assert len(net.run(1).core.fabric.topology.links) == 6
    assert len(asleep(net)) == (6 if energy else 0)
    net.send(1, frame := udp_frame(1, 5))
    assert net.run(0.1).copies(frame) == {5: 1}


def test_a_link_that_does_not_wake_is_routed_around_and_one_that_cannot_sleep_is_left():
    net = FakeNetwork(network_of("ab ac cb"), energy=True, energy_hold_down_s=1)
    net.switches[3].refuses = lambda message: isinstance(message, SetPort) and "EPERM"
    assert asleep(net.started().run(3)) == {"ab"}
    net.set_link("ac", up=False)
    net.set_link("ab", up=False)
    outcomes = net.run().submit(flow(1, 2))
    assert net.run(5).core.failed_links.keys() == {"ab", "ac"}
    assert outcomes[0].report.reason == "link ab is down"


def test_control_paths_are_booked_installed_awake_and_repaired():
    net = (
        FakeNetwork(network_of("ab bc cd da", controllers=["b"]), energy=True, energy_hold_down_s=1)
        .started()
        .run(3)
    )
    assert len(net.core.fabric.topology.ledger.control_paths()) == 6
    assert (len(asleep(net)), sum(booked(net, Kind.LINK).values())) == (1, 8 * 1_700_000)
    assert len(net.rules(Priority.IN_BAND)) == 2 * (2 + 2 + 3)
    net.assert_consistent()
    net.set_link("ab", up=False)
    assert (len(net.run(3).core.fabric.topology.ledger.control_paths()), asleep(net)) == (6, set())
    net.assert_consistent()


def replanned(net, **fields):
    reports = []
    replan(net.core.reservations, ReplanForm(**fields), reports.append)
    net.run(1)
    return reports[0]


@pytest.mark.parametrize("seed", range(3))
def test_replanning_moves_paths_and_trees_with_each_packet_delivered_once(seed):
    net = FakeNetwork(network_of("ab ac cd db be bf"), seed).started()
    net.reserve(flow(1, 2, mbps=100), id="blocker")
    net.reserve(flow(1, 5, port=1), id="path")
    net.reserve(flow(1, 5, 6, group=GROUP), id="tree")
    net.release("blocker")
    before = booked(net, Kind.LINK)
    proposed = replanned(net, dry_run=True)
    assert (len(proposed.moves), proposed.before.booked_mbps, proposed.after.booked_mbps) == (2, 90, 50)
    assert (booked(net, Kind.LINK), replanned(net, goal="links", max_moves=1).moves) == (before, [])

    frames = {udp_frame(1, 5, 1): {5: 1}, udp_frame(1, GROUP): {5: 1, 6: 1}}

    def probe():
        net.received.clear()
        for frame, copies in frames.items():
            net.send(1, frame)
            assert net.copies(frame) == copies

    net.after_each_message = probe
    assert len(replanned(net, max_moves=1).moves) == 1
    assert replanned(net, goal="links").after == proposed.after
    net.assert_consistent()
    net.start_controller()
    assert booked(net.run(4), Kind.LINK).keys() == {("ab", "a"), ("be", "b"), ("bf", "b")}
    net.assert_consistent()


def test_a_move_keeps_its_old_links_awake_while_a_new_one_wakes():
    net = FakeNetwork(network_of("ab ac cb"), energy=True, energy_hold_down_s=0.5).started()
    net.reserve(flow(1, 2, mbps=100), id="blocker")
    net.reserve(flow(1, 2, port=99), id="moving")
    net.release("blocker")
    assert asleep(net.run(1)) == {"ab"}
    net.silent.update(net.cables["ab"])
    replan(net.core.reservations, ReplanForm(), lambda report: None)
    for tenth in range(50):
        if tenth == 20:
            net.silent.clear()
        assert net.run(0.1).deliveries(1, 2, 99) == {2: 1}
    assert (net.events("reservation.moved"), asleep(net)) == (1, {"ac", "cb"})


def test_a_move_keeps_its_room_in_a_full_table_while_its_link_wakes():
    network = network_of("ab bc ad de ec", nodes={"c": {"flow_table": 8}})
    net = FakeNetwork(network, energy=True, energy_hold_down_s=5).started()
    net.reserve(flow(1, 3, mbps=100), id="blocker")
    net.reserve(flow(1, 3, port=99), id="moving")
    net.release("blocker")
    assert asleep(net.run(6)) == {"ab", "bc"}
    net.silent.update(net.cables["bc"])
    replan(net.core.reservations, ReplanForm(), lambda report: None)
    for tenth in range(70):
        if tenth == 5:
            assert net.core.fabric.space.booked(net.core.fabric.switches[3]) == 8
            net.silent.clear()
        assert all(net.run().deliveries(5, 3, port) == {3: 1} for port in range(1, 6))
        net.run(0.1)
    assert (net.events("reservation.moved"), net.events("reservation.broken")) == (1, 0)


def test_measured_load_steers_new_flows():
    net = FakeNetwork(network_of("ab ac cb", links={"ab": {"capacity_mbps": 0.1}})).started()
    for _ in range(30):
        net.send(1, udp_frame(1, 2, 1, bytes(1200)))
        net.run(0.1)
    net.deliveries(1, 2, 2)
    assert Counter(rule.match.dst_port for rule in net.rules(Priority.BEST_EFFORT)) == {1: 2, 2: 3}


def test_a_spraying_host_is_limited_at_its_own_port():
    net = FakeNetwork(network_of("ab bc"), port_packet_in_limit=50).started()
    for port in range(1, 1001):
        net.send(1, udp_frame(1, 3, port))
    assert len(net.run().core.flows.flows) <= 100
    assert [rule.meter.rate for rule in net.rules(Priority.PORT)] == [5]
    assert net.deliveries(2, 3) == {3: 1}
    assert (net.run(11).rules(Priority.PORT), net.deliveries(1, 3, 2000)) == ([], {3: 1})


@pytest.fixture(scope="module")
def mesh():
    return FakeNetwork(load_network("mesh20")).started()


def test_radios_find_every_neighbour_and_hosts_get_ordinary_frames(mesh):
    found = mesh.core.fabric.topology.network
    assert (set(found.links), set(found.cliques)) == (set(mesh.described.links), set(mesh.described.cliques))
    for target in range(2, 21):
        assert mesh.deliveries(1, target) == mesh.deliveries(1, target) == {target: 1}
    mesh.assert_consistent()


def test_a_radio_tree_sends_as_often_as_it_booked_and_overhearing_costs_nothing(mesh):
    receivers = [3, 5, 8, 11, 14, 17, 20]
    (route,) = mesh.reserve(flow(1, *receivers, mbps=1, group=GROUP)).report.routes
    sendings = {(hop.source, mesh.described.link[hop.link].channel) for hop in route.hops}
    mesh.crossings.clear()
    packet_ins = sum(switch.packet_ins for switch in mesh.core.fabric.switches.values())
    assert mesh.deliveries(1, GROUP) == dict.fromkeys(receivers, 1)
    assert mesh.crossings[b"\x08\x00"] == len(sendings) < len(route.hops)
    assert packet_ins == sum(switch.packet_ins for switch in mesh.core.fabric.switches.values())
    mesh.assert_consistent()


def test_without_a_file_channels_and_cliques_follow_who_hears_whom():
    radio = {"channel": "1"}
    net = FakeNetwork(network_of("ab bc cd de ef", links=dict.fromkeys(("ab", "bc", "cd", "de"), radio)))
    net.described = None
    net.start_controller()
    assert net.started().reserve(flow(4, 6), id="r").report.accepted
    assert net.deliveries(1, 6) == {6: 1}
    network = net.core.fabric.topology.network
    assert (len(network.channels), sorted(map(len, network.cliques))) == (1, [3, 3])
    for end, other in (net.cables["ab"], net.cables["ab"][::-1]):
        net.peers[end].remove(other)
    assert booked(net.run(8), Kind.CLIQUE) == {("0", ""): 10_000_000}
    net.release("r")
    assert booked(net, Kind.CLIQUE) == {}


def test_the_example_policy_gives_each_kind_of_traffic_its_service():
    policy = load_policy(Path(__file__).parents[2] / "examples/policy.yaml")
    video = FiveTuple("10.0.0.2", "10.0.0.9", 17, 1, 5004)
    services = [
        (video, 46),
        (video, 0),
        (video._replace(source="10.0.0.4"), 0),
        (video._replace(source="fd00::1"), 0),
    ]
    assert [policy.service_for(*traffic).bandwidth_mbps for traffic in services] == [1, 8, 0, 0]


def test_a_radio_frame_that_finds_no_rule_still_arrives_as_an_ordinary_one():
    net = FakeNetwork(network_of("ab bc", links={name: {"channel": "1"} for name in ("ab", "bc")})).started()
    net.deliveries(1, 3)
    relay = net.switches[2]
    relay.flows = {slot: held for slot, held in relay.flows.items() if not held.rule.idle_timeout_s}
    assert net.deliveries(1, 3) == {3: 1}


def test_a_booking_that_squeezes_a_running_flow_sends_it_over_sleeping_links():
    network = network_of("ab ac cb", links={"ab": {"capacity_mbps": 0.4}})
    net = FakeNetwork(network, energy=True, energy_hold_down_s=1).started()
    for _ in range(30):
        net.send(1, udp_frame(1, 2, 1, bytes(1200)))
        net.run(0.1)
    net.reserve(flow(1, 2, mbps=0.1, port=7))
    assert (net.deliveries(1, 2, 1), asleep(net)) == ({2: 1}, {"ac", "cb"})
    net.reserve(flow(1, 2, mbps=0.2, port=8))
    assert (net.deliveries(1, 2, 1), asleep(net), len(net.rules(Priority.BEST_EFFORT))) == ({2: 1}, set(), 3)
