"""What the web page needs of the API: conditional writes, lines kept apart, and histories and paths."""

import pytest

from tests.controller.fakes.network import FakeNetwork, flow
from tests.controller.fakes.packets import udp_frame
from tests.solvers.cases import network_of

SQUARE = "ab bc ad dc"


def start(links=SQUARE, **options):
    return FakeNetwork(network_of(links), **options).started()


def tag_of(net, path):
    return net.api.client.simulate_get(f"/v1/{path}").headers["ETag"]


def call_if(net, tag, method, path, body=None):
    return net.api.client.simulate_request(method, f"/v1/{path}", json=body, headers={"If-Match": tag})


def links(hops):
    return {hop["link"] for hop in hops}


def test_a_conditional_write_never_overwrites_anothers_change():
    net = start()
    net.reserve(flow(1, 3), id="r")
    tag = tag_of(net, "requests/r")
    assert net.call("PATCH", "requests/r", {"priority": 5})[0] == 200
    for method, body in (("PATCH", {"priority": 1}), ("DELETE", None)):
        reply = call_if(net, tag, method, "requests/r", body)
        assert (reply.status_code, reply.json["error"]) == (412, "someone has changed r since it was read")
    assert net.report().priority == 5
    assert call_if(net, tag_of(net, "requests/r"), "PATCH", "requests/r", {"priority": 1}).status_code == 200
    assert call_if(net, "*", "DELETE", "requests/r").status_code == 204


def test_of_two_changes_from_one_reading_only_one_is_made():
    net = start()
    net.reserve(flow(1, 3), id="r")
    net.api.client._default_headers["If-Match"] = tag_of(net, "requests/r")
    answers = [net.begin("PATCH", "requests/r", {"flows": [flow(1, 3, mbps=mbps)]}) for mbps in (20, 30)]
    net.run(2)
    del net.api.client._default_headers["If-Match"]
    by_status = {status: body for ((status, body),) in answers}
    assert by_status.keys() == {200, 412}
    assert net.get("requests/r")["flows"] == by_status[200]["flows"]


def test_a_tag_outlasts_traffic_a_repair_and_a_restart():
    net = start()
    (hop, _) = net.reserve(flow(1, 3), id="r", duration_s=600).report.routes[0].hops
    tag = tag_of(net, "requests/r")
    net.stream(2, 1, 3)
    net.set_link(hop.link, up=False)
    net.run(1).start_controller()
    assert tag_of(net.run(5), "requests/r") == tag


def test_pair_routes_are_replaced_only_as_they_were_read():
    net = start()
    tag, route = tag_of(net, "routes"), {"source": "a", "destination": "c", "paths": [{"nodes": [*"abc"]}]}
    assert call_if(net, tag, "PUT", "routes", {"routes": [route]}).status_code == 200
    assert call_if(net, tag, "PUT", "routes", {"routes": []}).status_code == 412
    assert len(net.get("routes")["routes"]) == 1


def test_a_change_names_only_those_that_it_has_displaced_itself():
    net = start("ab")
    net.reserve(flow(1, 2, mbps=60, port=1), id="low")
    assert net.reserve(flow(1, 2, mbps=60, port=2), id="r", priority=2, preempt=True).report.preempted
    assert "preempted" not in net.call("PATCH", "requests/r", {"flows": [flow(1, 2, port=2)]})[1]
    assert net.run(2).states()["low"] == "active"
    assert net.call("PATCH", "requests/r", {"flows": [flow(1, 2, mbps=60, port=2)]})[1]["preempted"] == [
        "low"
    ]


@pytest.mark.parametrize("steps", [[{"group": None}], [{}, {"group": None}]])
def test_a_tree_becomes_unicast_when_a_change_gives_null_for_its_group(steps):
    net = start()
    net.reserve(flow(1, 3, 4), id="r")
    for fields in steps:
        assert net.call("PATCH", "requests/r", {"flows": [flow(1, 3, **fields)]})[0] == 200
    net.stream(2, 1, 3)
    report = net.run(2).report()
    assert (report.flows[0].group, report.traffic[0].delivered_packets) == (None, 40)


def test_a_labs_names_for_hosts_are_listed_and_understood():
    net = start()
    assert [host["name"] for host in net.get("topology")["hosts"]] == ["h1", "h2", "h3", "h4"]
    report = net.reserve({"source": "h1", "destinations": ["h2"], "bandwidth_mbps": 1}).report
    assert [hop.link for hop in report.routes[0].hops] == ["ab"]


