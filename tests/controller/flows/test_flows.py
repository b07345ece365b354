import json
from itertools import pairwise, permutations

import pytest

from controller.api.views import switch_views
from controller.ports import PortId
from controller.routing.best_effort_routes import BestEffortRoutes
from controller.switches.messages import AddFlow, Query
from controller.switches.rules import Match, Priority, Rule
from solvers.service.sessions import Sessions
from tests.controller.fakes.modes import in_both_modes, only_reactive, spread_over_modes
from tests.controller.fakes.network import FakeNetwork, flow
from tests.controller.fakes.packets import arp_frame, udp_frame
from tests.controller.fakes.switch import FakeFlow
from tests.solvers.cases import network_of

pytestmark = in_both_modes


def line(table=None, seed=0, **options):
    network = network_of("ab bc cd", nodes={name: {"flow_table": table} for name in "abcd"})
    return FakeNetwork(network, seed, **options).started()


def ports_with_rules(net, dpid=1):
    return {rule.match.dst_port for rule in net.rules(Priority.BEST_EFFORT) if rule.dpid == dpid}


def packet_ins(net):
    return sum(view.packet_ins for view in switch_views(net.core.context))


@pytest.mark.parametrize("seed", range(10))
@only_reactive
def test_first_packets_are_held_and_cross_the_links_in_order(seed):
    net = line(seed=seed)
    frames = [udp_frame(1, 4, payload=bytes([n])) for n in range(20)]
    for frame in frames:
        net.send(1, frame)
    assert net.run().received[4][-20:] == frames
    assert net.crossings[b"\x08\x00"] == 3 * 20
    assert [rule.match[2:7] for rule in net.rules(Priority.BEST_EFFORT)] == [
        ("10.0.0.1", "10.0.0.4", 17, 1234, 5000)
    ] * 4
    before = packet_ins(net)
    assert (net.deliveries(1, 4), packet_ins(net)) == ({4: 1}, before)


@spread_over_modes("seed", range(10))
def test_the_ingress_rule_comes_last_and_goes_first(seed):
    net = line(seed=seed)

    def ingress_implies_the_rest():
        holders = {held.rule.dpid for held in net.reserved_entries()}
        assert 1 not in holders or holders == {1, 2, 3, 4}

    net.after_each_message = ingress_implies_the_rest
    assert net.reserve(flow(1, 4), id="r").report.accepted
    net.release("r")
    assert net.reserved_entries() == []


@only_reactive
def test_timeouts_follow_equation_9():
    net = line(100, idle_timeout_max_s=102, idle_timeout_min_s=2)
    for port in range(1, 51):
        net.deliveries(1, 2, port)
    timeouts = {rule.match.dst_port: rule.idle_timeout_s for rule in net.rules(Priority.BEST_EFFORT)}
    assert timeouts == {port: 102 - (3 + port - 1) for port in range(1, 51)}


@only_reactive
def test_a_flow_that_expires_on_one_switch_is_released_on_all():
    net = line()
    net.deliveries(1, 4)
    net.switches[3].delete(lambda held: held.rule.idle_timeout_s, expired=True)
    assert net.run().rules(Priority.BEST_EFFORT) == []
    net.assert_consistent()


@only_reactive
def test_eviction_goes_by_traffic_and_not_by_age():
    net = line(13, idle_timeout_min_s=60, idle_timeout_max_s=60)
    for port in range(1, 8):
        net.deliveries(1, 4, port)
    for port in (7, 5, 6, 3, 4, 1, 2):
        net.run(0.6).deliveries(1, 4, port)
    net.run(3)
    for port in (8, 9, 10):
        assert net.deliveries(1, 4, port) == {4: 1}
    assert ports_with_rules(net, 1) == ports_with_rules(net, 4) == {1, 2, 3, 4, 8, 9, 10}
    net.assert_consistent()


@only_reactive
def test_busy_flows_keep_their_rules_and_the_rest_share_one():
    net = line(20)
    for _ in range(6):
        for port in range(1, 41):
            assert net.deliveries(1, 4, port) == {4: 1}
        net.run(1)
    assert ports_with_rules(net) == set(range(1, 16))
    assert (len(net.rules(Priority.SHARED)), net.events("flow.evicted")) == (4, 0)
    net.assert_consistent()
    assert net.run(40).rules(Priority.SHARED) == []


@only_reactive
def test_reservations_displace_flows_are_never_evicted_and_traffic_still_arrives():
    net = line(8)
    for port in range(1, 5):
        net.deliveries(1, 4, port)
    for port in range(11, 16):
        assert net.reserve(flow(1, 4, port=port)).report.accepted
    assert net.reserve(flow(1, 4, port=16)).report.reason == "flow table of a has 0 entries free, 1 needed"
    for port in range(1, 20):
        assert net.run(1).deliveries(1, 4, port) == {4: 1}
    assert all(len(switch.flows) == 8 for switch in net.switches.values())
    assert set(net.states().values()) == {"active"}
    net.assert_consistent()


@only_reactive
def test_rules_of_other_apps_take_room_and_are_left_alone():
    net = line(10)
    foreign = [Rule(2, 5, None, Match(eth_type=0x9000 + n), ()) for n in range(6)]
    net.switches[2].flows.update({rule.slot: FakeFlow(rule, 0, None, 0) for rule in foreign})
    net.run(6)
    for port in range(1, 10):
        assert net.deliveries(1, 4, port) == {4: 1}
    assert net.run(10).rules(5) == foreign
    net.assert_consistent()


