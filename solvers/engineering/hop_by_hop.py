"""Routes by destination, which every node splits over its next hops: standing routes, ECMP and OSPF."""

import math
from collections import defaultdict
from collections.abc import Mapping
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from solvers.engineering.graph import Graph
from solvers.engineering.paths import END, Floats, Ints, Paths, Sparse
from solvers.standing import Inbound, next_hops_to

_CRUMB = 1e-9


class HopByHop:
    """``shares`` has a row for each pair, with the share of its traffic that each arc carries."""

    def __init__(self, graph: Graph, metrics: Mapping[str, int], is_weighted: bool) -> None:
        self._graph = graph
        size = len(graph.nodes)
        inbound = defaultdict(list)
        for number, (link, source, target) in enumerate(graph.arcs):
            if graph.usable[number]:
                capacity = link.capacity_mbps if is_weighted else math.inf
                arc = Inbound(graph.number[source], number, metrics[link.id], capacity)
                inbound[graph.number[target]].append(arc)
        steps = [
            (node * size + target, neighbour * size + target, arc, weight)
            for target in range(size)
            for node, reach in next_hops_to(target, inbound).items()
            for arc, neighbour, weight in reach.next_hops
        ]
        pairs, onward_pairs, arcs, weights = np.array(steps, np.int32).reshape(-1, 4).T
        totals = np.bincount(pairs, weights, size**2)
        splits = weights / totals[pairs]
        onward = csr_array((splits, (pairs, onward_pairs)), shape=(size**2, size**2))
        self.shares = nth_hops = csr_array((splits, (pairs, arcs)), shape=(size**2, len(graph.arcs)))
        while (nth_hops := onward @ nth_hops).nnz:
            self.shares = self.shares + nth_hops
        self.has_a_way = totals > 0
        self.pair_count = int(self.has_a_way.sum())

    @cached_property
    def by_arc(self) -> Sparse:
        return self.shares.T.tocsr()

    @cached_property
    def all_paths(self) -> tuple[Paths, Floats]:
        return self.paths(np.flatnonzero(self.has_a_way))

    def paths(self, pairs: Ints) -> tuple[Paths, Floats]:
        """Return weighted paths that load the arcs as these pairs do. A pair gets no more paths than arcs.

        Each round walks one path for every pair, over arcs that have some share left, and takes the least.
        """
        graph, size = self._graph, len(self._graph.nodes)
        entries = self.shares[pairs].tocoo()
        places = pairs[entries.row] * size + graph.tails[entries.col]  # A pair at a node.
        order = np.lexsort((-entries.data, places))
        places, arcs, left = places[order], entries.col[order], entries.data[order]
        found, weights = [Paths.of((), len(graph.arcs))], [np.zeros(0)]
        while len(pairs := pairs[np.isin(pairs * size + pairs // size, places)]):
            at, destinations = np.divmod(pairs, size)
            is_walking, taken = np.ones(len(pairs), bool), []
            while is_walking.any():
                entry = np.searchsorted(places, pairs * size + at).clip(max=len(places) - 1)
                is_walking &= places[entry] == pairs * size + at
                taken.append(np.where(is_walking, entry, END))
                at = np.where(is_walking, graph.heads[arcs[entry]], at)
            walks = np.stack(taken[:-1], axis=1)
            least = np.append(left, np.inf)[walks].min(axis=1)
            left[walks[walks != END]] -= np.broadcast_to(least[:, None], walks.shape)[walks != END]
            has_arrived = at == destinations  # Rounding can leave a crumb that leads nowhere.
            found.append(Paths(pairs, np.append(arcs, np.int32(END))[walks], len(graph.arcs))[has_arrived])
            weights.append(least[has_arrived])
            is_left = left > _CRUMB
            places, arcs, left = places[is_left], arcs[is_left], left[is_left]
        return Paths.joined(*found), np.concatenate(weights)
