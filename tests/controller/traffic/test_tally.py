import math
import pickle
import random

import pytest

from controller.traffic.tally import Tally


@pytest.mark.parametrize("seed", range(20))
def test_a_packet_a_second_is_measured_by_counters_that_lag(seed):
    rng, tally = random.Random(seed), Tally()
    renewal, phase = rng.random() / 2, rng.random()

    def counted(now):
        return math.floor(now - (now - renewal) % 0.5 + phase)

    for start, end in ((0.618 * n, 0.618 * (n + 1)) for n in range(75)):
        tally.add(start, end, {"slow": counted(end) - counted(start)})
        if end > 10:
            assert tally.recent(10)["slow"] == pytest.approx(1, rel=0.05)


def test_an_hour_is_kept_in_bounded_memory():
    tally, sizes = Tally(), []
    for second in range(3 * 3600):
        tally.add(second, second + 1, {"hour": second // 3600, "steady": 5})
        if second % 3600 == 3599:
            sizes.append(len(pickle.dumps(tally)))
    assert sizes[2] == pytest.approx(sizes[0], rel=0.02)
    assert tally.mean(7210, 10_800) == pytest.approx({"hour": 2, "steady": 5})
    assert tally.mean(0, 7000) == {}


def test_time_without_readings_is_not_taken_for_silence():
    tally = Tally()
    tally.add(0, 2, {"a": 6})
    tally.add(8, 10, {"a": 6, "b": 4})
    assert tally.mean(0, 10) == {"a": 3, "b": 1}
