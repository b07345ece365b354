"""Balances requests that are running: few moves, in an order in which each one fits."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from solvers.balance.problem import Problem
from solvers.balance.spreading import place_on_fewest_hops, shorten, spread
from solvers.ledger import Kind, Ledger, Resource, Usage
from solvers.placement import Placement
from solvers.request import Request
from solvers.usage import placement_usage
from topologies.model import Arc, Network

_TAKINGS_BACK = 4


class Change(NamedTuple):
    """A request's move. ``shift`` is what each stock gains by it, and ``entries`` what it needs meanwhile."""

    request: Request
    placement: Placement
    old: Usage
    new: Usage
    shift: dict[int, int]
    entries: dict[int, int]


def balancing_moves(
    standing: Sequence[tuple[Request, Usage]], ledger: Ledger, max_flows: int
) -> tuple[list[Change], float | None]:
    """Return the moves, and a proved bound on the fullest link. ``ledger`` is left as it was."""
    network = ledger.network
    trees = {request: _tree_of(request, usage, network) for request, usage in standing}
    movable = [(request, usage) for request, usage in standing if _may_move(request, trees[request])]
    if not movable:
        return [], None
    others = ledger.copy()
    for _, usage in movable:
        others.release(usage)
    problem, random = Problem([request for request, _ in movable], others), np.random.default_rng(0)
    problem.adopt({number: tree for number, (request, _) in enumerate(movable) if (tree := trees[request])})
    place_on_fewest_hops(problem, random)
    ceilings = problem.sizes.copy()
    ceilings[: problem.media] = math.inf
    bound = spread(problem, random, ceilings)
    shorten(problem, random)
    stocks = _Stocks(problem, ledger)
    changes = [
        stocks.change(request, placement, usage, placement_usage(network, request, placement))
        for (request, usage), placement in zip(movable, problem.placements(), strict=True)
        if placement and {(hop.link, hop.source) for hop in placement.routes[0].hops} != _ends(trees[request])
    ]
    needed = _without_needless(changes, _Stocks(problem, ledger))
    return _in_order(needed, stocks, max_flows), bound.load


def _may_move(request: Request, tree: Sequence[Arc]) -> bool:
    """Backups, copies and splits stay as they are."""
    is_plain = all(flow.destinations and not (flow.protect or flow.keep) for flow in request.flows)
    return is_plain and (len(request.flows) > 1 or bool(tree))


def _ends(arcs: Sequence[Arc]) -> set[tuple[str, str]]:
    return {(arc.link.id, arc.source) for arc in arcs}


def _tree_of(request: Request, usage: Usage, network: Network) -> list[Arc]:
    """Read the route of a lone flow from what it has booked. It is empty unless that is a path or tree."""
    if len(request.flows) != 1:
        return []
    crossed = {(r.name, r.sender): count for r, count in usage.items() if r.kind is Kind.ROUTES}
    arcs, reached = [], [request.flows[0].source]
    for node in reached:
        for arc in network.arcs_from.get(node, ()):
            if (arc.link.id, node) in crossed and arc.target not in reached:
                arcs.append(arc)
                reached.append(arc.target)
    return arcs if len(arcs) == sum(crossed.values()) else []


class _Stocks:
    """The use of a problem's stocks, from a ledger's on."""

    def __init__(self, problem: Problem, ledger: Ledger) -> None:
        self.media = problem.media
        self._number = problem.stock_number
        self._limit: list[float] = problem.space.stocks.limit.tolist()
        self._size = [ledger.limit(resource) or 0 for resource in self._number]
        self._used = [ledger.used(resource) for resource in self._number]
        self.loads = np.array(self._used[: self.media]) / self._limit[: self.media]

    def change(self, request: Request, placement: Placement, old: Usage, new: Usage) -> Change:
        number, shift = self._number, Counter[Resource](new)
        shift.subtract(old)
        gains = {
            number[resource]: amount for resource, amount in shift.items() if amount and resource in number
        }
        entries = {number[r]: count for r, count in new.items() if r.kind is Kind.FLOW_TABLE and r in number}
        return Change(request, placement, old, new, gains, entries)

    def allow(self, shift: dict[int, int], level: float) -> bool:
        """Whether whatever grows stays within its size, and a link or clique within ``level`` too."""
        for stock, amount in shift.items():
            wanted = self._used[stock] + amount
            if amount > 0 and (
                wanted > self._size[stock] or (stock < self.media and wanted / self._limit[stock] > level)
            ):
                return False
        return True

    def apply(self, shift: dict[int, int]) -> None:
        for stock, amount in shift.items():
            self._used[stock] += amount
            if stock < self.media:
                self.loads[stock] = self._used[stock] / self._limit[stock]


def _without_needless(changes: Sequence[Change], stocks: _Stocks) -> list[Change]:
    """With all the moves made, take back each one without which the fullest link is no fuller."""
    for change in changes:
        stocks.apply(change.shift)
    level, needed = stocks.loads.max(), sorted(changes, key=_width)
    for _ in range(_TAKINGS_BACK):
        candidates, needed = needed, []
        for change in candidates:
            back = {stock: -amount for stock, amount in change.shift.items()}
            if stocks.allow(back, level):
                stocks.apply(back)
            else:
                needed.append(change)
    return needed


def _width(change: Change) -> float:
    return sum(flow.bandwidth_mbps for flow in change.request.flows)


def _in_order(changes: Sequence[Change], stocks: _Stocks, max_flows: int) -> list[Change]:
    """Keep relieving the fullest link that a move can relieve. Drop the last moves if they gain nothing."""
    leaving: defaultdict[int, dict[int, Change]] = defaultdict(dict)
    for serial, change in enumerate(sorted(changes, key=_width, reverse=True)):
        for stock, amount in change.shift.items():
            if amount < 0:
                leaving[stock][serial] = change

    def possible(level: float) -> Iterator[tuple[int, Change]]:
        for stock in (*np.argsort(-stocks.loads).tolist(), *(s for s in leaving if s >= stocks.media)):
            for serial, change in leaving.get(stock, {}).items():
                is_allowed = stocks.allow(change.shift, level) and stocks.allow(change.entries, level)
                if is_allowed and len(change.request.flows) <= max_flows:
                    yield serial, change

    made, highest = [], [stocks.loads.max()]
    while found := next(possible(highest[-1]), None) or next(possible(1.0), None):
        serial, change = found
        for stock in change.shift:
            leaving.get(stock, {}).pop(serial, None)
        stocks.apply(change.shift)
        max_flows -= len(change.request.flows)
        made.append(change)
        highest.append(stocks.loads.max())
    return made[: np.argmin(highest)]
