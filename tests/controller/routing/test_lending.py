"""Where a port has a priority queue, reserved packets take it, and best effort may use the whole link."""

import pytest

from controller.routing.tags import goes_first
from controller.switches.messages import AddFlow, Query
from flowloom.commands.controller_text import status_lines
from tests.controller.fakes.modes import in_both_modes
from tests.controller.fakes.network import flow
from tests.controller.routing.sharing import add_queues, arriving, line, sent_first

pytestmark = in_both_modes

OWNED, FLOOD = (1, 2, 7), (1, 2, 9)
WHOLE, LEFT = [1000], pytest.approx([320], abs=20)  # Of 1 Mbit/s, with 0.6 booked.


def flood(net):
    return arriving(net, 2, {FLOOD: 1000})


def lending(net):
    state = {name: net.get(name) for name in ("topology", "requests", "switches")} | {
        "health": {"solver": "ok"}
    }
    return next(text for text in status_lines(state) if text.startswith("Lending"))


def goes_ahead(net, source, target, port):
    """Whether a packet takes the first switch's priority queue, with a tag that says so too."""
    before, crossed = sent_first(net, source), []
    net.drops = lambda at, data: at in net.peers and crossed.append(data[:6].hex(":"))
    assert net.deliveries(source, target, port) == {target: 1}
    net.drops = lambda at, data: False
    assert (sent_first(net, source) > before) == any(map(goes_first, crossed))
    return sent_first(net, source) > before


def test_only_policed_packets_take_the_queue_and_best_effort_gets_the_whole_link():
    net = line("ab bc")
    net.reserve(flow(1, 3, mbps=0.6, port=7))
    net.reserve(flow(1, 3, mbps=0, port=8, **{"class": "best-effort"}))
    before = sent_first(net, 2)
    assert [goes_ahead(net, 1, 3, port) for port in (7, 8, 9)] == [True, False, False]
    assert sent_first(net, 2) > before
    assert flood(net) == WHOLE
    assert lending(net) == "Lending: best effort may use idle bookings on every cable"
    net.assert_consistent(after_s=6)
    assert (net.events("link.not_lent"), net.events("rule.altered")) == (0, 0)


def test_trees_and_backups_take_the_queue_too():
    net = line("ab bc ac")
    net.reserve(flow(1, 2, 3, mbps=0.1, group="239.1.1.1"))
    net.reserve(flow(1, 2, mbps=0.1, port=7, protect=True))
    before = sent_first(net, 1)
    assert net.deliveries(1, "239.1.1.1") == {2: 1, 3: 1}
    assert sent_first(net, 1) > before
    net.assert_consistent(after_s=6)
    assert net.events("rule.altered") == 0
    net.kill_controller()
    net.set_link("ab", up=False)
    assert goes_ahead(net, 1, 2, 7)


@pytest.mark.parametrize(
    ("lack", "why"),
    [
        ("queues", "port 2 of a has no queue 7"),
        ("answers", "port 2 of a has no queue 7"),
        ("set_queue", "set_queue does not reach queue 7 on port 2 of a"),
        ("option", "the option priority_queue is 0"),
    ],
)
def test_without_a_queue_that_works_the_meter_stays_and_the_status_says_so(lack, why):
    net = line(queues=False, priority_queue=0 if lack == "option" else 7)
    for switch in net.switches.values():
        switch.obeys_set_queue = lack != "set_queue"
        switch.refuses = lambda message: lack == "answers" and message is Query.QUEUES and "BAD_MULTIPART"
    if lack != "queues":
        add_queues(net)
    net.run(2).reserve(flow(1, 2, mbps=0.6, port=7))
    assert flood(net) == LEFT
    assert lending(net) == f"Lending: nothing is lent, since {why}"
    assert net.events("link.not_lent") == 1


def test_queues_that_come_and_go_under_a_running_reservation_are_followed():
    net = line("ab bc", queues=False)
    net.reserve(flow(1, 2, mbps=0.6, port=7))
    assert flood(net) == LEFT
    add_queues(net, 1, 2)
    assert arriving(net, 3, {OWNED: 600, FLOOD: 1000}) == [600, 1000]
    assert goes_ahead(net, *OWNED)
    assert lending(net) == "Lending: not on bc, since port 2 of c has no queue 7"
    net.switches[1].queues.clear()
    assert arriving(net, 4, {OWNED: 600, FLOOD: 1000}) == pytest.approx([600, 320], abs=20)
    assert not any(output.queue for held in net.switches[1].flows.values() for output in held.rule.outputs)
    assert (net.events("queue.lost"), set(net.states().values())) == (1, {"active"})
    net.assert_consistent()


def test_a_booked_flow_that_has_no_tag_keeps_the_meter_while_it_lasts():
    net = line(policy=[{"match": {"ip_proto": 17, "dst_port": 5}, "bandwidth_mbps": 0.1}])
    net.reserve(flow(1, 2, mbps=0.5, port=7))
    net.deliveries(1, 2, 5)
    assert flood(net) == LEFT
    assert "crosses it without a reservation's tag" in lending(net)
    assert flood(net.run(31)) == WHOLE


def test_a_restart_changes_no_rule_of_a_reservation_in_a_queue():
    net = line("ab bc")
    net.reserve(flow(1, 3, mbps=0.6, port=7))
    cookies, added = [held.cookie for held in net.reserved_entries()], []
    for switch in net.switches.values():
        switch.refuses = lambda message: isinstance(message, AddFlow) and added.append(message.rule)
    net.kill_controller()
    net.start_controller()
    net.run(6)
    assert [held.cookie for held in net.reserved_entries()] == cookies
    assert not [rule for rule in added if rule.yields and rule.meter]
    assert goes_ahead(net, 1, 3, 7)
