"""A mesh that loses frames, and moves, through the calls of ``flowloom.Lab``."""

import time

import pytest

import flowloom
from flowloom import Demand
from mininet_scripts.system.programs import patience
from tests.lab.radio_steps import mesh_of

pytestmark = pytest.mark.lab

# d hears only c.
PLACES_M = {"a": (0, 0), "b": (90, 0), "c": (45, 60), "d": (45, 150)}


@pytest.fixture(scope="module")
def lab():
    with flowloom.Lab(mesh_of({"1": "ab ac bc cd"}, places_m=PLACES_M, mbps=4)) as running:
        yield running
        assert "Traceback" not in running.log()


@pytest.fixture(autouse=True)
def _released(lab):
    yield
    lab.release(*lab.reservations())


def links(lab):
    return {link["id"]: link for link in lab.api("GET", "/v1/topology")["links"]}


def route(lab):
    return set(lab.reservations()[0].links[0])


def arrives_whole(stream):
    since = time.time()
    stream.send(50)
    stream.finish(timeout_s=0.3 * patience())
    return stream.delivery(since=since).lost == 0


def test_a_reservation_leaves_a_link_that_begins_to_lose_frames(lab):
    demand = Demand("h1", "h2", 1)
    assert lab.reserve(demand).links == (("ab",),)
    lab.set_loss("ab", 0.3)
    lab.wait_for(lambda: route(lab) == {"ac", "bc"})
    assert min(links(lab)["ab"]["delivery"]) < 1
    assert arrives_whole(lab.stream(demand))
    assert "link ab is lossy" in lab.log()


def test_a_node_that_moves_finds_new_neighbours_and_keeps_its_reservation(lab, tmp_path):
    demand = Demand("h4", "h1", 1)
    assert lab.reserve(demand).links == (("cd", "ac"),)
    (tmp_path / "walk.csv").write_text("time_s,node,east_m,north_m\n0.5,d,-60,-40\n")
    with lab.play_trace(tmp_path / "walk.csv"):
        lab.wait_for(lambda: lab.places()["d"] == (-60, -40))
    lab.wait_for(lambda: route(lab) == {"a-d@1"})
    assert arrives_whole(lab.stream(demand))
    assert lab.api("GET", "/v1/topology")["nodes"][3]["pos"] == pytest.approx([-54e-5, -36e-5], abs=1e-5)


def test_bad_calls_name_their_cause(lab):
    for call, cause in [
        (lambda: lab.move("e", 0, 0), "unknown node 'e'"),
        (lambda: lab.move("a", "west", 0), "east_m"),
        (lambda: lab.roam(0), "a speed is above 0"),
        (lambda: lab.roam(1, ["h1"]), "unknown node 'h1'"),
        (lambda: lab.set_loss("ab", 30), "a loss is at least 0 and below 1"),
        (lambda: lab.set_loss("ad", 0), "unknown wireless link 'ad'"),
        (lambda: lab.play_trace("absent.csv"), "absent.csv"),
    ]:
        with pytest.raises(flowloom.InputError, match=cause):
            call()
