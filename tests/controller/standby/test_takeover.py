"""A new core that starts from the last leader's rows and snapshot."""

import json

import pytest

from controller.ports import Cable, PortId
from controller.standby.replica import Replica
from controller.store import Measured, StoredReservation, StoreError
from controller.switches.messages import AddFlow, DeleteFlow, Query
from controller.switches.rules import Priority
from tests.controller.fakes.modes import in_both_modes
from tests.controller.fakes.network import FakeNetwork, flow
from tests.controller.fakes.packets import arp_frame, join, raw_frame, udp_frame
from tests.solvers.cases import network_of

RING = network_of("ab bc cd da ce")
GROUP = "239.1.1.1"


class Succession(FakeNetwork):
    """``etcd`` holds what the leaders have written."""

    def __init__(self, *arguments, **options):
        self.etcd = {}
        super().__init__(*arguments, **options)

    def start_controller(self):
        self.store = Replica(self.etcd, lambda: None)
        super().start_controller()

    def keep(self):
        changes = self.store.unkept()
        self.etcd = {key: value for key, value in (self.etcd | changes).items() if value is not None}
        self.store.note_kept(changes)

    def kill_controller(self):
        self.keep()
        self.snapshot = self.core.take_snapshot()
        super().kill_controller()


def running(**options):
    net = Succession(RING, **options).started()
    net.send(3, join(3, GROUP))
    net.reserve(flow(1, 2, port=7), id="r")
    net.stream(1, 1, 5)
    net.send(1, udp_frame(1, GROUP))
    return net.run(0.5)


@in_both_modes
def test_a_takeover_needs_no_wait_and_changes_no_rule():
    net, sent = running(), []
    net.kill_controller()
    for switch in net.switches.values():
        switch.refuses = sent.append
    net.start_controller()
    assert net.core.is_taking_over
    assert net.core.take_snapshot() is None
    assert (net.run(0.03).core.is_taking_over, net.report().state) == (False, "active")
    assert net.core.take_snapshot() == net.snapshot
    net.assert_consistent(after_s=1.5)
    assert not [m for m in sent if isinstance(m, AddFlow | DeleteFlow) or m is Query.TABLE_SIZE]
    assert net.carried(1, udp_frame(1, GROUP)) == {3: 1}


def half_read(net):
    """Start a successor, and stop it when it takes calls but has yet to read the standing routes."""
    net.kill_controller()
    net.start_controller()
    switches = net.run(0.03).core.context.switches.values()
    assert (net.core.is_taking_over, sum(s.table.has_unread_tables for s in switches)) == (False, 5)
    return net


def standing_rules(net):
    return {
        (held.rule.slot, held.cookie)
        for switch in net.switches.values()
        for held in switch.flows.values()
        if held.rule.table
    }


def test_reservations_come_and_go_before_the_standing_routes_are_read_and_leave_them_alone():
    net = running()
    net.reserve(flow(1, 2, port=8), id="stays")  # Without it, best effort on that link needs no meter.
    before = standing_rules(net.run(0.5))
    half_read(net).release("r")
    for host in (2, 3, 4, 5):
        assert net.reserve(flow(host, 1, port=7), id="new").report.state == "active"
        assert net.carried(host, udp_frame(host, 1, 7)) == {1: 1}
        net.release("new")
    assert (net.core.forwarding, standing_rules(net), net.refusals) == ("changing", before, [])
    net.assert_consistent(after_s=1.5)
    assert (net.core.forwarding, standing_rules(net), net.refusals) == ("standing", before, [])


def test_a_group_or_meter_that_no_rule_uses_is_deleted_once_all_rules_are_read():
    net = running()
    switch = net.switches[1]
    switch.groups[max(switch.groups) + 100] = switch.groups[max(switch.groups)]
    switch.meters[min(switch.meters) - 100] = switch.meters[min(switch.meters)]
    half_read(net).assert_consistent(after_s=1.5)


