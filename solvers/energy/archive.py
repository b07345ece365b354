"""SPEA2's fitness and environmental selection (Zitzler, Laumanns and Thiele, 2002)."""

import math
from collections.abc import Sequence

from solvers.energy.front import Score


def fitnesses(scores: Sequence[Score]) -> list[float]:
    """The strengths of those that dominate a score, plus its density. Lower is better; under 1, none does."""
    beaten = [[j for j, other in enumerate(scores) if score.dominates(other)] for score in scores]
    raw = [0] * len(scores)
    for losers in beaten:
        for loser in losers:
            raw[loser] += len(losers)
    # Each row begins with the score's distance to itself.
    neighbour = min(math.isqrt(len(scores)), len(scores) - 1)
    return [own + 1 / (sorted(row)[neighbour] + 2) for own, row in zip(raw, _distances(scores), strict=True)]


def select_archive(scores: Sequence[Score], size: int) -> dict[int, float]:
    """Return the positions and fitnesses of those that survive.

    Those that none dominates are kept. Too few are filled up with the fittest of the others; of too many,
    the one nearest to its neighbours goes, again and again.
    """
    fitness = fitnesses(scores)
    kept = [position for position, value in enumerate(fitness) if value < 1]
    if len(kept) <= size:
        kept = sorted(range(len(scores)), key=fitness.__getitem__)[:size]
    else:
        distances = _distances(scores)
        while len(kept) > size:
            kept.remove(min(kept, key=lambda i: sorted(distances[i][j] for j in kept)))
    return {position: fitness[position] for position in kept}


def _distances(scores: Sequence[Score]) -> list[list[float]]:
    """Each objective is scaled by its range, or whole links would outweigh any change of quality."""
    ranges = [max(values) - min(values) or 1 for values in zip(*scores, strict=True)]
    points = [[value / extent for value, extent in zip(score, ranges, strict=True)] for score in scores]
    return [[math.dist(point, other) for other in points] for point in points]