@only_reactive
def test_a_table_too_small_for_the_fixed_rules_is_reported(caplog):
    net = line(2).run(7)
    assert "switch a cannot take Flowloom's 3 fixed rules: flow table of a is full" in caplog.text
    assert net.refusals == []


def test_traffic_follows_a_host_that_moves():
    net = line()
    assert net.reserve(flow(1, 4, port=1)).report.accepted
    assert net.deliveries(1, 4) == {4: 1}
    net.run(1).plug(4, PortId(2, 9))  # Any sooner, its ARP would pass for an echo of its first.
    net.send(4, arp_frame(4))
    net.run(2)
    assert net.deliveries(1, 4) == net.deliveries(1, 4, port=1) == {4: 1}
    assert {rule.dpid for rule in net.core.reconciler.desired() if rule.match.ip_dst and not rule.table} == {
        1,
        2,
    }


def test_a_refused_rule_loses_no_packet():
    net = line()
    net.switches[3].refuses = lambda message: isinstance(message, AddFlow) and "EPERM"
    assert net.deliveries(1, 4) == {4: 1}
    assert net.rules(Priority.BEST_EFFORT) == []


@only_reactive
def test_the_service_gets_deltas_and_everything_after_it_forgets():
    net, calls = line(), []
    net.solve = lambda body: calls.append(json.loads(body)) or net.ask_service(body)
    for port in range(1, 5):
        if port == 4:
            net.service = Sessions()
        net.deliveries(1, 2, port)
    assert ["network" in call for call in calls] == [True, False, False, False, True]
    assert len(calls[2]["used"]) == 3
    assert ports_with_rules(net) == {1, 2, 3, 4}


@pytest.mark.parametrize("fault", ["dead", "nonsense", "wrong route"])
@only_reactive
def test_without_a_working_solver_traffic_takes_shared_routes(fault):
    def solve(body):
        if fault == "dead":
            return "refused"
        status, answer = net.ask_service(body)
        return status, b"<html>" if fault == "nonsense" else answer.replace(b'"bc"', b'"ab"')

    net = line()
    net.solve = solve
    assert net.deliveries(1, 4) == net.deliveries(1, 4) == {4: 1}
    assert (len(net.rules(Priority.SHARED)), net.rules(Priority.BEST_EFFORT)) == (4, [])
    assert net.reserve(flow(1, 4)).verdict.name == "UNAVAILABLE"
    net.solve = net.ask_service
    assert net.run(5).deliveries(1, 4) == {4: 1}
    assert (net.rules(Priority.SHARED), len(net.rules(Priority.BEST_EFFORT))) == ([], 4)


@only_reactive
def test_a_plain_path_gets_the_rules_and_bookings_of_the_general_way(monkeypatch):
    def outcome():
        net = FakeNetwork(network_of("ab ab2 bc cd ad", nodes={"b": {"flow_table": 50}})).run()
        net.plug(5, PortId(2, 9))
        assert net.started().reserve(flow(1, 3, port=999)).report.accepted  # So that some rules have meters.
        for port, (source, target) in enumerate([*permutations(range(1, 6), 2)] * 2, 1):
            net.deliveries(source, target, port)
        net.assert_consistent()
        return net.core.reconciler.desired(), net.core.context.topology.ledger.totals()

    quick = outcome()
    monkeypatch.setattr(BestEffortRoutes, "_plain_path", lambda *_: None)
    plain = outcome()
    assert (set(quick[0]), quick[1]) == (set(plain[0]), plain[1])


@only_reactive
def test_one_port_gets_only_so_many_flows(monkeypatch):
    monkeypatch.setattr("controller.flows.best_effort.MAX_FLOWS_PER_PORT", 3)
    net = line()
    assert all(net.deliveries(1, 2, port) == {2: 1} for port in range(1, 7))
    assert (ports_with_rules(net), net.deliveries(3, 4, 9), ports_with_rules(net, 3)) == (
        {1, 2, 3},
        {4: 1},
        {9},
    )


@only_reactive
def test_a_long_backlog_skips_the_links_and_the_flow_still_gets_its_rules():
    net = line()
    frames = [udp_frame(1, 4, payload=bytes([n])) for n in range(200)]
    for frame in frames:
        net.send(1, frame)
    assert (net.run().received[4][-200:], net.crossings[b"\x08\x00"]) == (frames, 0)
    assert (net.deliveries(1, 4), net.crossings[b"\x08\x00"]) == ({4: 1}, 3)


def test_a_reservation_under_repair_loses_no_packet_and_gets_no_best_effort_rules():
    net = FakeNetwork(network_of("ab bc ad dc")).started()
    first_link = net.reserve(flow(1, 3)).report.routes[0].hops[0].link
    deliver, net._deliver = net._deliver, lambda choice: choice == "solver" or deliver(choice)
    net.set_link(first_link, up=False)
    for _ in range(50):
        net.step()
    assert net.reserved_entries() == []
    net.send(1, frame := udp_frame(1, 3))
    net._deliver = deliver
    assert (net.run().copies(frame), net.core.flows.flows) == ({3: 1}, {})
    assert len(net.reserved_entries()) == 3


@only_reactive
def test_slow_audits_take_turns_when_there_are_many_rules(monkeypatch):
    monkeypatch.setattr("controller.routing.audit._TURN_PER_ENTRY_S", 1.0)
    net, read_at = line(), []
    for switch in net.switches.values():
        switch.refuses = lambda message: read_at.append(net.now) if message is Query.ALL_FLOWS else None
    net.run(30)
    assert len(read_at) >= 8
    assert all(later - earlier > 2.9 for earlier, later in pairwise(read_at))
