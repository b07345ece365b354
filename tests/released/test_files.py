"""Files that the release wrote or read open whole. Never write them again with later code."""

import csv
import json
import os
import shutil
import subprocess
import sys

import pytest
import yaml
from typer.testing import CliRunner

import flowloom
from controller.routing.policy import load_policy
from flowloom.cli import app
from tests.controller.fakes.api import api_client
from tests.controller.fakes.network import FakeNetwork
from tests.controller.fakes.packets import join, udp_frame
from tests.released import surface
from tests.released.release import RELEASE, asleep_in, stored, upgraded

RESERVATIONS = {held["id"]: held for held in stored("reservations.json")}


def cut_to(old, new):
    """Leave out of `new` the fields that were added since `old`."""
    if isinstance(old, dict) and isinstance(new, dict):
        return {name: cut_to(old[name], new[name]) for name in old if name in new}
    if isinstance(old, list) and isinstance(new, list) and len(old) == len(new):
        return list(map(cut_to, old, new))
    return new


def printed(*arguments):
    done = CliRunner().invoke(app, [*map(str, arguments), "--json"], catch_exceptions=False)
    return json.loads(done.stdout)


def links_of(hops):
    return {hop["link"] for hop in hops}


@pytest.mark.parametrize("given", ["network.yaml", "network.json", "topology.json"])
def test_a_network_keeps_every_field(given):
    old = stored("network.json")
    new = printed("topology", "show", RELEASE / given)
    for document in (old, new):
        document["links"].sort(key=lambda link: link["id"])
    assert cut_to(old, new) == old


@pytest.mark.parametrize("name", ["requests.csv", "requests.json"])
def test_requests_keep_every_field(name):
    request, flow = flowloom.Request, flowloom.Flow
    assert flowloom.load_requests(RELEASE / name, flowloom.load_network(RELEASE / "network.json")) == [
        request("call", (flow("a", ("b",), 2.5, 2), flow("b", ("a",), 2.5, 2))),
        request("lecture", (flow("c", ("b", "e"), 4),)),
        request("mirror", (flow("b", ("c",), 1, None, flowloom.TrafficClass.BEST_EFFORT),)),
        request("too-much", (flow("a", ("e",), 60),)),
    ]


def test_what_reads_the_stored_result_can_read_todays():
    """Flowloom reads no results itself. Routes may improve, so only the form and the verdicts are held."""
    old, new = stored("result.json"), printed("solve", RELEASE / "network.json", RELEASE / "requests.csv")
    assert surface.breaks(*(list(surface.value_facts("result", result)) for result in (old, new))) == []
    assert new["version"] == old["version"]
    assert [result["accepted"] for result in new["results"]] == [r["accepted"] for r in old["results"]]


def test_a_policy_keeps_every_field_and_still_books_its_traffic():
    old = yaml.safe_load((RELEASE / "policy.yaml").read_text())["rules"]
    new = load_policy(RELEASE / "policy.yaml").model_dump(mode="json", by_alias=True, exclude_unset=True)
    old[1]["match"]["destination"] += "/32"
    old[2]["parameters"]["energy"] = "true"  # Its solver gives it a type.
    assert cut_to(old, new["rules"]) == old

    net = FakeNetwork(flowloom.load_network(RELEASE / "network.json"), policy=new["rules"]).started().run(1)
    client = api_client(net)

    def booked_mbps():
        return sum(sum(link["booked_mbps"]) for link in client.simulate_get("/v1/topology").json["links"])

    before = booked_mbps()
    assert net.deliveries(1, 3, 6000) == {3: 1}
    net.run(1)
    assert booked_mbps() >= before + 1.5


def test_reservations_come_back_active_as_they_were_asked_for(tmp_path):
    net = upgraded(tmp_path, energy=True)
    old = [{"id": id_, "state": "active", "flows": held["flows"]} for id_, held in RESERVATIONS.items()]
    assert cut_to(old, api_client(net).simulate_get("/v1/requests").json) == old
    net.assert_consistent()


def test_restored_reservations_carry_their_packets_without_the_controller(tmp_path):
    net = upgraded(tmp_path, energy=True)
    group = RESERVATIONS["multicast"]["flows"][0]["group"]
    (route,) = api_client(net).simulate_get("/v1/requests/protected").json["routes"]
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


def test_a_retry_of_a_stored_request_is_known_with_its_solver_and_parameters(tmp_path):
    client = api_client(upgraded(tmp_path, energy=True))
    body = {"id": "Zürich/4", "flows": RESERVATIONS["Zürich/4"]["flows"], "solver": "auto"}
    replies = [client.simulate_post("/v1/requests", json=body | {"parameters": {"seed": n}}) for n in (7, 8)]
    assert [reply.status_code for reply in replies] == [201, 409]


@pytest.mark.parametrize("energy", [True, False])
def test_the_sleeping_link_is_known_though_no_probe_can_cross_it(tmp_path, energy):
    old = stored("topology.json")
    net = upgraded(tmp_path, energy=energy, energy_hold_down_s=600)
    new = api_client(net).simulate_get("/v1/topology").json
    assert asleep_in(old)
    assert {link["id"] for link in new["links"]} == {link["id"] for link in old["links"]}
    assert asleep_in(new) == net.asleep() == (asleep_in(old) if energy else set())


def test_a_study_resumes_from_its_journal_without_running_anything(tmp_path):
    for name in ("study.yaml", "network.json", "journal.jsonl"):
        shutil.copy(RELEASE / name, tmp_path)
    # Another version of Flowloom does every run again on purpose, so today's code poses as the release.
    (metadata := tmp_path / f"flowloom-{RELEASE.name}.dist-info").mkdir()
    (metadata / "METADATA").write_text(f"Name: flowloom\nVersion: {RELEASE.name}\n")
    command = [sys.executable, "-P", "-m", "flowloom", "study", "study.yaml", "--out", ".", "--workers", "1"]
    subprocess.run(command, cwd=tmp_path, env=os.environ | {"PYTHONPATH": str(tmp_path)}, check=True)
    assert (tmp_path / "journal.jsonl").read_text() == (RELEASE / "journal.jsonl").read_text()
    old, new = (
        list(csv.DictReader((folder / "results.csv").read_text("utf-8-sig").splitlines()))
        for folder in (RELEASE, tmp_path)
    )
    assert (len(old), cut_to(old, new)) == (8, old)
