"""The one model of routes and link loads, for the planner, `evaluate` and the learning environment."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from itertools import islice, starmap
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array

from solvers.engineering.graph import Arcs, Graph, Mix
from solvers.engineering.hop_by_hop import HopByHop
from solvers.engineering.paths import Floats, Ints, Paths, Sparse
from solvers.pair_routes import PairRoute, read_routes
from solvers.standing import inverse_capacity

_CRUMB = 1e-6
_CHANGED_SHARE = 0.01


class Model(Graph):
    """Makes routings for a network. It keeps what is costly to find, so use one for all steps of a series."""

    @cached_property
    def standing(self) -> "Routing":
        return self._hop_by_hop(HopByHop(self, self.metrics, is_weighted=True))

    @cached_property
    def ecmp(self) -> "Routing":
        return self._hop_by_hop(HopByHop(self, dict.fromkeys(self.network.link, 1), is_weighted=False))

    @cached_property
    def ospf(self) -> "Routing":
        widest = float(self.capacity_mbps.max(initial=0))
        metrics = {link.id: inverse_capacity(link, widest) for link in self.network.links}
        return self._hop_by_hop(HopByHop(self, metrics, is_weighted=False))

    @cached_property
    def pairs(self) -> Ints:
        """Those that have a way."""
        return np.flatnonzero(self.standing.rest.has_a_way)

    @cached_property
    def is_a_pair(self) -> Floats:
        """For each place in a flattened matrix: 1, or 0 on its diagonal."""
        return 1 - np.eye(len(self.nodes)).reshape(-1)

    def k_paths(self, k: int) -> Paths:
        """Return up to ``k`` paths for every pair, pair after pair and the best first."""
        if k not in self._k_paths:
            paths = ((pair, p) for pair in self.pairs.tolist() for p in islice(self.best_paths(pair), k))
            self._k_paths[k] = Paths.of(paths, len(self.arcs))
        return self._k_paths[k]

    def best_node_paths(self, pair: int, k: int) -> list[tuple[str, ...]]:
        """Parallel links count as one here."""
        if (pair, k) not in self._node_paths:
            best = islice(self.best_paths(pair, is_parallel_distinct=False), k)
            self._node_paths[pair, k] = [self.named(arcs).nodes for arcs in best]
        return self._node_paths[pair, k]

    def weighted(self, paths: Paths, weights: Floats) -> "Routing":
        """Weights are relative within a pair, and not negative.

        A pair without weight follows the standing routes, and so does the share of a broken path.
        """
        totals = np.bincount(paths.pairs, weights)
        totals[totals == 0] = 1
        shares = weights / totals[paths.pairs]
        return Routing(
            self, paths, shares * paths.least(self.usable) if self.failed else shares, self.standing.rest
        )

    def following(self, routes: Iterable[PairRoute]) -> "Routing":
        listed = [(self.pair(*route.pair), path) for route in routes for path in route.paths]
        paths = Paths.of(((pair, self.numbered(path)) for pair, path in listed), len(self.arcs))
        return self.weighted(paths, np.array([path.weight for _, path in listed], float))

    def read(self, routes: object) -> "Routing":
        """Take a list of pair routes as plain dictionaries. An InputError names the hop at fault."""
        return self.following(read_routes(self.network, routes))

    @cached_property
    def _k_paths(self) -> dict[int, Paths]:
        return {}

    @cached_property
    def _node_paths(self) -> dict[tuple[int, int], list[tuple[str, ...]]]:
        return {}

    def _hop_by_hop(self, rest: HopByHop) -> "Routing":
        return Routing(self, Paths.of((), len(self.arcs)), np.zeros(0), rest)


class Outcome(NamedTuple):
    """What becomes of one matrix.

    ``loads`` is the traffic offered to each of the model's arcs, over its capacity. ``delivered`` is the
    share of all traffic that arrives, if each path is thinned by the overload of its fullest link.
    ``delay_ms`` is the mean over the traffic that has a way, without queueing.
    """

    loads: Floats
    highest_load: float
    delivered: float
    delay_ms: float


@dataclass(frozen=True, eq=False)
class Routing:
    """Each path carries the share ``weights`` of its pair's traffic, and what is left follows ``rest``."""

    model: Model
    paths: Paths
    weights: Floats
    rest: HopByHop

    def loads(self, matrix: Floats) -> Floats:
        """Return the traffic that a matrix offers to each arc, over the arc's capacity."""
        rates = matrix.reshape(-1)
        mbps = self.paths.by_arc @ (self.weights * rates[self.paths.pairs])
        if self._has_a_rest:
            mbps += self.rest.by_arc @ (self._left * rates)
        loads: Floats = mbps / self.model.capacity_mbps
        return loads

    def outcome(self, matrix: Floats) -> Outcome:
        model, loads, rates = self.model, self.loads(matrix), matrix.reshape(-1)
        highest, offered = float(loads.max(initial=0)), float(rates @ model.is_a_pair)
        arrived = routed = float(rates @ self.rest.has_a_way)
        if highest > 1:
            paths, weights = self._all_paths if self._has_a_rest else (self.paths, self.weights)
            arrived = float((weights * rates[paths.pairs]) @ paths.least(1 / np.maximum(loads, 1)))
        delay_ms = float((loads * model.capacity_mbps) @ model.delay_ms) / routed if routed else 0.0
        return Outcome(
            loads, highest, min(1.0, arrived / offered) if routed else float(not offered), delay_ms
        )

    def after_failure(self, model: Model) -> "Routing":
        """Return what these routes do in a model with failed links, before they are planned again."""
        paths, weights = self.paths, self.weights
        if self.rest is not self.model.standing.rest:
            paths, weights = self._all_paths
        return Routing(model, paths, weights * paths.least(model.usable), model.standing.rest)

    @cached_property
    def shares(self) -> Sparse:
        """A row for each pair, with the share of its traffic that each arc carries."""
        size, paths = len(self._left), np.arange(len(self.paths))
        own = csr_array((self.weights, (self.paths.pairs, paths)), shape=(size, len(paths)))
        left = csr_array((self._left, (np.arange(size), np.arange(size))))
        shares: Sparse = own @ self.paths.crossings + left @ self.rest.shares
        return shares

    def changed_pairs(self, other: "Routing") -> int:
        """Count the pairs of which some link carries another share, by more than a hundredth."""
        differences = abs(self.shares - other.shares).tocoo()
        return len(np.unique(differences.row[differences.data > _CHANGED_SHARE]))

    def mixes(self, pairs: Ints | None = None) -> dict[int, Mix]:
        """Return the paths of every pair that has a way, or of ``pairs``. A pair's weights add up to 1."""
        paths, weights = self._with_rest(self.model.pairs if pairs is None else pairs)
        order = np.argsort(paths.pairs, kind="stable")
        ways: dict[int, dict[Arcs, float]] = defaultdict(dict)
        for (pair, arcs), weight in zip(paths[order], weights[order].tolist(), strict=True):
            ways[pair][arcs] = ways[pair].get(arcs, 0.0) + weight
        return {pair: tuple(own.items()) for pair, own in ways.items()}

    def pair_routes(self, pairs: Ints | None = None) -> list[PairRoute]:
        return list(starmap(self.model.named_route, self.mixes(pairs).items()))

    def routes(self) -> list[dict[str, Any]]:
        """Return a pair route for every pair that has a way, as plain dictionaries."""
        return [self.model.named_route(pair, mix).written() for pair, mix in self.mixes().items()]

    @cached_property
    def _has_a_rest(self) -> bool:
        return bool(self.weights.sum() < self.rest.pair_count - _CRUMB)

    @cached_property
    def _left(self) -> Floats:
        left = self.rest.has_a_way - np.bincount(self.paths.pairs, self.weights, len(self.rest.has_a_way))
        return np.where(left > _CRUMB, left, 0.0)

    @cached_property
    def _all_paths(self) -> tuple[Paths, Floats]:
        return self._with_rest(None)

    def _with_rest(self, pairs: Ints | None) -> tuple[Paths, Floats]:
        rest, shares = self.rest.all_paths if pairs is None else self.rest.paths(pairs[self._left[pairs] > 0])
        paths = Paths.joined(self.paths, rest)
        weights = np.concatenate([self.weights, shares * self._left[rest.pairs]])
        is_used = (weights > 0) & (pairs is None or np.isin(paths.pairs, pairs))
        return paths[is_used], weights[is_used]
