"""What a radio link's loss does to prices and to booked airtime."""

import pytest

from solvers.admission import decide
from solvers.ledger import Kind, Ledger, Resource
from solvers.placement import Placement
from solvers.registry import create_solver
from solvers.usage import placement_usage
from tests.solvers.cases import network_of, request_for


def placed(links, losses, request, solver="auto", channel=lambda link: link):
    fields = {link: {"channel": channel(link), "loss_percent": losses.get(link, 0)} for link in links.split()}
    network = network_of(links, links=fields)
    return network, decide(solver, create_solver(solver, {}), request, Ledger(network)).outcome


def links_of(placement):
    return {hop.link for hop in placement.routes[0].hops}


@pytest.mark.parametrize(("loss_percent", "links"), [(0.5, {"ab"}), (30, {"ac", "cd", "de", "eb"})])
def test_auto_goes_round_a_loss_that_is_worth_it(loss_percent, links):
    assert links_of(placed("ab ac cd de eb", {"ab": loss_percent}, request_for("a", "b"))[1]) == links


def test_a_tree_does_not_serve_a_neighbour_over_a_lossy_link_for_free():
    _, tree = placed("ab ac cb", {"ab": 30}, request_for("a", "bc"), channel=lambda link: "1")
    assert links_of(tree) == {"ac", "cb"}


@pytest.mark.parametrize(("destinations", "mbps"), [("b", 10 / 0.8**2), ("bc", 10)])
def test_unicast_books_its_retries_and_multicast_has_none(destinations, mbps):
    request = request_for("a", destinations)
    network, placement = placed("ab ac", {"ab": 20}, request)
    booked = placement_usage(network, request, placement)[Resource(Kind.CLIQUE, "0")]
    assert booked == pytest.approx(1e6 * mbps, rel=0.001)


@pytest.mark.parametrize("solver", ["auto", "embed-ilp", "embed-ilp-split", "embed-ga", "min-cost"])
def test_a_flow_whose_retries_would_not_fit_goes_round(solver):
    _, placement = placed("ab ac cb", {"ab": 40}, request_for("a", "b", 60), solver)
    assert isinstance(placement, Placement)
    assert ("cb" in links_of(placement), placement.gap or 0) == (True, 0)


def test_the_loss_of_a_cable_changes_no_route():
    network = network_of("ab ac cb", links={"ab": {"loss_percent": 30}})
    decision = decide("auto", create_solver("auto", {}), request_for("a", "b"), Ledger(network))
    assert links_of(decision.outcome) == {"ab"}
