"""auto on networks that name controllers."""

from solvers.ledger import Kind, Ledger, Resource
from solvers.request import Flow
from tests.solvers.cases import links_of, network_of, solve_all

RING = network_of("ab bc cd de ea", controllers=["c"])


def switches(placement, upstream):
    return {path.switch for path in placement.control_paths if path.upstream == upstream}


def test_every_switch_reaches_a_controller_and_those_on_the_route_hear_back():
    (placement,) = solve_all("auto", [Flow("b", ("e",), 10)], Ledger(RING))
    assert switches(placement, upstream=True) == set("abde")
    assert switches(placement, upstream=False) == set("abe")


def test_paths_that_another_solver_left_standing_are_reused():
    ledger, flow = Ledger(RING), Flow("b", ("e",), 10)
    solve_all("mod-spr", [flow], ledger, control_mbps=3)
    standing = ledger.control_paths()
    (placement,) = solve_all("auto", [flow], ledger)
    assert set(placement.control_paths) == {path for path in standing if path.hops}
    assert ledger.control_paths() == standing


def test_a_switch_that_no_cable_joins_to_a_controller_still_carries_data():
    radio = {"links": {"bc": {"channel": "6"}}, "channels": {"6": {"capacity_mbps": 180}}}
    for controller, served in (("c", set()), ("a", {"b"})):
        ledger = Ledger(network_of("ab bc", controllers=[controller], **radio))
        (placement,) = solve_all("auto", [Flow("a", ("b", "c"), 10)], ledger)
        assert switches(placement, upstream=False) == served


def test_data_leaves_room_for_the_control_of_its_switches():
    (rejection,) = solve_all("auto", [Flow("a", ("b",), 99)], Ledger(network_of("ab", controllers=["a"])))
    assert rejection.reason == "link ab has 98.3 Mbit/s free, 99 needed"


def test_a_control_path_without_room_stops_only_the_routes_that_need_it():
    ledger = Ledger(network_of("ab bc", controllers=["a"], links={"bc": {"capacity_mbps": 1}}))
    near, far = solve_all("auto", [Flow("a", ("b",), 1), Flow("a", ("c",), 1)], ledger)
    assert links_of(near) == {"ab"}
    assert far.reason == "no control path of c fits: link bc has 1 Mbit/s free, 1.7 needed"


def test_control_paths_can_be_left_to_the_caller():
    ledger = Ledger(RING)
    (placement,) = solve_all("auto", [Flow("b", ("d",), 10)], ledger, control_paths=False)
    assert links_of(placement) == {"ab", "ea", "de"}
    assert ledger.used(Resource(Kind.LINK, "bc", "b")) == 0
