"""Answers the controller's call for pair routes: from its terms to the model's, and back."""

import time
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from solvers.engineering.balancing import balance
from solvers.engineering.elastic import natural_demands
from solvers.engineering.graph import Mix
from solvers.engineering.methods import RECENT, Method
from solvers.engineering.model import Model
from solvers.engineering.paths import Bools, Floats, Paths
from solvers.engineering.relief import ALIKE, Demand, relieve, shares_of
from solvers.method_registry import DEFAULT_METHOD
from solvers.pair_routes import PairRouteForm, PathForm, check_path
from solvers.service.engineering_protocol import EngineeringCall, EngineeringReply, FullestLink, HeavyFlow
from topologies.errors import InputError
from topologies.node_link import from_node_link

_MOVABLE_PAIRS = 2_000
_LEAST_THRESHOLD = 1e-6
_SATISFIED = (
    0.75  # A link that just meets the demands of its TCP flows counts as this share of the threshold.
)
_FULL = 0.8  # From this load on, a link is taken to hold TCP back.

_last_model: list[tuple[object, Model]] = []


def plan_live(call: EngineeringCall, method: Method) -> EngineeringReply:
    """The network may have changed since the traffic was measured, so what it lacks is passed over."""
    started = time.perf_counter()
    situation = _Situation(_model_for(call), call)
    model, present = situation.model, situation.routes
    if method.name == DEFAULT_METHOD:
        routes, flows, before, after = situation.relieved()
    else:
        planned = method.plan(model, situation.rates.reshape(-1, len(model.nodes), len(model.nodes)))
        is_whole = planned.rest is not model.standing.rest
        mixes = planned.mixes(None if is_whole else np.unique(planned.paths.pairs))
        routes = {pair: mix for pair, mix in mixes.items() if pair not in situation.fixed_routes}
        flows, before, after = {}, situation.loads(present), situation.loads(routes)
    written = [model.named_route(pair, mix).written() for pair, mix in routes.items()]
    kept = set(map(model.ends, routes))
    return EngineeringReply(
        routes=list(map(PairRouteForm.model_validate, written)),
        moved=[model.ends(pair) for pair, mix in routes.items() if mix != present.get(pair)],
        given_up=[ends for route in call.routes if (ends := (route.source, route.destination)) not in kept],
        flows={name: list(model.named(mix[0][0]).links) for name, mix in flows.items()},
        before=_fullest(model, before),
        after=_fullest(model, after),
        solve_ms=1000 * (time.perf_counter() - started),
    )


def _model_for(call: EngineeringCall) -> Model:
    key = call.network, call.avoid, call.metrics
    if not _last_model or _last_model[0][0] != key:
        network = from_node_link(call.network)
        if call.metrics is not None and (lacking := network.link.keys() - call.metrics.keys()):
            raise InputError(f"metrics: link {min(lacking)} has none")
        _last_model[:] = [(key, Model(network, call.avoid, call.metrics))]
    return _last_model[0][1]


def _fullest(model: Model, loads: Floats) -> FullestLink | None:
    if not loads.size:
        return None
    link, source, target = model.arcs[int(loads.max(axis=0).argmax())]
    return FullestLink(link=link.id, source=source, target=target, load=round(float(loads.max()), 4))


