import pytest

from solvers.ledger import Ledger
from solvers.placement import Rejection
from solvers.request import Flow, Request
from solvers.sequential import route_in_turn
from solvers.shortage import explain, why_no_path
from tests.solvers.cases import network_of, route_along

THIN = {"links": {"bc": {"capacity_mbps": 4}, "ac": {"capacity_mbps": 2}}}


@pytest.mark.parametrize(
    ("options", "flow", "reason"),
    [
        (THIN, Flow("a", ("c",), 10), "link bc has 4 Mbit/s free, 10 needed"),
        (THIN, Flow("a", ("c",), 3, 1), "link ac has 2 Mbit/s free, 3 needed"),
        ({"nodes": {"a": {"flow_table": 0}}}, Flow("a", ("c",)), "flow table of a has 0 entries free"),
        ({"nodes": {"a": {"group_table": 0}}}, Flow("a", ("b", "c")), "group table of a has 0 entries free"),
        ({}, Flow("a", ("c",), 1, 0.5), "the least delay from a to c is 1 ms, 0.5 allowed"),
        ({}, Flow("a", ("x",)), "no path leads from a to x"),
    ],
)
def test_the_nearest_miss_is_named(options, flow, reason):
    assert reason in explain(flow, Ledger(network_of("ab bc ac xy", **options))).reason


def test_nothing_is_blamed_where_a_path_fits():
    assert why_no_path(Flow("a", ("c",), 4), Ledger(network_of("ab bc ac", **THIN))) is None


def test_each_flow_sees_what_the_earlier_ones_took():
    ledger = Ledger(network_of("ab"))
    request = Request("r", (Flow("a", ("b",), 60),) * 2)
    outcome = route_in_turn(request, ledger, lambda *_: route_along(ledger.network, "ab", 60))
    assert outcome == Rejection("link ab has 40 Mbit/s free, 60 needed")
    assert ledger.totals() == {}
