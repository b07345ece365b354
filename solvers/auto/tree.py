"""A route that grows from its source, one cheapest branch at a time. A path is a tree with one branch."""

from collections import defaultdict
from collections.abc import Collection, Hashable, Iterable, Sequence

from solvers.auto.prices import Prices
from solvers.path_search import DELAY_TOLERANCE_MS, cheapest_path
from solvers.placement import Route
from solvers.request import Flow
from solvers.sequential import route_over
from topologies.model import Arc, Network

_LOCAL_DELIVERY = object()


class Tree:
    """``arcs`` lists parents before children, and ``price`` is what they cost beyond the hops to keep."""

    def __init__(self, network: Network, flow: Flow, prices: Prices) -> None:
        self._network = network
        self._flow = flow
        self._prices = prices
        self._arrival_ms = {flow.source: 0.0}
        self._outputs: defaultdict[str, set[Hashable]] = defaultdict(set)
        for destination in flow.destinations:
            self._outputs[destination].add(_LOCAL_DELIVERY)
        self.arcs: list[Arc] = []
        self.price = 0.0
        kept: defaultdict[str, list[Arc]] = defaultdict(list)
        for hop in flow.keep:
            if hop.link in network.link:
                kept[hop.source].append(Arc(network.link[hop.link], hop.source, hop.target))
        parents = [flow.source]
        for parent in parents:
            children = kept.pop(parent, [])
            self.extend(children)
            parents += (arc.target for arc in children)
        self.price = 0.0

    def missing(self) -> list[str]:
        return [node for node in self._flow.destinations if node not in self._arrival_ms]

    def graft(self, targets: Collection[str]) -> bool:
        """Add the cheapest branch that reaches one of ``targets`` in time, if there is one."""
        path = cheapest_path(self._network, self._arrival_ms, targets, self._price, self._flow.max_delay_ms)
        if path is not None:
            self.extend(path.arcs)
        return path is not None

    def complete(self) -> bool:
        """Keep grafting the nearest missing destination (Takahashi and Matsuyama's heuristic)."""
        while missing := self.missing():
            if not self.graft(set(missing)):
                return False
        return True

    def join(self, path: Sequence[Arc]) -> bool:
        """Add a path from the source, from where it last touches the tree. Say if it arrives in time."""
        touches = [position for position, arc in enumerate(path, 1) if arc.target in self._arrival_ms]
        self.extend(path[max(touches, default=0) :])
        bound = self._flow.max_delay_ms
        return bound is None or self._arrival_ms[path[-1].target] <= bound + DELAY_TOLERANCE_MS

    def extend(self, arcs: Iterable[Arc]) -> None:
        for arc in arcs:
            self.price += self._price(arc)
            self._arrival_ms[arc.target] = self._arrival_ms[arc.source] + arc.link.delay_ms
            self._outputs[arc.source].add(_output(arc))
            self.arcs.append(arc)

    def route(self) -> Route:
        return route_over(self.arcs, self._flow)

    def _price(self, arc: Arc) -> float:
        outputs = self._outputs.get(arc.source, ())
        if _output(arc) in outputs:
            return self._prices.flow_entry(arc.target)  # The radio sends on this channel already.
        branches = len(outputs) == 1
        return self._prices.hop(arc) + (self._prices.group_entry(arc.source) if branches else 0.0)


def _output(arc: Arc) -> Hashable:
    return arc.link.id if arc.link.channel is None else ("channel", arc.link.channel)
