"""The engineering loop, against fake switches whose links are slow, and lose nothing."""

import json
import re
from itertools import pairwise

import pytest

from controller.settings import Settings
from solvers.engineering.live import plan_live
from solvers.method_registry import FILES_VARIABLE
from solvers.pair_routes import PairRouteForm
from tests.controller.fakes.network import flow
from tests.controller.fakes.packets import udp_frame
from tests.controller.steering.steps import Steered, route
from tests.solvers.cases import network_of
from topologies.errors import InputError
from topologies.forms import validate

MBPS = 0.2
FRAME_BYTES, TICK_S = 1250, 0.1  # A frame in each tick fills half a link.
BOTH = (1, 3), (4, 3)  # They share the link ac, unless one goes by b.

with_and_without_promotion = pytest.mark.parametrize("promotions_per_s", [60, 0])


def kite(**options):
    links = {link: {"capacity_mbps": MBPS} for link in ("ab", "bc", "ac", "da")}
    links["ab"]["delay_ms"] = links["bc"]["delay_ms"] = 50
    return Steered(network_of("ab bc ac da", links=links), **options).started()


def send(net, seconds, *flows, is_tcp=False):
    """Each flow is a source, a target and maybe a port. All must arrive. Return the fullest link's load."""
    frames = [(a, b, udp_frame(a, b, *port or [5000], bytes(FRAME_BYTES - 42))) for a, b, *port in flows]
    before = net.sent_bytes.copy()
    for _ in range(round(seconds / TICK_S)):
        for source, target, frame in frames:
            frame = frame[:23] + b"\6" + frame[24:] if is_tcp else frame
            assert net.carried(source, frame) == {target: 1}
        net.run(TICK_S)
    sent = net.sent_bytes - before
    return pytest.approx(max(8e-6 * sent[port] / seconds / MBPS for port in net.peers), abs=0.03)


def moves(net):
    return net.events("engineering.moved") + net.events("engineering.released")


@with_and_without_promotion
def test_one_move_relieves_a_full_link_and_is_undone_when_the_traffic_falls(promotions_per_s, caplog):
    caplog.set_level("INFO")
    net = kite(promotions_per_s=promotions_per_s)
    assert send(net, 2, *BOTH) == 1.0
    send(net, 4, *BOTH)
    assert (send(net, 30, *BOTH), moves(net), list(net.routes("owner").values())) == (0.5, 1, ["engineering"])
    assert "the fullest is link ac from a at 10" in caplog.text
    assert "a - b - c; the fullest should then be link" in caplog.text
    assert "after the moves the fullest is link" in caplog.text
    (pair,) = net.routes()
    source = ord(pair[0]) - ord("a") + 1
    send(net, 25, (source, 3))
    assert (net.routes(), net.events("engineering.released")) == ({}, 1)
    assert "ac" in net.way(source, 3)
    net.assert_consistent(2)


@pytest.mark.parametrize(("is_tcp", "seconds"), [(False, 5), (True, 2.5)])
def test_heavy_flows_of_one_pair_are_moved_apart(is_tcp, seconds):
    net, flows = kite(), [(1, 3, 1), (1, 3, 2)]
    send(net, seconds, *flows, is_tcp=is_tcp)
    assert (send(net, 20, *flows, is_tcp=is_tcp), net.events("flow.moved"), net.routes()) == (0.5, 1, {})


@pytest.mark.parametrize("idle_s", [5, 5.1, 5.2, 5.3, 5.4])
def test_a_move_soon_after_the_traffic_began_is_logged_with_the_load_that_caused_it(idle_s, caplog):
    caplog.set_level("INFO")
    net = kite()
    net.run(idle_s)
    send(net, 3, (1, 3, 1), (1, 3, 2), is_tcp=True)
    (percent,) = re.findall(r"the fullest is link ac from a at (\d+)%, so moved", caplog.text)
    assert int(percent) > 100 * Settings().engineering_threshold


