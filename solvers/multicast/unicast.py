"""The baseline of Amado, Nguyen and Cheriet: optimal rule placement that knows nothing of multicast."""

from dataclasses import dataclass

from solvers.ledger import Ledger
from solvers.multicast.legs import Legs, hops_over
from solvers.multicast.placement_ilp import Delivery, PlacementIlp
from solvers.path_search import one_hop
from solvers.placement import Rejection, Route
from solvers.request import Flow
from solvers.sequential import cheapest_route
from solvers.shortage import explain, why_no_path


@dataclass(kw_only=True)
class Unicast(PlacementIlp):
    """The optimal placement without group entries: each destination gets its own copy from the source."""

    def deliver_to_many(self, delivery: Delivery, groups_are_scarce: bool) -> None:
        delivery.as_copies()

    def heuristic(self, flow: Flow, ledger: Ledger) -> Route | Rejection:
        if len(flow.destinations) == 1:
            return cheapest_route(flow, ledger, one_hop)
        if reason := why_no_path(flow, ledger):
            return Rejection(reason)
        legs, hops = Legs(flow, ledger, flow.source, one_hop), []
        for destination in flow.destinations:
            if (path := legs.add(flow.source, destination, flow.max_delay_ms)) is None:
                return explain(flow, ledger)
            hops += hops_over(path.arcs, flow, destination)
        return Route(tuple(hops))
