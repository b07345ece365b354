"""The part that linear routing models share: flow conservation, the ledger's limits and ranked objectives."""

import math
import time
from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

from ortools.math_opt.python import mathopt  # type: ignore[import-untyped]

from solvers.exact.or_tools import Solved, Unsolved, solve_mip
from solvers.ledger import Kind, Ledger, Resource, to_bits
from solvers.path_search import DELAY_TOLERANCE_MS, Price, cheapest_path, one_hop
from topologies.model import Arc, Network

BackEnd: TypeAlias = mathopt.SolverType
Variable: TypeAlias = mathopt.Variable
Linear: TypeAlias = mathopt.LinearTypes
# How many times a stream crosses each arc that it may use.
Crossings: TypeAlias = Mapping[Arc, Variable]

total = mathopt.fast_sum

# Back ends let a constraint be off by about a millionth, so delays are scaled to make that rarely matter.
_MICROSECONDS_PER_MS = 1000
_OBJECTIVE_TOLERANCE = 1e-6


class _Limit(NamedTuple):
    """Amounts, each taken as often as its variable says, may add up to ``most``."""

    terms: Sequence[tuple[float, Variable]]
    most: float


@dataclass(frozen=True, slots=True)
class Optimum:
    """The best solution found, with one gap for each objective."""

    network: Network
    values: Mapping[Variable, float]
    gaps: tuple[float, ...]

    @property
    def gap(self) -> float:
        """The gap of the first objective that is not proved."""
        return next((gap for gap in self.gaps if gap), 0.0)

    def count(self, variable: Variable) -> int:
        return round(self.values[variable])

    def path(
        self, crossings: Crossings, source: str, target: str, length: Price = one_hop
    ) -> tuple[Arc, ...]:
        """Follow a stream, leaving out any idle cycle that the solution holds beside it."""
        crossed = {arc for arc, variable in crossings.items() if self.count(variable)}
        return path_within(self.network, crossed, source, {target}, length)


def path_within(
    network: Network, arcs: Collection[Arc], source: str, targets: Collection[str], length: Price = one_hop
) -> tuple[Arc, ...]:
    """Return the shortest path over the arcs that a solved stream crosses."""
    path = cheapest_path(
        network, {source: 0.0}, targets, lambda arc: length(arc) if arc in arcs else math.inf
    )
    assert path is not None, "flow conservation joins the ends"
    return path.arcs


