"""The paper's evolutionary search, section III."""

import time
from collections.abc import Sequence
from dataclasses import dataclass
from random import Random
from typing import Annotated

from pydantic import Field

from solvers.energy.archive import select_archive
from solvers.energy.demand import Demand
from solvers.energy.front import Front, Score, Solution
from solvers.energy.in_band import InBandSolver
from solvers.energy.operators import Operators
from solvers.parameters import Probability
from solvers.placement import Rejection

_Size = Annotated[int, Field(ge=2, le=1000)]


@dataclass(kw_only=True)
class Spea2(InBandSolver):
    """Evolves data and in-band control paths: best fit for QoS traffic, fewest links woken for the rest."""

    population: Annotated[_Size, Field(description="Solutions bred in each generation.")] = 20
    archive: Annotated[_Size, Field(description="Solutions kept between generations.")] = 10
    mating_pool: Annotated[_Size, Field(description="Parents in each generation.")] = 5
    crossover_rate: Annotated[Probability, Field(description="The chance that two parents cross.")] = 0.9
    mutation_rate: Annotated[Probability, Field(description="The chance that a child mutates.")] = 0.1
    generations: Annotated[int, Field(ge=0, description="The most generations.")] = 100
    patience: Annotated[int, Field(ge=1, description="Generations without improvement that end a run.")] = 30

    def search(self, demand: Demand) -> Front | Rejection:
        deadline = time.monotonic() + self.time_limit_s
        random = Random(f"{self.seed} {demand.flow.source} {demand.destination}")
        operators = Operators(demand, random)
        population = [solution for _ in range(self.population) if (solution := operators.draw())]
        if not population:
            last_resort = demand.shortest(demand.delay)
            if isinstance(last_resort, Rejection):
                return last_resort
            population = [last_resort]
        archive, stalled = self._survivors(population), 0
        for _ in range(self.generations):
            before = _best_scores(archive)
            children = self._breed(self._select_parents(archive, random), operators, random)
            archive = self._survivors([*(solution for solution, _ in archive), *children])
            stalled = stalled + 1 if _best_scores(archive) == before else 0
            if stalled == self.patience or time.monotonic() > deadline:
                break
        return Front.of(solution for solution, _ in archive)

    def _survivors(self, solutions: Sequence[Solution]) -> list[tuple[Solution, float]]:
        """Return the next archive, with each member's fitness. Clones count once."""
        distinct = list(dict.fromkeys(solutions))
        kept = select_archive([solution.score for solution in distinct], self.archive)
        return [(distinct[position], fitness) for position, fitness in kept.items()]

    def _select_parents(self, archive: Sequence[tuple[Solution, float]], random: Random) -> list[Solution]:
        """Binary tournaments."""
        duels = (random.choices(archive, k=2) for _ in range(self.mating_pool))
        return [min(duel, key=lambda member: member[1])[0] for duel in duels]

    def _breed(self, parents: Sequence[Solution], operators: Operators, random: Random) -> list[Solution]:
        children: list[Solution] = []
        while len(children) < self.population:
            pair = random.sample(parents, 2)
            children += operators.cross(*pair) if random.random() < self.crossover_rate else pair
        return [
            operators.mutate(child) if random.random() < self.mutation_rate else child
            for child in children[: self.population]
        ]


def _best_scores(archive: Sequence[tuple[Solution, float]]) -> set[Score]:
    return {solution.score for solution, fitness in archive if fitness < 1}
