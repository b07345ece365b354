"""The state that a release stored, in its file or in etcd, opens whole. Never write it with later code."""

import json
from datetime import datetime

import pytest

from controller.standby import snapshot
from tests.controller.fakes.api import api_client
from tests.controller.fakes.packets import join, udp_frame
from tests.released.release import IN_ETCD, OF_VERSION_2, STATES, asleep_in, cut_to, restored, stored

each_state = pytest.mark.parametrize("state", STATES, ids=str)
each_of_version_2 = pytest.mark.parametrize("state", OF_VERSION_2, ids=str)


def links_of(hops):
    return {hop["link"] for hop in hops}


def answer(net, path):
    return api_client(net).simulate_get(path).json


@each_state
def test_reservations_come_back_as_they_were_asked_for_and_in_their_order(state, tmp_path):
    net, kept = (
        state.upgraded(tmp_path, energy=True),
        ("id", "state", "flows", "priority", "preempt", "expires_at"),
    )
    old = [{name: held[name] for name in kept if name in held} for held in state.reservations.values()]
    assert cut_to(old, answer(net, "/v1/requests")) == old
    net.assert_consistent()


@each_of_version_2
def test_reservations_get_their_old_routes_back_without_a_solver(state, tmp_path):
    net = state.starting(tmp_path, energy=True)
    net.solve = lambda _: (503, b'{"error": "out of order"}')
    restored(net)
    old = {id_: held["routes"] for id_, held in state.reservations.items() if held["state"] == "active"}
    new = {held["id"]: held.get("routes") for held in answer(net, "/v1/requests")}
    assert cut_to(old, new) == old


@each_state
def test_restored_reservations_carry_their_packets_without_the_controller(state, tmp_path):
    net = state.upgraded(tmp_path, energy=True)
    group = state.reservations["multicast"]["flows"][0]["group"]
    (route,) = answer(net, "/v1/requests/protected")["routes"]
    for host in (1, 3):
        net.send(host, join(host, group))
    net.run(1)
    for switch in net.switches:
        net.disconnect(switch)
    assert (net.deliveries(1, 2, 5001), net.deliveries(2, 1, 5001)) == ({2: 1}, {1: 1})
    assert (net.deliveries(1, 3, 5002), net.deliveries(4, 5, 5004)) == ({3: 1}, {5: 1})
    net.send(2, frame := udp_frame(2, group, 5003))
    assert net.run().copies(frame) == {1: 1, 3: 1}
    assert not links_of(route["hops"]) & links_of(route["backup"])
    net.set_link(route["hops"][0]["link"], up=False)
    assert net.deliveries(1, 3, 5002) == {3: 1}


@each_state
def test_a_retry_of_a_stored_request_is_known_with_its_solver_and_parameters(state, tmp_path):
    client = api_client(state.upgraded(tmp_path, energy=True))
    body = {"id": "Zürich/4", "flows": state.reservations["Zürich/4"]["flows"], "solver": "auto"}
    replies = [client.simulate_post("/v1/requests", json=body | {"parameters": {"seed": n}}) for n in (7, 8)]
    assert [reply.status_code for reply in replies] == [201, 409]


@each_state
@pytest.mark.parametrize("energy", [True, False])
def test_sleeping_links_are_known_though_no_probe_can_cross_them(state, tmp_path, energy):
    old = stored(state.folder, "topology.json")
    net = state.upgraded(tmp_path, energy=energy, energy_hold_down_s=600)
    new = answer(net, "/v1/topology")
    assert asleep_in(old)
    assert {link["id"] for link in new["links"]} == {link["id"] for link in old["links"]}
    assert asleep_in(new) == net.asleep() == (asleep_in(old) if energy else set())


@each_of_version_2
def test_drains_of_a_link_a_switch_and_an_unnamed_cable_stay_in_force(state, tmp_path):
    def drained(topology):
        return {link["id"] for link in topology["links"] if link["drained"]}

    net, old = state.upgraded(tmp_path, energy=True), stored(state.folder, "drains.json")
    assert cut_to(old, answer(net, "/v1/drains")) == old
    assert drained(answer(net, "/v1/topology")) == drained(stored(state.folder, "topology.json")) != set()


@each_of_version_2
def test_a_lease_ends_at_its_time(state, tmp_path):
    net = state.upgraded(tmp_path, energy=True)
    net.epoch = datetime.fromisoformat(state.reservations["leased"]["expires_at"]).timestamp() - 2 - net.now
    ids = [{held["id"] for held in answer(net.run(seconds), "/v1/requests")} for seconds in (0.5, 3)]
    assert ids == [set(state.reservations), set(state.reservations) - {"leased"}]


@each_of_version_2
def test_a_displaced_reservation_returns_when_there_is_room(state, tmp_path):
    net = state.upgraded(tmp_path, energy=True)
    assert net.report("displaced").state == "broken"
    net.release("urgent")
    assert net.run(3).report("displaced").state == "active"


@each_of_version_2
def test_an_id_that_the_release_gave_out_is_not_given_out_again(state, tmp_path):
    net, old = state.upgraded(tmp_path, energy=True), stored(state.folder, "drains.json")
    for drain in old:
        assert net.call("DELETE", f"drains/{drain['id']}").status == 204
    net.kill_controller()
    net.start_controller()
    again = net.run(15).call("POST", "drains", {"link": old[0]["link"], "force": True})
    assert again.body["id"] == f"d{len(old) + 1}"


def test_a_successor_knows_all_that_the_snapshot_shows_and_takes_over_at_once(tmp_path):
    def parsed(values):
        return {key: json.loads(value) for key, value in values.items()}

    net = IN_ETCD.starting(tmp_path, energy=True, energy_hold_down_s=600)
    assert net.core.is_taking_over
    assert not net.run(0.5).core.is_taking_over
    old = parsed(IN_ETCD.keys(snapshot.FOLDER))
    assert cut_to(old, parsed(net.core.take_snapshot())) == old
    assert {held["id"]: held["state"] for held in answer(net, "/v1/requests")} == {
        id_: held["state"] for id_, held in IN_ETCD.reservations.items()
    }
