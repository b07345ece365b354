"""Solutions, their two scores, and the trade-offs between them."""

from collections.abc import Iterable
from typing import NamedTuple

from solvers.placement import ControlPath
from solvers.request import TrafficClass
from topologies.model import Arc


class Score(NamedTuple):
    """The two objectives, both to be minimised: equations 10 and 11."""

    quality: float
    links_woken: int

    def dominates(self, other: "Score") -> bool:
        return self.quality <= other.quality and self.links_woken <= other.links_woken and self != other


class Solution(NamedTuple):
    """A data path, and the path from a controller to each of its switches."""

    score: Score
    path: tuple[Arc, ...]
    downlinks: tuple[ControlPath, ...]


class Front(NamedTuple):
    """Solutions of which none dominates another, best quality first. An exact search gives ``gap``."""

    solutions: tuple[Solution, ...]
    gap: float | None = None

    @classmethod
    def of(cls, solutions: Iterable[Solution], gap: float | None = None) -> "Front":
        kept: list[Solution] = []
        for solution in sorted(solutions, key=lambda solution: solution.score):
            if not kept or solution.score.links_woken < kept[-1].score.links_woken:
                kept.append(solution)
        return cls(tuple(kept), gap)

    def preferred(self, traffic_class: TrafficClass) -> Solution:
        """Section III-A6: the best quality for QoS traffic, and the fewest links for the rest."""
        return self.solutions[0 if traffic_class is TrafficClass.QOS else -1]
