"""A new core that starts from the last leader's rows and picture."""

import json

import pytest

from controller.core import Core
from controller.ports import Cable, PortId
from controller.settings import Settings
from controller.standby.replica import Replica
from controller.store import Measured, StoredReservation, StoreError
from controller.switches.messages import AddFlow, DeleteFlow, Query
from controller.switches.rules import Priority
from tests.controller.fakes.network import FakeNetwork, flow
from tests.controller.fakes.packets import join, udp_frame
from tests.solvers.cases import network_of

RING = network_of("ab bc cd da ce")
GROUP = "239.1.1.1"


class Succession(FakeNetwork):
    """``etcd`` holds what the leaders have written."""

    def __init__(self, *arguments, **options):
        self.etcd, self.picture = {}, {}
        super().__init__(*arguments, **options)

    def start_controller(self):
        self.store = Replica(self.etcd, lambda: None)
        super().start_controller()

    def new_core(self):
        return Core(Settings(**self.options), self.described, self.policy, self.store, self.now, self.picture)

    def keep(self):
        changes = self.store.unkept()
        self.etcd = {key: value for key, value in (self.etcd | changes).items() if value is not None}
        self.store.note_kept(changes)

    def kill_controller(self):
        self.keep()
        self.picture = self.core.take_picture()
        super().kill_controller()


def running(**options):
    net = Succession(RING, **options).started()
    net.send(3, join(3, GROUP))
    net.reserve(flow(1, 2, port=7), id="r")
    net.stream(1, 1, 5)
    net.send(1, udp_frame(1, GROUP))
    return net.run(0.5)


@pytest.mark.parametrize("forwarding", ["auto", "reactive"])
def test_a_takeover_needs_no_wait_and_changes_no_rule(forwarding):
    net, sent = running(forwarding=forwarding), []
    net.kill_controller()
    for switch in net.switches.values():
        switch.refuses = sent.append
    net.start_controller()
    assert net.core.is_taking_over
    assert net.core.take_picture() is None
    assert (net.run(0.03).core.is_taking_over, net.report().state) == (False, "active")
    assert net.core.take_picture() == net.picture
    net.assert_consistent(after_s=1.5)
    assert not [m for m in sent if isinstance(m, AddFlow | DeleteFlow) or m is Query.TABLE_SIZE]
    assert net.carried(1, udp_frame(1, GROUP)) == {3: 1}


def test_a_link_that_was_cut_while_nobody_led_is_repaired_at_once():
    net = running(forwarding="auto")
    net.kill_controller()
    net.set_link("ab", up=False)
    net.start_controller()
    assert [hop.link for hop in net.run(0.05).report().routes[0].hops] == ["da", "cd", "bc"]
    assert net.carried(1, udp_frame(1, GROUP)) or net.run(0.05).carried(1, udp_frame(1, GROUP)) == {3: 1}
    assert net.carried(1, udp_frame(1, 2, 7)) == {2: 1}
    net.assert_consistent(after_s=1.5)


def test_a_picture_that_is_wrong_or_damaged_costs_only_time():
    net = running(forwarding="auto")
    net.kill_controller()
    first, second, *_ = net.picture
    wrong = json.loads(net.picture[first])
    wrong["edge_ports"] += [2, 3, 99]
    wrong["links"].append({"port": 1, "far": [5, 1], "delay_ms": 1})
    net.picture |= {first: json.dumps(wrong), second: "{"}
    net.start_controller()
    net.assert_consistent(after_s=4)
    assert (net.report().state, len(net.core.fabric.topology.links)) == ("active", 5)
    assert net.deliveries(2, 4) == {4: 1}


def test_the_rules_of_a_reservation_that_etcd_never_got_are_swept_away():
    net = running()
    net.kill_controller()
    net.etcd.clear()
    net.start_controller()
    assert net.run(1.5).rules(Priority.RESERVED + 10) == net.rules(Priority.RESERVED + 11) == []
    net.assert_consistent()


def test_a_link_sleeps_only_once_etcd_knows():
    net = Succession(RING, energy=True, energy_hold_down_s=1).started().run(3)
    assert net.asleep() == set()
    net.keep()
    assert len(net.run(0.5).asleep()) == 5
    net.kill_controller()
    net.start_controller()
    assert len(net.run(0.05).core.fabric.topology.links) == 5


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
