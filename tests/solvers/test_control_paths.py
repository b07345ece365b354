"""In-band control paths in the shared model: the ledger, the checker, results and the service."""

from dataclasses import replace
from itertools import permutations

import pytest
from pydantic import TypeAdapter

from solvers.admission import Decision
from solvers.checker import ViolationError, check
from solvers.ledger import Kind, Ledger, Resource
from solvers.placement import ControlPath, Placement
from solvers.results import report
from solvers.service.protocol import Job, SolveCall
from solvers.service.sessions import Sessions
from solvers.usage import placement_usage
from tests.solvers.cases import hops_along, network_of, request_for, route_along
from topologies.node_link import to_node_link

NETWORK = network_of("ab ac bc", controllers=["c"])
REQUEST = request_for("a", "b")


def control(nodes, mbps=1.7):
    upstream = nodes[-1] == "c"
    return ControlPath("c", nodes[0] if upstream else nodes[-1], upstream, hops_along(NETWORK, nodes, mbps))


def placement(paths="ac bc ca cb", data="ab"):
    return Placement((route_along(NETWORK, data, 10),), control_paths=tuple(map(control, paths.split())))


def holding(*placements):
    ledger = Ledger(NETWORK)
    for held in placements:
        ledger.book(placement_usage(NETWORK, REQUEST, held))
    return ledger


def test_a_shared_path_is_counted_once():
    ledger = holding(placement(), placement())
    assert ledger.used(Resource(Kind.LINK, "ac", "c")) == 1_700_000
    assert ledger.used(Resource(Kind.LINK, "ab", "a")) == 20_000_000
    assert ledger.used(Resource(Kind.FLOW_TABLE, "c")) == 4
    assert set(ledger.control_paths()) == set(placement().control_paths)


def test_holders_leave_in_any_order_without_drift():
    for order in permutations([placement(), placement("ac bc ca"), placement("ac cab")]):
        ledger = holding(*order)
        for gone, leaving in enumerate(order, 1):
            ledger.release(placement_usage(NETWORK, REQUEST, leaving))
            assert ledger.totals() == holding(*order[gone:]).totals()


def test_only_the_first_holder_needs_room():
    full = {Resource(Kind.LINK, "ac", "c"): 98_300_000}
    ledger = holding(placement())
    ledger.book(full)
    check(REQUEST, placement(), ledger)
    ledger.release(placement_usage(NETWORK, REQUEST, placement()))
    ledger.book({Resource(Kind.LINK, "ac", "c"): 700_000})
    with pytest.raises(ViolationError, match=r"link ac has 1 Mbit/s free, 1\.7 needed"):
        check(REQUEST, placement(), ledger)


@pytest.mark.parametrize(
    ("answer", "message"),
    [
        (placement(data="acb"), "crosses controller c"),
        (placement("ac bc ca"), "switch b needs a control path each way"),
        (placement("ac bc ca cb cab"), "two control paths"),
        (placement("ac bc ca cab"), "control path of b: another one stands"),
        (placement("ac bc ca cacb"), "no path from c to b"),
        (replace(placement(), control_paths=(replace(control("ac"), controller="b"),)), "b is no controller"),
        (replace(placement(), control_paths=(replace(control("ac"), switch="b"),)), "no path from b to c"),
        (replace(placement(), control_paths=(control("ac", -1),)), "one rate"),
    ],
)
def test_the_checker_refuses(answer, message):
    with pytest.raises(ViolationError, match=message):
        check(REQUEST, answer, holding(placement()))


def test_a_broken_path_may_be_replaced_and_is_still_released():
    ledger = holding(placement())
    ledger.network = network_of("ab ac", controllers=["c"])
    check(REQUEST, placement("ac bac ca cab"), ledger)
    ledger.release(placement_usage(NETWORK, REQUEST, placement()))
    assert ledger.totals() == {}


def test_paths_survive_json_and_show_in_results():
    decision, codec = Decision(placement(), 0.0), TypeAdapter(Decision)
    assert codec.validate_json(codec.dump_json(decision)) == decision
    shown = report(NETWORK, REQUEST, decision).model_dump(exclude_none=True)["control_paths"]
    assert [(path["switch"], path["upstream"]) for path in shown[1:3]] == [("b", True), ("a", False)]


def test_the_service_learns_the_standing_paths_from_totals_alone():
    crooked = placement("abc bc ca cab")
    call = SolveCall(
        network=to_node_link(NETWORK),
        used=list(holding(crooked).totals().items()),
        solver="mod-spr",
        jobs=[Job(request=REQUEST)],
    )
    [decision] = Sessions().solve(SolveCall.model_validate_json(call.model_dump_json())).decisions
    assert set(decision.outcome.control_paths) == {*crooked.control_paths, control("c")}
