from dataclasses import replace

import pytest

from mininet_scripts.plan.lab_plan import LabPlan
from mininet_scripts.probes.switch_dumps import dump_flows, dump_groups
from mininet_scripts.running.lab import Lab
from mininet_scripts.traffic.streams import Receiver, Sender, tally
from tests.controller.fakes.network import flow
from tests.lab.steps import ALL_ARRIVED, reserve, udp_outcome
from tests.solvers.cases import network_of
from topologies.node_link import from_node_link

pytestmark = pytest.mark.lab

NETWORK = network_of("ab bc ac cd ce", links={"ac": {"delay_ms": 9}}, nodes={"c": {"group_table": 1}})


@pytest.fixture(scope="module")
def lab():
    with Lab(LabPlan(NETWORK)) as running:
        yield running


def test_the_topology_is_a_network_file_with_hosts(lab):
    document = lab.api.get("/v1/topology")
    links = from_node_link(document).links
    assert {replace(link, source_port=None, target_port=None) for link in links} == set(NETWORK.links)
    assert {(link.source_port, link.target_port) for link in links if link.id == "ab"} == {(2, 2)}
    assert document["hosts"][1] == {
        "ip": "10.0.0.2",
        "mac": "00:00:00:00:00:02",
        "node": "b",
        "port": 1,
        "name": "h2",
    }


def test_a_request_is_on_the_switches_when_accepted_and_gone_when_released(lab):
    result = reserve(lab, flow(1, 3, port=7000, max_delay_ms=5) | {"source": "a"}, id="a/b é")
    assert [rule.switch for rule in dump_flows(lab, "tp_dst=7000")] == [1, 2, 3]
    assert (result["accepted"], result["routes"][0]["delay_ms"]) == (True, 2)
    assert udp_outcome(lab, 1, 3, 7000) == ALL_ARRIVED
    shown = [*lab.api.get("/v1/requests"), lab.api.get("/v1/requests/a%2Fb%20%C3%A9")]
    assert [one | {"traffic": result["traffic"]} for one in shown] == [result] * 2
    assert lab.api.call("DELETE", "/v1/requests/a%2Fb%20%C3%A9").status == 204
    assert (dump_flows(lab, "tp_dst=7000"), lab.api.get("/v1/requests")) == ([], [])


def test_multicast_by_request_with_the_last_group_entry_and_without_one(lab):
    trees = {"239.9.9.9": None, "239.9.9.10": ["c"]}
    for address, without_groups in trees.items():
        (route,) = reserve(lab, flow(1, 4, 5, group=address), id=address)["routes"]
        assert route.get("without_groups") == without_groups
        assert [(group.switch, group.buckets) for group in dump_groups(lab)] == [(3, 2)]
        with (
            Receiver(lab, 4, 5000) as four,
            Receiver(lab, 5, 5000) as five,
            Sender(lab, 1, address, 5000) as sender,
        ):
            four.join(address)
            five.join(address)
            sender.send(50, 0.002)
            assert tally([(sender, four), (sender, five)]) == (100, 0, 0)
    for address in trees:
        assert lab.api.call("DELETE", f"/v1/requests/{address}").status == 204
    assert dump_groups(lab) == []


@pytest.mark.parametrize(
    ("body", "status", "message"),
    [
        (b"{", 400, "line 1, column 2"),
        (b"\xff\xfe\x00", 400, "not JSON"),
        (b"", 400, "not JSON"),
        ([], 422, "should be an object"),
        ({"flows": []}, 422, "flows: is empty"),
        ({"flow": []}, 422, "unknown field 'flow'; did you mean 'flows'?"),
        ({"flows": [flow(1, 2, max_delay=1)]}, 422, "did you mean 'max_delay_ms'?"),
        ({"flows": [flow(1, 2, mbps=-1)]}, 422, "flows[0].bandwidth_mbps: should be greater than"),
        ({"flows": [flow(1, 2, group="10.0.0.1")]}, 422, "should be a multicast address"),
        ({"flows": [flow(1, 2, match={"dst_port": 80})]}, 422, "a port needs ip_proto"),
        ({"flows": [flow(1, 2, port=70000)]}, 422, "dst_port: should be less than or equal to 65535"),
        ({"flows": [flow(1, 1)]}, 422, "both the source and a destination"),
        ({"flows": [flow(1, 2) | {"source": "aa"}]}, 422, "did you mean 'a'?"),
        ({"flows": [flow(1, 2)], "solver": "atuo"}, 422, "unknown solver 'atuo'; did you mean 'auto'?"),
        ({"flows": [flow(1, 3, max_delay_ms=1)]}, 409, "the least delay from a to c is 2 ms, 1 allowed"),
        ({"flows": [flow(1, 2), flow(3, 4, mbps=500)]}, 409, "link cd has 100 Mbit/s free, 500 needed"),
        ({"flows": [flow(1, 77)]}, 409, "no host is known with address 10.0.0.77"),
    ],
)
def test_a_bad_or_impossible_request_is_explained_and_leaves_nothing(lab, body, status, message):
    reply = lab.api.call("POST", "/v1/requests", body)
    assert (reply.status, lab.api.get("/v1/requests")) == (status, [])
    assert message in reply.body["reason" if status == 409 else "error"]


def test_every_error_is_json_and_every_documented_route_answers(lab):
    assert lab.api.call("GET", "/v2") == (404, {"error": "GET /v2: not found"})
    assert lab.api.call("PUT", "/v1/topology") == (405, {"error": "PUT /v1/topology: method not allowed"})
    for path, operations in lab.api.get("/openapi.json")["paths"].items():
        if path in ("/", "/metrics"):  # These two are not JSON.
            continue
        for method in operations.keys() - {"parameters"}:
            status = lab.api.call(method.upper(), path.replace("{id}", "absent")).status
            assert str(status) in operations[method]["responses"]
    assert "Traceback" not in lab.log()
