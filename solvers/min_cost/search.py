"""Chooses how to find one flow's tree.

1. With few destinations, dynamic programming finds the cheapest tree over the arcs with room. That is the
   answer unless it is too slow, branches where no group entry is free, or overfills a clique.
2. Otherwise a local search looks for a cheap tree within those limits.
3. An integer program, where one is small enough, settles what the first two leave open.

The choices and the first two steps depend on counted work, not on the clock, so that runs repeat.
"""

import time
from functools import cache
from typing import NamedTuple

from ortools.sat.python.cp_model import CpModel

from solvers.embedding.route_model import RouteModel, keep_within_limits, solve_routes
from solvers.exact.or_tools import Unsolved, out_of_time, relative_gap
from solvers.ledger import Ledger
from solvers.min_cost.few_terminals import exact_tree, exact_work
from solvers.min_cost.graph import OUTSIDE, Integers, TreeProblem
from solvers.min_cost.local_search import LocalSearch
from solvers.min_cost.measures import arrivals_ms, cost_of, excess_of
from solvers.min_cost.moves import trim
from solvers.placement import Rejection, Route
from solvers.request import Flow
from solvers.sequential import route_over
from solvers.shortage import Room, explain
from solvers.usage import route_usage
from topologies.model import Link, Network, Node

# What a second of the time limit buys. Each takes about half that long on a current core.
_WORK_PER_SECOND = 4e7
_MODEL_VARIABLES_PER_SECOND = 3000


class Found(NamedTuple):
    """``gap`` is ``None`` where no lower bound is known."""

    route: Route
    gap: float | None


def search_tree(flow: Flow, ledger: Ledger, time_limit_s: float, seed: int) -> Found | Rejection:
    return _Search(flow, ledger, time_limit_s, seed).run()


@cache
def compile_kernels() -> None:
    """Compile the kernels or load them from Numba's cache, by a search that needs them all."""
    links = (Link("slow", "a", "b", delay_ms=2, cost=1), Link("dear", "a", "b", delay_ms=1, cost=2))
    ledger = Ledger(Network("warm-up", (Node("a"), Node("b")), links))
    search_tree(Flow("a", ("b",), max_delay_ms=1), ledger, time_limit_s=3600, seed=0)


class _Search:
    def __init__(self, flow: Flow, ledger: Ledger, time_limit_s: float, seed: int) -> None:
        self._flow, self._ledger, self._time_limit_s, self._seed = flow, ledger, time_limit_s, seed
        self._deadline = time.monotonic() + time_limit_s
        self._arcs = Room(flow, ledger).arcs()
        self._problem = TreeProblem(flow, ledger, self._arcs)
        self._graph, self._limits = self._problem.graph, self._problem.limits

    def run(self) -> Found | Rejection:
        graph, fastest = self._graph, self._problem.fastest_tree()
        trim(graph, fastest)
        cut_off = (fastest[graph.is_terminal] == OUTSIDE).any()
        if cut_off or arrivals_ms(graph, fastest).max() > self._limits.max_delay_ms:
            return explain(self._flow, self._ledger)
        work, bound = self._time_limit_s * _WORK_PER_SECOND, None
        if exact_work(graph) <= work:
            cheapest = exact_tree(graph)
            if self._fits(cheapest):
                return Found(self._route(cheapest), 0.0)
            work, bound = (work - exact_work(graph)) / 2, cost_of(graph, cheapest)
        tree = LocalSearch(self._problem, fastest, self._seed, work, self._deadline).run()
        if not self._fits(tree):
            return self._settle(None, fastest)
        found = Found(self._route(tree), None if bound is None else relative_gap(cost_of(graph, tree), bound))
        return self._settle(found, fastest) if found.gap else found

    def _settle(self, found: Found | None, fastest: Integers) -> Found | Rejection:
        """Improve on ``found`` or prove it cheapest, as far as time allows."""
        solved = self._solve_model()
        if isinstance(solved, Found):
            answers = [found, solved] if found else [solved]
            # A gap that holds for one tree holds for a cheaper one.
            return Found(min(answers, key=self._cost).route, min(answer.gap or 0.0 for answer in answers))
        if found:
            return found
        # The fastest tree is in time, so what it lacks is a resource.
        shortage = self._ledger.shortage(route_usage(self._ledger.network, self._flow, self._route(fastest)))
        if solved is Unsolved.INFEASIBLE:
            return explain(self._flow, self._ledger, shortage)
        return Rejection(f"{out_of_time(self._time_limit_s).reason} (on the fastest tree, {shortage})")

    def _solve_model(self) -> Found | Unsolved:
        variables = len(self._arcs) * (1 + len(self._flow.destinations))
        if variables > self._time_limit_s * _MODEL_VARIABLES_PER_SECOND or time.monotonic() > self._deadline:
            return Unsolved.OUT_OF_TIME
        model = CpModel()
        route = RouteModel(model, self._ledger.network, self._flow, self._arcs)
        keep_within_limits(model, route.footprint, self._ledger)
        model.minimize(sum(arc.link.cost * used for arc, used in route.uses.items()))
        solved = solve_routes(model, self._deadline - time.monotonic(), self._seed)
        return solved if isinstance(solved, Unsolved) else Found(route.route(solved.values), solved.gap)

    def _fits(self, tree: Integers) -> bool:
        return not excess_of(self._graph, self._limits, tree)

    def _route(self, tree: Integers) -> Route:
        return route_over(self._problem.arcs_of(tree), self._flow)

    def _cost(self, found: Found) -> float:
        return sum(self._ledger.network.link[hop.link].cost for hop in found.route.hops)
