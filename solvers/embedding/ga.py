"""The genetic algorithm of section 5.

It differs from the paper in three details. Algorithm 2 draws its random factors afresh for each tree. The
prohibitive cost of algorithm 3 also steers the first population, and mutations that break a link. Selection
keeps the fittest distinct individuals of parents and children, those that fit ahead of all that do not.
"""

import random
from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import cache
from typing import Annotated, ClassVar, NamedTuple

from pydantic import Field

from solvers.embedding.genes import Breeder, Gene
from solvers.embedding.link_costs import Costs, LinkCosts
from solvers.embedding.objective import Embedding, Footprint, Loads, combine, footprint_of
from solvers.ledger import Kind, Ledger, Resource, Usage, to_bits
from solvers.parameters import Probability
from solvers.placement import Placement, Rejection, Route
from solvers.request import Request
from solvers.sequential import route_over
from solvers.shortage import media, unless_barred, why_no_path
from solvers.solver import Feature
from topologies.model import Arc

_TOURNAMENT = 3
_MAX_NOISE = 1.5
_PENALTY = 100
# The paper's infinite cost. A finite one still yields a tree, which then shows what is short.
_PROHIBITIVE = 1e12

Chromosome = tuple[Gene, ...]


@dataclass(kw_only=True)
class EmbedGa(Embedding):
    """Wireless embedding by a genetic algorithm over Steiner trees (Chen et al.).

    Link costs follow the load from one request to the next, and start afresh on a new network.
    """

    supports: ClassVar[frozenset[Feature]] = frozenset(
        {Feature.MULTICAST, Feature.WIRELESS, Feature.AVOIDANCE}
    )

    population: Annotated[int, Field(ge=1, le=100_000, description="Individuals in each generation.")] = 18
    generations: Annotated[int, Field(ge=0, le=100_000, description="Generations after the first.")] = 18
    crossover_probability: Annotated[Probability, Field(description="Chance that parents cross.")] = 0.9
    mutation_probability: Annotated[Probability, Field(description="Chance that a child mutates.")] = 0.05
    adapted_cliques: Annotated[
        int,
        Field(ge=0, description="Fullest and emptiest cliques whose link costs adapt; 0 keeps costs static."),
    ] = 2

    def __post_init__(self) -> None:
        self._chance = random.Random(self.seed)
        self._link_costs: LinkCosts | None = None

    def place(self, request: Request, ledger: Ledger) -> Placement | Rejection:
        for flow in request.flows:
            if reason := why_no_path(flow, ledger):
                return Rejection(reason)
        if self._link_costs is None or self._link_costs.network != ledger.network:
            self._link_costs = LinkCosts(ledger.network, self)
        evolution = _Evolution(self, request, ledger, self._link_costs.current(), self._chance)
        best = evolution.run()
        footprint = _footprint(best)
        shortage = ledger.shortage(footprint.taken)
        self._link_costs.adapt(
            evolution.loads, _footprint([]) if shortage else footprint, self.adapted_cliques
        )
        return Rejection(shortage) if shortage else Placement(tuple(tree.route for tree in best))


class _Tree(NamedTuple):
    """What a gene stands for."""

    route: Route
    footprint: Footprint


