import sqlite3

import pytest

from controller.ports import Cable, PortId
from controller.store import Measured, Store, StoredReservation, StoreError
from controller.switches.cookies import MARK
from controller.switches.messages import AddFlow, DeleteFlow, Query, SetGroup
from controller.switches.rules import Match, Priority, Rule
from tests.controller.fakes.api import Verdict
from tests.controller.fakes.modes import in_both_modes, spread_over_modes
from tests.controller.fakes.network import FakeNetwork, flow
from tests.controller.fakes.packets import join, udp_frame
from tests.controller.fakes.switch import FakeFlow
from tests.solvers.cases import network_of

LADDER = network_of("ab bc cd ae ef fd")
GROUP = "239.1.1.1"


def cookies(net):
    return {held.cookie for switch in net.switches.values() for held in switch.flows.values()}


def state(net, id_="r"):
    return net.report(id_).state


@spread_over_modes("seed", range(5))
@in_both_modes
def test_a_restart_adopts_what_is_right_and_deletes_only_its_own_orphans(seed):
    net = FakeNetwork(LADDER, seed).started()
    net.reserve(flow(1, 4, port=1, protect=True), flow(2, 5, 6, group="239.2.2.2") | {"source": "b"}, id="r")
    for host in (3, 5):
        net.send(host, join(host, GROUP))
    traffic = [(1, 4, 1), (2, "239.2.2.2", 1), (1, 4, 2), (6, 2, 2), (1, GROUP, 2)]
    expected = [net.run().deliveries(*sent) for sent in traffic]
    net.run(1)
    foreign = Rule(1, 5, None, Match(eth_type=0x9000), ())
    net.switches[1].flows[foreign.slot] = FakeFlow(foreign, 7, None, 0)
    before = cookies(net)
    orphan = Rule(2, Priority.RESERVED, 1, Match(eth_type=0x9001), ())
    net.switches[2].flows[orphan.slot] = FakeFlow(orphan, MARK << 48, None, 0)

    changes = []
    for switch in net.switches.values():
        switch.refuses = lambda m: (
            changes.append(m) if isinstance(m, AddFlow | DeleteFlow | SetGroup) else None
        )
    net.start_controller()
    for tick in range(8):
        if tick == 1:  # The members answer the new querier.
            for host in (3, 5):
                net.send(host, join(host, GROUP))
        assert [net.run(0.1).deliveries(*sent) for sent in traffic] == expected
    assert (state(net), cookies(net), changes) == ("active", before, [DeleteFlow(MARK << 48)])
    net.assert_consistent()


@pytest.mark.parametrize("steps", range(16))
@in_both_modes
def test_killed_at_any_point_a_repeated_request_is_booked_once(steps):
    net = FakeNetwork(LADDER, steps).started()
    outcomes = net.submit(flow(1, 4, mbps=60), id="r")
    for _ in range(steps):
        net.step()
    net.start_controller()
    assert "r" in net.states() or not outcomes
    assert net.run(1).reserve(flow(1, 4, mbps=60), id="r").verdict is Verdict.ACCEPTED
    assert len(net.run(4).reserved_entries()) == 4
    net.assert_consistent()


@in_both_modes
def test_a_new_request_cannot_take_what_a_stored_one_is_about_to_get_back():
    net = FakeNetwork(network_of("ab")).started()
    net.reserve(flow(1, 2, mbps=60), id="r")
    net.start_controller()
    assert net.reserve(flow(1, 2, mbps=60, port=1)).report.reason == "link ab has 40 Mbit/s free, 60 needed"
    assert state(net) == "active"


@in_both_modes
def test_a_switch_that_comes_back_empty_or_loses_rules_is_put_right():
    net = FakeNetwork(network_of("ab bc bd")).started()
    net.reserve(flow(1, 3, 4, group=GROUP), id="r")
    net.switches[2].delete(lambda held: True)
    assert net.run().deliveries(1, GROUP) == {3: 1, 4: 1}
    net.switches[3].flows.clear()  # Without a word to the controller.
    assert net.run(6).deliveries(1, GROUP) == {3: 1, 4: 1}
    net.disconnect(2)
    assert state(net.run()) == "degraded"
    for table in (net.switches[2].flows, net.switches[2].groups, net.switches[2].meters):
        table.clear()
    net.connect(2)
    assert (net.run(3).deliveries(1, GROUP), state(net)) == ({3: 1, 4: 1}, "active")
    net.assert_consistent()