@in_both_modes
@pytest.mark.parametrize("answers", [True, False])
def test_a_member_that_the_snapshot_lacks_keeps_its_branch_until_it_could_have_answered(answers):
    net = running()
    older = net.core.take_snapshot()
    net.send(4, join(4, GROUP))
    net.run(0.1).kill_controller()
    net.snapshot = older
    net.start_controller()
    for _ in range(20):  # The second query goes out after 0.5 s, and gives as long to answer.
        assert net.run(0.05).carried(1, udp_frame(1, GROUP)) == {3: 1, 4: 1}
    if answers:
        net.send(4, join(4, GROUP))
    net.assert_consistent(after_s=1.5)
    assert net.carried(1, udp_frame(1, GROUP)) == {3: 1} | ({4: 1} if answers else {})


@pytest.mark.parametrize("swapped", [["addresses"], ["mac", "addresses"]])
def test_where_the_guards_know_better_than_the_snapshot_no_standing_route_changes(swapped):
    """Two hosts have exchanged their addresses, or their places, since it was taken."""
    net, sent = running(), []
    net.kill_controller()
    true, (*_, first, second) = dict(net.snapshot), sorted(net.snapshot)
    one, other = (json.loads(true[key]) for key in (first, second))
    for field in swapped:
        one["hosts"][0][field], other["hosts"][0][field] = other["hosts"][0][field], one["hosts"][0][field]
    net.snapshot |= {first: json.dumps(one), second: json.dumps(other)}
    for switch in net.switches.values():
        switch.refuses = sent.append
    net.start_controller()
    net.assert_consistent(after_s=1.5)
    assert not [m for m in sent if isinstance(m, AddFlow) and m.rule.table]
    assert (net.core.take_snapshot(), net.carried(1, udp_frame(1, 5))) == (true, {5: 1})


def test_a_host_that_the_snapshot_lacks_is_known_by_its_guards():
    net = running()
    older = net.core.take_snapshot()
    net.plug(9, PortId(4, 9))
    net.run(1).send(9, arp_frame(9))
    net.run(1).kill_controller()
    net.snapshot = {
        key: value.replace('"edge_ports":[1]', '"edge_ports":[1,9]') for key, value in older.items()
    }
    before = standing_rules(net)
    net.start_controller()
    net.assert_consistent(after_s=1.5)
    assert (len(net.core.context.hosts.by_mac), standing_rules(net)) == (6, before)


@pytest.mark.parametrize("away_s", [0, 0.5])
def test_a_switch_that_reconnects_meanwhile_keeps_its_standing_routes(away_s):
    net = half_read(running())
    net.disconnect(5)
    assert net.run(away_s).carried(1, raw_frame(1, 5)) == {5: 1}
    net.connect(5)
    for _ in range(50):
        assert net.run(0.1).carried(1, raw_frame(1, 5)) == {5: 1}
    net.assert_consistent()


def test_a_switch_that_is_lost_meanwhile_holds_up_no_other():
    net = half_read(running())
    net.disconnect(5)
    assert net.run(3).core.standing.has_begun
    net.connect(5)
    net.assert_consistent(after_s=3)
    assert net.carried(1, raw_frame(1, 5)) == {5: 1}


def test_the_hosts_of_a_switch_that_does_not_reach_the_successor_are_not_taken_for_its_neighbours():
    net = running()
    net.kill_controller()
    net.start_controller()
    net.disconnect(5)
    for _ in range(15):
        net.run(1).send(5, arp_frame(5))
    assert {host.port for host in net.run(1).core.context.hosts.on_switch(3)} == {net.hosts[3]}


def test_a_successor_that_forwards_reactively_sweeps_the_standing_routes_away_however_late_it_reads_them():
    net = running()
    net.options["forwarding"] = "reactive"
    switch = half_read(net).switches[5]
    held, handle = [], switch.handle
    switch.handle = lambda *message: held.append(message)
    net.run(1.5)
    switch.handle = handle
    for message in held:
        handle(*message)
    net.assert_consistent(after_s=1.5)
    assert standing_rules(net) == set()


