"""Many reservations lose their routes at once."""

from collections import deque

from controller.reservations.model.registry import PER_TURN
from tests.controller.fakes.network import FakeNetwork, flow
from tests.solvers.cases import network_of


class Unanswered(deque):
    """Calls to the solver service, which the network does not see."""

    def __bool__(self):
        return False


def cut_while_the_solver_is_silent(count):
    net = FakeNetwork(network_of("ab ac cb", links={"ac": {"delay_ms": 50}})).started()
    net.set_link("ac", up=False)
    for port in range(1, count + 1):
        assert net.reserve(flow(1, 2, mbps=0.1, port=port)).report.accepted
    net.set_link("ac", up=True)
    net.run(3).calls = Unanswered()
    net.set_link("ab", up=False)
    return net


def test_counters_wait_for_it_but_not_for_long():
    assert not cut_while_the_solver_is_silent(PER_TURN - 1).run(1).core.context.counters.is_held()
    net = cut_while_the_solver_is_silent(PER_TURN)
    assert net.run(1).core.context.counters.is_held()
    assert not net.run(2.5).core.context.counters.is_held()


def test_a_stored_route_stays_until_the_repair_has_ended():
    net = cut_while_the_solver_is_silent(1).run(1)
    assert '"link":"ab"' in net.store.reservations()[0].route
    net.set_link("ac", up=False)
    net.run(0.1).calls = deque(iter(net.calls))
    assert '"link"' not in net.run(0.5).store.reservations()[0].route
