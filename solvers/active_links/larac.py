"""The Lagrangian relaxation baseline, LARAC."""

import math
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

from solvers.ledger import Ledger
from solvers.path_search import DELAY_TOLERANCE_MS, cheapest_path
from solvers.placement import Rejection, Route
from solvers.request import Flow
from solvers.sequential import SequentialSolver, route_over
from solvers.shortage import Room, explain
from solvers.solver import Feature
from topologies.model import Arc

_RELATIVE_TOLERANCE = 1e-9


class _Path(NamedTuple):
    cost: float
    delay_ms: float
    arcs: tuple[Arc, ...]

    def relaxed(self, multiplier: float) -> float:
        return self.cost + multiplier * self.delay_ms


@dataclass(kw_only=True)
class Larac(SequentialSolver):
    """A cheap path within the delay bound, by Lagrangian relaxation.

    It keeps a cheap path that is late and a timely one that is dear, and prices delay so that the two tie.
    A path that beats both at that price replaces one of them. When none does, the timely one is the answer.
    """

    supports: ClassVar[frozenset[Feature]] = frozenset({Feature.DELAY_BOUNDS, Feature.AVOIDANCE})

    def route(self, flow: Flow, ledger: Ledger) -> Route | Rejection:
        room = Room(flow, ledger)
        bound = math.inf if flow.max_delay_ms is None else flow.max_delay_ms + DELAY_TOLERANCE_MS

        def best(per_cost: float, per_ms: float) -> _Path | None:
            price = room.only(lambda arc: per_cost * arc.link.cost + per_ms * arc.link.delay_ms)
            path = cheapest_path(ledger.network, {flow.source: 0.0}, flow.destinations, price)
            if path is None:
                return None
            return _Path(sum(arc.link.cost for arc in path.arcs), path.delay_ms, path.arcs)

        cheap = best(1, 0)
        if cheap is not None and cheap.delay_ms <= bound:
            return route_over(cheap.arcs, flow)
        timely = best(0, 1)
        if cheap is None or timely is None or timely.delay_ms > bound:
            return explain(flow, ledger)
        while True:
            multiplier = max(0.0, (timely.cost - cheap.cost) / (cheap.delay_ms - timely.delay_ms))
            found = best(1, multiplier) or timely
            if found.relaxed(multiplier) >= timely.relaxed(multiplier) * (1 - _RELATIVE_TOLERANCE):
                return route_over(timely.arcs, flow)
            if found.delay_ms <= bound:
                timely = found
            else:
                cheap = found
