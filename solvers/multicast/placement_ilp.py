"""The optimal model of Amado, Nguyen and Cheriet, equations 1 to 9, made linear.

The paper multiplies a destination's link variables by a group variable. Here they come in two sets instead:
the links on which the destination shares the flow's one stream, and those on which it has a private copy.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

from solvers.exact.routing_model import BackEnd, Crossings, Linear, Optimum, RoutingModel, Variable, total
from solvers.exact.set_model import Formulation, SetModel
from solvers.ledger import Kind, Ledger, Resource
from solvers.multicast.legs import hops_over
from solvers.multicast.ofmaa import allocate
from solvers.placement import Rejection, Route
from solvers.request import Flow, Request
from solvers.shortage import Room
from solvers.solver import Feature

# Added to every rate, so that a flow without bandwidth is still worth admitting on a short route.
_NOMINAL_MBPS = 0.001


@dataclass(kw_only=True)
class PlacementIlp(SetModel):
    """The most traffic delivered for a whole set of flows, on the least link bandwidth."""

    supports: ClassVar[frozenset[Feature]] = frozenset(
        {Feature.MULTICAST, Feature.DELAY_BOUNDS, Feature.AVOIDANCE}
    )
    # On NSFNET, HiGHS, SCIP and CP-SAT leave these gaps after 8 s. With 20 flows that fit: a proof in 0.6 s,
    # one in 1.0 s, and 28%. With 12 flows and one group entry a node: 23, 68 and 100%. With 30 flows under
    # overload: 42, 77 and 21%, or as plain unicast 3, 4 and 4%.
    back_end: ClassVar[BackEnd] = BackEnd.HIGHS

    def worth(self, request: Request) -> float:
        """Equation 9, counted at the destinations."""
        return sum((flow.bandwidth_mbps + _NOMINAL_MBPS) * len(flow.destinations) for flow in request.flows)

    def formulate(self, model: RoutingModel, flows: Sequence[tuple[Flow, Variable]]) -> Formulation:
        trees = sum(len(flow.destinations) > 1 for flow, _ in flows)
        groups = [Resource(Kind.GROUP_TABLE, node) for node in model.ledger.network.node]
        scarce = not all(model.ledger.fits(table, trees) for table in groups)
        deliveries = [Delivery(model, flow, admitted) for flow, admitted in flows]
        for delivery in deliveries:
            if len(delivery.flow.destinations) == 1:
                delivery.as_tree()
            else:
                self.deliver_to_many(delivery, scarce)
        return Formulation(total(d.link_use() for d in deliveries), [d.read for d in deliveries])

    def deliver_to_many(self, delivery: "Delivery", groups_are_scarce: bool) -> None:
        """Where every flow can have its group entries, no private copy ever beats a tree."""
        if groups_are_scarce:
            delivery.as_tree_with_copies()
        else:
            delivery.as_tree()

    def cost(self, routes: Sequence[Route], ledger: Ledger) -> float:
        return sum(hop.bandwidth_mbps + _NOMINAL_MBPS for route in routes for hop in route.hops)

    def heuristic(self, flow: Flow, ledger: Ledger) -> Route | Rejection:
        return allocate(flow, ledger)


class Delivery:
    """The variables of one flow. Call one of the ``as_`` methods to add them."""

    def __init__(self, model: RoutingModel, flow: Flow, admitted: Variable) -> None:
        self.flow = flow
        self._model = model
        self._admitted = admitted
        self._arcs = [arc for arc in Room(flow, model.ledger).arcs() if arc.target != flow.source]
        self._tree: Crossings = {}
        self._shared: dict[str, Crossings] = {}
        self._private: dict[str, Crossings] = {}
        # For each destination, the node at which it leaves the shared stream.
        self._exits: dict[str, dict[str, Variable]] = {}
        model.claim(Resource(Kind.FLOW_TABLE, flow.source), 1, admitted)

    def as_tree(self) -> None:
        for destination in self.flow.destinations:
            self._reach(destination, {destination: self._admitted})
        self._join_tree()

    def as_copies(self) -> None:
        for destination in self.flow.destinations:
            self._reach(destination, {self.flow.source: self._admitted})

    def as_tree_with_copies(self) -> None:
        model = self._model
        for destination in self.flow.destinations:
            exits = {node: model.integer() for node in model.ledger.network.node}
            model.require(total(exits.values()) == self._admitted)
            self._reach(destination, exits)
        self._join_tree()
        self._count_groups()

    def link_use(self) -> Linear:
        hops = total(crossed for leg in (self._tree, *self._private.values()) for crossed in leg.values())
        return (self.flow.bandwidth_mbps + _NOMINAL_MBPS) * hops

    def read(self, best: Optimum) -> Route:
        hops = []
        for destination, exits in self._exits.items():
            leaves_at = next(node for node, chosen in exits.items() if best.count(chosen))
            shared = best.path(self._shared[destination], self.flow.source, leaves_at)
            private = best.path(self._private[destination], leaves_at, destination)
            hops += hops_over(shared, self.flow) + hops_over(private, self.flow, destination)
        return Route(tuple(dict.fromkeys(hops)))

    def _reach(self, destination: str, exits: dict[str, Variable]) -> None:
        """Equations 6 to 8: the shared stream to one of ``exits``, and a private copy from there."""
        source = self.flow.source
        shared = self._leg(destination, {source: self._admitted}, exits)
        private = self._leg(destination, exits, {destination: self._admitted})
        self._model.carry(private, self.flow.bandwidth_mbps)
        self._model.bound_delay([shared, private], self.flow.max_delay_ms)
        self._exits[destination] = exits
        self._shared[destination] = shared
        self._private[destination] = private

    def _leg(self, destination: str, starts: dict[str, Variable], ends: dict[str, Variable]) -> Crossings:
        if starts.keys() == ends.keys():
            return {}
        supply = {node: starts.get(node, 0) - ends.get(node, 0) for node in starts | ends}
        last_is_fixed = list(ends) == [destination]
        arcs = (arc for arc in self._arcs if not (last_is_fixed and arc.source == destination))
        return self._model.stream(arcs, supply)

    def _join_tree(self) -> None:
        """Equations 3 and 4: the shared stream takes a link and an entry once, however many it serves."""
        model, legs = self._model, list(self._shared.values())
        if len(legs) == 1:
            self._tree = legs[0]
        else:
            self._tree = {arc: model.integer() for arc in self._arcs}
            for leg in legs:
                for arc, crossed in leg.items():
                    model.require(crossed <= self._tree[arc])
            for arcs in model.ledger.network.arcs_to.values():
                model.require(total(self._tree.get(arc, 0) for arc in arcs) <= self._admitted)
        model.carry(self._tree, self.flow.bandwidth_mbps)

    def _count_groups(self) -> None:
        """Equation 5: a node with several outputs needs a group entry, unless the flow is plain unicast."""
        model, source = self._model, self.flow.source
        plain = model.integer()
        for exits in self._exits.values():
            model.require(plain <= exits[source])
        for node, arcs in model.ledger.network.arcs_from.items():
            group = model.integer()
            model.claim(Resource(Kind.GROUP_TABLE, node), 1, group)
            outputs = [*(self._tree.get(arc, 0) for arc in arcs), *(e[node] for e in self._exits.values())]
            may_branch = group + plain if node == source else group
            model.require(total(outputs) <= 1 + (len(self._exits) - 1) * may_branch)
