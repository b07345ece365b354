"""Files that a release wrote or read open whole. Never write them again with later code."""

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
from tests.released import surface
from tests.released.release import FIRST, RELEASES, SECOND, cut_to, stored

each_release = pytest.mark.parametrize("release", RELEASES, ids=lambda release: release.name)


def printed(*arguments):
    done = CliRunner().invoke(app, [*map(str, arguments), "--json"], catch_exceptions=False)
    return json.loads(done.stdout)


@each_release
@pytest.mark.parametrize("given", ["network.yaml", "network.json", "topology.json"])
def test_a_network_keeps_every_field(release, given):
    """The topology may also have a cable that the network file does not name."""
    old = stored(release, "network.json")
    new = printed("topology", "show", release / given)
    links = {link["id"]: link for link in new["links"]}
    assert len(links) == len(yaml.safe_load((release / given).read_text())["links"])
    assert cut_to(old, new | {"links": [links[link["id"]] for link in old["links"]]}) == old


@pytest.mark.parametrize("given", ["campus.yaml", "campus.json"])
def test_a_network_keeps_its_hosts_ports_and_datapath_ids(given):
    old = stored(SECOND, "campus.json")
    assert cut_to(old, printed("topology", "show", SECOND / given)) == old


def test_requests_keep_their_hosts_and_what_they_avoid():
    requests = flowloom.load_requests(SECOND / "campus.csv", flowloom.load_network(SECOND / "campus.json"))
    assert [request.flows for request in requests] == [
        (flowloom.Flow("west", ("east",), 2, avoid_links=("direct",)),),
        (flowloom.Flow("west", ("east",), 3, avoid_links=("north", "south"), avoid_nodes=("core",)),),
    ]


@each_release
@pytest.mark.parametrize("name", ["requests.csv", "requests.json"])
def test_requests_keep_every_field(release, name):
    request, flow = flowloom.Request, flowloom.Flow
    assert flowloom.load_requests(release / name, flowloom.load_network(release / "network.json")) == [
        request("call", (flow("a", ("b",), 2.5, 2), flow("b", ("a",), 2.5, 2))),
        request("lecture", (flow("c", ("b", "e"), 4),)),
        request("mirror", (flow("b", ("c",), 1, None, flowloom.TrafficClass.BEST_EFFORT),)),
        request("too-much", (flow("a", ("e",), 60),)),
    ]


@pytest.mark.parametrize(("release", "flags"), [(FIRST, []), (SECOND, ["--failures"])])
def test_what_reads_the_stored_result_can_read_todays(release, flags):
    """Flowloom reads no results itself. Routes may improve, so only the form and the verdicts are held."""
    old = stored(release, "result.json")
    new = printed("solve", release / "network.json", release / "requests.csv", *flags)
    assert surface.breaks(*(list(surface.value_facts("result", result)) for result in (old, new))) == []
    assert new["version"] == old["version"]
    assert [result["accepted"] for result in new["results"]] == [r["accepted"] for r in old["results"]]


@each_release
def test_a_policy_keeps_every_field_and_still_books_its_traffic(release):
    old = yaml.safe_load((release / "policy.yaml").read_text())["rules"]
    new = load_policy(release / "policy.yaml").model_dump(mode="json", by_alias=True, exclude_unset=True)
    old[1]["match"]["destination"] += "/32"
    old[2]["parameters"]["energy"] = "true"  # Its solver gives it a type.
    assert cut_to(old, new["rules"]) == old

    net = FakeNetwork(flowloom.load_network(release / "network.json"), policy=new["rules"]).started().run(1)
    client = api_client(net)

    def booked_mbps():
        return sum(sum(link["booked_mbps"]) for link in client.simulate_get("/v1/topology").json["links"])

    before = booked_mbps()
    assert net.deliveries(1, 3, 6000) == {3: 1}
    net.run(1)
    assert booked_mbps() >= before + 1.5


def resume_study(release, folder):
    """Return the lines of the journal. Python looks in the folder first, for Flowloom's version too."""
    for name in ("study.yaml", "network.json", "journal.jsonl"):
        shutil.copy(release / name, folder)
    command = [sys.executable, "-P", "-m", "flowloom", "study", "study.yaml", "--out", ".", "--workers", "1"]
    subprocess.run(command, cwd=folder, env=os.environ | {"PYTHONPATH": str(folder)}, check=True)
    return (folder / "journal.jsonl").read_text().splitlines()


def test_a_study_of_the_last_release_is_run_again_since_the_solvers_may_have_changed(tmp_path):
    old = (SECOND / "journal.jsonl").read_text().splitlines()
    assert len(set(resume_study(SECOND, tmp_path)) - set(old)) == len(old) == 8


@each_release
def test_a_study_resumes_from_its_journal_without_running_anything(release, tmp_path):
    # Today's code poses as the release. Both called themselves 0.1.0.
    (metadata := tmp_path / "flowloom-0.1.0.dist-info").mkdir()
    (metadata / "METADATA").write_text("Name: flowloom\nVersion: 0.1.0\n")
    assert resume_study(release, tmp_path) == (release / "journal.jsonl").read_text().splitlines()
    old, new = (
        list(csv.DictReader((folder / "results.csv").read_text("utf-8-sig").splitlines()))
        for folder in (release, tmp_path)
    )
    assert (len(old), cut_to(old, new)) == (8, old)
