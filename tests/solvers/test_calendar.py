"""The calendar against brute force, and requests with times in files."""

import json

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import flowloom
from solvers import calendar
from solvers.calendar import NEVER, NOW, Calendar, Span
from tests.solvers.cases import network_of

MOMENTS = (NOW, *range(40))
NETWORK = network_of("ab", links={"ab": {"capacity_mbps": 10}})

spans = st.builds(
    lambda start, length: Span(start, max(start, 0) + length),
    st.sampled_from(MOMENTS[:30]),
    st.sampled_from([*range(1, 10), NEVER]),
)
entries = st.tuples(st.integers(0, 25), st.none() | st.tuples(st.integers(1, 3), spans), spans)


@settings(derandomize=True, deadline=None, max_examples=150)
@given(st.lists(entries, min_size=10, max_size=60))
def test_peaks_and_levels_are_those_of_adding_up_every_moment(steps):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(calendar, "_BLOCK", 4)
        booked, held = Calendar(), {}
        for key, entry, asked in steps:
            if entry:
                held[key] = entry
                booked.enter(key, {"link": entry[0]}, entry[1])
            else:
                held.pop(key, None)
                booked.remove(key)
            use = {t: sum(n for n, (start, end) in held.values() if start <= t < end) for t in MOMENTS}
            wanted = {t: use[t] - use[NOW] for t in MOMENTS if asked.start <= t < asked.end}
            assert dict(booked.copy().peaks(asked)).get("link", 0) == max(wanted.values())
            levels = dict(booked.levels("link", asked))
            assert {t: levels[max(m for m in levels if m <= t)] for t in wanted} == wanted
            assert dict(booked.peaks(asked)).get("link", 0) == max(wanted.values())
            assert booked.ahead == sum(span.start != NOW for _, span in held.values())


TABLE = """id,source,destinations,bandwidth_mbps,starts_at,ends_at,duration_s
morning,a,b,6,2040-01-01T09:00:00+01:00,2040-01-01T12:00:00+01:00,
morning,b,a,1,,,
noon,a,b,6,2040-01-01T11:00:00Z,,3600
clash,a,b,6,2040-01-01T06:00:00-05:00,,
standing,a,b,5,,,
before,a,b,9,,2040-01-01T08:00:00Z,
"""
REASONS = {
    "clash": "link ab has 4 Mbit/s free, 6 needed, at 2040-01-01T11:00:00Z",
    "standing": "link ab has 4 Mbit/s free, 5 needed, at 2040-01-01T08:00:00Z",
}


@pytest.mark.parametrize("solver", ["auto", "min-cost", "balance"])
def test_an_offline_run_honours_the_times(tmp_path, solver):
    (path := tmp_path / "requests.csv").write_text(TABLE)
    solution = flowloom.solve(NETWORK, flowloom.load_requests(path, NETWORK), solver)
    refused = {result.id: result.reason for result in solution.results if not result.accepted}
    assert (refused, solution.highest_load) == (REASONS, 0.9)


@pytest.mark.parametrize("duration", ["3600 s", "60 min", "1h"])
def test_a_duration_may_have_a_unit(tmp_path, duration):
    (path := tmp_path / "requests.csv").write_text(TABLE)
    plain = flowloom.load_requests(path, NETWORK)
    path.write_text(TABLE.replace("3600", duration))
    assert flowloom.load_requests(path, NETWORK) == plain


def test_a_plain_list_of_flows_may_have_times(tmp_path):
    flow = {"source": "a", "destination": "b", "bandwidth_mbps": 6, "duration_s": 60}
    starts = "2040-01-01T00:00:00Z", "2040-01-01T00:01:00Z", "2040-01-01T00:01:59Z"
    (path := tmp_path / "requests.json").write_text(
        json.dumps([flow | {"starts_at": start} for start in starts])
    )
    assert [result.accepted for result in flowloom.solve(NETWORK, path).results] == [True, True, False]


@pytest.mark.parametrize(
    ("old", "new", "error"),
    [
        ("09:00:00+01:00", "09:00:00", "line 2: starts_at: needs its offset from UTC"),
        ("b,a,1,,,", "b,a,1,,,5", "line 3: request 'morning' has other times in its first row"),
        ("Z,,3600", "Z,2041-01-01T00:00:00Z,3600", "line 4: give duration_s or ends_at, not both"),
    ],
)
def test_a_wrong_time_is_named_with_its_line(tmp_path, old, new, error):
    (path := tmp_path / "requests.csv").write_text(TABLE.replace(old, new))
    with pytest.raises(flowloom.InputError, match=error):
        flowloom.load_requests(path, NETWORK)


def test_failures_are_not_tried_on_requests_that_never_hold_at_once(tmp_path):
    (path := tmp_path / "requests.csv").write_text(TABLE)
    with pytest.raises(flowloom.InputError, match="only on requests without times"):
        flowloom.solve(NETWORK, path, failures=True)
