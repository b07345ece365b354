"""The widest-shortest path baseline."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from typing import ClassVar

from solvers.ledger import Ledger
from solvers.path_search import Path, cheapest_path
from solvers.placement import Rejection, Route
from solvers.request import Flow
from solvers.sequential import SequentialSolver, route_over
from solvers.shortage import Room, explain, media
from solvers.solver import Feature
from topologies.model import Arc


@dataclass(kw_only=True)
class WidestShortest(SequentialSolver):
    """Of the timely paths of fewest hops that have room, the one whose narrowest link has the most free."""

    supports: ClassVar[frozenset[Feature]] = frozenset({Feature.DELAY_BOUNDS, Feature.AVOIDANCE})

    def route(self, flow: Flow, ledger: Ledger) -> Route | Rejection:
        network, room = ledger.network, Room(flow, ledger)

        @cache
        def width(arc: Arc) -> float:
            return min(map(ledger.free, media(network, arc))) if room.on(arc) else -math.inf

        def wider_than(least: float) -> Path | None:
            def price(arc: Arc) -> float:
                return 1.0 if width(arc) > least else math.inf

            return cheapest_path(network, {flow.source: 0.0}, flow.destinations, price, flow.max_delay_ms)

        best: Sequence[Arc] = ()
        found = wider_than(-math.inf)
        while found is not None and (not best or len(found.arcs) == len(best)):
            best = found.arcs
            found = wider_than(min(map(width, best)))
        return route_over(best, flow) if best else explain(flow, ledger)
