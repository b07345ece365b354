"""Relieves full links with few moves, and gives up the routes that are no longer needed.

A move costs rules and may reorder packets. So a search first finds how far the links can be relieved, by
single paths and then by weights. Every move that this relief does not need is then taken back.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from solvers.engineering.balancing import balance
from solvers.engineering.graph import Arcs, Mix
from solvers.engineering.model import Model
from solvers.engineering.paths import Floats

# As shares of the threshold: the load that relief aims at, and up to which a returning pair may fill a link.
# The gaps between the three are the hysteresis.
_AIM, _RELEASE = 0.9, 0.8
# A plan must lower some full link's load by the first share, or by the second if it is nearly overloaded.
_WORTHWHILE, _URGENTLY_WORTHWHILE, _NEARLY_OVERLOADED = 0.1, 0.05, 0.88
_ALIKE = 0.02
_HEAVY, _NEGLIGIBLE = 0.02, 0.002  # As shares of a link's capacity.
_STEEPNESS, _STEEP_UP_TO = 16, 3.0
_CANDIDATES, _PATIENCE = 6, 60
_LIGHT = 0.01  # As a share of an arc's heaviest demand.
_STRESS, _FADING, _ARCS_WHEN_STUCK = 2.0, 0.95, 4
_EFFORT, _LEAST_SEARCHES = 1_500_000, 1_000  # Searches times arcs.


@dataclass(frozen=True)
class Demand:
    """A pair's traffic, or one flow of it. ``mbps`` has a rate for each matrix.

    Here a mix without paths means the standing routes.
    """

    pair: int
    mbps: Floats
    present: Mix
    is_splittable: bool
    is_flow: bool = False


class _Move(NamedTuple):
    penalty: float  # By how much it would grow.
    demand: int
    mix: Mix


def shares_of(model: Model, demand: Demand, mix: Mix) -> Floats:
    """Return the share of a demand that each arc may have to carry.

    A switch puts all of an unsplittable demand on one path, and nobody knows which. Light ones even out.
    """
    shares = np.zeros(len(model.arcs))
    if not mix:
        standing = model.standing.rest.shares
        row = slice(*standing.indptr[demand.pair : demand.pair + 2])
        shares[standing.indices[row]] = standing.data[row]
    for arcs, weight in mix:
        shares[list(arcs)] += weight / sum(weight for _, weight in mix)
    if not demand.is_splittable and len(mix) != 1:
        shares[(shares > 0) & (demand.mbps.max() > _HEAVY * model.capacity_mbps)] = 1.0
    return shares


def relieve(
    model: Model, demands: Sequence[Demand], fixed_loads: Floats, threshold: float, may_move: bool
) -> list[Mix]:
    """Return each demand's paths. ``fixed_loads`` is what else the arcs carry, under each matrix."""
    plan = _Plan(model, demands, fixed_loads, _AIM * threshold)
    before = plan.levels()
    if may_move and before.max(initial=0) > threshold:
        plan.search()
        plan.split_where_needed()
        ceilings = np.maximum((1 + _ALIKE) * plan.levels(), np.clip(before, plan.aim, threshold))
        plan.economize(np.minimum(ceilings, max(before.max(), plan.levels().max())))
        if not _is_worthwhile(before, plan.levels(), threshold):
            plan.restore([demand.present for demand in demands])
    plan.give_up(_RELEASE * threshold)
    return plan.mixes


def _is_worthwhile(before: Floats, after: Floats, threshold: float) -> bool:
    """Loads are compared by rank, so that a full link which nothing can relieve hides no other."""
    before, after = np.sort(before)[::-1], np.sort(after)[::-1]
    relieved = np.flatnonzero((before > threshold) & (after <= _clearly_below(before)))
    return bool(len(relieved)) and bool((after <= before + _NEGLIGIBLE)[: relieved[0]].all())


def _clearly_below(levels: Floats) -> Floats:
    return np.where(
        levels < _NEARLY_OVERLOADED, (1 - _WORTHWHILE) * levels, (1 - _URGENTLY_WORTHWHILE) * levels
    )


