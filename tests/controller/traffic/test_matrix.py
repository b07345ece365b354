"""The matrix and the links' figures are what the hosts sent and received."""

from collections import Counter
from itertools import count

import pytest

from controller.switches.messages import Query
from controller.switches.rules import Priority
from solvers.ledger import Kind
from tests.controller.fakes.modes import in_both_modes, only_reactive, only_standing
from tests.controller.fakes.network import FakeNetwork, flow
from tests.controller.fakes.packets import join, udp_frame
from tests.solvers.cases import network_of

pytestmark = in_both_modes

LINE = network_of("ab bc")
SQUARE = network_of("ab bc ad dc")
GROUP = "239.1.1.1"
MBPS = 0.2  # Of one sender in ``send``.


def frame(source, target, port=5000):
    return udp_frame(source, target, port, bytes(1208))


def send(net, seconds, *senders):
    """Each sends 20 frames of 1,250 bytes a second. It is a frame, or a function that gives the next."""
    for _ in range(round(20 * seconds)):
        for sender in senders:
            data = sender() if callable(sender) else sender
            net.send(data[29], data)
        net.run(0.05)


def pairs(net, query="", field="mbps"):
    listed = net.get(f"traffic{query}")["pairs"]
    return {pair["source"] + pair["destination"]: pair[field] for pair in listed if pair[field] > 0.001}


def links(net, field):
    return {link["source"] + link["target"]: link[field] for link in net.get("traffic")["links"]}


def about(**rates):
    return pytest.approx(rates, rel=0.02)


def test_a_pair_has_the_sum_of_its_reserved_and_unreserved_flows():
    net = FakeNetwork(LINE).started()
    net.reserve(flow(1, 3, mbps=1, port=1))
    send(net, 11, frame(1, 3, 1), frame(1, 3, 2), frame(1, 3, 3), frame(3, 2))
    assert pairs(net) == about(ac=3 * MBPS, cb=MBPS)
    assert pairs(net, field="reserved_mbps") == about(ac=MBPS)
    assert len(net.get("traffic")["pairs"]) == 6
    assert links(net, "mbps") == pytest.approx({"ab": 0.6, "bc": 0.6, "cb": 0.2, "ba": 0}, abs=0.005)
    assert set(links(net, "loss").values()) == {0}
    heavy = net.core.traffic.heavy_flows(0.1)
    assert [each.mbps for each in heavy] == pytest.approx([MBPS] * 3, rel=0.05)


def test_a_small_rate_on_a_wide_link_is_shown_and_goes_when_it_stops():
    net = FakeNetwork(network_of("ab", links={"ab": {"capacity_mbps": 1000}})).started()
    send(net, 3, frame(1, 2))
    assert net.get("topology")["links"][0]["measured_mbps"][0] == pytest.approx(MBPS, rel=0.05)
    net.run(12)
    assert pairs(net) == {}
    assert net.get("topology")["links"][0]["measured_mbps"][0] < 0.002


def test_solvers_see_no_rest_of_traffic_that_has_dwindled_away():
    net = FakeNetwork(network_of("ab", links={"ab": {"capacity_mbps": 15}})).started()
    send(net, 2, frame(1, 2))
    assert net.booked(Kind.MEASURED)["ab", "a"] == pytest.approx(MBPS * 1e6, rel=0.15)
    net.stream(2, 1, 2, per_s=4, size=1208)
    assert not net.run(2).booked(Kind.MEASURED)


def test_a_stream_to_a_group_counts_towards_each_switch_with_members():
    net = FakeNetwork(SQUARE).started()
    for member in (2, 3):
        net.send(member, join(member, GROUP))
    send(net.run(1), 11, frame(1, GROUP))
    assert pairs(net) == about(ab=MBPS, ac=MBPS)
    assert net.core.traffic.matrix().unreserved == {}
    assert set(links(net, "loss").values()) == {0}


def test_flows_of_one_packet_count():
    net, ports = FakeNetwork(LINE).started(), count(1000)
    send(net, 6, lambda: frame(1, 3, next(ports)))
    assert pairs(net, "?window_s=5") == about(ac=MBPS)


@only_reactive
def test_a_shared_route_counts_no_packet_again_on_its_way():
    net = FakeNetwork(LINE).started()
    net.solve = lambda body: "refused"
    send(net, 12, frame(1, 3), frame(1, 3, 1), frame(2, 3))
    assert net.rules(Priority.SHARED)
    assert pairs(net) == about(ac=2 * MBPS, bc=MBPS)


def test_rules_that_come_go_and_are_replaced_lose_no_bytes_and_count_none_twice():
    net = FakeNetwork(SQUARE).started().run(2)
    began_at = net.now - 1
    for _ in range(4):
        send(net, 0.3, frame(1, 3))
        net.reserve(flow(1, 3, mbps=1), id="r")
        send(net, 0.3, frame(1, 3))
        net.set_link(cut := net.report().routes[0].hops[1].link, up=False)
        send(net, 0.3, frame(1, 3))
        net.set_link(cut, up=True)
        net.release("r")
        send(net, 0.3, frame(1, 3))
        net.run(5)
    ended_at = net.now - 1
    megabits = net.core.traffic.matrix_between(began_at, ended_at).total(("a", "c")) * (ended_at - began_at)
    assert megabits == pytest.approx(16 * 0.3 * MBPS, rel=0.001)


