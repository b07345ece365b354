"""Link costs that steer the GA's trees from full cliques to empty ones (section 5.6, algorithm 4)."""

from collections.abc import Mapping

from solvers.embedding.objective import Embedding, Footprint, Loads, interferers
from solvers.ledger import Resource
from solvers.shortage import media
from topologies.model import Network

# Costs by link id and sender.
Costs = Mapping[tuple[str, str], float]

_LARGE_STEP = 1.5
_SMALL_STEP = 1.1
_MAX_FACTOR = 10.0


class LinkCosts:
    """Each clique has a factor on its links' normal cost. A link in several cliques takes the largest.

    That choice, and the limits of 0.1 and 10 on a factor, are not the paper's.
    """

    def __init__(self, network: Network, weights: Embedding) -> None:
        self.network = network
        self._weights = weights
        self._factors: dict[Resource, float] = {}

    def current(self) -> Costs:
        weights, costs = self._weights, {}
        for arc in self.network.arcs:
            shared = media(self.network, arc)
            silenced = sum(interferers(self.network, medium) for medium in shared)
            normal = (
                weights.bandwidth_weight + weights.flow_entry_weight + weights.interference_weight * silenced
            )
            costs[arc.link.id, arc.source] = normal * max(self._factors.get(medium, 1.0) for medium in shared)
        return costs

    def adapt(self, loads: Loads, placed: Footprint, count: int) -> None:
        """Lines 7 to 25: the ``count`` fullest cliques get dearer, the emptiest cheaper, the rest normal."""
        by_load = sorted(loads.media, key=lambda medium: loads.media[medium] + placed.taken.get(medium, 0))
        count = min(count, len(by_load) // 2)
        steps = {m: 1 / (_SMALL_STEP if m in placed.taken else _LARGE_STEP) for m in by_load[:count]}
        steps |= {m: _LARGE_STEP if m in placed.taken else _SMALL_STEP for m in by_load[::-1][:count]}
        self._factors = {
            medium: min(_MAX_FACTOR, max(1 / _MAX_FACTOR, self._factors.get(medium, 1.0) * step))
            for medium, step in steps.items()
        }
