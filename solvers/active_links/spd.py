"""The shortest-delay baseline."""

from dataclasses import dataclass
from typing import ClassVar

from solvers.ledger import Ledger
from solvers.placement import Rejection, Route
from solvers.request import Flow
from solvers.sequential import SequentialSolver, cheapest_route
from solvers.shortage import delay_of
from solvers.solver import Feature


@dataclass(kw_only=True)
class Spd(SequentialSolver):
    """The path of least delay among those with room."""

    supports: ClassVar[frozenset[Feature]] = frozenset({Feature.DELAY_BOUNDS, Feature.AVOIDANCE})

    def route(self, flow: Flow, ledger: Ledger) -> Route | Rejection:
        return cheapest_route(flow, ledger, delay_of)
