"""Version 4 of the state file holds the new fields, and takes over version 3. tests/released has 1 and 2."""

import sqlite3
from contextlib import closing
from pathlib import Path

import pytest

from controller.standby.replica import Replica, Tables
from controller.store import Store
from tests.controller.calendar.steps import booked, times
from tests.controller.fakes.network import flow
from tests.controller.operations.steps import operated
from tests.released.release import STATES, restored

VERSION_3 = Path(__file__).with_name("state-version-3.sql")


def test_a_file_of_version_3_opens_whole_and_its_lease_counts_in_the_calendar(tmp_path):
    with closing(sqlite3.connect(path := tmp_path / "state")) as database:
        database.executescript(VERSION_3.read_text())
    net = operated("ab bc ac cd bd")
    net.store = Store(path)
    assert net.restarted().run(2).states() == {"r1": "active", "low": "broken", "high": "active"}
    assert (net.report("low").preempted_by, net.get("drains/d1")["link"]) == ("high", "bd")
    assert [route["source"] for route in net.get("routes")["routes"]] == ["a"]
    end, whole_link = net.get("requests/r1")["ends_at"], flow(1, 2, mbps=100, path=["a", "b"])
    assert (end, net.reserve(whole_link).status) == ("2027-01-15T09:01:41.300000Z", 409)
    assert net.reserve(whole_link, starts_at=end).body["id"] == "r4"
    net.store.close()
    with closing(sqlite3.connect(path)) as database:
        assert database.execute("PRAGMA user_version").fetchone() == (4,)


@pytest.mark.parametrize("state", STATES, ids=str)
def test_what_a_release_stored_can_be_booked_beside(state, tmp_path):
    net = state.upgraded(tmp_path, energy=True)
    before = net.states()
    assert net.reserve(flow(1, 2, mbps=0.1, port=77), id="new", **times(0, 60)).status == 201
    net.kill_controller()
    net.start_controller()
    assert restored(net).states() == before | {"new": "scheduled"}


@pytest.mark.parametrize("through_etcd", [False, True])
def test_every_new_field_outlasts_the_controller(through_etcd):
    net = booked("ab ac cb")
    net.store = Tables(":memory:")
    asked = {"source": "a/*", "destinations": ["10.0.0.2/32"], "bandwidth_mbps": 1, "max_mbps": 3}
    net.restarted().reserve(asked | {"match": {"dscp": 46}}, id="r", **times(100), duration_s=50)
    net.drain(link="ac", **times(120, 130))

    def held():
        return net.get("requests/r") | {"solve_ms": 0}, net.get("drains")

    before = held()
    assert (before[0]["flows"][0]["max_mbps"], before[0]["routes"][0]["hops"][0]["link"]) == (3, "ab")
    if through_etcd:
        net.store = Replica(net.store.export(), lambda: None)
    net.restarted()
    assert held() == before
