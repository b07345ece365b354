"""The ways to place requests over days, and the workload that they meet."""

from collections import Counter

import pytest

from flowloom._studies.multicast import scarce_network
from flowloom._studies.simulator import Arrival, simulate
from flowloom._studies.strategies import (
    AllAgain,
    AllAgainWhenFull,
    AllForAForecast,
    ForAForecast,
    OnWhatIsLeft,
    forecast,
    rules_changed,
)
from flowloom._studies.workloads import daily_sessions
from solvers.checker import check
from solvers.ledger import Kind, Ledger
from solvers.placement import Placement, Route
from solvers.registry import create_solver
from solvers.request import Flow, Request
from solvers.usage import placement_usage
from tests.solvers.cases import hops_along, network_of, request_for, route_along

EVERY = OnWhatIsLeft, AllAgain, AllAgainWhenFull, ForAForecast, AllForAForecast
# A flow of 10 Mbit/s fits only on the direct link, which a narrow flow takes if it comes first.
DETOUR = network_of("ab ac cb", links={"ab": {"capacity_mbps": 10}, "ac": {"capacity_mbps": 8}})
BUSY = scarce_network("nsfnet", "15 Mbit/s")


def start(strategy, network, solver="auto"):
    return strategy(solver, create_solver(solver), network)


def narrow_then_wide(narrow_at, wide_at):
    return [
        Arrival(Request(f"{day} {mbps}", (Flow("a", ("b",), mbps),)), 24 * day + time, 3)
        for day in range(2)
        for mbps, time in ((2, narrow_at), (10, wide_at))
    ]


@pytest.mark.parametrize(
    ("strategy", "wide_at", "admitted", "moved"),
    [
        (OnWhatIsLeft, 5.5, [False, False], 0),
        (AllAgain, 5.5, [True, True], 4),
        (AllAgainWhenFull, 5.5, [True, True], 4),
        (ForAForecast, 5.5, [False, True], 0),
        (ForAForecast, 6.5, [False, False], 0),
        (AllForAForecast, 6.5, [False, True], 2),
    ],
)
def test_a_wide_request_gets_in_by_a_move_or_by_foresight(strategy, wide_at, admitted, moved):
    changes = list(start(strategy, DETOUR).play(narrow_then_wide(5.1, wide_at)))
    assert [change.is_admitted for change in changes[::2]] == [True, True]
    assert [change.is_admitted for change in changes[1::2]] == admitted
    assert sum(change.moved for change in changes) == moved


def test_nobody_is_turned_away_for_a_request_that_is_only_expected():
    arrivals = [Arrival(request_for("a", "b", 10), 5, 1), Arrival(request_for("a", "b", 9), 29, 1)]
    assert [change.is_admitted for change in start(ForAForecast, DETOUR).play(arrivals)] == [True, True]


@pytest.mark.parametrize("solver", ["auto", "ofmaa"])
@pytest.mark.parametrize("strategy", EVERY)
def test_all_that_was_admitted_runs_to_its_end_and_fits_together(strategy, solver):
    arrivals = [a for a in daily_sessions(BUSY, 1, 2, 150, 0.9).arrivals if 19 <= a.time % 24 < 21]
    player, admitted = start(strategy, BUSY, solver), []
    for change in player.play(arrivals):
        admitted += [change.arrival] * change.is_admitted
        assert player.running.keys() == {
            a.request for a in admitted if a.time + a.lifetime > change.arrival.time
        }
        afresh = Ledger(BUSY)
        for request, placement in player.running.items():
            check(request, placement, afresh)
            afresh.book(placement_usage(BUSY, request, placement))
        assert player.ledger.totals() == afresh.totals()
    assert 0 < len(admitted) < len(arrivals)


def test_placing_on_what_is_left_is_what_the_simulator_does():
    workload = daily_sessions(BUSY, 1, 1, 150, 0.9)
    changes = [c for c in start(OnWhatIsLeft, BUSY).play(workload.arrivals) if c.is_admitted]
    placed = simulate("auto", create_solver("auto"), BUSY, workload).placed
    entries = [
        (
            request,
            sum(n for r, n in placement_usage(BUSY, request, placement).items() if r.kind is Kind.FLOW_TABLE),
        )
        for request, placement in placed
    ]
    assert [(change.arrival.request, change.added) for change in changes] == entries


def test_a_forecast_has_only_the_same_hour_of_earlier_days():
    usual, once, old, other = (request_for("a", "b", mbps) for mbps in (1, 2, 3, 4))
    seen = {5: [old, usual, usual], 29: [usual, usual, once], 52: [other], 53: [other], 77: [other]}
    assert [request.flows for request in forecast(seen, 53)] == [usual.flows, usual.flows, once.flows]
    assert forecast(seen, 5) == []


def test_a_move_counts_only_the_entries_that_differ():
    network, request = network_of("ab bc bd ad cd"), request_for("a", "cd")
    tree, chain = (Placement((route_along(network, paths, 10),)) for paths in ("abc bd", "adc"))
    copies = Placement((Route(hops_along(network, "abc", 10, "c") + hops_along(network, "abd", 10, "d")),))
    assert [rules_changed(request, None, new) for new in (tree, chain, copies)] == [4, 3, 5]
    assert [rules_changed(request, tree, new) for new in (tree, chain)] == [0, 3]


@pytest.mark.parametrize(("recurring", "least", "most"), [(0, 0, 0.1), (1, 0.6, 0.9)])
def test_days_have_a_peak_and_resemble_each_other_as_far_as_sessions_recur(recurring, least, most):
    arrivals = daily_sessions(BUSY, 1, 2, 200, recurring).arrivals
    first, second = (
        Counter((int(a.time) % 24, a.request.flows) for a in day) for day in (arrivals[:200], arrivals[200:])
    )
    assert least <= (first & second).total() / 200 <= most
    hours = Counter(int(arrival.time) % 24 // 4 for arrival in arrivals)
    assert hours[5] > 3 * hours[2]
