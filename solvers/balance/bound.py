"""A proof that the fullest link cannot be emptier.

Give each link and clique any price. However the flows are routed, they pay at least their cheapest ways. So
the mean load, weighted by price times capacity, is at least that sum over those weights, and so is the
highest. This is the dual of the linear program in which flows may split.
"""

from collections.abc import Iterator

import numpy as np

from solvers.balance.problem import Problem
from solvers.balance.sweeps import FAN, PRICE
from solvers.balance.workspace import Flags, Integers, Reals

# More than sums of floating-point numbers can be off by.
_ROUNDING = 1e-9
_CUTS_AROUND = 3


class Bound:
    """The best that has been proved for some of a problem's requests."""

    def __init__(self, problem: Problem, chosen: Flags) -> None:
        self._problem, flows = problem, problem.space.flows
        self._bits = np.where(np.repeat(chosen, np.diff(flows.first_flow)), flows.bits, 0.0)
        numbers = np.flatnonzero(chosen)
        self._order = numbers[np.argsort(problem.source[numbers], kind="stable")]
        self._tried: set[bytes] = set()
        self._limit = problem.space.stocks.limit[: problem.media]
        self._before = problem.booked_before[: problem.media]
        self.load = max(float((self._before / self._limit).max(initial=0.0)), self._widest_flow())

    def try_prices(self, prices: Reals) -> None:
        """``prices`` are those of the links and cliques."""
        if (weight := float(prices @ self._limit)) > 0:
            self._problem.space.stocks.price[: len(prices)] = prices
            paid = self._problem.sweep(PRICE, self._order, per_length=0.0) + float(prices @ self._before)
            self.load = max(self.load, (1 - _ROUNDING) * paid / weight)

    def try_fullest(self, within: float) -> None:
        """Price alike all that are ``within`` a share of the fullest. That is exact if they form a cut."""
        fullest = self._problem.loads[: self._problem.media] >= (1 - within) * self._problem.highest_load
        if (key := fullest.tobytes()) not in self._tried:
            self._tried.add(key)
            self.try_prices(fullest.astype(float))

    def try_cuts(self, prices: Reals) -> None:
        """Price alike the links of the fullest cut that a ball round one of the dearest links makes."""
        graph, stocks = self._problem.space.graph, self._problem.space.stocks
        medium = graph.media[graph.first_medium[:-1]]
        dearest = np.argsort(-prices[medium], kind="stable")[:_CUTS_AROUND]
        stocks.price[: len(prices)] = prices
        centres = dict.fromkeys([*graph.tail[dearest], *graph.head[dearest]])
        _, cut = max(
            (found for centre in centres for found in self._cuts(centre, medium)), key=lambda c: c[0]
        )
        self.try_prices(np.bincount(medium[cut], minlength=len(prices)).astype(float))

    def _cuts(self, centre: int, medium: Integers) -> Iterator[tuple[float, Flags]]:
        """Of the balls round ``centre``, the fullest cut outwards and inwards, each with its rough load."""
        graph, flows, nodes = self._problem.space.graph, self._problem.space.flows, self._problem.space.nodes
        self._problem.sweep(FAN, np.array([centre]), per_length=1e-3)
        outwards = np.argsort(np.argsort(nodes["fan_price"], kind="stable"))
        for rank in (outwards, len(nodes) - 1 - outwards):
            tail, head = rank[graph.tail], rank[graph.head]
            farthest = np.maximum.reduceat(rank[flows.ends], flows.first_end[:-1])
            carried = _across(rank[flows.source], farthest, self._bits, len(nodes))
            carried += _across(tail, head, self._before[medium], len(nodes))
            loads = carried / np.maximum(1.0, _across(tail, head, self._limit[medium], len(nodes)))
            edge = loads.argmax()
            yield loads[edge], (tail <= edge) & (edge < head)

    def _widest_flow(self) -> float:
        """A flow does not split, so some link from its source, and one to each end, carry all of it."""
        graph, flows = self._problem.space.graph, self._problem.space.flows
        if not len(graph.head):
            return 0.0
        width = np.minimum.reduceat(self._limit[graph.media], graph.first_medium[:-1])
        leaving, entering = np.ones((2, len(graph.relays)))
        np.maximum.at(leaving, graph.tail, width)
        np.maximum.at(entering, graph.head, width)
        narrowest = np.minimum(
            leaving[flows.source], np.minimum.reduceat(entering[flows.ends], flows.first_end[:-1])
        )
        return float((self._bits / narrowest).max())


def _across(starts: Integers, ends: Integers, amounts: Reals, nodes: int) -> Reals:
    """For each rank, the sum of what starts at or below it and ends above."""
    amounts = amounts * (starts < ends)
    return np.cumsum(np.bincount(starts, amounts, nodes) - np.bincount(ends, amounts, nodes))
