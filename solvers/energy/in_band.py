"""Base of the solvers that route control traffic together with data."""

from abc import abstractmethod
from collections import Counter
from dataclasses import dataclass
from typing import Annotated, ClassVar

from pydantic import Field

from solvers.energy.delays import by_delay
from solvers.energy.demand import Demand
from solvers.energy.front import Front
from solvers.energy.k_median import k_median
from solvers.energy.uplinks import plan_uplinks
from solvers.exact.or_tools import TimeLimit
from solvers.ledger import Ledger, control_resource
from solvers.parameters import ControlRate
from solvers.placement import ControlPath, Placement, Rejection, Route
from solvers.request import Flow, Request
from solvers.sequential import route_over
from solvers.solver import Feature, Solver
from solvers.usage import placement_usage


@dataclass(kw_only=True)
class InBandSolver(Solver):
    """Joins every switch to a controller, then gives each flow the solution that its class prefers."""

    supports: ClassVar[frozenset[Feature]] = frozenset({Feature.DELAY_BOUNDS, Feature.AVOIDANCE})
    # Whether a short path is one of few hops, rather than one of little delay.
    counts_hops: ClassVar[bool] = False

    controllers: Annotated[
        int, Field(ge=0, description="How many to place if the network names none; 0 for no control traffic.")
    ] = 1
    control_mbps: ControlRate = 1.7
    time_limit_s: TimeLimit = 10.0

    @abstractmethod
    def search(self, demand: Demand) -> Front | Rejection:
        """Find the best trade-offs between quality and energy."""

    def choose(self, demand: Demand) -> Front | Rejection:
        """Find as much of the front as holds the solution that the demand's class prefers."""
        return self.search(demand)

    def front(self, flow: Flow, ledger: Ledger) -> Front | Rejection:
        """Return the trade-offs that ``place`` would choose from for ``flow``. Nothing is booked."""
        trial = ledger.copy()
        uplinks = self._join_switches(trial)
        if isinstance(uplinks, Rejection):
            return uplinks
        return self.search(Demand(flow, trial, uplinks, self.control_mbps))

    def place(self, request: Request, ledger: Ledger) -> Placement | Rejection:
        trial = ledger.copy()
        uplinks = self._join_switches(trial)
        if isinstance(uplinks, Rejection):
            return uplinks
        routes: list[Route] = []
        gaps, control_paths = [], [uplinks[switch] for switch in sorted(uplinks)]
        for flow in request.flows:
            front = self.choose(Demand(flow, trial, uplinks, self.control_mbps))
            if isinstance(front, Rejection):
                return front
            solution = front.preferred(flow.traffic_class)
            part = Placement((route_over(solution.path, flow),), control_paths=solution.downlinks)
            trial.book(placement_usage(ledger.network, Request(request.id, (flow,)), part))
            routes += part.routes
            control_paths += part.control_paths
            gaps += [] if front.gap is None else [front.gap]
        distinct = {(path.switch, path.upstream): path for path in control_paths}
        return Placement(tuple(routes), max(gaps, default=None), tuple(distinct.values()))

    def _join_switches(self, trial: Ledger) -> dict[str, ControlPath] | Rejection:
        """Book every switch's path to its controller on ``trial``, and return those paths."""
        controllers = self._controllers(trial)
        if not controllers:
            return {}
        uplinks = plan_uplinks(
            trial, controllers, self.control_mbps, self.time_limit_s, self.seed, self.counts_hops
        )
        if not isinstance(uplinks, Rejection):
            trial.book(Counter(map(control_resource, uplinks.values())))
        return uplinks

    def _controllers(self, ledger: Ledger) -> list[str]:
        """Controllers that serve standing paths stay where they are when the network changes."""
        network = ledger.network
        if network.controllers or not self.controllers:
            return list(network.controllers)
        standing = sorted({path.controller for path in ledger.control_paths()})
        return standing or k_median(
            network, self.controllers, self.time_limit_s, self.seed, by_delay(network)
        )
