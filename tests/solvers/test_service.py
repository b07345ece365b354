import threading
from dataclasses import dataclass

import pytest
from fastapi.testclient import TestClient

from solvers.auto import Auto
from solvers.placement import Placement, Route
from solvers.service import sessions
from solvers.service.routes import create_app
from tests.solvers.cases import network_of
from topologies.node_link import to_node_link

NETWORK = to_node_link(network_of("ab"))
LINK = ["link", "ab", "a"]


def job(mbps, **fields):
    flow = {"source": "a", "destinations": ["b"], "bandwidth_mbps": mbps}
    return {"request": {"id": "r", "flows": [flow]}, **fields}


@pytest.fixture
def client():
    return TestClient(create_app(), "http://localhost")


def reasons(client, **call):
    reply = client.post("/v1/solve", json=call)
    assert reply.status_code == 200, reply.text
    return [decision["outcome"].get("reason") for decision in reply.json()["decisions"]]


def test_jobs_see_each_other_but_only_the_caller_changes_the_copy(client):
    first = reasons(client, session="s", network=NETWORK, jobs=[job(60), job(60)])
    assert first == [None, "link ab has 40 Mbit/s free, 60 needed"]
    assert reasons(client, session="s", version=1, jobs=[job(100)]) == [None]
    assert reasons(client, session="s", version=2, used=[[LINK, 95_000_000]], jobs=[job(10)]) == [
        "link ab has 5 Mbit/s free, 10 needed"
    ]
    assert reasons(client, session="s", version=3, jobs=[job(10, replaces=[[LINK, 5_000_000]])]) == [None]


@pytest.mark.parametrize("call", [{"session": "s", "version": 2}, {"session": "other", "version": 1}, {}])
def test_a_gap_in_versions_asks_for_the_whole_state(client, call):
    reasons(client, session="s", network=NETWORK, jobs=[])
    reply = client.post("/v1/solve", json={**call, "jobs": [job(1)]})
    assert reply.status_code == 409
    assert "send the network" in reply.json()["error"]


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"solver": "atuo"}, "unknown solver 'atuo'; did you mean 'auto'?"),
        ({"parameters": {"sede": 1}}, "unknown parameter 'sede'; did you mean 'seed'?"),
        ({"parameters": {"seed": "x"}}, "seed: should be a valid integer"),
        ({"netwrk": {}}, "did you mean 'network'?"),
        ({"network": {"nodes": []}}, "nodes: is empty"),
        ({"jobs": [job(1, replaces=[[LINK, 1]])]}, "replaces more than is booked"),
    ],
)
def test_bad_calls_get_a_clear_error(client, fields, message):
    reply = client.post("/v1/solve", json={"network": NETWORK, "jobs": [], **fields})
    assert reply.status_code == 422
    assert message in reply.json()["error"]


def test_a_wrong_or_crashing_solver_costs_only_its_own_job(client, monkeypatch):
    @dataclass
    class Faulty(Auto):
        def place(self, request, ledger):
            mbps = request.flows[0].bandwidth_mbps
            if mbps == 1:
                raise KeyError("oops")
            return Placement((Route(()),)) if mbps == 2 else super().place(request, ledger)

    monkeypatch.setattr(sessions, "create_solver", lambda *_: Faulty())
    assert reasons(client, network=NETWORK, jobs=[job(1), job(2), job(3)]) == [
        "solver auto failed: KeyError('oops')",
        "the checker refused the answer of solver auto: the route does not reach b",
        None,
    ]


def test_pairs_get_links_or_a_reason_and_see_each_other(client):
    call = {"session": "s", "network": to_node_link(network_of("ab ab2 cd"))}
    pairs = [["a", "b"], ["a", "b"], ["a", "a"], ["a", "c"], ["a", "x"]]
    first = client.post("/v1/solve", json=call | {"pairs": pairs}).json()["paths"]
    assert (sorted(first[:2]), first[2]) == ([["ab"], ["ab2"]], [])
    assert ["c" in first[3]["outcome"]["reason"], "unknown node" in first[4]["outcome"]["reason"]] == [
        True,
        True,
    ]
    for version in (1, 2):  # Nothing stays booked.
        again = client.post("/v1/solve", json={"session": "s", "version": version, "pairs": pairs[:1]})
        assert again.json()["paths"] == first[:1]


def test_a_slow_solve_does_not_hold_up_a_fast_one(monkeypatch):
    started, finish = threading.Event(), threading.Event()

    @dataclass
    class Slow(Auto):
        def place(self, request, ledger):
            started.set()
            assert finish.wait(30)
            return super().place(request, ledger)

    monkeypatch.setattr(sessions, "create_solver", lambda name, _: Slow() if name == "slow" else Auto())
    with TestClient(create_app(), "http://localhost") as client:
        call = {"network": NETWORK, "jobs": [job(1)]}
        slow = threading.Thread(target=reasons, args=[client], kwargs={"solver": "slow", **call})
        slow.start()
        assert started.wait(30)
        assert reasons(client, **call) == [None]
        assert slow.is_alive()
        finish.set()
        slow.join()


def test_the_schema_describes_the_call(client):
    schema = client.get("/openapi.json").json()
    assert set(schema["paths"]["/v1/solve"]["post"]["responses"]) == {"200", "409", "422"}
    assert {"SolveCall", "Job", "Rejection"} <= set(schema["components"]["schemas"])