class RoutingModel:
    """An integer program over what ``ledger`` has free on a wired network."""

    def __init__(self, ledger: Ledger) -> None:
        self.ledger = ledger
        self._model = mathopt.Model()
        self._claims: defaultdict[Resource, list[tuple[int, Variable]]] = defaultdict(list)
        self._limits: list[_Limit] = []

    def integer(self, most: int = 1, least: int = 0) -> Variable:
        return self._model.add_integer_variable(lb=least, ub=most)

    def share(self) -> Variable:
        """Add a real number from 0 to 1."""
        return self._model.add_variable(lb=0, ub=1)

    def require(self, constraint: mathopt.BoundedLinearTypes) -> None:
        self._model.add_linear_constraint(constraint)

    def stream(self, arcs: Iterable[Arc], supply: Mapping[str, Linear], most: int = 1) -> Crossings:
        """Add a stream that crosses each of ``arcs`` a whole number of times."""
        crossings = {arc: self.integer(most) for arc in arcs}
        self.conserve(crossings, supply)
        return crossings

    def conserve(self, crossings: Crossings, supply: Mapping[str, Linear]) -> None:
        """Require that what leaves a node, less what enters it, is its ``supply``."""
        balance: defaultdict[str, list[Linear]] = defaultdict(list, {n: [-s] for n, s in supply.items()})
        for arc, crossed in crossings.items():
            balance[arc.source].append(crossed)
            balance[arc.target].append(-crossed)
        for terms in balance.values():
            self.require(total(terms) == 0)

    def path(self, arcs: Iterable[Arc], source: str, target: str, mbps: float, wanted: Variable) -> Crossings:
        """Add a path that exists, and takes its bandwidth and flow entries, if ``wanted``."""
        onward = (arc for arc in arcs if arc.target != source and arc.source != target)
        crossings = self.stream(onward, {source: wanted, target: -wanted})
        self.claim(Resource(Kind.FLOW_TABLE, source), 1, wanted)
        self.carry(crossings, mbps)
        return crossings

    def carry(self, crossings: Crossings, mbps: float) -> None:
        """Make each crossing take bandwidth, and a flow entry at its far end."""
        for arc, crossed in crossings.items():
            self.claim(Resource(Kind.LINK, arc.link.id, arc.source), to_bits(mbps), crossed)
            self.claim(Resource(Kind.FLOW_TABLE, arc.target), 1, crossed)

    def claim(self, resource: Resource, amount: int, times: Variable) -> None:
        if amount and self.ledger.limit(resource) is not None:
            self._claims[resource].append((amount, times))

    def bound_delay(self, legs: Iterable[Crossings], max_delay_ms: float | None) -> None:
        if max_delay_ms is not None:
            terms = [(arc.link.delay_ms, crossed) for leg in legs for arc, crossed in leg.items()]
            self._keep(_Limit(terms, max_delay_ms + DELAY_TOLERANCE_MS), _MICROSECONDS_PER_MS)

    def links_woken(self, paths: Iterable[Crossings]) -> Linear:
        """Return the number of idle links that some of ``paths`` cross."""
        links = self.ledger.network.links
        woken = {link.id: self.integer() for link in links if not self.ledger.is_active(link.id)}
        for crossings in paths:
            directions: defaultdict[str, list[Variable]] = defaultdict(list)
            for arc, crossed in crossings.items():
                if arc.link.id in woken:
                    directions[arc.link.id].append(crossed)
            # No path crosses a link both ways, and saying so tightens the relaxation.
            for link_id, both in directions.items():
                self.require(total(both) <= both[0].upper_bound * woken[link_id])
        return total(woken.values())

    def minimise(
        self, objectives: Sequence[Linear], time_limit_s: float, seed: int, back_end: BackEnd
    ) -> Optimum | Unsolved:
        """Minimise each objective without worsening those before it. The model can be solved again."""
        self._limit_claims()
        deadline = time.monotonic() + time_limit_s
        values: dict[Variable, float] = {}
        gaps, settled = [], []
        for rank, objective in enumerate(objectives):
            self._model.minimize(objective)
            share_s = (deadline - time.monotonic()) / (len(objectives) - rank)
            result = self._solve(share_s, seed, back_end, values)
            if isinstance(result, Solved):
                values = result.values
            elif rank == 0:
                return result
            gaps.append(result.gap if isinstance(result, Solved) else 1.0)
            reached = mathopt.evaluate_expression(objective, values) + _OBJECTIVE_TOLERANCE
            settled.append(self._model.add_linear_constraint(objective <= reached))
        for constraint in settled:
            self._model.delete_linear_constraint(constraint)
        return Optimum(self.ledger.network, values, tuple(gaps))

    def _solve(
        self, time_limit_s: float, seed: int, back_end: BackEnd, hint: Mapping[Variable, float]
    ) -> Solved[dict[Variable, float]] | Unsolved:
        """Solve until the limits hold exactly, and not just within the back end's tolerance.

        Only large or fractional amounts slip through, and each of those is taken once or not at all. So a
        solution that is over a limit is ruled out by forbidding that all its amounts be taken together.
        """
        deadline = time.monotonic() + time_limit_s
        while True:
            result = solve_mip(self._model, deadline - time.monotonic(), seed, back_end, hint)
            if isinstance(result, Unsolved):
                return result
            values = {v: float(round(value)) if v.integer else value for v, value in result.values.items()}
            exceeded = [terms for terms, most in self._limits if sum(a * values[v] for a, v in terms) > most]
            if not exceeded:
                return Solved(values, result.gap)
            for terms in exceeded:
                taken = [times for amount, times in terms if amount and values[times]]
                self.require(total(taken) <= len(taken) - 1)

    def _keep(self, limit: _Limit, scale: int = 1) -> None:
        self._limits.append(limit)
        self.require(total(scale * amount * times for amount, times in limit.terms) <= scale * limit.most)

    def _limit_claims(self) -> None:
        """Add the limits that can bind, in the smallest whole numbers so that rounding seldom matters."""
        for resource, claims in self._claims.items():
            free = self.ledger.free(resource)
            if sum(amount * times.upper_bound for amount, times in claims) > free:
                unit = math.gcd(*(amount for amount, _ in claims))
                self._keep(_Limit([(amount // unit, times) for amount, times in claims], free // unit))
        self._claims.clear()
