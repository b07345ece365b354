"""Radio links that lose frames: what is measured, what is booked, and where routes go."""

import random
from statistics import median

import pytest

from solvers.ledger import Kind
from tests.controller.fakes.api import api_client
from tests.controller.fakes.network import FakeNetwork, flow
from tests.solvers.cases import network_of

GROUP = "239.1.1.1"
RING = "ab ac cd de eb"  # The way round ab has four hops.


def mesh(links, **given):
    """Each link has a channel, and so a pair of radios, of its own."""
    fields = {link: {"channel": link, **given.get(link, {})} for link in links.split()}
    return FakeNetwork(network_of(links, links=fields)).started()


def lose(net, shares, frames=lambda data: True, senders=slice(2)):
    chance, by_port = (
        random.Random(1),
        {p: share for k, share in shares.items() for p in net.cables[k][senders]},
    )
    net.drops = lambda port, data: frames(data) and chance.random() < by_port.get(port, 0)


def shown(net, link):
    return next(k for k in api_client(net).get("/v1/topology").json["links"] if k["id"] == link)


def route(net):
    return {hop.link for hop in net.report().routes[0].hops}


@pytest.mark.parametrize("group", [None, GROUP])
def test_a_reservation_leaves_a_lossy_link_for_a_long_way_round_and_stays_there(group):
    net = mesh(RING)
    net.reserve(flow(1, 2, 3, group=group) if group else flow(1, 2), id="r")
    lose(net.run(10), {"ab": 0.3})
    assert net.stream(3, 1, group or 2)[2] > 0.8
    assert net.stream(3, 1, group or 2)[2] == 1
    assert net.events("link.lossy")
    lose(net, {})
    assert shown(net.run(40), "ab")["delivery"] == [1, 1]
    assert (route(net), net.events("reservation.sidestepped")) == ({"ac", "cd", "de", "eb"}, 1)
    assert (net.events("reservation.degraded"), net.events("link.clean")) == (0, 1)
    net.assert_consistent()


def test_a_solver_that_knows_no_loss_is_kept_off_the_link():
    net = mesh("ab ac cb")
    net.reserve(flow(1, 2), id="r", solver="embed-ga")
    lose(net, {"ab": 0.3})
    assert route(net.run(4)) == {"ac", "cb"}


def test_best_effort_traffic_leaves_it_too():
    net = mesh(RING)
    net.stream(1, 1, 2)
    lose(net, {"ab": 0.3})
    net.stream(10, 1, 2, per_s=5)
    assert net.stream(3, 1, 2) == {2: 1}


def test_a_link_that_vanishes_costs_under_a_second():
    net = mesh(RING)
    net.reserve(flow(1, 2), id="r")
    lose(net, {"ab": 1})
    assert net.stream(10, 1, 2)[2] > 0.9
    assert net.events("link.down") == 1


def test_flows_that_fill_a_channel_do_not_keep_each_other_on_a_dead_link():
    links = {link: {"channel": "1"} for link in ("ab", "ac", "cb")}
    net = FakeNetwork(network_of("ab ac cb", links=links)).started()
    for port in (1, 2):
        net.reserve(flow(1, 2, mbps=24, port=port), id=f"r{port}")
    ends = {net.cables["ab"][0].dpid: 2, net.cables["ab"][1].dpid: 1}
    for port in net.cables["ab"]:
        net.peers[port] = {peer for peer in net.peers[port] if peer.dpid != ends[port.dpid]}
    net.run(1)
    assert [net.deliveries(1, 2, port) for port in (1, 2)] == [{2: 1}] * 2


