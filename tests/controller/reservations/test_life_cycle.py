import pytest

from controller.reservations.forms import ReservationState
from controller.reservations.model.life_cycle import FLOW_MOVES, MOVES, FlowStage


@pytest.mark.parametrize(("stages", "moves"), [(ReservationState, MOVES), (FlowStage, FLOW_MOVES)])
def test_every_stage_can_be_reached_and_can_end(stages, moves):
    reached = [next(iter(stages))]
    for stage in reached:
        reached += {*moves[stage].values()} - {*reached}
    assert set(reached) == set(stages)
    *live, ended = stages
    assert all(ended in moves[stage].values() for stage in live)
    assert not moves[ended]
