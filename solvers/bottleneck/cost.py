"""The cost that both methods minimize."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated

from pydantic import Field

from solvers.parameters import Weight
from solvers.sequential import SequentialSolver
from topologies.model import Arc, Network


@dataclass(kw_only=True)
class BottleneckSolver(SequentialSolver):
    """Base of the bottleneck methods: the cost and its two coefficients."""

    alpha: Annotated[Weight, Field(description="Weight of the sum of the link costs.")] = 1.0
    beta: Annotated[Weight, Field(description="Weight of the largest node cost.")] = 1.0

    def cost(self, network: Network, path: Sequence[Arc]) -> float:
        """Equation 1. The two ends count among the nodes."""
        bottleneck = max(network.node[node].cost for node in (path[0].source, *(arc.target for arc in path)))
        return self.alpha * sum(arc.link.cost for arc in path) + self.beta * bottleneck
