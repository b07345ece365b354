"""How SPEA2 makes, crosses and mutates solutions: sections III-A2, III-A4 and III-A5 of the paper.

A random path is the cheapest under random prices, where the paper draws from a list of all paths.
"""

import math
from collections.abc import Iterable
from functools import cache
from random import Random

from solvers.energy.demand import Demand
from solvers.energy.front import Solution
from solvers.path_search import DELAY_TOLERANCE_MS, Price
from solvers.placement import ControlPath
from topologies.model import Arc

# Arc prices are uniform numbers raised to a power up to this. Near 0 a drawn path is a shortest one; at the
# top it is as crooked as one through a random spanning tree.
_WILDEST = 8.0
# A link without delay must have a price too, or no draw would ever go round it.
_LEAST_DELAY = 1e-6


def without_loops(arcs: Iterable[Arc]) -> tuple[Arc, ...]:
    """Cut out whatever a walk does between two visits to a node."""
    path: list[Arc] = []
    for arc in arcs:
        path.append(arc)
        senders = [step.source for step in path]
        if arc.target in senders:
            del path[senders.index(arc.target) :]
    return tuple(path)


class Operators:
    """Every solution that these return is feasible. A child that is not gives way to its parent."""

    def __init__(self, demand: Demand, random: Random) -> None:
        self._demand = demand
        self._random = random
        # A small population breeds the same children again and again.
        self._child = cache(self._join)

    def draw(self) -> Solution | None:
        """A random admissible data path. Its switches keep their control paths, or get random ones."""
        path = self._demand.data_path(self._random_price())
        return None if path is None else self._join(path, ())

    def cross(self, first: Solution, second: Solution) -> tuple[Solution, Solution]:
        """Swap the parents' tails at a node that lies within both data paths."""
        cuts = {arc.target: position for position, arc in enumerate(second.path[:-1], 1)}
        common = [(cut, cuts[arc.target]) for cut, arc in enumerate(first.path, 1) if arc.target in cuts]
        if not common:
            return first, second
        here, there = self._random.choice(common)
        return self._splice(first, here, second, there), self._splice(second, there, first, here)

    def mutate(self, parent: Solution) -> Solution:
        """Draw the data path afresh from a random node on, and the control paths of that part with it."""
        head = parent.path[: self._random.randrange(len(parent.path))]
        tail = self._demand.data_path(self._random_price(), after=head)
        if tail is None:
            return parent
        return self._join(head + tail, _downlinks_along(parent, head)) or parent

    def _splice(self, first: Solution, here: int, second: Solution, there: int) -> Solution:
        head = first.path[:here]
        inherited = second.downlinks + _downlinks_along(first, head)
        return self._child(head + second.path[there:], inherited) or first

    def _join(self, walk: tuple[Arc, ...], inherited: tuple[ControlPath, ...]) -> Solution | None:
        path, bound = without_loops(walk), self._demand.flow.max_delay_ms
        if bound is not None and sum(arc.link.delay_ms for arc in path) > bound + DELAY_TOLERANCE_MS:
            return None
        solution = self._demand.connect(path, self._random_price(by_delay=True), inherited)
        return solution if isinstance(solution, Solution) else None

    def _random_price(self, by_delay: bool = False) -> Price:
        """Equation 10 asks for fast control paths. Their prices go ``by_delay``, less so in a wild draw."""
        power = self._random.uniform(0, _WILDEST)
        heed = 1 - power / _WILDEST if by_delay else 0.0

        def price(arc: Arc) -> float:
            delay = max(self._demand.delay(arc), _LEAST_DELAY)
            return math.pow(delay, heed) * math.pow(self._random.random(), power)

        return price


def _downlinks_along(parent: Solution, head: Iterable[Arc]) -> tuple[ControlPath, ...]:
    senders = {arc.source for arc in head}
    return tuple(downlink for downlink in parent.downlinks if downlink.switch in senders)