def connections(*ends):
    """Return the frames of a tick: for each connection, which could fill a link, two of data and one back."""
    frames = []
    for source, target, port in ends:
        frames += [(source, target, udp_frame(source, target, port, bytes(FRAME_BYTES - 42), 99))] * 2
        frames += [(target, source, udp_frame(target, source, 99, bytes(20), port))]
    return [(source, target, frame[:23] + b"\6" + frame[24:]) for source, target, frame in frames]


def packets_by_port(net, seconds, frames):
    before = net.sent_packets.copy()
    for _ in range(round(seconds / TICK_S)):
        for source, target, frame in frames:
            assert net.carried(source, frame) == {target: 1}
        net.run(TICK_S)
    sent = net.sent_packets - before
    return [round(sent[port] * TICK_S / seconds) for link in ("ab", "bc", "ac") for port in net.cables[link]]


def test_acknowledgements_do_not_gather_on_one_full_link():
    net, frames = kite(), connections((1, 3, 1), (1, 3, 2), (3, 1, 3), (3, 1, 4))
    packets_by_port(net, 15, frames)
    moved = net.events("flow.moved")
    assert (packets_by_port(net, 15, frames), net.events("flow.moved")) == ([3] * 6, moved)


def test_a_connection_that_fills_no_link_has_its_acknowledgements_taken_off_a_full_one():
    """They may be what slows it."""
    net, frames = kite(), connections((1, 3, 1)) + connections((3, 1, 2))[1:]
    net.put(route("cba"))
    packets_by_port(net, 15, frames)
    assert packets_by_port(net, 15, frames) == [1, 2, 1, 2, 2, 0]


@pytest.mark.parametrize("pause_s", [1.5, 2.5])
def test_a_sender_that_pauses_while_its_queue_drains_causes_no_move(pause_s):
    net, frames = kite(), connections((1, 3, 1), (3, 1, 2))
    packets_by_port(net, 20, frames)
    before = net.events("flow.moved"), moves(net)
    for _ in range(2):
        packets_by_port(net, pause_s, frames[2:])
        packets_by_port(net, 12.3, frames)
    assert (net.events("flow.moved"), moves(net)) == before


def test_a_full_link_that_nothing_can_relieve_is_reported_once_and_then_left_alone():
    net, calls = kite(), []
    net.solve = lambda body: calls.append(b'"may_move"' in body) or net.ask_service(body)
    send(net, 12, (4, 1, 1), (4, 1, 2))
    asked = sum(calls)
    send(net, 10, (4, 1, 1), (4, 1, 2))
    assert (moves(net), net.events("engineering.unrelieved"), sum(calls)) == (0, 1, asked)
    send(net, 12, (4, 1, 1), (4, 1, 2), (1, 3, 1), (1, 3, 2))
    assert moves(net) == 1


def test_it_plans_around_a_users_route_and_gives_way_to_a_later_one():
    net = kite()
    net.put(route("ac"))
    send(net, 6, *BOTH)
    assert (send(net, 1, *BOTH), net.routes("owner")) == (0.5, {"ac": "user", "dc": "engineering"})
    net.put(route("dac"))
    assert (net.routes("owner"), net.way(4, 3)) == ({"dc": "user"}, "ac da")
    net.run(5)  # The call has silenced the senders. Their rates must not span that gap.
    send(net, 8, *BOTH)
    assert (send(net, 1, *BOTH), net.routes("owner")) == (0.5, {"ac": "engineering", "dc": "user"})


def test_it_plans_around_what_is_booked():
    net = kite(promotions_per_s=0)
    assert net.reserve(flow(1, 3, mbps=0.4 * MBPS, port=7)).report.routes[0].hops[0].link == "ac"
    send(net, 6, (4, 3))
    assert net.way(4, 3) == "ab bc da"


def test_it_keeps_off_a_drained_link():
    net = kite()
    send(net, 6, *BOTH)
    status, drain = net.drain(link="bc")
    assert (status, [each["owner"] for each in drain["pair_routes"]]) == (201, ["engineering"])
    assert (send(net, 16, *BOTH), net.routes()) == (1.0, {})