def test_a_restart_takes_old_counts_for_no_traffic():
    net = FakeNetwork(LINE).started()
    net.reserve(flow(1, 3, mbps=1, port=1))
    senders = frame(1, 3, 1), frame(3, 1)
    send(net, 8, *senders)
    net.start_controller()
    send(net, 6, *senders)
    assert pairs(net) == pytest.approx({"ac": MBPS, "ca": MBPS}, rel=0.05)
    assert net.get("traffic")["window_s"] == pytest.approx(6)


def test_a_full_queue_is_its_links_loss_and_a_policer_is_not():
    net, turns = FakeNetwork(SQUARE).started(), count()
    net.reserve(flow(2, 1, mbps=0.05))
    flows = [frame(2, 4, port) for port in range(6)]
    full = net.cables["bc"][0]
    net.drops = lambda port, data: port == full and len(data) > 1000 and next(turns) % 4 == 0
    send(net, 13, frame(2, 1), *flows)
    losses = links(net, "loss")
    assert losses.pop("bc") == pytest.approx(0.25, abs=0.02)
    assert max(losses.values()) < 0.01
    assert pairs(net) == about(ba=MBPS, bd=6 * MBPS)


def test_a_switch_is_not_searched_for_drops_because_it_sends_probes_to_many_ports():
    net, asked = FakeNetwork(network_of("ab", links={"ab": {"capacity_mbps": 1000}})).started(), Counter()
    net.switches[1].refuses = lambda message: asked.update([message is Query.GROUP_COUNTS])
    for _ in range(100):
        net.sent_bytes[net.hosts[1]] += 500
        net.run(0.05)
    assert (bool(asked[False]), asked[True]) == (True, 0)


@only_standing
def test_standing_routes_count_each_pair_at_its_ingress_alone():
    net = FakeNetwork(network_of("ab bc cd"), promotions_per_s=0).started()
    send(net, 11, frame(1, 4), frame(2, 4), frame(2, 4, 1), frame(4, 2))
    assert not net.rules(Priority.BEST_EFFORT)
    assert pairs(net) == about(ad=MBPS, bd=2 * MBPS, db=MBPS)
    net.start_controller()
    send(net, 6, frame(1, 4))
    assert pairs(net) == about(ad=MBPS)


def test_a_pair_is_counted_once_while_its_route_changes():
    net = FakeNetwork(SQUARE, promotions_per_s=0).started()
    for nodes in ("adc", "abc", "", "adc"):
        route = {"source": "a", "destination": "c", "paths": [{"nodes": list(nodes)}]}
        answers = net.begin("PUT", "routes", {"routes": [route] if nodes else []})
        send(net, 2.8, frame(1, 3))
        assert answers[0].status == 200
    assert pairs(net) == about(ac=MBPS)
    assert net.core.traffic.link_mbps()["ad", "a"] == pytest.approx(MBPS, rel=0.05)


def test_a_switch_that_lists_no_rules_is_warned_of_and_makes_up_for_it():
    net = FakeNetwork(LINE).started()
    send(net, 2, frame(1, 3))
    net.switches[1].refuses = lambda message: "EPERM" if message is Query.ENTERING_FLOWS else None
    send(net, 4, frame(1, 3))
    net.switches[1].refuses = lambda message: None
    send(net, 4, frame(1, 3))
    assert (net.events("traffic.unmeasured"), pairs(net, "?window_s=8")) == (1, about(ac=MBPS))


def test_replanning_shows_the_measured_load_beside_the_booked():
    net = FakeNetwork(network_of("ab", links={"ab": {"capacity_mbps": 0.25}})).started()
    send(net, 3, frame(1, 2))
    plan = net.call("POST", "replan", {"goal": "balance"}).body
    assert (plan["before"]["highest_load"], plan["measured_highest_load"]) == (
        0,
        pytest.approx(0.8, abs=0.03),
    )


def test_the_history_has_a_matrix_for_each_step():
    net = FakeNetwork(LINE).started()
    net.run(110 - net.now)
    send(net, 10, frame(1, 3))
    history = net.run(12).get("traffic/history")
    assert (history["nodes"], history["step_s"]) == (["a", "b", "c"], 10)
    assert [matrix[0][2] for matrix in history["matrices"]] == pytest.approx([0, MBPS, 0], abs=0.01)
    assert len(net.get("traffic/history?step_s=2&window_s=8")["matrices"]) == 4


@pytest.mark.parametrize("query", ["window_s=0", "window_s=nan", "window_s=1&window_s=2", "windows=5"])
def test_a_wrong_window_is_refused(query):
    status, body = FakeNetwork(LINE).call("GET", f"traffic?{query}")
    assert status == 422
    assert "window_s" in body["error"]
