"""The paper's baseline, modified shortest path routing."""

from dataclasses import dataclass
from typing import Annotated, ClassVar

from pydantic import Field

from solvers.energy.demand import Demand
from solvers.energy.front import Front
from solvers.energy.in_band import InBandSolver
from solvers.path_search import one_hop
from solvers.placement import Rejection


@dataclass(kw_only=True)
class ModSpr(InBandSolver):
    """Fewest hops for data and for in-band control, with no data through a controller."""

    counts_hops: ClassVar[bool] = True

    detour: Annotated[
        bool, Field(description="Take a longer data path when the shortest is full, rather than reject.")
    ] = True

    def search(self, demand: Demand) -> Front | Rejection:
        fixed = None if self.detour else demand.data_path(one_hop, whatever_the_load=True)
        solution = demand.shortest(one_hop) if fixed is None else demand.connect(fixed, one_hop)
        return solution if isinstance(solution, Rejection) else Front.of([solution])
