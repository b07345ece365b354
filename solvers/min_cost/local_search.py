"""Trees for many destinations: construction by shortest paths, then simulated annealing.

A move cuts out a few neighbouring nodes with the paths that lead to them, and joins the parts again by
cheapest paths, now and then through an added node. That covers the classic moves on Steiner trees:
exchanging a path, dropping a branch node and inserting one. Trees compare by how far they break the limits,
then by cost.
"""

import time

import numpy as np
from numba import njit

from solvers.min_cost.graph import OUTSIDE, TOP, Graph, Integers, Limits, TreeProblem
from solvers.min_cost.measures import arrivals_ms, cost_of, excess_of
from solvers.min_cost.moves import Lengths, attach, isolate, trim

_MOVES_PER_TERMINAL = 64  # in the first round; each round is longer
_GROWTH = 1.3
_IDLE_ROUNDS = 8
_START_TEMPERATURE = 0.2  # as a share of a typical branch's cost
_MOVES_PER_CLOCK_CHECK = 64
_CUT_MORE = 0.5
_ADD_NODE = 0.3
_NOISE = 0.3
_WORK_PER_MOVE = 300
_SLACK = 1e-9  # lets a search cross links that cost nothing


class LocalSearch:
    """Rounds of annealing, each from a new tree, until the work is spent or rounds stop gaining.

    Where new trees break the limits, some rounds mend them and others start from ``fastest``, the tree of
    least-delay paths, which is in time if any tree is.
    """

    def __init__(
        self, problem: TreeProblem, fastest: Integers, seed: int, work: float, deadline: float
    ) -> None:
        self._graph, self._limits, self._fastest = problem.graph, problem.limits, fastest
        self._random = np.random.default_rng(abs(seed))
        self._work_left, self._deadline = work, deadline

    def run(self) -> Integers:
        """Return the best tree found, which may break the limits."""
        best = min(self._construct(), self._fastest, key=self._rank)
        moves = float(_MOVES_PER_TERMINAL * self._graph.is_terminal.sum())
        idle_rounds = 0
        while idle_rounds < _IDLE_ROUNDS and self._may_go_on():
            start = self._construct()
            if idle_rounds % 2 == 0:
                start = min(start, self._fastest.copy(), key=self._rank)
            tree = self._anneal(start, int(moves))
            idle_rounds += 1
            if self._rank(tree) < self._rank(best):
                best, idle_rounds = tree, 0
            moves *= _GROWTH
        return best

    def _construct(self) -> Integers:
        tree, work = _join_terminals(self._graph, self._random)
        self._work_left -= work
        return tree

    def _anneal(self, tree: Integers, moves: int) -> Integers:
        """Cool from the start temperature to nothing, faster if the work would run out first."""
        costs = self._graph.cost[tree[tree >= 0]]
        branch_cost = float(np.median(costs) * len(costs) / self._graph.is_terminal.sum())
        best, work = tree.copy(), self._work_left
        for done in range(0, moves, _MOVES_PER_CLOCK_CHECK):
            if not self._may_go_on():
                break
            temperature = _START_TEMPERATURE * branch_cost * min(1 - done / moves, self._work_left / work)
            self._work_left -= _walk(self._graph, self._limits, tree, best, temperature, self._random)
        return best

    def _rank(self, tree: Integers) -> tuple[float, float]:
        return excess_of(self._graph, self._limits, tree), cost_of(self._graph, tree)

    def _may_go_on(self) -> bool:
        return self._work_left > 0 and time.monotonic() < self._deadline


@njit(cache=True, nogil=True)
def _join_terminals(graph: Graph, random: np.random.Generator) -> tuple[Integers, int]:
    tree = np.full(len(graph.is_terminal), OUTSIDE, np.int64)
    for node in np.flatnonzero(graph.is_terminal):
        tree[node] = TOP
    work = 0
    lengths = Lengths(0.0, _NOISE, np.zeros(len(tree)), np.zeros(len(tree)))
    for top in _loose_tops(graph, tree, random):
        work += attach(graph, tree, top, lengths, np.inf, random)
    trim(graph, tree)
    return tree, work