def test_each_direction_is_measured_and_retries_are_booked():
    net = mesh("ab")
    net.reserve(flow(1, 2), id="r")
    lose(net, {"ab": 0.4}, senders=slice(1))
    samples = []  # One alone rests on few probes.
    for _ in range(15):
        link = shown(net.run(15), "ab")
        (booked,) = net.booked(Kind.CLIQUE).values()
        samples.append((*link["delivery"], link["expected_transmissions"], booked))
    assert samples[0][:2] == (pytest.approx(0.6, abs=0.15), 1)
    assert list(map(median, zip(*samples, strict=True))) == pytest.approx(
        [0.6, 1, 1 / 0.6, 1e7 / 0.6], rel=0.15
    )
    metrics = api_client(net).get("/metrics").text.splitlines()
    ratios = [float(line.split()[1]) for line in metrics if line.startswith("flowloom_link_delivery_ratio")]
    assert ratios == pytest.approx(link["delivery"], abs=0.001)


def test_counters_find_a_loss_that_spares_the_probes():
    net = mesh(RING)
    net.reserve(flow(1, 2), id="r")
    lose(net, {"ab": 0.3}, frames=lambda data: len(data) > 500)
    net.stream(8, 1, 2, size=1000)
    assert net.stream(2, 1, 2, size=1000) == {2: 1}
    assert shown(net, "ab")["delivery"] == [pytest.approx(0.7, abs=0.15), 1]
    assert net.report().state == "active"


@pytest.mark.parametrize("share", [0.02, 0.15])
def test_routes_do_not_flap_where_all_links_lose_alike(share):
    net = mesh("ab bd ac cd")
    lose(net, dict.fromkeys(net.cables, share))
    net.run(30).reserve(flow(1, 4), id="r")
    net.stream(60, 1, 4, per_s=2)
    assert net.events("reservation.sidestepped") <= 1


def test_with_no_way_round_the_reservation_says_what_it_loses():
    net = mesh("ab")
    net.reserve(flow(1, 2), id="r")
    lose(net, {"ab": 0.3})
    net.stream(8, 1, 2)
    assert (net.report().state, route(net)) == ("degraded", {"ab"})
    assert "of its packets vanish on link ab" in net.report().reason


def test_a_switch_that_is_slow_to_answer_makes_no_link_lossy():
    net = mesh("ab")
    net.reserve(flow(1, 2), id="r")
    held, switch = [], net.switches[1]
    switch.handle, handle = lambda *message: held.append(message), switch.handle
    net.run(1.5)
    assert shown(net, "ab")["delivery"] == [1, 1]
    switch.handle = handle
    for message in held:
        handle(*message)
    assert (shown(net.run(1), "ab")["delivery"], net.events("link.lossy")) == ([1, 1], 0)


def test_the_files_loss_holds_until_the_link_has_been_measured():
    net = mesh(RING, ab={"loss_percent": 30})
    net.reserve(flow(1, 2), id="r")
    assert "ab" not in route(net)
    assert "loss_percent" not in shown(net.run(12), "ab")


def test_a_new_neighbour_gets_its_radios_channel_and_is_not_trusted_at_once():
    net = FakeNetwork(network_of("ab cd", links={link: {"channel": "6"} for link in ("ab", "cd")})).started()
    net.run(5)
    a, c = net.cables["ab"][0], net.cables["cd"][0]
    net.peers = {port: set() for port in net.peers} | {a: {c}, c: {a}}
    assert shown(net.run(1), "a-c@6")["loss_percent"] > 20
    link = shown(net.run(10), "a-c@6")
    assert (link["channel"], link["capacity_mbps"], link["delivery"]) == ("6", 100, [1, 1])


def test_reported_positions_are_shown():
    api = api_client(mesh("ab"))
    assert api.patch("/v1/positions", json={"positions": {"a": [1, 2.5]}}).status_code == 204
    for wrong, cause in [
        ({"a": [0, 0], "aa": [0, 0]}, "unknown node 'aa'"),
        ({"a": [0, 91]}, "positions.a[1]"),
    ]:
        assert cause in api.patch("/v1/positions", json={"positions": wrong}).json["error"]
    assert api.get("/v1/topology").json["nodes"][0]["pos"] == [1, 2.5]
