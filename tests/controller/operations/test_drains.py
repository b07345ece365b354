"""Links and switches leave service with no packet lost."""

import pytest

from controller.packets.frames import BROADCAST_MAC
from solvers.ledger import Kind
from tests.controller.fakes.modes import in_both_modes, only_standing
from tests.controller.fakes.network import flow
from tests.controller.fakes.packets import join, raw_frame, udp_frame
from tests.controller.operations.steps import GROUP, operated

pytestmark = in_both_modes

SHAPE = "ab bc ad de ec cf"


def crosses(net, link, *frames):
    """Whether any of these frames from host 1 goes over a link."""
    before = [net.sent_bytes[port] for port in net.cables[link]]
    for frame in frames:
        net.carried(1, frame)
    return before != [net.sent_bytes[port] for port in net.cables[link]]


@pytest.mark.parametrize("what", [{"link": "ab"}, {"node": "b"}])
@pytest.mark.parametrize("seed", [0, 1])
def test_all_kinds_of_traffic_leave_and_stay_away_across_a_restart(seed, what, forwarding):
    net = operated(SHAPE, seed)
    net.reserve(flow(1, 3, port=1), id="r")
    net.reserve(flow(1, 3, 6, group="239.2.2.2"), id="tree")
    net.send(3, join(3, GROUP))
    frames = [udp_frame(1, 3, 1), udp_frame(1, "239.2.2.2"), udp_frame(1, GROUP), udp_frame(1, 3, 2)]
    frames += [raw_frame(1, 3)] * (forwarding == "auto")
    for frame in frames:
        net.send(1, frame)
        net.run(0.2)
    assert all(crosses(net, "bc", frame) for frame in frames)

    status, plan = net.drain(**what, dry_run=True)
    assert (status, {move["id"] for move in plan["moves"]}, plan["flows"]) == (200, {"r", "tree"}, 2)
    assert (net.links(), net.call("GET", "drains")[1]) == (["ab", "bc"], [])

    net.watch(*((1, frame, [3]) for frame in frames))
    status, drain = net.drain(**what)
    assert (status, drain["state"], net.links()) == (201, "drained", ["ad", "de", "ec"])
    assert not any(crosses(net, "bc", frame) for frame in frames)
    net.assert_consistent()

    assert net.restarted().run(3).call("GET", f"drains/{drain['id']}")[1]["state"] == "drained"
    net.reserve(flow(1, 3, port=3), id="new")
    assert (net.links("new"), crosses(net, "bc", *frames)) == (["ad", "de", "ec"], False)
    assert net.call("DELETE", f"drains/{drain['id']}")[0] == 204
    net.reserve(flow(1, 3, port=4), id="after")
    assert (net.links("after"), net.store.drains()) == (["ab", "bc"], {})


@only_standing
def test_broadcast_leaves_a_drained_link_and_is_never_duplicated():
    net, frame = operated("ab bc ca"), raw_frame(1, BROADCAST_MAC)
    link = next(link for link in net.cables if crosses(net, link, frame))
    net.watch((1, frame, []))
    assert net.drain(link=link)[0] == 201
    assert (crosses(net, link, frame), net.copies(frame)) == (False, {2: 1, 3: 1})


def test_one_that_would_break_a_reservation_is_refused_unless_forced():
    net = operated(SHAPE)
    net.reserve(flow(1, 4, mbps=60), id="other")
    net.reserve(flow(1, 3, mbps=60, port=1), id="r")
    net.reserve(flow(1, 3, port=2), id="small")
    before = net.booked(Kind.LINK)
    assert [stuck["id"] for stuck in net.drain(link="ab", dry_run=True)[1]["stuck"]] == ["r"]
    status, refusal = net.drain(link="ab")
    assert (status, "would break r" in refusal["error"]) == (409, True)
    assert (net.booked(Kind.LINK), net.store.drains()) == (before, {})
    assert net.drain(link="ab", force=True)[0] == 201
    assert net.states() == {"other": "active", "r": "broken", "small": "active"}
    assert net.deliveries(1, 3, 1) == {3: 1}
    assert "drained: ab" in net.reserve(flow(1, 2, mbps=50)).report.reason
    net.call("DELETE", "drains/ab")
    assert net.run(0.1).report().state == "active"


def test_a_backup_leaves_too():
    net = operated("ab ac cb ad db")
    backup = net.reserve(flow(1, 2, protect=True), id="r").report.routes[0].backup[0].link
    assert net.drain(link=backup)[0] == 201
    assert backup not in {link for link, _ in net.booked(Kind.LINK)}
    assert (net.report().state, len(net.report().routes[0].backup)) == ("active", 2)


def test_best_effort_keeps_a_drained_link_that_is_the_only_way():
    net = operated("ab bc")
    assert net.drain(link="bc")[1]["cut_off"] == ["c"]
    assert net.deliveries(1, 3) == {3: 1}
    assert "link bc is drained" in net.reserve(flow(1, 3)).report.reason


def test_a_link_that_is_unplugged_meanwhile_comes_back_drained():
    net = operated(SHAPE)
    net.drain(link="ab")
    for up in (False, True):
        net.set_link("ab", up)
        net.run(1)
    net.reserve(flow(1, 3), id="r")
    assert net.links() == ["ad", "de", "ec"]
    assert [link["id"] for link in net.call("GET", "topology")[1]["links"] if link["drained"]] == ["ab"]


@pytest.mark.parametrize(
    ("body", "cause"),
    [({}, "either link or node"), ({"link": "abb"}, "did you mean 'ab'"), ({"node": "z"}, "unknown node")],
)
def test_bad_input_is_named(body, cause):
    net = operated("ab")
    status, answer = net.drain(**body)
    assert (status, cause in answer["error"], net.store.drains()) == (422, True, {})