@njit(cache=True, nogil=True)
def _walk(
    graph: Graph,
    limits: Limits,
    tree: Integers,
    best: Integers,
    temperature: float,
    random: np.random.Generator,
) -> int:
    """Try a batch of moves on ``tree``, keep the best tree seen in ``best``, and return the work."""
    excess, cost = excess_of(graph, limits, tree), cost_of(graph, tree)
    record = excess_of(graph, limits, best), cost_of(graph, best)
    work = 0
    for _ in range(_MOVES_PER_CLOCK_CHECK):
        allowed = np.inf if excess else cost - temperature * np.log(1 - random.random())
        trial = tree.copy()
        joined, spent = _move(graph, limits, trial, allowed, random)
        work += spent
        if joined:
            rank = excess_of(graph, limits, trial), cost_of(graph, trial)
            if rank <= (excess, allowed):
                excess, cost = rank
                _overwrite(tree, trial)
            if rank < record:
                record = rank
                _overwrite(best, trial)
    return work


@njit(cache=True)
def _move(
    graph: Graph, limits: Limits, tree: Integers, allowed_cost: float, random: np.random.Generator
) -> tuple[bool, int]:
    """Cut and rejoin ``tree``. Return whether it is whole again, and the work."""
    members = np.flatnonzero(tree != OUTSIDE)
    centre = _pick(members, random)
    work = _WORK_PER_MOVE + len(members) + len(tree) // 2
    isolate(graph, tree, centre)
    trim(graph, tree)
    while random.random() < _CUT_MORE:
        isolate(graph, tree, _pick(_loose_tops(graph, tree, random), random))
        trim(graph, tree)
        work += len(members) + len(tree) // 4
    tops = _loose_tops(graph, tree, random)
    lengths = _draw_lengths(graph, limits, tree, random)
    reach = (allowed_cost - cost_of(graph, tree)) * (1 + lengths.noise) + _SLACK
    if lengths.per_ms:
        reach += lengths.per_ms * limits.max_delay_ms
    added = _wander(graph, centre, random)
    if random.random() < _ADD_NODE and tree[added] == OUTSIDE:
        tree[added] = TOP
        tops = np.append(tops, added)
    for top in tops:
        work += attach(graph, tree, top, lengths, reach, random)
        if tree[top] == TOP:
            return False, work
    trim(graph, tree)
    return True, work


@njit(cache=True)
def _draw_lengths(graph: Graph, limits: Limits, tree: Integers, random: np.random.Generator) -> Lengths:
    """Half the moves put a random price on delay, and half a toll on branches that have no group entry."""
    per_ms, leaving, branching = 0.0, np.zeros(len(tree)), np.zeros(len(tree))
    if limits.max_delay_ms < np.inf and random.random() < 0.5:
        per_ms = (cost_of(graph, tree) + _SLACK) / limits.max_delay_ms * 0.01 ** random.random()
        leaving = per_ms * arrivals_ms(graph, tree)
    if not limits.may_branch.all() and random.random() < 0.5:
        toll = cost_of(graph, tree) + _SLACK
        for node in np.flatnonzero(~limits.may_branch):
            branching[node] = toll
    return Lengths(per_ms, _NOISE * random.random(), leaving, branching)


@njit(cache=True)
def _loose_tops(graph: Graph, tree: Integers, random: np.random.Generator) -> Integers:
    """Return the tops other than the root, in random order."""
    tops = np.array([node for node in range(len(tree)) if tree[node] == TOP and node != graph.root])
    for position in range(1, len(tops)):
        other = int(random.random() * (position + 1))
        tops[position], tops[other] = tops[other], tops[position]
    return tops


@njit(cache=True)
def _wander(graph: Graph, node: int, random: np.random.Generator) -> int:
    """Return a node a few random steps upstream, taking the cheaper of two arcs at each."""
    while graph.first_into[node] < graph.first_into[node + 1]:
        first, count = graph.first_into[node], graph.first_into[node + 1] - graph.first_into[node]
        one, other = first + int(random.random() * count), first + int(random.random() * count)
        node = graph.source[one if graph.cost[one] <= graph.cost[other] else other]
        if random.random() < 0.3:
            break
    return node


@njit(cache=True)
def _pick(nodes: Integers, random: np.random.Generator) -> int:
    return int(nodes[int(random.random() * len(nodes))])


@njit(cache=True)
def _overwrite(tree: Integers, other: Integers) -> None:
    """Numba takes seconds to compile ``tree[:] = other``."""
    for node in range(len(tree)):
        tree[node] = other[node]
