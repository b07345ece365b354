"""Links that sleep, and the routes and control paths that keep them awake."""

import pytest

from controller.switches.messages import SetPort
from controller.switches.rules import Priority
from solvers.ledger import Kind
from tests.controller.fakes.network import FakeNetwork, flow
from tests.controller.fakes.packets import udp_frame
from tests.controller.operations.steps import Operated
from tests.solvers.cases import network_of

SQUARE = network_of("ab bc ad dc ce cf")


@pytest.mark.parametrize("seed", range(3))
def test_links_sleep_after_the_hold_down_and_wake_without_loss(seed):
    net = FakeNetwork(SQUARE, seed, energy=True, energy_hold_down_s=2).started()
    net.reserve(flow(1, 2))
    assert net.asleep() == set()
    assert net.run(2).asleep() == set(SQUARE.link) - {"ab"}
    assert (len(net.core.context.topology.links), net.events("link.down")) == (6, 0)
    assert (net.deliveries(1, 5), net.crossings[b"\x08\x00"]) == ({5: 1}, 3)
    assert net.asleep() == {"ad", "dc", "cf"}
    net.set_link("ab", up=False)
    assert (net.run(1).deliveries(1, 2), net.asleep()) == ({2: 1}, {"cf"})
    net.core.power.stop_saving()
    assert (net.run(5).asleep(), net.store.sleeping_links()) == (set(), {})


@pytest.mark.parametrize("energy", [True, False])
def test_a_restarted_controller_knows_the_sleeping_links(energy):
    net = FakeNetwork(SQUARE, forwarding="reactive", energy=True, energy_hold_down_s=1).started().run(2)
    net.options["energy"] = energy
    net.start_controller()
    assert len(net.run(1).core.context.topology.links) == 6
    assert len(net.asleep()) == (6 if energy else 0)
    net.send(1, frame := udp_frame(1, 5))
    assert net.run(0.1).copies(frame) == {5: 1}


def test_a_link_that_does_not_wake_is_routed_around_and_one_that_cannot_sleep_is_left():
    net = FakeNetwork(network_of("ab ac cb"), energy=True, energy_hold_down_s=1)
    net.switches[3].refuses = lambda message: isinstance(message, SetPort) and "EPERM"
    assert net.started().run(3).asleep() == {"ab"}
    net.set_link("ac", up=False)
    net.set_link("ab", up=False)
    outcomes = net.run().submit(flow(1, 2))
    assert net.run(5).core.failed_links.keys() == {"ab", "ac"}
    assert outcomes[0].report.reason == "link ab is down"


def test_control_paths_are_booked_installed_awake_and_repaired():
    net = (
        FakeNetwork(network_of("ab bc cd da", controllers=["b"]), energy=True, energy_hold_down_s=1)
        .started()
        .run(3)
    )
    assert len(net.core.context.topology.ledger.control_paths()) == 6
    assert (len(net.asleep()), sum(net.booked(Kind.LINK).values())) == (1, 8 * 1_700_000)
    assert len(net.rules(Priority.IN_BAND)) == 2 * (2 + 2 + 3)
    net.assert_consistent()
    net.set_link("ab", up=False)
    assert (len(net.run(3).core.context.topology.ledger.control_paths()), net.asleep()) == (6, set())
    net.assert_consistent()


def test_a_booking_that_squeezes_a_running_flow_sends_it_over_sleeping_links():
    network = network_of("ab ac cb", links={"ab": {"capacity_mbps": 0.4}})
    net = FakeNetwork(network, energy=True, energy_hold_down_s=1).started()
    for _ in range(30):
        net.send(1, udp_frame(1, 2, 1, bytes(1200)))
        net.run(0.1)
    net.reserve(flow(1, 2, mbps=0.1, port=7))
    assert (net.deliveries(1, 2, 1), net.asleep()) == ({2: 1}, {"ac", "cb"})
    net.reserve(flow(1, 2, mbps=0.2, port=8))
    assert (net.deliveries(1, 2, 1), net.asleep(), len(net.rules(Priority.BEST_EFFORT))) == ({2: 1}, set(), 3)


def with_spares(network, value="true"):
    options = {"energy": True, "energy_hold_down_s": 1, "solver_parameters": f"spare_links={value}"}
    return Operated(network, **options).started().run(2)


# Three ways lead from a to b, and a bridge from b to f.
THREE_WAYS = network_of("ab ad de eb ac cb bf")


@pytest.mark.parametrize(("value", "spares"), [("true", {"ac", "cb"}), ("off", set())])
def test_spare_links_are_awake_for_as_long_as_a_route_needs_them(value, spares):
    net = with_spares(THREE_WAYS, value)
    assert net.asleep() == set(THREE_WAYS.link)
    net.send(1, frame := udp_frame(1, 6))
    assert net.run(3).copies(frame) == {6: 1}
    assert net.asleep() == set(THREE_WAYS.link) - {"ab", "bf"} - spares
    net.assert_consistent()
    assert (net.run(40).asleep(), net.booked(Kind.ROUTES)) == (set(THREE_WAYS.link), {})


@pytest.mark.parametrize("reserved", [True, False])
def test_a_repair_takes_the_spare_links_and_then_others_wake(reserved):
    slow = {"delay_ms": 20}
    net = with_spares(network_of("ab ac cb ad db", links={"ad": slow, "db": slow}))
    if reserved:
        net.submit(flow(1, 2))
    net.send(1, udp_frame(1, 2))
    assert net.run(3).asleep() == {"ac", "cb"}
    net.set_link("ab", up=False)
    net.run(0.3).send(1, frame := udp_frame(1, 2, 1, b"after the failure"))
    assert (net.run(0.2).copies(frame), net.asleep()) == ({2: 1}, {"ac", "cb"})
    assert net.run(3).asleep() == set()
    net.assert_consistent()


def test_a_drained_link_is_no_spare():
    net = with_spares(THREE_WAYS)
    net.submit(flow(1, 2))
    assert net.run(3).asleep() == {"ad", "de", "eb", "bf"}
    net.drain(link="ac")
    assert net.run(4).asleep() == {"ac", "cb", "bf"}
