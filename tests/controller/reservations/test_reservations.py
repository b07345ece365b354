import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from controller.packets.frames import ETH_IPV4
from controller.ports import PortId
from controller.routing.compiler import Traffic, compile_route
from controller.switches.messages import AddFlow
from controller.switches.owner import Owner
from controller.switches.rules import Match
from solvers.auto import Auto
from solvers.ledger import Kind
from solvers.placement import Placement, Route
from solvers.request import Flow, Request
from solvers.service import sessions
from solvers.usage import route_usage
from tests.controller.fakes.api import Verdict
from tests.controller.fakes.modes import in_both_modes, spread_over_modes
from tests.controller.fakes.network import FakeNetwork, flow
from tests.solvers.cases import hops_along, network_of
from topologies.load import load_network

pytestmark = in_both_modes

SQUARE = network_of("ab bc ad dc ce")


def booked_bits(net):
    totals = net.core.context.topology.ledger.totals()
    return {(r.name, r.sender): bits for r, bits in totals.items() if r.kind is Kind.LINK}


def test_a_request_is_booked_whole_or_not_at_all():
    net = FakeNetwork(SQUARE).started()
    refused = net.reserve(flow(1, 3), flow(3, 5, mbps=101))
    assert (refused.verdict, refused.report.reason) == (
        Verdict.REJECTED,
        "link ce has 100 Mbit/s free, 101 needed",
    )
    assert (booked_bits(net), net.reserved_entries(), net.states()) == ({}, [], {})
    assert net.reserve(flow(1, 2), flow(5, 3, mbps=0.1), id="both").verdict is Verdict.ACCEPTED
    assert booked_bits(net) == {("ab", "a"): 10_000_000, ("ce", "e"): 100_000}
    net.release("both")
    assert booked_bits(net) == {}


def test_a_switch_that_refuses_rolls_the_request_back():
    net = FakeNetwork(SQUARE).started()
    net.switches[5].refuses = lambda message: isinstance(message, AddFlow) and "EPERM"
    assert net.reserve(flow(1, 2), flow(1, 5)).report.reason == "switch e refused a rule: FAILED, EPERM"
    assert (booked_bits(net), net.reserved_entries()) == ({}, [])


@spread_over_modes("seed", range(5))
def test_requests_that_race_on_different_lanes_do_not_overbook(seed):
    net = FakeNetwork(SQUARE, seed).started()
    outcomes = [net.submit(flow(3, 5, mbps=40, port=n), parameters={"seed": n}) for n in range(1, 5)]
    net.run()
    assert sorted(outcome.verdict.name for (outcome,) in outcomes) == ["ACCEPTED"] * 2 + ["REJECTED"] * 2
    assert booked_bits(net) == {("ce", "c"): 80_000_000}


def test_a_repeated_request_books_once_and_a_changed_one_is_refused():
    net = FakeNetwork(SQUARE).started()
    first, second = net.submit(flow(3, 5), id="r"), net.submit(flow(3, 5), id="r")
    assert net.reserve(flow(3, 5), id="r") == first[0] == second[0]
    assert net.reserve(flow(3, 5, mbps=11), id="r").report.reason == "a different request has the id r"
    assert "request r already covers 10.0.0.3 > 10.0.0.5" in net.reserve(flow(3, 5)).report.reason
    assert booked_bits(net) == {("ce", "c"): 10_000_000}


def test_the_narrower_reservation_carries_a_packet():
    net = FakeNetwork(SQUARE).started()
    for request in (flow(1, 3, mbps=90), flow(1, 3, mbps=90, port=7)):
        assert net.reserve(request).report.accepted
    assert net.deliveries(1, 3, 7) == net.deliveries(1, 3, 8) == {3: 1}
    assert [held.packets for held in net.reserved_entries()] == [1] * 6


def test_ends_are_found_by_node_or_by_asking():
    net = FakeNetwork(SQUARE).run(1)
    assert (
        net.reserve(flow(1, 3) | {"source": "b"}).report.reason
        == "no host is known at node b; give its address"
    )
    assert net.reserve(flow(1, 9)).report.reason == "no host is known with address 10.0.0.9"
    assert net.reserve(flow(1, 5)).report.accepted
    assert net.reserve(flow(5, 1) | {"source": "e"}).report.accepted
    assert net.reserve(flow(1, 3) | {"source": "aa"}).report.reason.endswith("did you mean 'a'?")
    assert net.reserve(flow(1, 1) | {"source": "a"}).verdict is Verdict.BAD_INPUT


def test_several_destinations_get_a_group_of_their_own():
    net = FakeNetwork(SQUARE).started()
    groups = [net.reserve(flow(1, *hosts)).report.flows[0].group for hosts in ((2, 5), (3, 4))]
    assert [net.deliveries(1, group) for group in groups] == [{2: 1, 5: 1}, {3: 1, 4: 1}]


def test_a_reservation_is_moved_off_a_dead_link_and_waits_when_nothing_fits():
    net = FakeNetwork(SQUARE).started()
    first = net.reserve(flow(1, 3), id="r").report.routes[0].hops[0].link
    net.set_link(first, up=False)
    assert net.run().deliveries(1, 3) == {3: 1}
    net.set_link("ad" if first == "ab" else "ab", up=False)
    report = net.run().report()
    assert (report.state, report.reason, booked_bits(net)) == ("broken", "no path leads from a to c", {})
    net.set_link(first, up=True)
    assert net.run(3).report().state == "active"
    net.assert_consistent()


@pytest.mark.parametrize("trunk", ["a", "abc"])
def test_private_copies_reach_each_receiver_once_as_ordinary_frames(monkeypatch, trunk):
    def copies(destination):
        return hops_along(SQUARE, "abce"[len(trunk) - 1 : "abce".index(destination) + 1], 10, destination)

    class Copying(Auto):
        def place(self, request, ledger):
            return Placement((Route(hops_along(SQUARE, trunk, 10) + copies("c") + copies("e")),))

    monkeypatch.setattr(sessions, "create_solver", lambda *_: Copying())
    net = FakeNetwork(SQUARE).started()
    assert net.reserve(flow(1, 3, 5, group="239.1.1.1")).report.accepted
    assert net.deliveries(1, "239.1.1.1") == {3: 1, 5: 1}
    assert net.crossings[b"\x08\x00"] == (5 if trunk == "a" else 3)
    net.assert_consistent()


@pytest.fixture(scope="module")
def nsfnet():
    return FakeNetwork(load_network("nsfnet")).run(1).core.context


@settings(max_examples=50)
@given(st.lists(st.integers(1, 14), min_size=2, max_size=8, unique=True))
def test_solvers_count_the_entries_that_the_compiler_installs(nsfnet, hosts):
    topology = nsfnet.topology
    source, *destinations = map(topology.node_name, hosts)
    wanted = Flow(source, tuple(destinations), 1)
    (route,) = Auto().place(Request("r", (wanted,)), topology.ledger).routes
    origin, *receivers = (PortId(host, 1) for host in hosts)
    rules = compile_route(
        topology,
        Traffic(Match(eth_type=ETH_IPV4), 1, origin, receivers, "02:00:00:00:00:01", "01:00:5e:01:01:01"),
        route,
    )
    planned = route_usage(topology.network, wanted, route)
    assert nsfnet.bookings.usage_for(Owner(), rules, planned) == planned
