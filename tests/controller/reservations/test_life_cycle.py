import gc
import weakref

import pytest

from controller.reservations.forms import ReservationState
from controller.reservations.model.life_cycle import FLOW_MOVES, MOVES, FlowStage
from tests.controller.fakes.network import FakeNetwork, flow
from tests.solvers.cases import network_of


@pytest.mark.parametrize(("stages", "moves"), [(ReservationState, MOVES), (FlowStage, FLOW_MOVES)])
def test_every_stage_can_be_reached_and_can_end(stages, moves):
    reached = [next(iter(stages))]
    for stage in reached:
        reached += {*moves[stage].values()} - {*reached}
    assert set(reached) == set(stages)
    *live, ended = stages
    assert all(ended in moves[stage].values() for stage in live)
    assert not moves[ended]


def test_a_released_reservation_is_freed_without_a_search_for_cycles():
    net = FakeNetwork(network_of("ab bc")).started()
    gc.disable()
    try:
        net.reserve(flow(1, 3), id="r")
        reservations = net.run(2).core.reservations
        left = [*map(weakref.ref, (reservations.by_id["r"], *reservations.by_id["r"].parts))]
        reservations.release("r", lambda: None)
        net.run(2)
        assert [reference() for reference in left] == [None, None]
    finally:
        gc.enable()