class _Situation:
    """``rates`` has a row for each matrix and a column for each pair. Routes are by pair."""

    def __init__(self, model: Model, call: EngineeringCall) -> None:
        self.model = model
        self._call = call
        self.rates = np.zeros((len(call.traffic[0].mbps) if call.traffic else 1, len(model.nodes) ** 2))
        self._unsplittable = set()
        for source, destination, mbps, is_splittable in call.traffic:
            if source in model.number and destination in model.number:
                self.rates[:, model.pair(source, destination)] += mbps
                if not is_splittable:
                    self._unsplittable.add(model.pair(source, destination))
        self._fixed_loads = np.zeros(len(model.arcs))
        for link, sender, fixed_mbps in call.fixed_loads:
            if (arc := model.arc_number.get((link, sender))) is not None:
                self._fixed_loads[arc] += fixed_mbps / model.capacity_mbps[arc]
        self.fixed_routes = dict(self._read(call.fixed_routes))
        self.routes = {
            pair: mix
            for pair, mix in self._read(call.routes)
            if pair not in self.fixed_routes and all(arcs for arcs, _ in mix)
        }

    def loads(self, routes: dict[int, Mix], rates: Floats | None = None) -> Floats:
        """Return a row for each matrix. The share of a broken path follows the standing routes."""
        ways = [
            (pair, arcs, weight / sum(weight for _, weight in mix))
            for pair, mix in (routes | self.fixed_routes).items()
            for arcs, weight in mix
            if arcs
        ]
        paths = Paths.of((way[:2] for way in ways), len(self.model.arcs))
        routing = replace(self.model.standing, paths=paths, weights=np.array([way[2] for way in ways], float))
        return np.array(
            [self._fixed_loads + routing.loads(step) for step in (self.rates if rates is None else rates)]
        )

    def relieved(self) -> tuple[dict[int, Mix], dict[str, Mix], Floats, Floats]:
        """Return the pairs' routes, those of the flows that move, and the loads before and after."""
        model, call, rates = self.model, self._call, self.rates[-RECENT:].copy()
        flows = list(self._flows())
        for flow, pair, _ in flows:
            rates[:, pair] = np.maximum(rates[:, pair] - flow.mbps, 0)
        is_free = np.full(rates.shape[1], call.may_move and not call.threshold)
        is_free[[*self._unsplittable, *self.fixed_routes, *(pair for _, pair, _ in flows)]] = False
        best = self._best_routes(is_free)
        pairs = [pair for pair in self._movable_pairs(rates) if not is_free[pair]]
        demands = [
            Demand(p, rates[:, p].copy(), self.routes.get(p, ()), p not in self._unsplittable) for p in pairs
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
        threshold = max(_LEAST_THRESHOLD, call.threshold)
        wanted = self._wanted_mbps(flows, loads(present, fixed_before)[-1])
        weighed = list(demands)
        for number, mbps in wanted.items():
            # TCP fills any link, so one that gives its flows all that they want must not count as too full.
            number += len(pairs)
            demands[number] = replace(demands[number], mbps=np.full(len(rates), mbps))
            weighed[number] = replace(
                demands[number], mbps=_SATISFIED * min(1, threshold) * demands[number].mbps
            )
        mixes = relieve(model, weighed, fixed, threshold, call.may_move)
        routes = best | {pair: mix for pair, mix in zip(pairs, mixes, strict=False) if mix}
        moves = {
            flow.id: new for (flow, _, old), new in zip(flows, mixes[len(pairs) :], strict=True) if new != old
        }
        return routes, moves, loads(present, fixed_before), loads(mixes, fixed)

    def _best_routes(self, is_free: Bools) -> dict[int, Mix]:
        """Without a threshold no move is spared, and the pairs that can be split get the offline plan.

        Their routes in force stay while they are about as good.
        """
        if not is_free.any():
            return {}
        rates, present = self.rates[-RECENT:], {p: mix for p, mix in self.routes.items() if is_free[p]}
        free, others = rates * is_free, self.loads(self.routes, rates * ~is_free)
        planned = balance(self.model, free, others)
        best = planned.mixes(np.unique(planned.paths.pairs))
        before, after = (
            (others + self.loads(routes, free) - self._fixed_loads).max(axis=1, initial=0).mean()
            for routes in (present, best)
        )
        return present if present and after > (1 - ALIKE) * before else best

    def _movable_pairs(self, rates: Floats) -> list[int]:
        """Return those with routes, and those that add most to the fullest links."""
        model, levels = self.model, self.loads(self.routes, rates).max(axis=0)
        pressures = (levels / levels.max(initial=1e-9)) ** 4 / model.capacity_mbps
        parts = rates.max(axis=0) * (model.standing.rest.shares @ pressures)
        heaviest = np.argsort(-parts, kind="stable")[:_MOVABLE_PAIRS]
        return sorted({*heaviest[parts[heaviest] > 0].tolist(), *self.routes} - self.fixed_routes.keys())

    def _flows(self) -> Iterator[tuple[HeavyFlow, int, Mix]]:
        """A flow that is not to move, or whose path is broken, stays a part of its pair."""
        for flow in self._call.flows:
            if arcs := self._arcs(flow.source, flow.destination, PathForm(links=flow.links)):
                pair = self.model.pair(flow.source, flow.destination)
                if pair not in self.fixed_routes:
                    yield flow, pair, ((arcs, 1.0),)

    def _wanted_mbps(self, flows: Sequence[tuple[HeavyFlow, int, Mix]], loads: Floats) -> dict[int, float]:
        """Estimate the demands that full links hold back. A host is as fast as its switch's widest link."""
        model = self.model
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

    def _read(self, routes: Sequence[PairRouteForm]) -> Iterator[tuple[int, Mix]]:
        """A path that is broken, or to be avoided, has no arcs."""
        for route in routes:
            ends = route.source, route.destination
            mix = tuple((self._arcs(*ends, path), path.weight) for path in route.paths if path.weight)
            if mix and all(node in self.model.number for node in ends):
                yield self.model.pair(*ends), mix

    def _arcs(self, source: str, destination: str, path: PathForm) -> tuple[int, ...]:
        if source in self.model.number:
            with suppress(InputError):
                return self.model.numbered(check_path(self.model.working_network, source, destination, path))
        return ()
