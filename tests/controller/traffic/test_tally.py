import math
import pickle
import random

import pytest

from controller.traffic.tally import Tally


@pytest.mark.parametrize("seed", range(20))
def test_a_packet_a_second_is_measured_by_counters_that_lag(seed):
    rng, tally, period_s = random.Random(seed), Tally(), 0.618
    renewal, phase = rng.random() / 2, rng.random()

    def counted(now):
        return math.floor(now - (now - renewal) % 0.5 + phase)

    for reading in range(40):
        start, end = reading * period_s, (reading + 1) * period_s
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


def tally_of_frames(rng, per_s):
    """``per_s`` gives the rate by the time. The counters lag as Open vSwitch's do."""
    tally, sent, frames, renewal = Tally(), rng.random(), [], rng.random() / 2
    while sent < 45:
        frames.append(sent + (renewal - sent) % 0.5)
        sent += 1 / per_s(sent)
    for reading in range(70):
        start, end = reading * 0.618, (reading + 1) * 0.618
        tally.add(start, end, {"slow": sum(start < at <= end for at in frames)})
        yield end, tally


@pytest.mark.parametrize("seed", range(20))
def test_under_a_packet_a_second_is_measured_once_it_has_lasted(seed):
    rng = random.Random(seed)
    per_s = rng.uniform(0.82, 1.5)
    for now, tally in tally_of_frames(rng, lambda _: per_s):
        if now > 22:
            assert tally.steady(10, step=1)["slow"] == pytest.approx(per_s, rel=0.05)


def test_a_steady_rate_is_never_a_step_away_from_what_the_window_counted():
    for _, tally in tally_of_frames(random.Random(0), lambda now: 1 if now < 25 else 3):
        assert tally.steady(10, step=1) == pytest.approx(tally.recent(10), abs=0.1)