class _Evolution:
    """Algorithm 1, for one request."""

    def __init__(
        self, ga: EmbedGa, request: Request, ledger: Ledger, costs: Costs, chance: random.Random
    ) -> None:
        self._ga = ga
        self._flows = request.flows
        self._ledger = ledger
        self._costs = costs
        self._chance = chance
        self.loads = Loads(ledger)
        self._tree = cache(self._express)
        self._fitness = cache(self._evaluate)
        self._dependents: defaultdict[Resource, list[Arc]] = defaultdict(list)
        for arc in ledger.network.arcs:
            for resource in (*media(ledger.network, arc), Resource(Kind.FLOW_TABLE, arc.target)):
                self._dependents[resource].append(arc)
        self._full = [self._arcs_without_room(i, self._dependents, {}) for i in range(len(self._flows))]

    def run(self) -> list[_Tree]:
        """Return the trees of the fittest individual, which may not fit."""
        size = self._ga.population
        population = self._fittest(self._founder() for _ in range(size))
        for _ in range(self._ga.generations):
            population = self._fittest([*population, *(self._child(population) for _ in range(size))])
        return self._trees(population[0])

    def _founder(self) -> Chromosome:
        """Algorithm 2: Steiner trees under link costs that each have a random factor."""
        genes: Chromosome = ()
        for _ in self._flows:
            noisy = {arc: cost * self._chance.uniform(1, _MAX_NOISE) for arc, cost in self._costs.items()}
            genes += (self._breeder(genes, noisy).steiner_tree(),)
        return genes

    def _child(self, population: list[Chromosome]) -> Chromosome:
        mother, father = self._tournament(population), self._tournament(population)
        crosses = self._chance.random() < self._ga.crossover_probability
        child = self._crossover(mother, father) if crosses else mother
        return self._mutation(child) if self._chance.random() < self._ga.mutation_probability else child

    def _tournament(self, population: list[Chromosome]) -> Chromosome:
        """The population is sorted, so the first of those drawn is the fittest."""
        return population[min(self._chance.choices(range(len(population)), k=_TOURNAMENT))]

    def _crossover(self, mother: Chromosome, father: Chromosome) -> Chromosome:
        """Algorithm 3."""
        genes: Chromosome = ()
        for hers, his in zip(mother, father, strict=True):
            genes += (hers if hers == his else self._breeder(genes, self._costs).cross(hers, his),)
        return genes

    def _mutation(self, genes: Chromosome) -> Chromosome:
        """Section 5.5: one of the two mutations, on one gene."""
        index = self._chance.randrange(len(genes))
        breeder = self._breeder(genes[:index], self._costs)
        mutations: list[Callable[[Gene], Gene]] = [breeder.break_link, breeder.switch_channel]
        return (*genes[:index], self._chance.choice(mutations)(genes[index]), *genes[index + 1 :])

    def _breeder(self, earlier: Chromosome, costs: Costs) -> Breeder:
        """Prepare for the gene after ``earlier``. Algorithm 3, line 10: what those fill is prohibitive."""
        index, taken = len(earlier), _footprint(self._trees(earlier)).taken
        prices = {**costs, **self._full[index], **self._arcs_without_room(index, taken, taken)}
        network, flow = self._ledger.network, self._flows[index]
        price = unless_barred(network, flow, lambda arc: prices[arc.link.id, arc.source])
        return Breeder(network, flow, price, self._chance)

    def _arcs_without_room(self, index: int, resources: Iterable[Resource], taken: Usage) -> Costs:
        bits = to_bits(self._flows[index].bandwidth_mbps)
        return {
            (arc.link.id, arc.source): _PROHIBITIVE
            for resource in resources
            if resource in self._dependents
            and not self._ledger.fits(
                resource, taken.get(resource, 0) + (1 if resource.kind is Kind.FLOW_TABLE else bits)
            )
            for arc in self._dependents[resource]
        }

    def _fittest(self, candidates: Iterable[Chromosome]) -> list[Chromosome]:
        return sorted(dict.fromkeys(candidates), key=self._fitness)[: self._ga.population]

    def _evaluate(self, genes: Chromosome) -> tuple[bool, float]:
        """Equation 14, behind whether anything is overfull. Less is fitter."""
        footprint = _footprint(self._trees(genes))
        overfull = [r.kind for r, amount in footprint.taken.items() if not self._ledger.fits(r, amount)]
        tables = overfull.count(Kind.FLOW_TABLE) + overfull.count(Kind.GROUP_TABLE)
        cliques = len(overfull) - tables
        # Rounding lets equal scores tie, whatever the order of their terms.
        score = round(self._ga.score(footprint, self.loads), 9)
        return bool(overfull), score * (1 + _PENALTY * cliques) * (1 + _PENALTY * tables)

    def _trees(self, genes: Chromosome) -> list[_Tree]:
        return [self._tree(index, gene) for index, gene in enumerate(genes)]

    def _express(self, index: int, gene: Gene) -> _Tree:
        network, flow = self._ledger.network, self._flows[index]
        route = replace(route_over(gene, flow), multicast_advantage=self._ga.multicast_advantage)
        return _Tree(route, footprint_of(network, flow, route))


def _footprint(trees: Iterable[_Tree]) -> Footprint:
    return combine(tree.footprint for tree in trees)