@pytest.mark.parametrize(("promotions_per_s", "is_takeover"), [(60, True), (0, False)])
def test_its_routes_outlast_the_controller(promotions_per_s, is_takeover):
    net = kite(promotions_per_s=promotions_per_s)
    send(net, 6, *BOTH)
    routes = net.get("routes")
    net.snapshot = net.core.take_snapshot() if is_takeover else {}
    net.kill_controller()
    net.start_controller()
    assert [send(net, 1, *BOTH) for _ in range(30)] == [0.5] * 30
    assert (net.get("routes"), moves(net)) == (routes, 0)
    net.options["engineering"] = "off"
    assert net.restarted().routes() == {}


@pytest.mark.parametrize(
    ("options", "why"),
    [
        ({"engineering": "off"}, "the option engineering is off"),
        ({"forwarding": "reactive"}, "it needs standing routes, and there are none: forwarding is reactive"),
    ],
)
def test_it_does_nothing_where_it_is_not_to_and_the_status_says_why(options, why):
    net = kite(**options)
    for source, target in BOTH:
        net.deliveries(source, target)
    send(net, 6, *BOTH)
    health = net.api.client.simulate_get("/healthz").json
    assert (moves(net), health["engineering"]) == (0, options.get("engineering", "auto"))
    assert why in health["why_not_engineering"]


def test_it_leaves_a_link_below_the_threshold_alone():
    for threshold, expected in ((0.55, 0), (0.45, 1)):
        net = kite(engineering_threshold=threshold, promotions_per_s=0)
        for _ in range(30):
            for ends in BOTH:
                send(net, TICK_S, ends)
        assert moves(net) == expected


def test_a_users_method_takes_the_place_of_auto_and_its_last_routes_stay_if_it_fails(
    tmp_path, monkeypatch, caplog
):
    (method := tmp_path / "by_b.py").write_text(
        "def by_b(network, history):\n"
        "    assert history.shape[1:] == (4, 4) and history[-1, 0, 2] > 0\n"
        "    assert not history[-1, 2].any(), 'c is sending'\n"
        f"    return [{json.dumps(route('dabc'))}]\n"
    )
    monkeypatch.setenv(FILES_VARIABLE, f"by-b={method}")
    net = kite(engineering="by-b")
    send(net, 6, *BOTH)
    assert (net.way(4, 3), net.routes("owner")) == ("ab bc da", {"dc": "engineering"})
    send(net, 20, *BOTH, (3, 1))
    assert (net.way(4, 3), net.events("engineering.failed")) == ("ab bc da", 1)
    assert "engineering keeps its last routes: method by-b failed" in net.notices()
    assert "c is sending" in caplog.text


def test_an_unknown_method_is_refused_at_the_start():
    with pytest.raises(InputError, match="unknown engineering method 'of'; did you mean 'off'"):
        validate(Settings, {"engineering": "of"})


def test_a_pair_of_many_light_flows_is_split_by_weights():
    net, ports = kite(), range(1, 61)

    def send_all(seconds):
        before = net.sent_bytes.copy()
        for _ in range(2 * seconds):
            for port in ports:
                assert net.carried(1, udp_frame(1, 3, port, bytes(158))) == {3: 1}
            net.run(0.5)
        return max(8e-6 * (net.sent_bytes - before)[port] / seconds / MBPS for port in net.peers)

    assert send_all(3) > 0.9
    send_all(4)
    assert send_all(10) < 0.7
    assert (moves(net), [len(paths) for paths in net.routes("paths").values()]) == (1, [2])


def test_while_plans_bring_nothing_they_come_ever_more_rarely(monkeypatch):
    net, times = kite(engineering="ecmp"), []
    net.core.context.journal.follow("engineering.moved", lambda _: times.append(net.now))

    def another_useless_plan(call, method):
        reply = plan_live(call, method)
        routes = [PairRouteForm.model_validate(route("ba", weights=[1 + len(times)]))]
        return reply.model_copy(update={"routes": routes, "moved": [("b", "a")]})

    monkeypatch.setattr("tests.controller.fakes.network.plan_live", another_useless_plan)
    send(net, 40, *BOTH)
    first, second, third = (later - earlier for earlier, later in pairwise(times[:4]))
    assert first + 1 < second < third - 1
