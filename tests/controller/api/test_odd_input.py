"""Whatever is sent gets an answer that is no 500, and nobody else notices."""

import json
from urllib.parse import quote

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.controller.fakes.api import api_client
from tests.controller.fakes.network import FakeNetwork, flow
from tests.odd_json import UNWRITABLE, spoiled
from tests.solvers.cases import network_of

REQUEST = {
    "id": "odd",
    "flows": [
        flow(1, 2, mbps=1, port=7, max_delay_ms=9, protect=True) | {"class": "qos"},
        {"source": "a", "destinations": ["b", "c"], "bandwidth_mbps": 1, "group": "239.1.1.1"},
    ],
    "solver": "auto",
    "priority": 1,
    "preempt": True,
    "duration_s": 1000,
    "parameters": {"energy": False, "seed": 1, "control_mbps": 1},
}
REPLAN = {"goal": "links", "max_moves": 1, "dry_run": False}
OPERATIONS = [
    (
        "PATCH",
        "requests/odd",
        {"flows": [flow(1, 2, port=7, avoid_links=["ab"])], "priority": 2, "duration_s": 500},
    ),
    ("POST", "drains", {"link": "ab", "force": True, "dry_run": False}),
    ("POST", "trace", {"source": "a", "destination": "10.0.0.2", "ip_proto": 17, "dst_port": 7, "dscp": 4}),
]


@pytest.fixture(scope="module")
def client():
    return api_client(FakeNetwork(network_of("ab bc ca")).started())


def assert_all_is_well(client):
    for drain in client.simulate_get("/v1/drains").json:
        assert client.simulate_delete(f"/v1/drains/{drain['id']}").status_code == 204
    for held in client.simulate_get("/v1/requests").json:
        assert client.simulate_delete(f"/v1/requests/{quote(held['id'], safe='')}").status_code == 204
    assert (
        client.simulate_post("/v1/requests", json={"id": "plain", "flows": [flow(3, 1)]}).status_code == 201
    )
    assert client.simulate_delete("/v1/requests/plain").status_code == 204


def assert_is_answered(reply):
    assert reply.status_code < 500, reply.text
    assert reply.status_code < 400 or reply.json["error"]


def test_the_bodies_that_are_spoiled_here_are_valid(client):
    assert client.simulate_post("/v1/requests", json=REQUEST).status_code == 201
    assert client.simulate_post("/v1/replan", json=REPLAN).status_code == 200
    for method, path, body in OPERATIONS:
        assert client.simulate_request(method, f"/v1/{path}", json=body).status_code in (200, 201)
    assert_all_is_well(client)


@pytest.mark.parametrize("value", [*UNWRITABLE, r'"\u0000"'], ids=lambda value: value[:16])
def test_a_parameter_that_cannot_be_passed_on_is_refused(client, value):
    body = json.dumps({"flows": [flow(1, 2)], "parameters": {"energy": "?"}}).replace('"?"', value)
    reply = client.simulate_post("/v1/requests", body=body)
    assert (reply.status_code, reply.json["error"][:18]) == (422, "parameters.energy:")
    assert_all_is_well(client)


@settings(max_examples=150)
@given(body=spoiled(REQUEST))
def test_any_request(client, body):
    assert_is_answered(client.simulate_post("/v1/requests", body=body))
    assert_all_is_well(client)


@settings(max_examples=40)
@given(body=spoiled(REPLAN))
def test_any_replan(client, body):
    assert_is_answered(client.simulate_post("/v1/replan", body=body))
    assert_all_is_well(client)


@pytest.mark.parametrize(("method", "path", "body"), OPERATIONS)
@settings(max_examples=40)
@given(data=st.data())
def test_any_operation(client, method, path, body, data):
    client.simulate_post("/v1/requests", json=REQUEST)
    assert_is_answered(client.simulate_request(method, f"/v1/{path}", body=data.draw(spoiled(body))))
    assert_all_is_well(client)


@settings(max_examples=60)
@given(
    route=st.sampled_from(
        ["drains/", "requests/", "requests?search=", "flows?limit=", "flows?", "events?after=", ""]
    ),
    rest=st.binary(max_size=8) | st.sampled_from([b"9" * 5000, b"\xed\xa0\x80", b"\0", b"-1", b"../x"]),
    method=st.sampled_from(["GET", "DELETE"]),
)
def test_any_path_and_query(client, route, rest, method):
    assert_is_answered(client.simulate_request(method, f"/v1/{route}{quote(rest, safe='')}"))


def test_a_body_that_ends_early_is_not_carried_out(client):
    body = json.dumps({"flows": [flow(1, 2)]})
    reply = client.simulate_post("/v1/requests", body=body, headers={"Content-Length": str(len(body) + 9)})
    assert (reply.status_code, reply.json) == (400, {"error": "the body is shorter than its Content-Length"})


def test_an_exception_in_a_handler_is_a_json_error_and_is_logged(client, monkeypatch, caplog):
    monkeypatch.setattr("controller.api.routes.openapi_document", lambda: {}["lost"])
    reply = client.simulate_get("/openapi.json")
    assert reply.status_code == 500
    assert reply.json["error"].startswith("internal error in GET /openapi.json")
    assert "KeyError: 'lost'" in caplog.text
    assert_all_is_well(client)
