"""A gene is one flow's tree. These are the GA's operators on genes (sections 5.2, 5.4 and 5.5)."""

import math
import random
from collections.abc import Collection, Iterable
from typing import NamedTuple

from solvers.path_search import Path, Price, cheapest_path
from solvers.request import Flow
from topologies.model import Arc, Network

# Arcs in a fixed order, parents before children, so that equal trees are equal tuples.
Gene = tuple[Arc, ...]

_SHORTEST_PATHS = 3


class Breeder(NamedTuple):
    """Makes the genes of one flow. ``price`` must leave a path from the source to every destination."""

    network: Network
    flow: Flow
    price: Price
    chance: random.Random

    def steiner_tree(self) -> Gene:
        """Join the nearest destination until all are joined (Takahashi and Matsuyama's heuristic)."""
        return self._connect((), paths=1)

    def cross(self, mother: Gene, father: Gene) -> Gene:
        """Algorithm 3, lines 6 to 8: keep the parents' similitude, their common links, and connect it."""
        return self._connect((arc for arc in mother if arc in father), _SHORTEST_PATHS)

    def break_link(self, gene: Gene) -> Gene:
        """The first mutation: remove a random link, and connect the two parts again."""
        broken = self.chance.choice(gene)
        return self._connect((arc for arc in gene if arc != broken), _SHORTEST_PATHS)

    def switch_channel(self, gene: Gene) -> Gene:
        """The second mutation: move a hop to another link between the same two nodes, if there is one."""
        switches = [
            (arc, other)
            for arc in gene
            for other in self.network.arcs_from[arc.source]
            if other.target == arc.target and other != arc
        ]
        if not switches:
            return gene
        old, new = self.chance.choice(switches)
        return tuple(new if arc == old else arc for arc in gene)

    def _connect(self, kept: Iterable[Arc], paths: int) -> Gene:
        """Hang each loose subtree and destination from the source's tree, by one of the shortest paths."""
        entering = {arc.target: arc for arc in kept}
        wanted = {*self.flow.destinations, *(arc.source for arc in entering.values())} - {self.flow.source}
        while tops := wanted - entering.keys():
            joined = [self.flow.source, *(arc.target for arc in self._below_source(entering.values()))]
            path = self._kth_shortest_path(joined, tops, self.chance.randint(1, paths))
            entering |= {arc.target: arc for arc in path.arcs}
        return self._pruned(self._below_source(entering.values()))

    def _kth_shortest_path(self, starts: Iterable[str], targets: Collection[str], k: int) -> Path:
        """Return the k-th shortest path, or the last if there are fewer. Parallel links count as one.

        Any other path lacks a hop of the one in hand, so banning each hop in turn finds the next.
        """
        origins = dict.fromkeys(starts, 0.0)
        candidates: list[tuple[Path, frozenset[tuple[str, str]]]] = []

        def search(banned: frozenset[tuple[str, str]]) -> None:
            def price(arc: Arc) -> float:
                return math.inf if (arc.source, arc.target) in banned else self.price(arc)

            if path := cheapest_path(self.network, origins, targets, price):
                candidates.append((path, banned))

        search(frozenset())
        found: list[Path] = []
        while candidates:
            candidates.sort(key=lambda candidate: -candidate[0].price)
            path, banned = candidates.pop()
            if path not in found:
                found.append(path)
            if len(found) == k:
                break
            for arc in path.arcs:
                search(banned | {(arc.source, arc.target)})
        return found[-1]

    def _below_source(self, arcs: Iterable[Arc]) -> list[Arc]:
        children: dict[str, list[Arc]] = {}
        for arc in sorted(arcs, key=lambda arc: arc.target):
            children.setdefault(arc.source, []).append(arc)
        below = children.get(self.flow.source, [])
        for arc in below:
            below += children.get(arc.target, [])
        return below

    def _pruned(self, tree: list[Arc]) -> Gene:
        """Drop the branches that lead to no destination."""
        needed = set(self.flow.destinations)
        for arc in reversed(tree):
            if arc.target in needed:
                needed.add(arc.source)
        return tuple(arc for arc in tree if arc.target in needed)
