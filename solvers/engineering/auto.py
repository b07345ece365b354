"""The method ``auto``: plans on from the routes in force, for the controller and for ``evaluate`` alike."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from solvers.engineering.balancing import balance
from solvers.engineering.elastic import natural_demands
from solvers.engineering.graph import Mix
from solvers.engineering.model import Model, Routing
from solvers.engineering.paths import Bools, Floats, Paths
from solvers.engineering.relief import Demand, relieve, shares_of
from solvers.service.engineering_protocol import HeavyFlow

RECENT = 12
_MOVABLE_PAIRS = 2_000
_LEAST_THRESHOLD = 1e-6
_AS_GOOD = 0.005
_SATISFIED = (
    0.75  # A link that just meets the demands of its TCP flows counts as this share of the threshold.
)
_FULL = 0.8  # From this load on, a link is taken to hold TCP back.


class Succession:
    """Plans step after step of a series. Each plan is in force for the next, as in a running network."""

    def __init__(self, threshold: float) -> None:
        self._threshold = threshold
        self._routes: dict[int, Mix] = {}

    def __call__(self, model: Model, history: Floats) -> Routing:
        if not len(history):
            return model.standing
        rates = history[-RECENT:].reshape(-1, len(model.nodes) ** 2) * model.standing.rest.has_a_way
        situation = Situation(model, rates, self._routes)
        self._routes, *_ = situation.relieved(self._threshold)
        return situation.routing(self._routes)


@dataclass(frozen=True)
class Situation:
    """``rates`` has a row for each matrix and a column for each pair. Routes are by pair.

    ``flows`` may move one by one. Each comes with its pair and its present path.
    """

    model: Model
    rates: Floats
    routes: dict[int, Mix]
    fixed_routes: dict[int, Mix] = field(default_factory=dict)
    fixed_loads: Floats | float = 0.0
    unsplittable: Collection[int] = ()
    flows: Sequence[tuple[HeavyFlow, int, Mix]] = ()

    def routing(self, routes: dict[int, Mix]) -> Routing:
        """The share of a broken path follows the standing routes."""
        ways = [
            (pair, arcs, weight / sum(weight for _, weight in mix))
            for pair, mix in (routes | self.fixed_routes).items()
            for arcs, weight in mix
            if arcs
        ]
        paths = Paths.of((way[:2] for way in ways), len(self.model.arcs))
        return replace(self.model.standing, paths=paths, weights=np.array([way[2] for way in ways], float))

    def loads(self, routes: dict[int, Mix], rates: Floats | None = None) -> Floats:
        """Return a row for each matrix."""
        routing = self.routing(routes)
        return np.array(
            [self.fixed_loads + routing.loads(step) for step in (self.rates if rates is None else rates)]
        )

    def relieved(
        self, threshold: float, *, may_move: bool = True
    ) -> tuple[dict[int, Mix], dict[str, Mix], Floats, Floats]:
        """Return the pairs' routes, those of the flows that move, and the loads before and after."""
        model, flows, rates = self.model, self.flows, self.rates[-RECENT:].copy()
        for flow, pair, _ in flows:
            rates[:, pair] = np.maximum(rates[:, pair] - flow.mbps, 0)
        is_free = np.full(rates.shape[1], may_move and not threshold)
        is_free[[*self.unsplittable, *self.fixed_routes, *(pair for _, pair, _ in flows)]] = False
        best = self._best_routes(is_free)
        pairs = [pair for pair in self._movable_pairs(rates) if not is_free[pair]]
        demands = [
            Demand(p, rates[:, p].copy(), self.routes.get(p, ()), p not in self.unsplittable) for p in pairs
        ]
        rates[:, pairs] = 0
        fixed, fixed_before = self.loads(best, rates), self.loads(self.routes, rates)
        demands += [
            Demand(pair, np.full(len(rates), f.mbps), mix, False, is_flow=True) for f, pair, mix in flows
        ]

        def loads(mixes: Sequence[Mix], fixed: Floats) -> Floats:
            shares = [shares_of(model, *placed) for placed in zip(demands, mixes, strict=True)]
            moving = np.array([demand.mbps for demand in demands]).T @ np.array(shares) if demands else 0
            return fixed + moving / model.capacity_mbps

        present = [demand.present for demand in demands]
        threshold = max(_LEAST_THRESHOLD, threshold)
        wanted = self._wanted_mbps(loads(present, fixed_before)[-1])
        weighed = list(demands)
        for number, mbps in wanted.items():
            # TCP fills any link, so one that gives its flows all that they want must not count as too full.
            number += len(pairs)
            demands[number] = replace(demands[number], mbps=np.full(len(rates), mbps))
            weighed[number] = replace(
                demands[number], mbps=_SATISFIED * min(1, threshold) * demands[number].mbps
            )
        mixes = relieve(model, weighed, fixed, threshold, may_move)
        routes = best | {pair: mix for pair, mix in zip(pairs, mixes, strict=False) if mix}
        moves = {
            flow.id: new for (flow, _, old), new in zip(flows, mixes[len(pairs) :], strict=True) if new != old
        }
        return routes, moves, loads(present, fixed_before), loads(mixes, fixed)

    def _best_routes(self, is_free: Bools) -> dict[int, Mix]:
        """Without a threshold no move is spared, and the pairs that can be split get the balanced plan.

        Their routes in force stay while they are about as good.
        """
        if not is_free.any():
            return {}
        rates, present = self.rates[-RECENT:], {p: mix for p, mix in self.routes.items() if is_free[p]}
        free, others = rates * is_free, self.loads(self.routes, rates * ~is_free)
        planned = balance(self.model, free, others)
        best = planned.mixes(np.unique(planned.paths.pairs))
        before, after = (
            (others + self.loads(routes, free) - self.fixed_loads).max(axis=1, initial=0).mean()
            for routes in (present, best)
        )
        return present if present and after > (1 - _AS_GOOD) * before else best

    def _movable_pairs(self, rates: Floats) -> list[int]:
        """Return those with routes, and those that add most to the fullest links."""
        model, levels = self.model, self.loads(self.routes, rates).max(axis=0)
        pressures = (levels / levels.max(initial=1e-9)) ** 4 / model.capacity_mbps
        parts = rates.max(axis=0) * (model.standing.rest.shares @ pressures)
        heaviest = np.argsort(-parts, kind="stable")[:_MOVABLE_PAIRS]
        return sorted({*heaviest[parts[heaviest] > 0].tolist(), *self.routes} - self.fixed_routes.keys())

    def _wanted_mbps(self, loads: Floats) -> dict[int, float]:
        """Estimate the demands that full links hold back. A host is as fast as its switch's widest link."""
        model, flows = self.model, self.flows
        is_held = [flow.is_elastic and loads[list(mix[0][0])].max() >= _FULL for flow, _, mix in flows]
        widest = np.zeros(len(model.nodes))
        np.maximum.at(widest, np.append(model.tails, model.heads), np.tile(model.capacity_mbps, 2))
        measured = np.array([flow.mbps for flow, _, _ in flows])
        wanted = natural_demands(
            [flow.sender for flow, _, _ in flows],
            [flow.receiver for flow, _, _ in flows],
            widest[np.array(np.divmod([pair for _, pair, _ in flows], len(model.nodes)), np.intp)],
            np.where(is_held, np.inf, measured),
        )
        return {n: float(max(wanted[n], measured[n])) for n in np.flatnonzero(is_held).tolist()}
