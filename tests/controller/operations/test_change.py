"""A reservation changes in place, whole or not at all."""

import pytest

from controller.store import StoreError
from controller.switches.messages import AddFlow
from solvers.ledger import Kind, to_bits
from tests.controller.fakes.modes import in_both_modes, spread_over_modes
from tests.controller.fakes.network import flow
from tests.controller.fakes.packets import udp_frame
from tests.controller.operations.steps import GROUP, operated

pytestmark = in_both_modes


def test_its_own_bandwidth_counts_as_free_and_the_policer_follows():
    net = operated("ab")
    net.reserve(flow(1, 2, mbps=0.1, port=7), id="r")
    assert net.stream(4, 1, 2, 7, per_s=100, size=1200)[2] < 0.5
    for mbps in (60, 100, 2):
        status, report = net.change(flow(1, 2, mbps=mbps, port=7))
        assert (status, report["state"], report["flows"][0]["bandwidth_mbps"]) == (200, "active", mbps)
        assert net.booked(Kind.LINK) == {("ab", "a"): to_bits(mbps)}
    assert net.stream(2, 1, 2, 7, per_s=100, size=1200) == {2: 1}
    assert net.restarted().report().flows[0].bandwidth_mbps == 2
    net.assert_consistent()


@spread_over_modes("seed", range(3))
def test_rate_bound_protection_and_detours_change_with_each_packet_delivered_once(seed):
    net = operated("ab ac cb ad de eb", seed, links={"ab": {"capacity_mbps": 20}})
    net.reserve(flow(1, 2, port=7), id="r")
    net.watch((1, udp_frame(1, 2, 7), [2]))
    for fields, links in [
        ({"mbps": 50}, ["ac", "cb"]),
        ({"avoid_nodes": ["c"], "mbps": 50}, ["ad", "de", "eb"]),
        ({"max_delay_ms": 1.5}, ["ab"]),
        ({"protect": True}, ["ab"]),
        ({}, ["ab"]),
    ]:
        status, report = net.change(flow(1, 2, port=7, **fields))
        assert (status, net.links()) == (200, links), report
        assert ("backup" in report["routes"][0]) == ("protect" in fields)
    net.assert_consistent()


@spread_over_modes("seed", range(3))
def test_a_tree_gains_and_loses_receivers_and_the_others_notice_nothing(seed):
    net = operated("ab bc bd de ae", seed)
    group = net.reserve(flow(1, 3, 4), id="r").report.flows[0].group
    frame = udp_frame(1, group)
    net.watch((1, frame, [3]))
    for receivers in [(3, 4, 5), (2, 3), (3,), (3, 5)]:
        assert net.change(flow(1, *receivers))[0] == 200
        assert net.carried(1, frame) == dict.fromkeys(receivers, 1)
    net.assert_consistent()


def test_flows_come_and_go():
    net = operated("ab bc")
    net.reserve(flow(1, 2, mbps=80, port=1), flow(2, 3, port=2), id="r")
    net.watch((2, udp_frame(2, 3, 2), [3]))
    assert net.change(flow(2, 3, port=2), flow(1, 3, mbps=80, port=3))[0] == 200
    assert net.booked(Kind.LINK) == {("ab", "a"): to_bits(80), ("bc", "b"): to_bits(90)}
    net.assert_consistent()


def _refuse_rules(net):
    net.switches[3].refuses = lambda message: isinstance(message, AddFlow) and "EPERM"


def _fill_the_disk(net):
    def refuse(_):
        raise StoreError("the disk is full")

    net.store.save_reservation = refuse


@pytest.mark.parametrize(
    ("second", "trouble", "status", "cause"),
    [
        (flow(2, 3, mbps=101, port=2), None, 409, "101 needed"),
        (flow(2, 3, port=2, avoid_links=["bx"]), None, 422, "unknown link 'bx'"),
        (flow(2, 3, port=2, avoid_nodes=["c"]), None, 422, "one of its ends"),
        (flow(2, 9, port=2), None, 409, "no host is known"),
        (flow(2, 3, mbps=-1), None, 422, "bandwidth_mbps"),
        (flow(3, 1, port=9), None, 409, "other"),
        (flow(2, 3, port=4), _refuse_rules, 409, "EPERM"),
        (flow(2, 3, port=4), _fill_the_disk, 503, "the disk is full"),
    ],
)
def test_a_change_that_fails_in_part_changes_nothing(second, trouble, status, cause):
    net = operated("ab bc")
    net.reserve(flow(3, 1, port=9), id="other")
    net.reserve(flow(1, 2, port=1), flow(2, 3, port=2), id="r")

    def everything():
        report = net.run(1).report()
        return report.state, report.flows, report.routes, net.booked(Kind.LINK), net.store.reservations()

    before = everything()
    net.watch((1, udp_frame(1, 2, 1), [2]), (2, udp_frame(2, 3, 2), [3]))
    if trouble:
        trouble(net)
    got, report = net.change(flow(1, 2, mbps=50, port=1), second)
    assert (got, cause in report["error"]) == (status, True), report
    assert everything() == before
    net.assert_consistent()


def test_a_tree_with_a_named_group_keeps_it():
    net = operated("ab bc")
    net.reserve(flow(1, 2, group=GROUP), id="r")
    assert net.change(flow(1, 2, 3, group=GROUP))[1]["flows"][0]["group"] == GROUP
    assert net.carried(1, udp_frame(1, GROUP)) == {2: 1, 3: 1}
    assert (net.change(id_="absent", priority=1)[0], net.change()[0]) == (404, 422)
