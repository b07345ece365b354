"""The kernels of auto: compiled against plain, landmarks against the plain search, and what loads when."""

import subprocess
import sys
from dataclasses import replace
from random import Random
from statistics import median

import pytest
from fastapi.testclient import TestClient

from mininet_scripts.system.programs import wait_for
from solvers.auto import Auto, routing
from solvers.auto.engine import Engine
from solvers.auto.mirror import mirror_of
from solvers.ledger import Ledger
from solvers.offline import place_all
from solvers.path_search import cheapest_path
from solvers.placement import Placement
from solvers.request import Flow, Request
from solvers.service.routes import create_app
from solvers.shortage import delay_of
from tests.solvers.cases import links_of, network_of, request_for
from topologies.load import load_network
from topologies.model import Link, Network, Node


@pytest.fixture(scope="module")
def compiled():
    engine = Engine()
    engine.load()
    assert engine.is_compiled
    return engine


def plain():
    return Engine(plain_budget_s=float("inf"))


def random_requests(network, count):
    random = Random(1)

    def flow():
        source, *destinations = random.sample(list(network.node), random.choice([2, 2, 3, 5]))
        mbps, bound = random.choice([0, 3, 9]), random.choice([None, 4.0, 8.0])
        avoided = tuple(random.sample(list(network.link), random.choice([0, 0, 5])))
        return Flow(source, tuple(destinations), mbps, bound, avoid_links=avoided)

    return [Request(f"r{n}", tuple(flow() for _ in range(random.choice([1, 1, 2])))) for n in range(count)]


@pytest.mark.parametrize("energy", [False, True])
@pytest.mark.parametrize("name", ["sndlib:germany50,capacity_mbps=20", "mesh:12,capacity_mbps=60"])
def test_compiled_and_plain_kernels_give_equal_answers(name, energy, compiled, monkeypatch):
    network, answers = load_network(name), []
    for engine in (plain(), compiled):
        monkeypatch.setattr(routing, "ENGINE", engine)
        decisions = place_all("auto", Auto(energy=energy), random_requests(network, 30), Ledger(network))
        answers.append([decision.outcome for decision in decisions])
    assert answers[0] == answers[1]
    assert {isinstance(outcome, Placement) for outcome in answers[0]} == {True, False}


@pytest.mark.parametrize("directed", [False, True])
def test_landmarks_lose_no_path(directed):
    random = Random(2)
    ends = (random.sample(range(60), 2) for _ in range(150))
    links = tuple(
        Link(str(n), str(a), str(b), delay_ms=random.uniform(0, 9)) for n, (a, b) in enumerate(ends)
    )
    network = Network("random", tuple(Node(str(n)) for n in range(62)), links, directed)
    ledger = Ledger(network)
    assert mirror_of(ledger).workspace.distances
    per_ms = 0.85 / median(link.delay_ms for link in links)

    def price(link):
        return 0.15 + per_ms * link.delay_ms

    for _ in range(100):
        source, target = random.sample(list(network.node), 2)
        fastest = cheapest_path(network, {source: 0.0}, {target}, delay_of)
        bound = random.choice([0.99, 1, 1.2, 2]) * (fastest.delay_ms if fastest else 10)
        best = cheapest_path(network, {source: 0.0}, {target}, lambda arc: price(arc.link), bound)
        outcome = Auto().place(request_for(source, [target], 1, bound), ledger)
        assert isinstance(outcome, Placement) == (best is not None)
        assert best is None or links_of(outcome) == {arc.link.id for arc in best.arcs}


def test_a_search_that_runs_out_of_labels_gets_more():
    ledger = Ledger(network_of("ab bc cd"))
    space = mirror_of(ledger).workspace
    del space.labels[1:], space.queue[1:]
    mirror_of(ledger).packed = None
    assert links_of(Auto().place(request_for("a", "d"), ledger)) == {"ab", "bc", "cd"}


def test_the_mirror_follows_bookings_and_a_new_network():
    network = load_network("mesh:12")
    ledger = Ledger(network)
    list(place_all("auto", Auto(), random_requests(network, 10), ledger))
    assert any(mirror_of(ledger).workspace.used)
    assert mirror_of(ledger).workspace.used == mirror_of(ledger.copy()).workspace.used
    ledger.network = replace(network_of("ab"), name="other")
    assert links_of(Auto().place(request_for("a", "b"), ledger)) == {"ab"}


def test_a_request_of_several_flows_copies_no_ledger(monkeypatch):
    monkeypatch.delattr(Ledger, "totals")
    request = Request("r", (Flow("a", ("b",), 60),) * 2)
    placement = Auto().place(request, Ledger(network_of("ab ac cb bd", controllers=["d"])))
    assert links_of(placement) == {"ab", "ac", "cb"}


def test_neither_the_controller_nor_a_first_request_loads_numba_or_or_tools():
    script = """
import sys
import controller.api.routes, controller.core
import solvers.path_search, solvers.replanning, solvers.service.protocol
from solvers.admission import decide
from solvers.ledger import Ledger
from solvers.registry import create_solver
from solvers.request import Flow, Request
from topologies.model import Link, Network, Node
network = Network("two", (Node("a"), Node("b")), (Link("ab", "a", "b"),), controllers=("a",))
decision = decide("auto", create_solver("auto"), Request("r", (Flow("a", ("b",), 1),)), Ledger(network))
print(len(decision.outcome.control_paths), sorted({"numba", "ortools"} & sys.modules.keys()))
"""
    done = subprocess.run([sys.executable, "-P", "-c", script], capture_output=True, text=True, check=True)
    assert done.stdout == "2 []\n"


def test_the_service_loads_the_kernels_when_told_to_warm_up(monkeypatch):
    monkeypatch.setattr("solvers.service.routes.ENGINE", engine := Engine())
    with TestClient(create_app(), "http://localhost") as client:
        assert client.post("/v1/warm-up", json={}).json() == {}
    wait_for(lambda: engine.is_compiled, "the kernels", 120)
