"""The rates that users see, from a model of how Open vSwitch's rules count."""

import math
import random

import pytest

from controller.traffic.tally import Tally

FRAME = 1514
SLOWEST = 10_000 / 8 / FRAME  # Frames a second.
PERIODS_S = [0.618, 1.118, 2.618]  # Between readings. They grow with the network.


def measured(sent, period_s, until_s, change_s=math.inf, phase_s=0):
    """Yield each reading's time and the tally then. ``sent`` gives the frames that were sent by a time.

    The counters are renewed every half second, and each change of a rule restarts that cycle.
    """

    def counted(now):
        renewed = now - (now + phase_s) % change_s % 0.5
        return FRAME * max(math.floor(sent(renewed)), sent(now) >= 1)

    tally, start = Tally(), 0
    while (end := start + period_s) < until_s:
        tally.add(start, end, {"pair": counted(end) - counted(start)})
        yield end, tally
        start = end


def errors(seed, per_s, period_s, after_s, until_s=50, before=0):
    """Return the errors for a sender that changes to ``per_s``, ``after_s`` or more since it did."""
    rng = random.Random(seed)
    began, change_s = rng.uniform(20, 25), rng.choice([math.inf, rng.uniform(0.2, 2.5)])

    def sent(now):
        earlier = before * per_s * min(now, began)
        return earlier + (now >= began) * (per_s * (now - began) + (not before))

    readings = measured(sent, period_s, began + until_s, change_s, rng.uniform(0, 3))
    rates = (tally.steady(10)["pair"] for now, tally in readings if now > began + after_s)
    return [abs(rate / (FRAME * per_s) - 1) for rate in rates]


@pytest.mark.parametrize("period_s", PERIODS_S)
def test_a_rate_is_measured_at_whatever_pace_the_rules_change(period_s):
    for change_s in (hundredths / 100 for hundredths in range(20, 280)):
        readings = measured(lambda now: 1000 * (now + 1), period_s, 25, change_s)
        rates = [tally.steady(10)["pair"] for now, tally in readings if now > 10 + period_s]
        assert rates == pytest.approx([1000 * FRAME] * len(rates), rel=0.05), change_s


@pytest.mark.parametrize(("period_s", "after_s"), [(0.618, 13), (1.118, 22), (2.618, 30), (10.118, 45)])
def test_the_slowest_senders_are_measured_soon_after_they_begin(period_s, after_s):
    for seed in range(30):
        per_s = random.Random(seed).uniform(SLOWEST, 1.5)
        assert max(errors(seed, per_s, period_s, after_s, after_s + 12)) <= 0.05, seed


def test_the_slowest_senders_first_window_is_seldom_off():
    rates = (random.Random(seed).uniform(SLOWEST, 1.5) for seed in range(300))
    found = [error for seed, per_s in enumerate(rates) for error in errors(seed, per_s, 0.618, 10.5, 12)]
    assert sum(error > 0.05 for error in found) < 0.02 * len(found)


@pytest.mark.parametrize("before", [0.5, 0.9, 0.95, 1.05, 1.1, 2])
@pytest.mark.parametrize(("per_s", "after_s"), [(100, 10.5), (0.9, 20)])
def test_an_earlier_rate_is_forgotten(before, per_s, after_s):
    for seed in range(10):
        assert max(errors(seed, per_s, 0.618, after_s, after_s + 5, before)) <= 0.05, seed


@pytest.mark.parametrize("window_s", [1, 3, 10, 30, 60])
@pytest.mark.parametrize("mean_per_s", [0.2, 1, 20])
def test_uneven_traffic_is_what_its_window_counted_but_for_lag_and_a_frame(window_s, mean_per_s):
    rng, times = random.Random(0), [0]
    while times[-1] < 90:
        times.append(times[-1] + rng.expovariate(mean_per_s))
    for _, tally in measured(lambda now: sum(at < now for at in times), 0.618, 90):
        steady, recent = tally.steady(window_s), tally.recent(window_s)
        assert steady.keys() == recent.keys()
        for rate in recent.values():
            assert abs(steady["pair"] - rate) * window_s <= FRAME + 0.5 * max(rate, steady["pair"])


def test_a_sender_that_stops_leaves_no_rest():
    *_, (_, tally) = measured(lambda now: min(now, 30), 0.618, 42)
    assert tally.steady(10) == {}


def test_time_without_readings_is_not_taken_for_lag():
    tally = Tally()
    for second in [*range(20), *range(21, 33)]:
        tally.add(second, second + 1, {"pair": 2 * FRAME})
    assert tally.steady(10)["pair"] == pytest.approx(2 * FRAME, rel=0.01)
    assert tally.steady(20)["pair"] == pytest.approx(2 * FRAME)