class _Plan:
    """An arc's level is its highest load under any of the matrices."""

    def __init__(self, model: Model, demands: Sequence[Demand], fixed_loads: Floats, aim: float) -> None:
        self.aim = aim
        self.mixes = [demand.present for demand in demands]
        self._model = model
        self._demands = demands
        self._rates = np.array([demand.mbps for demand in demands]).reshape(len(demands), len(fixed_loads))
        self._peaks = self._rates.max(axis=1)
        shares = [shares_of(model, demand, demand.present) for demand in demands]
        self._unit_loads = np.array(shares).reshape(len(demands), len(model.arcs)) / model.capacity_mbps
        self._loads = fixed_loads + self._rates.T @ self._unit_loads
        self._lightest_first: list[int] = np.argsort(self._peaks, kind="stable").tolist()
        # Delay decides between paths that relieve alike, and the metric between those of one delay.
        slowness = model.delay_ms + 1e-3 * model.metric / model.metric.max(initial=1)
        self._slowness = slowness / slowness.sum()
        self._searches_left = max(_LEAST_SEARCHES, _EFFORT // max(1, len(model.arcs)))

    def levels(self) -> Floats:
        levels: Floats = self._loads.max(axis=0)
        return levels

    def restore(self, mixes: Sequence[Mix]) -> None:
        for demand, mix in enumerate(mixes):
            if mix != self.mixes[demand]:
                self._place(demand, mix)

    # How far the links can be relieved.

    def search(self) -> None:
        """Make the moves that lower the penalties most.

        Where none does, the fullest arcs count for more and more, until one does (Morris's breakout, 1993).
        """
        rng, stress = np.random.default_rng(0), np.ones(len(self._model.arcs))
        best, least, patience = list(self.mixes), self._penalties(self.levels()).sum(), _PATIENCE
        while least and patience and self._searches_left > 0:
            if move := self._next_move(stress, _ARCS_WHEN_STUCK if patience < _PATIENCE else None):
                self._place(move.demand, move.mix)
            penalties = self._penalties(self.levels())
            if penalties.sum() < (1 - _NEGLIGIBLE) * least:
                patience = _PATIENCE
            if penalties.sum() < least:
                best, least = list(self.mixes), penalties.sum()
            if not move:
                stress = stress**_FADING * (
                    1 + _STRESS * rng.random(len(stress)) * penalties / penalties.max()
                )
                patience -= 1
        self.restore(best)

    def _next_move(self, stress: Floats, most_arcs: int | None) -> _Move | None:
        """Return the best move for the worst arc that has a good one."""
        penalties = stress * self._penalties(self.levels())
        for arc in np.argsort(-penalties, kind="stable")[:most_arcs].tolist():
            if not penalties[arc] or self._searches_left <= 0:
                break
            if move := min(self._moves_off(arc, stress, penalties), default=None):
                return move
        return None

    def _moves_off(self, arc: int, stress: Floats, penalties: Floats) -> Iterator[_Move]:
        """Yield the good moves of an arc's heaviest demands, and try more of them while there is none."""
        parts = self._unit_loads[:, arc] * self._rates[:, self._loads[:, arc].argmax()]
        has_helped = False
        for tried, demand in enumerate(np.argsort(-parts, kind="stable")[: 4 * _CANDIDATES].tolist()):
            if parts[demand] <= _LIGHT * parts.max() or (has_helped and tried >= _CANDIDATES):
                return
            without, with_it = (stress * self._penalties(x) for x in self._levels_without_and_with(demand))
            prices = with_it - without
            self._searches_left -= 1
            if path := self._cheapest(demand, prices + _NEGLIGIBLE * self._slowness):
                change = (without - penalties).sum() + prices[list(path)].sum()
                if change < -_NEGLIGIBLE * penalties[arc]:
                    has_helped = True
                    yield _Move(change, demand, ((path, 1.0),))

    def split_where_needed(self) -> None:
        """Let the weighted planner place the splittable demands, and keep that if it is clearly better."""
        model, single, wanted = self._model, list(self.mixes), _clearly_below(self.levels()).max()
        free = [number for number, demand in enumerate(self._demands) if demand.is_splittable]
        if not free or wanted <= self.aim:
            return
        pairs = np.array([self._demands[demand].pair for demand in free])
        matrices = np.zeros((len(self._loads), len(model.nodes) ** 2))
        matrices[:, pairs] = self._rates[free].T
        routing = balance(model, matrices, self._loads - self._rates[free].T @ self._unit_loads[free])
        planned = routing.mixes(np.unique(routing.paths.pairs))
        for demand, pair in zip(free, pairs.tolist(), strict=True):
            self._place(demand, planned.get(pair, ()))
        if self.levels().max() > wanted:
            self.restore(single)

    # What that relief does not need.

    def economize(self, ceilings: Floats) -> None:
        """Put moved demands back, or else on their fastest single path, within the ceilings."""
        for _ in range(3):
            before = list(self.mixes)
            for demand in self._moved():
                self._place_if_it_fits(demand, self._demands[demand].present, ceilings)
            for demand in reversed(self._moved()):
                fits = self._levels_without_and_with(demand)[1] <= ceilings + 1e-9
                if path := self._cheapest(demand, np.where(fits, self._slowness, math.inf)):
                    self._place(demand, ((path, 1.0),))
            if self.mixes == before:
                break

    def give_up(self, release: float) -> None:
        ceilings = np.maximum(release, self.levels() + _NEGLIGIBLE)
        for demand in self._lightest_first:
            if self.mixes[demand] and not self._demands[demand].is_flow:
                self._place_if_it_fits(demand, (), ceilings)

    def _moved(self) -> list[int]:
        return [
            demand for demand in self._lightest_first if self.mixes[demand] != self._demands[demand].present
        ]

    def _place_if_it_fits(self, demand: int, mix: Mix, ceilings: Floats) -> None:
        before = self.mixes[demand]
        self._place(demand, mix)
        if (self.levels() > ceilings + 1e-9).any():
            self._place(demand, before)

    # The loads.

    def _place(self, demand: int, mix: Mix) -> None:
        unit_loads = shares_of(self._model, self._demands[demand], mix) / self._model.capacity_mbps
        self._loads += np.outer(self._rates[demand], unit_loads - self._unit_loads[demand])
        self.mixes[demand], self._unit_loads[demand] = mix, unit_loads

    def _levels_without_and_with(self, demand: int) -> tuple[Floats, Floats]:
        """Return every arc's level without the demand, and with all of it."""
        rates = self._rates[demand, :, None]
        without = self._loads - rates * self._unit_loads[demand]
        return without.max(axis=0), (without + rates / self._model.capacity_mbps).max(axis=0)

    def _penalties(self, levels: Floats) -> Floats:
        """They begin at the aim. Far above it they grow more slowly, or rounding would hide the others."""
        excess = levels / self.aim
        steep = np.minimum(np.maximum(excess, 1), _STEEP_UP_TO) ** _STEEPNESS
        penalties: Floats = steep * np.maximum(excess / _STEEP_UP_TO, 1) ** 2 - 1
        return penalties

    def _cheapest(self, demand: int, prices: Floats) -> Arcs | None:
        return self._model.cheapest_path(self._demands[demand].pair, prices.tolist())