def test_warnings_outlast_a_flood_of_other_lines():
    net = start()
    net.set_link("ab", up=False)
    for _ in range(600):
        net.run().core.context.journal.info("host.found", "one more")
    assert "link.down" not in {event["event"] for event in net.get("events")}
    (warning,) = net.get("events?only=warnings")
    assert warning["event"] == "link.down"
    assert net.get(f"events?only=warnings&after={warning['number'] + 1}") == []
    assert "did you mean 'warnings'" in net.call("GET", "events?only=warning")[1]["error"]


def test_a_link_that_failed_before_a_restart_is_missing_after_it():
    net = start()
    net.set_link("ab", up=False)
    assert net.run(5).get("topology")["missing"] == {"nodes": [], "links": []}
    net.start_controller()
    assert net.run(5).get("topology")["missing"]["links"] == [{"id": "ab", "source": "a", "target": "b"}]
    net.disconnect(3)
    assert net.run(1).get("topology")["missing"]["nodes"] == [{"id": "c", "pos": None}]


def test_a_links_history_and_the_heaviest_pairs_are_what_was_sent():
    net = start("ab bc").run(10)
    net.stream(12, 1, 3, per_s=50, size=1208)
    (pair,) = net.get("traffic?top=5")["pairs"]
    assert (pair["source"], pair["destination"], pair["mbps"]) == ("a", "c", pytest.approx(0.5, rel=0.05))
    rates = net.run(8).get("traffic/links/ab?step_s=2")["mbps"]
    assert [round(there, 1) for there, _ in (rates[2], rates[8], rates[-1])] == [0, 0.5, 0]
    assert max(back for _, back in rates) < 0.01
    assert net.call("GET", "traffic/links/ax")[0] == 404


def test_a_pairs_paths_are_those_of_its_routes_flows_and_reservations():
    net = start()
    assert links(net.run(3).get("traffic/paths?source=a&destination=c")["standing"]) == {*SQUARE.split()}
    net.call(
        "PUT", "routes", {"routes": [{"source": "a", "destination": "c", "paths": [{"nodes": [*"adc"]}]}]}
    )
    net.reserve(flow(1, 3, 4, avoid_links=["dc"]))
    net.stream(1, 1, 3)
    paths = net.get("traffic/paths?source=a&destination=c")
    assert (paths["standing"], links(paths["pair_route"]), paths["owner"]) == ([], {"ad", "dc"}, "user")
    assert links(paths["reservations"]) == {"ab", "bc"}
    assert net.call("GET", "traffic/paths?source=a&destination=x")[0] == 422


def test_a_flow_can_be_traced_by_what_its_entry_says():
    net = start(forwarding="reactive")
    net.send(1, udp_frame(1, 3, 7000))
    (listed,) = net.run().get("flows")
    assert net.get("traffic/paths?source=a&destination=c")["flows"][0]["link"] == listed["hops"][0]["link"]
    trace = net.call("POST", "trace", listed["packet"])[1]
    assert {rule["owner"] for hop in trace["hops"] for rule in hop["rules"]} == {listed["name"]}
    assert trace["hops"][0]["rules"][0]["idle_timeout_s"] > 0


def test_a_switchs_groups_come_with_what_their_buckets_took():
    net = start()
    frame = udp_frame(1, net.reserve(flow(1, 2, 4)).report.flows[0].group)
    net.send(1, frame)
    groups = net.call("GET", "switches/a/groups")[1]
    assert {group["id"] for group in groups} == set(net.switches[1].groups)
    assert [len(frame)] * 2 in [group["bucket_bytes"] for group in groups]


def test_bookings_come_by_their_next_start_or_end():
    net = start()
    for port, times in enumerate(
        ({}, {"duration_s": 9e8}, {"starts_at": "2030-01-01T00:00:00Z"}, {"duration_s": 60})
    ):
        net.reserve(flow(1, 3, port=port + 1), **times)
    assert [booking["id"] for booking in net.get("bookings")] == ["r4", "r3", "r2", "r1"]
    assert [booking["state"] for booking in net.get("bookings?limit=2")] == ["active", "scheduled"]
    assert [booking["id"] for booking in net.get("bookings?search=R2")] == ["r2"]
