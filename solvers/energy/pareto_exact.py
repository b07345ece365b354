"""The true Pareto front of the paper's model, equations 1 to 9, as an integer program over arcs."""

import time
from dataclasses import dataclass

from solvers.energy.demand import Demand, Front, Solution
from solvers.energy.in_band import InBandSolver
from solvers.exact import Unsolved, out_of_time
from solvers.path_search import one_hop
from solvers.placement import Rejection
from solvers.request import TrafficClass
from solvers.routing_model import BackEnd, Crossings, Linear, Optimum, RoutingModel, Variable, total
from solvers.shortage import Room
from topologies.model import Arc

_BACK_END = BackEnd.HIGHS


@dataclass(kw_only=True)
class ParetoExact(InBandSolver):
    """The proved best trade-offs between quality and links woken, chosen by class as in spea2."""

    def search(self, demand: Demand) -> Front | Rejection:
        """Find the best quality, then again with fewer links than that woke, until nothing is left."""
        deadline = time.monotonic() + self.time_limit_s
        program = _Program(demand)
        solutions, gap = [], 0.0
        while True:
            left_s = deadline - time.monotonic()
            best = program.model.minimise([program.quality], left_s, self.seed, _BACK_END)
            if isinstance(best, Unsolved):
                break
            solutions.append(program.read(best))
            gap = max(gap, best.gap)
            program.model.require(program.links_woken <= solutions[-1].score.links_woken - 1)
        if not solutions:
            return self._without_solution(demand, best)
        return Front.of(solutions, gap if best is Unsolved.INFEASIBLE else 1.0)

    def choose(self, demand: Demand) -> Front | Rejection:
        """Find only the end of the front that the demand's class prefers."""
        program = _Program(demand)
        objectives = [program.quality, program.links_woken]
        if demand.flow.traffic_class is TrafficClass.BEST_EFFORT:
            objectives.reverse()
        best = program.model.minimise(objectives, self.time_limit_s, self.seed, _BACK_END)
        if isinstance(best, Unsolved):
            return self._without_solution(demand, best)
        return Front.of([program.read(best)], best.gap)

    def _without_solution(self, demand: Demand, why: Unsolved) -> Front | Rejection:
        """Shortest paths tell what is short, or are a solution that the search had no time to find."""
        shortest = demand.shortest()
        if isinstance(shortest, Solution):
            return Front.of([shortest], gap=1.0)
        if why is Unsolved.OUT_OF_TIME and demand.data_path(one_hop) is not None:
            return out_of_time(self.time_limit_s)
        return shortest


class _Program:
    def __init__(self, demand: Demand) -> None:
        self._demand = demand
        self.model = model = RoutingModel(demand.ledger)
        flow, always = demand.flow, model.integer(least=1)
        arcs = filter(demand.admits, demand.ledger.network.arcs)
        self._data = model.path(arcs, flow.source, demand.destination, flow.bandwidth_mbps, always)
        model.bound_delay([self._data], flow.max_delay_ms)
        self._forbid_cycles()
        self._control: dict[str, Crossings] = {}
        stretches = [self._stretch(switch, self._visits(switch)) for switch in demand.controller_of]
        self.quality = total(stretches) + self._slack() / 2
        self.links_woken = model.links_woken([self._data, *self._control.values()])

    def read(self, best: Optimum) -> Solution:
        demand = self._demand
        path = best.path(self._data, demand.flow.source, demand.destination)
        downlinks = [
            demand.downlink(switch, best.path(self._control[switch], demand.controller_of[switch], switch))
            for switch in demand.switches_on(path)
            if switch in self._control
        ]
        solution = demand.connect(path, one_hop, downlinks)
        assert isinstance(solution, Solution), "the model holds every limit"
        return solution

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
        """Equations 3 and 6 for one control path. Stretch is not linear, so each length is a choice."""
        demand, model = self._demand, self.model
        if standing := demand.standing.get(switch):
            return demand.stretch(standing.controller, switch, len(standing.hops)) * visits
        flow = demand.control_flow(switch)
        arcs = Room(flow, demand.ledger).arcs()
        self._control[switch] = path = model.path(arcs, flow.source, switch, flow.bandwidth_mbps, visits)
        lengths = range(demand.fewest_hops(flow.source, switch), len(demand.ledger.network.nodes))
        has_length = {hops: model.integer() for hops in lengths}
        model.require(total(has_length.values()) == visits)
        model.require(total(hops * chosen for hops, chosen in has_length.items()) == total(path.values()))
        return total(
            demand.stretch(flow.source, switch, hops) * chosen for hops, chosen in has_length.items()
        )

    def _slack(self) -> Linear:
        """Equation 6 for the data path. Minimising makes the arc chosen as its bottleneck the narrowest."""
        demand, model = self._demand, self.model
        bottleneck = {arc: model.integer() for arc in self._data}
        model.require(total(bottleneck.values()) == 1)
        for arc, chosen in bottleneck.items():
            model.require(chosen <= self._data[arc])
        bandwidth = total(demand.spare_bandwidth(arc) * chosen for arc, chosen in bottleneck.items())
        return bandwidth + 1 - total(demand.delay_share(arc) * crossed for arc, crossed in self._data.items())