@pytest.mark.parametrize("link", ["ab", "bc", "cd", "ae", "ef", "fd"])
@in_both_modes
def test_a_protected_flow_survives_any_link_with_or_without_the_controller(link):
    net = FakeNetwork(LADDER).started()
    net.reserve(flow(1, 4, protect=True), id="r")
    frame = udp_frame(1, 4)

    def probe():
        net.received.clear()
        net.send(1, frame)
        assert net.copies(frame) == {4: 1}

    net.after_each_message = probe
    net.set_link(link, up=False)
    probe()
    assert state(net.run(2)) == "degraded"
    net.set_link(link, up=True)
    assert state(net.run(3)) == "active"
    net.assert_consistent()


@in_both_modes
def test_a_protected_flow_gets_a_new_backup_where_there_is_one():
    net = FakeNetwork(network_of("ab ac cb ad db")).started()
    net.reserve(flow(1, 2, protect=True), id="r")
    net.set_link("ab", up=False)
    assert state(net.run(1)) == "active"
    net.set_link("cb", up=False)
    net.send(1, frame := udp_frame(1, 2))
    assert net.copies(frame) == {2: 1}
    net.set_link("db", up=False)
    assert state(net.run(1)) == "broken"
    net.assert_consistent()


@in_both_modes
def test_a_full_disk_refuses_the_request_and_keeps_what_was_stored():
    net = FakeNetwork(LADDER).started()
    net.reserve(flow(1, 4), id="r")
    net.store._db.execute("PRAGMA max_page_count = 1")
    refused = net.reserve(*(flow(1, 4, mbps=0.1, port=port) for port in range(1, 60)))
    assert (refused.verdict, "disk is full" in refused.report.reason) == (Verdict.UNAVAILABLE, True)
    assert ([row.id for row in net.store.reservations()], len(net.reserved_entries())) == (["r"], 4)


# A state file of version 1. Every later release must read it.
VERSION_1 = """
PRAGMA application_id = 1179405389; PRAGMA user_version = 1;
CREATE TABLE reservations (id TEXT PRIMARY KEY, request TEXT NOT NULL,
    flows TEXT NOT NULL, route TEXT NOT NULL);
CREATE TABLE sleeping_links (low TEXT NOT NULL, high TEXT NOT NULL, speed_mbps REAL NOT NULL,
    delay_ms REAL NOT NULL, PRIMARY KEY (low, high));
INSERT INTO reservations VALUES ('r',
    '{"id": "r", "flows": [{"source": "a", "destinations": ["b", "10.0.0.3"], "bandwidth_mbps": 5}]}',
    '[{"source": "a", "destinations": ["b", "10.0.0.3"], "bandwidth_mbps": 5, "group": "239.192.0.1"}]',
    '{"addresses": ["10.0.0.1", "10.0.0.2", "10.0.0.3"], "generation": 0, "placement": {"routes": [{"hops": [
      {"link": "ab", "source": "a", "target": "b", "bandwidth_mbps": 5},
      {"link": "bc", "source": "b", "target": "c", "bandwidth_mbps": 5}]}]}}');
INSERT INTO sleeping_links VALUES ('ffffffffffffffff:2', 'ffffffffffffffff:3', 100, 1.5);
"""


def write_version_1(path, more=""):
    database = sqlite3.connect(path)
    database.executescript(VERSION_1 + more)
    database.close()
    return path


