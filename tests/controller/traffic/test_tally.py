import math
import pickle
import random
from itertools import accumulate, cycle, islice, pairwise

import pytest

from controller.traffic.tally import Tally
from tests.controller.fakes.network import FakeNetwork
from tests.solvers.cases import network_of


@pytest.fixture(scope="module")
def readings():
    """The intervals at which a running controller reads a switch's rules, for 45 s."""
    net = FakeNetwork(network_of("ab")).started()
    net.run(10)
    pauses = [end - start for start, end, _ in net.core.traffic._rules.at[1].flows]
    return list(pairwise(accumulate(islice(cycle(pauses), 75), initial=0)))


def test_a_rate_is_measured_at_whatever_pace_the_rules_change(readings):
    """Each change makes Open vSwitch renew its counters, and restart their cycle of half a second."""
    for change_s in (hundredths / 100 for hundredths in range(20, 200)):
        tally = Tally()
        for start, end in readings:
            before, after = (at - at % change_s % 0.5 for at in (start, end))
            tally.add(start, end, {"steady": after - before})
            if end > 10:
                assert tally.recent(10)["steady"] == pytest.approx(1, rel=0.04), change_s


@pytest.mark.parametrize("seed", range(20))
def test_a_packet_a_second_is_measured_by_counters_that_lag(readings, seed):
    rng, tally = random.Random(seed), Tally()
    renewal, phase = rng.random() / 2, rng.random()

    def counted(now):
        return math.floor(now - (now - renewal) % 0.5 + phase)

    for start, end in readings:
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


def tally_of_frames(readings, rng, per_s):
    """``per_s`` gives the rate by the time. The counters lag as Open vSwitch's do."""
    tally, sent, frames, renewal = Tally(), rng.random(), [], rng.random() / 2
    while sent < readings[-1][1]:
        frames.append(sent + (renewal - sent) % 0.5)
        sent += 1 / per_s(sent)
    for start, end in readings:
        tally.add(start, end, {"slow": sum(start < at <= end for at in frames)})
        yield end, tally


@pytest.mark.parametrize("seed", range(20))
def test_under_a_packet_a_second_is_measured_once_it_has_lasted(readings, seed):
    rng = random.Random(seed)
    per_s = rng.uniform(0.82, 1.5)
    for now, tally in tally_of_frames(readings, rng, lambda _: per_s):
        if now > 22:
            assert tally.steady(10, step=1)["slow"] == pytest.approx(per_s, rel=0.05)


def test_a_steady_rate_is_never_a_step_away_from_what_the_window_counted(readings):
    for _, tally in tally_of_frames(readings, random.Random(0), lambda now: 1 if now < 25 else 3):
        assert tally.steady(10, step=1) == pytest.approx(tally.recent(10), abs=0.1)
