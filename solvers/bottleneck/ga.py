"""The paper's genetic algorithm. Section numbers are the paper's."""

import random
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Annotated, ClassVar, NamedTuple

from pydantic import Field

from solvers.bottleneck.cost import BottleneckSolver
from solvers.ledger import Ledger
from solvers.parameters import Probability
from solvers.placement import Rejection, Route
from solvers.request import Flow
from solvers.sequential import route_over
from solvers.shortage import Room, explain
from solvers.solver import Feature
from topologies.model import Arc

# Section 2.2: a path's nodes, from its source to its destination.
Chromosome = tuple[str, ...]
# For each node, the cheapest arc with room to each of its neighbours.
Neighbours = Mapping[str, Mapping[str, Arc]]


class Champion(NamedTuple):
    """The best path of one generation."""

    cost: float
    path: tuple[Arc, ...]


@dataclass(kw_only=True)
class BottleneckGa(BottleneckSolver):
    """A path of low link cost plus largest node cost, by a genetic algorithm (Han)."""

    supports: ClassVar[frozenset[Feature]] = frozenset({Feature.AVOIDANCE})

    population: Annotated[int, Field(ge=2, le=100_000, description="Paths in each generation.")] = 200
    generations: Annotated[int, Field(ge=0, le=100_000, description="Generations after the first.")] = 20
    crossover_probability: Annotated[Probability, Field(description="Chance that parents cross.")] = 0.99
    mutation_probability: Annotated[Probability, Field(description="Chance that a path mutates.")] = 0.05

    def __post_init__(self) -> None:
        self._chance = random.Random(self.seed)

    def route(self, flow: Flow, ledger: Ledger) -> Route | Rejection:
        best = min(self.evolve(flow, ledger), key=lambda champion: champion.cost, default=None)
        return explain(flow, ledger) if best is None else route_over(best.path, flow)

    def evolve(self, flow: Flow, ledger: Ledger) -> Iterator[Champion]:
        """Figure 1. Yield the best of each generation, the initial one included; nothing if no path fits.

        No path is sure to survive, so a generation's best can be worse than the one before.
        """
        neighbours = _neighbours(flow, ledger)
        if not (first := self._random_path(flow, neighbours)):
            return
        population = [first, *(self._random_path(flow, neighbours) for _ in range(self.population - 1))]
        for generation in range(self.generations + 1):
            cost = {
                path: self.cost(ledger.network, _arcs(path, neighbours)) for path in dict.fromkeys(population)
            }
            best = min(cost, key=cost.__getitem__)
            yield Champion(cost[best], _arcs(best, neighbours))
            if generation < self.generations:
                children = self._offspring(population, [cost[path] for path in population])
                population = [self._mutate(child, neighbours) for child in children]

    def _random_path(self, flow: Flow, neighbours: Neighbours) -> Chromosome:
        """Section 2.3: walk at random to unvisited neighbours, stepping back from dead ends."""
        path, visited = [flow.source], {flow.source}
        while path and path[-1] not in flow.destinations:
            if unvisited := [node for node in neighbours[path[-1]] if node not in visited]:
                path.append(self._chance.choice(unvisited))
                visited.add(path[-1])
            else:
                path.pop()
        return tuple(path)

    def _offspring(self, population: Sequence[Chromosome], costs: Sequence[float]) -> list[Chromosome]:
        """Section 2.5: draw parents in proportion to their fitness, which is 1 / cost (equation 2)."""
        least = min(costs)
        fitness = [least / cost if cost else 1.0 for cost in costs]
        pairs = (self.population + 1) // 2
        mothers, fathers = (self._chance.choices(population, fitness, k=pairs) for _ in range(2))
        children = [child for pair in zip(mothers, fathers, strict=True) for child in self._cross(*pair)]
        return children[: self.population]

    def _cross(self, mother: Chromosome, father: Chromosome) -> tuple[Chromosome, Chromosome]:
        """Section 2.5: swap what follows a node that both parents pass."""
        passed = set(father)
        common = [node for node in mother[1:-1] if node in passed]
        if not common or self._chance.random() >= self.crossover_probability:
            return mother, father
        node = self._chance.choice(common)
        hers, his = mother.index(node), father.index(node)
        return _without_loops(mother[:hers] + father[his:]), _without_loops(father[:his] + mother[hers:])

    def _mutate(self, path: Chromosome, neighbours: Neighbours) -> Chromosome:
        """Section 2.6: replace an inner node by a neighbour of the one before, if that still is a path."""
        if len(path) < 3 or self._chance.random() >= self.mutation_probability:
            return path
        point = self._chance.randrange(1, len(path) - 1)
        node = self._chance.choice(list(neighbours[path[point - 1]]))
        if node in path or path[point + 1] not in neighbours[node]:
            return path
        return (*path[:point], node, *path[point + 1 :])


def _neighbours(flow: Flow, ledger: Ledger) -> Neighbours:
    neighbours: dict[str, dict[str, Arc]] = {node: {} for node in ledger.network.node}
    for arc in sorted(Room(flow, ledger).arcs(), key=lambda arc: arc.link.cost):
        neighbours[arc.source].setdefault(arc.target, arc)
    return neighbours


def _arcs(path: Chromosome, neighbours: Neighbours) -> tuple[Arc, ...]:
    return tuple(neighbours[sender][receiver] for sender, receiver in pairwise(path))


def _without_loops(walk: Chromosome) -> Chromosome:
    """Leave each node where the walk last leaves it."""
    last = {node: position for position, node in enumerate(walk)}
    path, position = [], 0
    while position < len(walk):
        path.append(walk[position])
        position = last[walk[position]] + 1
    return tuple(path)
