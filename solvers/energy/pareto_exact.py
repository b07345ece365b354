"""The true Pareto front of the paper's model, equations 1 to 9, as an integer program over arcs."""

import time
from dataclasses import dataclass
from itertools import takewhile

from solvers.energy.demand import Demand
from solvers.energy.front import Front, Solution
from solvers.energy.in_band import InBandSolver
from solvers.exact.or_tools import Unsolved, out_of_time
from solvers.exact.routing_model import BackEnd, Crossings, Linear, Optimum, RoutingModel, Variable, total
from solvers.placement import Rejection
from solvers.request import TrafficClass
from topologies.model import Arc

# HiGHS is as quick, but its presolve took 2 of 150 small programs with unequal delays for infeasible.
_BACK_END = BackEnd.GSCIP
# A control path over a link that is this many times slower than the fastest path counts as all stretch.
_NEGLIGIBLE_BEYOND = 1e6


@dataclass(kw_only=True)
class ParetoExact(InBandSolver):
    """The proved best trade-offs between quality and links woken, chosen by class as in spea2."""

    def search(self, demand: Demand) -> Front | Rejection:
        """Find the best quality, then again with fewer links than that woke, until nothing is left."""
        program = _Program(demand, self.time_limit_s, self.seed)
        solutions, gap = [], 0.0
        while not isinstance(best := program.minimise(program.quality), Unsolved):
            solutions.append(program.read(best))
            gap = max(gap, best.gap)
            program.model.require(program.links_woken <= solutions[-1].score.links_woken - 1)
        if not solutions:
            return self._without_solution(demand, best)
        return Front.of(solutions, gap if best is Unsolved.INFEASIBLE else 1.0)

    def choose(self, demand: Demand) -> Front | Rejection:
        """Find only the end of the front that the demand's class prefers."""
        program = _Program(demand, self.time_limit_s, self.seed)
        objectives = [program.quality, program.links_woken]
        if demand.flow.traffic_class is TrafficClass.BEST_EFFORT:
            objectives.reverse()
        best = program.minimise(*objectives)
        if isinstance(best, Unsolved):
            return self._without_solution(demand, best)
        solutions = [program.read(best)]
        if best.gap and isinstance(shortest := demand.shortest(demand.delay), Solution):
            solutions.append(shortest)
        return Front.of(solutions, best.gap)

    def _without_solution(self, demand: Demand, why: Unsolved) -> Front | Rejection:
        """Shortest paths tell what is short, or are a solution that the search had no time to find."""
        shortest = demand.shortest(demand.delay)
        if isinstance(shortest, Solution):
            return Front.of([shortest], gap=1.0)
        if why is Unsolved.OUT_OF_TIME and demand.data_path(demand.delay) is not None:
            return out_of_time(self.time_limit_s)
        return shortest


class _Program:
    """It holds a path for each switch, so on a large network time may run out while it is built."""

    def __init__(self, demand: Demand, time_limit_s: float, seed: int) -> None:
        self._deadline = time.monotonic() + time_limit_s
        self._seed = seed
        self._demand = demand
        self.model = model = RoutingModel(demand.ledger)
        flow, always = demand.flow, model.integer(least=1)
        arcs = filter(demand.admits, demand.ledger.network.arcs)
        self._data = model.path(arcs, flow.source, demand.destination, flow.bandwidth_mbps, always)
        model.bound_delay([self._data], flow.max_delay_ms)
        self._forbid_cycles()
        self._control: dict[str, Crossings] = {}
        in_time = takewhile(lambda _: self._left_s() > 0, demand.controller_of)
        stretches = [self._stretch(switch, self._visits(switch)) for switch in in_time]
        self.quality = total(stretches) + self._slack() / 2
        self.links_woken = model.links_woken([self._data, *self._control.values()])

    def minimise(self, *objectives: Linear) -> Optimum | Unsolved:
        if (left_s := self._left_s()) <= 0:
            return Unsolved.OUT_OF_TIME
        return self.model.minimise(objectives, left_s, self._seed, _BACK_END)

    def read(self, best: Optimum) -> Solution:
        demand = self._demand
        path = best.path(self._data, demand.flow.source, demand.destination)
        downlinks = [
            demand.downlink(s, best.path(self._control[s], demand.controller_of[s], s, demand.delay))
            for s in demand.switches_on(path)
            if s in self._control
        ]
        solution = demand.connect(path, demand.delay, downlinks)
        assert isinstance(solution, Solution), "the model holds every limit"
        return solution

    def _left_s(self) -> float:
        return self._deadline - time.monotonic()

    def _entering(self, node: str) -> Linear:
        return total(self._data.get(arc, 0) for arc in self._demand.ledger.network.arcs_to[node])

    def _forbid_cycles(self) -> None:
        """Equation 10 rewards delay, which a cycle beside the path would add. So nodes are put in order."""
        model, network = self.model, self._demand.ledger.network
        count = len(network.nodes)
        order = {node: model.integer(count - 1) for node in network.node}
        for node in network.node:
            model.require(self._entering(node) <= 1)
        for arc, crossed in self._data.items():
            back = self._data.get(Arc(arc.link, arc.target, arc.source), 0)
            model.require(
                order[arc.source] - order[arc.target] + count * crossed + (count - 2) * back <= count - 1
            )

    def _visits(self, switch: str) -> Variable:
        """Equation 5."""
        visits = self.model.integer()
        self.model.require(visits == self._entering(switch) + int(switch == self._demand.flow.source))
        return visits

    def _stretch(self, switch: str, visits: Variable) -> Linear:
        """Equations 3 and 6 for one control path.

        Its stretch is 1 - least / delay, which is not linear. But least / delay is the most that can flow
        along the path if that amount times the path's delay may not exceed the least delay.
        """
        demand, model = self._demand, self.model
        if standing := demand.standing.get(switch):
            return demand.stretch(standing) * visits
        flow = demand.control_flow(switch)
        arcs = demand.control_room.arcs()
        self._control[switch] = path = model.path(arcs, flow.source, switch, flow.bandwidth_mbps, visits)
        least = demand.least_delay(flow.source, switch)
        ratio = model.share()
        along = {arc: model.share() for arc in path if demand.delay(arc) <= _NEGLIGIBLE_BEYOND * least}
        model.conserve(along, {flow.source: ratio, switch: -ratio})
        model.require(ratio <= visits)
        for arc, amount in along.items():
            model.require(amount <= path[arc])
        if least:
            model.require(
                total(demand.delay(arc) / least * amount for arc, amount in along.items()) <= visits
            )
        return visits - ratio

    def _slack(self) -> Linear:
        """Equation 6 for the data path. Minimising makes the arc chosen as its bottleneck the narrowest."""
        demand, model = self._demand, self.model
        bottleneck = {arc: model.integer() for arc in self._data}
        model.require(total(bottleneck.values()) == 1)
        for arc, chosen in bottleneck.items():
            model.require(chosen <= self._data[arc])
        bandwidth = total(demand.spare_bandwidth(arc) * chosen for arc, chosen in bottleneck.items())
        return bandwidth + 1 - total(demand.delay_share(arc) * crossed for arc, crossed in self._data.items())
