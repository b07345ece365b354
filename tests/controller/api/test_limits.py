"""No request may be so large that it holds up the controller, or floods the hosts."""

import json
from itertools import count

import pytest
from prometheus_client.parser import text_string_to_metric_families

from controller.api.turns import Turn
from controller.packets.frames import parse_frame
from controller.reservations.forms import MAX_NAMES
from tests.controller.fakes.network import flow
from tests.controller.operations.steps import operated
from topologies.errors import nearest


@pytest.fixture
def net():
    return operated("ab bc", forwarding="reactive")


def addresses(many, start=0):
    return [f"10.9.{n >> 8}.{n & 255}" for n in range(start, start + many)]


def metrics(net):
    families = list(text_string_to_metric_families(net.api.client.simulate_get("/metrics").text))
    assert len({family.name for family in families}) == len(families)
    return {family.name: family.samples for family in families}


def test_every_list_in_a_request_states_its_limit(net):
    document = net.api.client.simulate_get("/openapi.json").json

    def unlimited(schema, place):
        if isinstance(schema, dict):
            if "$ref" in schema:
                name = schema["$ref"].rpartition("/")[2]
                yield from unlimited(document["components"]["schemas"][name], name)
            is_a_map = schema.get("type") == "object" and "properties" not in schema
            if (is_a_map or schema.get("type") == "array") and not {"maxItems", "maxProperties"} & {*schema}:
                yield place
        for key, part in schema.items() if isinstance(schema, dict) else enumerate(schema):
            if isinstance(part, dict | list):
                yield from unlimited(part, f"{place}.{key}")

    operations = [op for item in document["paths"].values() for op in item.values() if "requestBody" in op]
    assert len(operations) > 5
    assert [place for op in operations for place in unlimited(op["requestBody"], op["summary"])] == []


@pytest.mark.parametrize(
    "flows",
    [
        [flow(1) | {"destinations": addresses(60_000)}],
        [flow(1, 2, avoid_links=["ab"] * (MAX_NAMES + 1))],
        [flow(1, 2, path=addresses(257))],
        [flow(1, port=n) | {"destinations": addresses(100)} for n in range(1, 101)],
        [flow(1, 2)] * 257,
    ],
    ids=["destinations", "links", "path", "all together", "flows"],
)
def test_past_a_limit_a_request_is_refused_at_once_and_no_host_hears_of_it(net, flows):
    net.reserve(flow(1, 3), id="r")
    net.received.clear()
    for method, path in (("POST", "requests"), ("PATCH", "requests/r")):
        ((status, body),) = net.begin(method, path, {"flows": flows})
        assert (status, "the limit of" in body["error"]) == (422, True), body
    assert not [frame for frame in net.run(1).received[2] if parse_frame(frame).arp]


def test_a_body_of_very_many_values_is_not_even_parsed(net):
    reply = net.api.client.simulate_post("/v1/requests", body=json.dumps({"parameters": [[]] * 200_000}))
    assert (reply.status_code, "values" in reply.json["error"]) == (422, True)


def test_searches_for_hosts_have_a_rate_and_take_turns(net):
    net.other_addresses[3] = ["10.0.0.3", "10.8.0.3"]
    net.received.clear()
    for number in range(40):
        net.submit(flow(1) | {"destinations": addresses(20, 20 * number)})
    net.submit(flow(1) | {"destinations": ["10.8.0.3"]})
    assert 0 < sum(bool(parse_frame(frame).arp) for frame in net.run(1).received[2]) <= 5 * 64
    assert "10.8.0.3" in net.run(3).core.context.hosts.by_address


def test_among_many_names_a_slip_anywhere_still_finds_its_name():
    names = [f"{word}-{number}" for word in ("studio", "backup") for number in range(0, 50_000, 10)]
    for slip in ("xtudio-12340", "studio-12340x", "stdio-12340", "Studio_12340"):
        assert nearest(slip, names) == "studio-12340"


def test_many_reservations_are_listed_counted_and_restored_whole(net):
    for port in range(1, 121):
        net.submit(flow(1, 3, mbps=0.1, port=port))
    assert list(net.run(1).states().values()) == ["active"] * 120
    net.restarted().stream(2, 1, 3, port=120)
    assert net.events("reservation.broken") == 0
    samples = metrics(net.run(1))["flowloom_reservation_offered_packets"]
    assert (len(samples), [s.labels["id"] for s in samples if s.value]) == (120, ["r120"])


def test_more_rules_than_one_turn_takes_are_put_back_in_several(net, monkeypatch):
    monkeypatch.setattr("controller.switches.reconciler._STEPS_PER_RUN", 4)
    for port in range(1, 21):
        net.submit(flow(1, 3, mbps=1, port=port))
    net.run(1).disconnect(2)
    net.switches[2].flows.clear()
    net.run(0.1).connect(2)
    held = [0]
    while net.step():
        held.append(sum(entry.rule.dpid == 2 for entry in net.reserved_entries()))
    assert (held[-1], len(set(held)) > 2) == (20, True)
    net.assert_consistent(after_s=3)


def test_victims_are_found_among_more_than_one_turn_looks_at(net):
    for port in range(1, 81):
        net.submit(flow(1, 3, mbps=3 if port == 80 else 1, port=port), id=f"r{port}")
    net.run(1)
    assert net.reserve(flow(1, 3, mbps=21, port=99), priority=1, preempt=True).report.preempted == ["r80"]


def test_a_long_list_pauses_for_the_switches(net):
    for port in range(1, 9):
        net.reserve(flow(1, 3, port=port))
    net.api.now = count(net.now, 0.002).__next__  # Work takes time.
    answers = net.begin("GET", "requests")
    assert not answers
    assert len(net.api.run_until(answers).body) == 8


def test_the_longest_turn_counts_for_a_minute(net):
    net.api.turns.note(net.now - 61, Turn(9, 9))
    for turn in (Turn(0.3, 0.01), Turn(0.1, 0.05)):
        net.api.turns.note(net.now, turn)
    found = metrics(net)
    assert [found[f"flowloom_longest_turn{unit}"][0].value for unit in ("_seconds", "_cpu_seconds")] == [
        0.3,
        0.05,
    ]