def test_a_version_1_state_file_is_read_whole(tmp_path):
    net = FakeNetwork(LADDER)
    net.store = Store(write_version_1(tmp_path / "state"))
    net.start_controller()
    assert (net.run(1).deliveries(1, "239.192.0.1"), state(net)) == ({2: 1, 3: 1}, "active")
    assert net.store.sleeping_links() == {
        Cable(PortId(2**64 - 1, 2), PortId(2**64 - 1, 3)): Measured(100, 1.5)
    }


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda path: path.write_bytes(b"not a database" * 100), "file is not a database"),
        (lambda path: path.write_bytes(write_version_1(path).read_bytes()[:-5000]), "malformed"),
        (lambda path: write_version_1(path, "PRAGMA user_version = 99"), "version 99, which needs a newer"),
        (lambda path: write_version_1(path, "PRAGMA application_id = 1"), "another program's database"),
    ],
    ids=["garbage", "cut", "newer", "foreign"],
)
def test_an_unusable_state_file_is_named_and_left_alone(tmp_path, damage, message):
    damage(path := tmp_path / "state")
    before = path.read_bytes()
    with pytest.raises(StoreError, match=f"state.*{message}"):
        Store(path)
    assert path.read_bytes() == before


def test_two_controllers_cannot_share_a_state_file(tmp_path):
    first = Store(tmp_path / "state")
    first.save_reservation(row := StoredReservation("r", "{}", "[]", "{}"))
    with pytest.raises(StoreError, match="another controller uses it"):
        Store(tmp_path / "state")
    first.close()
    assert Store(tmp_path / "state").reservations() == [row]


@pytest.mark.parametrize("with_file", [True, False])
@in_both_modes
def test_a_restart_waits_for_a_switch_that_reconnects_late(with_file):
    net = FakeNetwork(network_of("ab bc")).started()
    net.send(3, join(3, GROUP))
    assert net.run().deliveries(1, GROUP) == {3: 1}
    before = cookies(net)
    net.described = net.described if with_file else None
    net.start_controller()
    net.disconnect(1)
    for second in range(10):
        if second == 6:
            net.connect(1)
        net.send(3, join(3, GROUP))
        assert net.run(1).deliveries(1, GROUP) == {3: 1}
    assert cookies(net) == before
    net.assert_consistent()


@pytest.mark.parametrize(("tables", "most_at_once"), [(254, 1), (1, 3)])
def test_switches_with_many_tables_describe_them_in_turn(tables, most_at_once):
    net, asked = FakeNetwork(network_of("ab bc cd")), []
    for switch in net.switches.values():
        switch.tables = tables
    effects = net.core.effects

    def counting():
        made = effects()
        made.messages.update({connection: list(batch) for connection, batch in made.messages.items()})
        asked.append(sum(m is Query.TABLE_SIZE for batch in made.messages.values() for _, m in batch))
        return made

    net.core.effects = counting
    assert net.started().deliveries(1, 4) == {4: 1}
    assert (sum(asked), max(asked)) == (4, most_at_once)


def test_a_switch_that_never_describes_its_tables_holds_up_no_other():
    net = FakeNetwork(network_of("ab bc"))
    net.switches[1].handle = lambda xid, message: None
    assert set(net.run(2).core.context.topology.network.node) == {"b", "c"}


def test_an_idle_controller_notices_that_the_solver_service_has_gone_and_come_back():
    net = FakeNetwork(network_of("ab")).started()
    assert net.core.solving.trouble is None
    net.solve = lambda body: "connection refused"
    assert "connection refused" in net.run(1.1).core.solving.trouble
    net.solve = net.ask_service
    assert net.run(1.1).core.solving.trouble is None


@pytest.mark.parametrize(("at_s", "away_s"), [(0, 0), (0.1, 0), (0.3, 0), (3, 8)])
def test_a_stall_of_the_restarted_controller_does_not_count_against_hosts_and_switches(at_s, away_s):
    net = FakeNetwork(LADDER).started()
    net.reserve(flow(1, 4), id="r")
    before = net.get("requests/r")["routes"]
    net.start_controller()
    if away_s:
        net.stall(2)
    net.run(at_s).now += 5
    if away_s:
        net.run(away_s - at_s + 2).resume(2)
    assert net.run(8).get("requests/r")["routes"] == before
    assert (state(net), net.events("reservation.broken")) == ("active", 0)
