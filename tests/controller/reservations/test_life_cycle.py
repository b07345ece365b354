import pytest

from controller.reservations.life_cycle import FLOW_MOVES, MOVES, SHOWN_AS, FlowStage, Stage


@pytest.mark.parametrize(("stages", "moves"), [(Stage, MOVES), (FlowStage, FLOW_MOVES)])
def test_every_stage_can_be_reached_and_can_end(stages, moves):
    reached = [next(iter(stages))]
    for stage in reached:
        reached += {*moves[stage].values()} - {*reached}
    assert set(reached) == set(stages)
    assert all(stages.ENDED in moves[stage].values() for stage in stages if stage is not stages.ENDED)
    assert set(SHOWN_AS) == set(Stage)
