"""What the API shows of the core: lists, events, metrics and the files of the page."""

import falcon.testing
import pytest
from prometheus_client.parser import text_string_to_metric_families

from controller.api.listing import newest
from controller.api.routes import PATHS, create_api
from controller.api.turns import Turns
from tests.controller.fakes.network import FakeNetwork, flow
from tests.controller.fakes.packets import udp_frame
from tests.solvers.cases import network_of
from topologies.node_link import from_node_link


class FakeDriver:
    turns = Turns()

    def __init__(self, net):
        self.net, self.core = net, net.core

    def now(self):
        return self.core.timeline.now

    def wait(self, start):
        answers = []
        start(answers.append)
        self.net.run()
        return answers[0]


def start(network="ab bc ca", nodes=None, links=None, **options):
    net = FakeNetwork(network_of(network, nodes, links), **options)
    client = falcon.testing.TestClient(create_api(FakeDriver(net)), headers={"Host": "localhost"})
    return net.started(), client.simulate_get


def scrape(get):
    families = text_string_to_metric_families(get("/metrics").text)
    return {
        (
            sample.name.removeprefix("flowloom_"),
            *(value for _, value in sorted(sample.labels.items())),
        ): sample.value
        for family in families
        for sample in family.samples
    }


def test_metrics_count_every_flow_though_the_log_holds_most_back():
    net, get = start("ab bc", nodes={"b": {"flow_table": 500}}, forwarding="reactive")
    for port in range(120):
        net.send(1, udp_frame(1, 3, port))
    net.reserve(flow(1, 3, port=900, mbps=30))
    net.reserve(flow(1, 3, port=901, mbps=80))
    samples = scrape(get)
    for kind, count in (("best_effort", 120), ("reservation", 1)):
        assert samples["admissions_total", kind] == count
        assert samples["setup_seconds_count", kind] == samples["solve_seconds_bucket", kind, "60.0"] == count
        assert samples["solve_seconds_sum", kind] > 0
    assert samples["rejections_total", "reservation"] == samples["reservations", "active"] == 1
    assert samples["flow_entries", "b"] == len(net.switches[2].flows)
    assert samples["flow_table_size", "b"] == 500
    assert [samples["link_booked_bits_per_second", "ab", sender] for sender in "ab"] == [30e6, 0]


def test_a_duration_lands_in_the_buckets_at_and_above_it():
    net, get = start()
    net.core.context.journal.info("flow.routed", "", setup_ms=5.0, solve_ms=1e6)
    samples = scrape(get)
    assert [samples["setup_seconds_bucket", "best_effort", le] for le in ("0.0025", "0.005", "0.01")] == [
        0,
        1,
        1,
    ]
    assert [samples["solve_seconds_bucket", "best_effort", le] for le in ("60.0", "+Inf")] == [0, 1]


def test_metrics_show_evictions_and_sleeping_links():
    net, get = start(nodes={"a": {"flow_table": 12}}, energy=True, energy_hold_down_s=4)
    for port in range(20):
        net.deliveries(1, 2, port)
        net.run(0.5)
    samples = scrape(get)
    assert samples["evictions_total", "a"] == net.events("flow.evicted") > 0
    assert samples[("links_asleep",)] == 2


def test_failed_links_and_airtime_leave_the_topology_a_network_file():
    net, get = start("ab bc ca cd", links={"cd": {"channel": "6"}})
    net.reserve(flow(3, 4, mbps=25))
    net.set_link("ab", up=False)
    net.run()
    document = get("/v1/topology").json
    assert document["failed"] == [{"id": "ab", "source": "a", "target": "b"}]
    assert set(from_node_link(document).link) == {"bc", "ca", "cd"}
    assert [link["booked_airtime"] for link in document["links"] if "channel" in link] == [0.25]
    assert scrape(get)["link_booked_airtime_ratio", "cd"] == 0.25


def test_lists_give_the_newest_and_can_be_searched():
    net, get = start("ab bc", forwarding="reactive")
    for port in range(7000, 7150):
        net.send(1, udp_frame(1, 3, port))
    for id_ in ("Alpha", "beta", "gamma"):
        net.reserve(flow(1, 2, port=len(net.states()) + 1), id=id_)
    reply = get("/v1/flows")
    assert (len(reply.json), reply.headers["X-Total-Count"], reply.json[-1]["name"][-4:]) == (
        100,
        "150",
        "7149",
    )
    (found,) = get("/v1/flows?search=:7003").json
    assert [hop["link"] for hop in found["hops"]] == ["ab", "bc"]
    assert [held["id"] for held in get("/v1/requests?limit=2").json] == ["beta", "gamma"]
    assert [held["id"] for held in get("/v1/requests?search=aLPH").json] == ["Alpha"]


def test_a_search_of_100000_pauses_often_and_survives_changes_meanwhile():
    entries, looked_at, slices = dict.fromkeys(range(100_000)), [], []

    def text_of(entry):
        looked_at.append(entry)
        return f"<{entry}>"

    def pause():
        entries.popitem()
        slices.append(len(looked_at) - sum(slices))

    assert (newest(entries, 2, "", text_of, pause), looked_at) == ([99_998, 99_999], [])
    assert newest(entries, 2, "<7>", text_of, pause) == [7]
    assert max(slices) <= 2000


def test_events_continue_from_a_number_and_stay_bounded():
    net, get = start()
    last = get("/v1/events").json[-1]["number"]
    net.set_link("ab", up=False)
    net.run(1)
    (event,) = get(f"/v1/events?after={last}").json
    assert (event["number"], event["event"], event["level"], event["age_s"]) == (
        last + 1,
        "link.down",
        "warning",
        1,
    )
    assert get(f"/v1/events?after={last + 2}").json[0]["number"] == 1
    for _ in range(2000):
        net.core.context.journal.info("host.found", "one more")
    assert len(get("/v1/events").json) == 500


@pytest.mark.parametrize(
    ("path", "message"),
    [
        ("/v1/flows?limit=1001", "limit: should be a whole number from 1 to 1000"),
        ("/v1/requests?limit=few", "limit: should be a whole number"),
        ("/v1/flows?serach=x", "unknown parameter 'serach'; did you mean 'search'?"),
        ("/v1/events?after=-1", "after: should be a whole number"),
    ],
)
def test_a_bad_parameter_is_named(path, message):
    reply = start()[1](path)
    assert reply.status_code == 422
    assert message in reply.json["error"]


def test_the_schema_holds_every_route_and_says_which_need_no_token():
    get = start(api_token="sesame")[1]
    paths = get("/openapi.json", headers={"Authorization": "Bearer sesame"}).json["paths"]
    assert set(paths) == {path.replace(":path", "").replace("id_", "id") for path in PATHS}
    for path, operations in paths.items():
        is_open = operations.get("get", {}).get("security") == []
        assert get(path.replace("{name}", "main.js")).status_code == (200 if is_open else 401)
    assert "default-src 'none'" in get("/").headers["Content-Security-Policy"]
    assert [get(path).status_code for path in ("/web/../api.py", "/web/..%2Fapi.py", "/web/x.js")] == [
        404
    ] * 3
