"""The integer program of section 4, with and without path splitting."""

import math
import time
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Annotated, ClassVar

from ortools.sat.python.cp_model import CpModel, FlatIntExpr, LinearExpr
from pydantic import Field

from solvers.embedding.objective import Amount, Embedding, Loads, combine
from solvers.embedding.route_model import WHOLE, Parts, RouteModel, keep_within_limits, solve_routes
from solvers.exact.or_tools import TimeLimit, Unsolved, out_of_time
from solvers.ledger import BITS_PER_MBIT, Ledger, to_bits
from solvers.path_search import cheapest_path
from solvers.placement import Placement, Rejection, Route
from solvers.request import Flow, Request
from solvers.sequential import route_in_turn, route_over
from solvers.shortage import Room, delay_of, explain, why_no_path
from solvers.solver import Feature
from topologies.model import Arc

_SPREAD_STEPS = 100_000
_MAX_PARTS = 1000


@dataclass(kw_only=True)
class EmbedIlp(Embedding):
    """Wireless embedding by an integer program over all flows of a request (Chen et al.)."""

    supports: ClassVar[frozenset[Feature]] = frozenset(
        {Feature.MULTICAST, Feature.DELAY_BOUNDS, Feature.WIRELESS, Feature.AVOIDANCE}
    )

    time_limit_s: TimeLimit = 30.0
    # Closing the gap takes only 8% longer than stopping at the paper's.
    gap_tolerance: Annotated[
        float, Field(ge=0, le=1, description="Stop at this gap; the paper's is 0.01.")
    ] = 0.0

    def place(self, request: Request, ledger: Ledger) -> Placement | Rejection:
        deadline = time.monotonic() + self.time_limit_s
        if any(why_no_path(self._thinnest(flow), ledger) for flow in request.flows):
            return self._show_shortage(request, ledger)
        model = CpModel()
        routes = [self._route_model(model, flow, ledger) for flow in request.flows]
        footprint = combine(route.footprint for route in routes)
        keep_within_limits(model, footprint, ledger)
        model.minimize(self.score(footprint, Loads(ledger), partial(_spread, model)))
        solved = solve_routes(model, deadline - time.monotonic(), self.seed, self.gap_tolerance)
        if solved is Unsolved.OUT_OF_TIME:
            return out_of_time(self.time_limit_s)
        if solved is Unsolved.INFEASIBLE:
            return self._show_shortage(request, ledger)
        return Placement(tuple(route.route(solved.values) for route in routes), solved.gap)

    def _parts(self, flow: Flow) -> Parts:
        return WHOLE

    def _thinnest(self, flow: Flow) -> Flow:
        """Return the least of ``flow`` that a hop can carry."""
        count, least = self._parts(flow)
        return replace(flow, bandwidth_mbps=to_bits(flow.bandwidth_mbps) * least // count / BITS_PER_MBIT)

    def _route_model(self, model: CpModel, flow: Flow, ledger: Ledger) -> RouteModel:
        arcs = Room(self._thinnest(flow), ledger).arcs()
        return RouteModel(model, ledger.network, flow, arcs, self._parts(flow), self.multicast_advantage)

    def _show_shortage(self, request: Request, ledger: Ledger) -> Placement | Rejection:
        """When nothing fits, the fastest trees do not either, and they run into a resource to name."""
        return route_in_turn(request, ledger, self._fastest_tree)

    def _fastest_tree(self, flow: Flow, ledger: Ledger) -> Route | Rejection:
        price = Room(flow, ledger).only(delay_of)
        entering: dict[str, Arc] = {}
        for destination in flow.destinations:
            path = cheapest_path(ledger.network, {flow.source: 0.0}, {destination}, price, flow.max_delay_ms)
            if path is None:
                return explain(flow, ledger)
            entering |= {arc.target: arc for arc in path.arcs}
        return replace(route_over(entering.values(), flow), multicast_advantage=self.multicast_advantage)


@dataclass(kw_only=True)
class EmbedIlpSplit(EmbedIlp):
    """Wireless embedding by an integer program that may split a flow over several paths (Chen et al.)."""

    min_share: Annotated[
        float, Field(ge=0, le=1, description="Least share of a flow on any hop (PS ratio); 1 forbids splits.")
    ] = 0.1
    unit_mbps: Annotated[
        float, Field(ge=1e-3, le=1e6, description="A flow splits into up to 1,000 equal parts no larger.")
    ] = 1.0

    def _parts(self, flow: Flow) -> Parts:
        count = min(_MAX_PARTS, math.ceil(to_bits(flow.bandwidth_mbps) / to_bits(self.unit_mbps)))
        least = max(1, math.ceil(round(count * self.min_share, 9)))
        return Parts(count, least) if 2 * least <= count else WHOLE


def _spread(model: CpModel, loads: Sequence[Amount]) -> Amount:
    """Equations 6 and 9: two variables that the objective presses against the largest and smallest load.

    They count in the loads' greatest common divisor, which spares the solver a search bit by bit. The
    retries of a lossy link leave no such divisor, so a step is never finer than a share of the largest load.
    """
    terms = [FlatIntExpr(LinearExpr.constant(0) + load) for load in loads]
    step = math.gcd(*(number for term in terms for number in (term.offset, *term.coeffs))) or 1
    largest = max(map(_most, terms), default=0)
    step = max(step, largest // _SPREAD_STEPS)
    most = -(-largest // step)
    highest, lowest = (step * model.new_int_var(0, most, "") for _ in range(2))
    for load in loads:
        model.add(highest >= load)
        model.add(lowest <= load)
    return highest - lowest


def _most(load: FlatIntExpr) -> int:
    terms = zip(load.coeffs, load.vars, strict=True)
    return load.offset + sum(amount * max(times.proto.domain) for amount, times in terms)