@in_both_modes
def test_a_link_that_was_cut_while_nobody_led_is_repaired_at_once():
    net = running()
    net.kill_controller()
    net.set_link("ab", up=False)
    net.start_controller()
    assert [hop.link for hop in net.run(0.05).report().routes[0].hops] == ["da", "cd", "bc"]
    assert net.carried(1, udp_frame(1, GROUP)) or net.run(0.05).carried(1, udp_frame(1, GROUP)) == {3: 1}
    assert net.carried(1, udp_frame(1, 2, 7)) == {2: 1}
    net.assert_consistent(after_s=1.5)


@in_both_modes
def test_a_snapshot_that_is_wrong_or_damaged_costs_only_time():
    net = running()
    net.kill_controller()
    first, second, *_ = net.snapshot
    wrong = json.loads(net.snapshot[first])
    wrong["edge_ports"] += [2, 3, 99]
    wrong["links"].append({"port": 1, "far": [5, 1], "delay_ms": 1})
    net.snapshot |= {first: json.dumps(wrong), second: "{"}
    net.start_controller()
    net.assert_consistent(after_s=4)
    assert (net.report().state, len(net.core.context.topology.links)) == ("active", 5)
    assert net.deliveries(2, 4) == {4: 1}


@in_both_modes
def test_the_rules_of_a_reservation_that_etcd_never_got_are_swept_away():
    net = running()
    net.kill_controller()
    net.etcd.clear()
    net.start_controller()
    assert net.run(1.5).rules(Priority.HOST_PAIR + 10) == net.rules(Priority.HOST_PAIR + 11) == []
    net.assert_consistent()


def test_a_link_sleeps_only_once_etcd_knows():
    net = Succession(RING, energy=True, energy_hold_down_s=1).started().run(3)
    assert net.asleep() == set()
    net.keep()
    assert len(net.run(0.5).asleep()) == 5
    net.kill_controller()
    net.start_controller()
    assert len(net.run(0.05).core.context.topology.links) == 5


def test_every_table_comes_back_whole_and_in_order():
    store, cable = Replica({}, lambda: None), Cable(PortId(2**64 - 1, 1), PortId(2, 2))
    for id_ in ("z", "a/b", "gone", "é'\0\""):
        store.save_reservation(StoredReservation(id_, "{}", "[]", "[]"))
    store.save_routes({"z": "[1]"})
    store.delete_reservation("gone")
    store.save_drain("d", "{}")
    store.save_sleeping(cable, Measured(100.0, 0.125))
    again = Replica({key: value for key, value in sorted(store.unkept().items()) if value}, lambda: None)
    assert again.reservations() == store.reservations()
    assert (again.drains(), again.sleeping_links()) == ({"d": "{}"}, {cable: Measured(100.0, 0.125)})


def test_a_change_during_a_write_is_not_taken_for_written():
    store = Replica({}, lambda: None)
    store.save_drain("d", "1")
    written = store.unkept()
    store.delete_drain("d")
    store.unkept()
    store.note_kept(written)
    assert store.unkept() == {"state/drains/d": None}


def test_a_row_that_etcd_would_refuse_is_refused_at_once():
    store = Replica({}, lambda: None)
    with pytest.raises(StoreError, match="too large"):
        store.save_drain("d", "x" * 2**21)
    assert (store.drains(), store.has_kept_all()) == ({}, True)


@pytest.mark.parametrize(
    "value", ["", "[]", '{"place": 1, "row": {"id": "d"}}', '{"place": 1, "row": {"id) --": "d"}}']
)
def test_a_damaged_row_is_named(value):
    with pytest.raises(StoreError, match=r'"state/drains/d" is damaged'):
        Replica({"state/drains/d": value}, lambda: None)
