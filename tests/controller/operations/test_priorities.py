"""Priorities, constraints and leases."""

import random
from itertools import combinations

from solvers.ledger import Kind
from tests.controller.fakes.modes import in_both_modes, spread_over_modes
from tests.controller.fakes.network import flow
from tests.controller.operations.steps import operated

pytestmark = in_both_modes


@spread_over_modes("seed", range(3))
def test_repair_goes_in_the_order_of_priority(seed):
    net = operated("ab ac cb", seed, links={"ac": {"capacity_mbps": 25, "delay_ms": 50}})
    for priority in random.Random(seed).sample(range(5), 5):
        net.reserve(flow(1, 2, port=1 + priority), id=str(priority), priority=priority)
    net.set_link("ab", up=False)
    assert {id_ for id_, state in net.run(1).states().items() if state == "active"} == {"3", "4"}


def test_the_displaced_are_told_and_return_when_there_is_room():
    net = operated("ab")
    net.reserve(flow(1, 2, mbps=50, port=1), id="r")
    net.reserve(flow(1, 2, mbps=40, port=2), id="peer", priority=5)
    assert not net.reserve(flow(1, 2, mbps=50, port=3), priority=5).report.accepted
    assert not net.reserve(flow(1, 2, mbps=70, port=3), priority=5, preempt=True).report.accepted
    assert net.states() == {"r": "active", "peer": "active"}
    assert net.reserve(flow(1, 2, mbps=50, port=3), id="top", priority=5, preempt=True).report.preempted == [
        "r"
    ]
    report = net.run(3).report()
    assert (report.state, report.preempted_by, net.events("reservation.preempted")) == ("broken", "top", 1)
    assert report.reason.startswith("displaced by top")
    assert net.deliveries(1, 2, 1) == {2: 1}
    net.release("top")
    assert (net.run(3).report().state, net.report().preempted_by) == ("active", None)
    net.assert_consistent()


@spread_over_modes("seed", range(12))
def test_as_few_give_way_as_trying_every_set_finds(seed):
    net, rng = operated("ab bc cd ae ed"), random.Random(seed)
    for port in range(1, 13):
        net.reserve(flow(*sorted(rng.sample(range(1, 5), 2)), mbps=rng.randint(10, 45), port=port))
    held = {
        id_: {(hop.link, hop.source): hop.bandwidth_mbps for hop in net.report(id_).routes[0].hops}
        for id_ in net.states()
    }
    mbps, ways = rng.randint(60, 100), ([("ab", "a"), ("bc", "b"), ("cd", "c")], [("ae", "a"), ("ed", "e")])

    def fits(gone):
        rest = [use for id_, use in held.items() if id_ not in gone]
        return any(all(sum(use.get(arc, 0) for use in rest) + mbps <= 100 for arc in way) for way in ways)

    fewest = next(size for size in range(len(held) + 1) if any(map(fits, combinations(held, size))))
    report = net.reserve(flow(1, 4, mbps=mbps, port=99), priority=1, preempt=True).report
    assert (report.state, len(report.preempted or ())) == ("active", fewest)


def test_repair_and_change_may_displace_too():
    net = operated("ab ac cb")
    net.reserve(flow(1, 2, mbps=60), id="r", priority=1, preempt=True)
    net.reserve(flow(1, 3, mbps=60), id="first")
    net.reserve(flow(3, 2, mbps=30), id="second")
    net.set_link("ab", up=False)
    assert net.run(0.5).states() == {"r": "active", "first": "broken", "second": "active"}
    assert net.change(flow(1, 2, mbps=90))[1]["preempted"] == ["second"]
    net.assert_consistent()


def test_what_a_flow_avoids_is_avoided_in_repair_and_replanning_too():
    net = operated("ab ac cb ad de eb")
    net.reserve(flow(1, 2, avoid_links=["ab"], avoid_nodes=["c"]), id="r")
    assert (net.call("POST", "replan", {})[1]["moves"], net.links()) == ([], ["ad", "de", "eb"])
    net.set_link("de", up=False)
    assert net.run(1).report().state == "broken"


def test_a_lease_ends_on_time_also_while_the_controller_is_down():
    net = operated("ab")
    for id_, seconds in {"short": 2, "long": 30, "lifted": 5, "longer": 100}.items():
        net.reserve(flow(1, 2, port=seconds), id=id_, duration_s=seconds)
    assert "expires_at" not in net.change(id_="lifted", duration_s=None)[1]
    assert "short" in net.run(1.8).states()
    assert "short" not in net.run(0.4).states()
    assert net.restarted(down_s=60).states() == {"lifted": "active", "longer": "active"}
    net.assert_consistent(after_s=2)
    net.release("lifted")
    assert (net.run(35).states(), net.booked(Kind.LINK), net.store.reservations()) == ({}, {}, [])
