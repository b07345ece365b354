"""One flow's route as variables and constraints of an integer program.

The constraints admit the routes that the checker does, and the footprint is what solvers/usage.py counts.
Amounts are tied down from both sides: a balancing term would otherwise pay for load that is not there.
"""

import math
from collections import defaultdict
from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import NamedTuple

from ortools.math_opt.python import mathopt  # type: ignore[import-untyped]

from solvers.embedding.objective import Amount, Footprint, combine, output_of, unit_of
from solvers.ledger import BITS_PER_MBIT, Kind, Ledger, Resource, to_bits
from solvers.path_search import DELAY_TOLERANCE_MS, least_prices
from solvers.placement import Hop, Route
from solvers.request import Flow
from solvers.routing_model import total
from solvers.shortage import media
from topologies.model import Arc, Network

# On the paper's load SCIP is level with CP-SAT and ahead of HiGHS, and it takes real-valued rates and delays.
BACK_END = mathopt.SolverType.GSCIP


class Parts(NamedTuple):
    """A flow is divided into ``whole`` equal parts, and a hop carries at least ``least`` of them."""

    whole: int
    least: int


WHOLE = Parts(1, 1)


class RouteModel:
    """``uses`` says whether the route crosses each of ``arcs``; the paper calls it g."""

    def __init__(
        self,
        model: mathopt.Model,
        network: Network,
        flow: Flow,
        arcs: Iterable[Arc],
        parts: Parts = WHOLE,
        multicast_advantage: bool = True,
    ) -> None:
        self._model, self._network, self._flow, self._parts = model, network, flow, parts
        self._multicast_advantage = multicast_advantage
        self._part_mbps = flow.bandwidth_mbps / parts.whole
        bits = to_bits(flow.bandwidth_mbps)
        self.grain_bits = 1 if bits % parts.whole else bits // parts.whole  # divides every hop's rate
        self.uses = {arc: model.add_binary_variable() for arc in arcs if arc.target != flow.source}
        self._into = {n: [arc for arc in network.arcs_to[n] if arc in self.uses] for n in network.node}
        self._out_of = {n: [arc for arc in network.arcs_from[n] if arc in self.uses] for n in network.node}
        self._carried = {arc: self._parts_on(used) for arc, used in self.uses.items()}
        self._visits = {node: self._visit(node) for node in network.node}
        self._known_peaks: dict[tuple[Arc, ...], mathopt.Variable] = {}
        self._transmissions = {node: self._transmissions_of(node) for node in network.node}
        self._reach_destinations()
        self._forbid_loops()
        self.footprint = self._footprint()

    def route(self, values: Mapping[mathopt.Variable, float]) -> Route:
        """Read the route from a solution, senders before receivers."""
        arcs = [arc for arc, used in self.uses.items() if round(values[used])]
        bits = to_bits(self._flow.bandwidth_mbps)
        hops = []
        for arc in sorted(arcs, key=lambda arc: round(values[self._depth[arc.source]], 3)):
            carried_bits = bits * round(values[self._carried[arc]]) // self._parts.whole
            mbps = self._flow.bandwidth_mbps if carried_bits == bits else carried_bits / BITS_PER_MBIT
            hops.append(Hop(arc.link.id, arc.source, arc.target, mbps))
        return Route(tuple(hops), self._multicast_advantage)

    def _parts_on(self, used: mathopt.Variable) -> mathopt.Variable:
        """Equations 11 and 12: nothing on an arc that is not used, and no sliver on one that is."""
        if self._parts == WHOLE:
            return used
        carried = self._model.add_integer_variable(lb=0, ub=self._parts.whole)
        self._require(carried >= self._parts.least * used, carried <= self._parts.whole * used)
        return carried

    def _visit(self, node: str) -> mathopt.Variable:
        """Equations 1 and 2: whether the node holds an entry. It gets no packet twice, and none in vain."""
        is_end = node == self._flow.source or node in self._flow.destinations
        visit = self._model.add_integer_variable(lb=is_end, ub=1)
        if node == self._flow.source:
            return visit
        received = total(self._carried[arc] for arc in self._into[node])
        self._require(received <= self._parts.whole * visit, received >= visit)
        self._require(*(self._carried[arc] <= received for arc in self._out_of[node]))
        if self._parts != WHOLE:
            self._require(*(self.uses[arc] <= visit for arc in (*self._into[node], *self._out_of[node])))
        if not is_end:
            self._require(total(self.uses[arc] for arc in self._out_of[node]) >= visit)
        return visit

    def _transmissions_of(self, node: str) -> list[tuple[Arc, ...]]:
        """Gather the arcs out of ``node`` that one sending can serve."""
        served: defaultdict[Hashable, list[Arc]] = defaultdict(list)
        for arc in self._out_of[node]:
            served[output_of(arc.link, self._flow, self._multicast_advantage)].append(arc)
        return [tuple(arcs) for arcs in served.values()]

    def _reach_destinations(self) -> None:
        """Equation 7: each destination has a stream of its own, and streams share an arc's bandwidth."""
        if len(self._flow.destinations) == 1:
            self._conserve(self._carried, self._flow.destinations[0])
            return
        streams = []
        for destination in self._flow.destinations:
            useful = self._arcs_towards(destination)
            stream = {
                arc: self._model.add_variable(lb=0, ub=self._parts.whole * (arc in useful))
                for arc in self.uses
            }
            self._conserve(stream, destination)
            self._require(*(stream[arc] <= self._carried[arc] for arc in stream))
            # Two neighbours that hear one transmission get the same packets, not two halves of a stream.
            for node in self._network.node:
                shared = (arcs for arcs in self._transmissions[node] if len(arcs) > 1)
                self._require(*(total(stream[arc] for arc in arcs) <= self._peak(arcs) for arcs in shared))
            streams.append(stream)
        self._require(*(self._carried[arc] <= total(s[arc] for s in streams) for arc in self.uses))

    def _arcs_towards(self, destination: str) -> set[Arc]:
        """Return the arcs that may lie on a timely path to ``destination``. Fewer make a tighter model."""
        arcs = {arc for arc in self.uses if arc.source != destination}
        if self._flow.max_delay_ms is None:
            return arcs

        def delay(arc: Arc) -> float:
            return arc.link.delay_ms if arc in arcs else math.inf

        before = least_prices(self._network, {self._flow.source}, delay)
        after = least_prices(self._network, {destination}, delay, towards=True)
        return {
            arc
            for arc in arcs
            if before.get(arc.source, math.inf) + arc.link.delay_ms + after.get(arc.target, math.inf)
            <= self._flow.max_delay_ms + DELAY_TOLERANCE_MS
        }

    def _conserve(self, stream: Mapping[Arc, mathopt.Variable], destination: str) -> None:
        """Equation 10, and the delay bound, which this settles unless the stream is split."""
        count = self._parts.whole
        for node in self._network.node:
            sent = total(stream[arc] for arc in self._out_of[node])
            received = total(stream[arc] for arc in self._into[node])
            self._require(sent - received == count * ((node == self._flow.source) - (node == destination)))
        if (bound := self._flow.max_delay_ms) is not None:
            self._require(total(arc.link.delay_ms * on for arc, on in stream.items()) <= count * bound)

    def _forbid_loops(self) -> None:
        """Depth grows along every arc in use, and in a split flow so does the time of the latest arrival."""
        self._depth = self._rising(dict.fromkeys(self.uses, 1.0), len(self._network.nodes) - 1)
        if self._parts != WHOLE and self._flow.max_delay_ms is not None:
            delays = {arc: arc.link.delay_ms for arc in self.uses}
            self._rising(delays, min(self._flow.max_delay_ms, sum(delays.values())))
        # This follows from the depths, but the relaxation does not see it.
        between: defaultdict[tuple[str, ...], list[Arc]] = defaultdict(list)
        for arc in self.uses:
            between[tuple(sorted((arc.source, arc.target)))].append(arc)
        for ends, arcs in between.items():
            carried = total(self._carried[arc] for arc in arcs)
            self._require(*(carried <= self._parts.whole * self._visits[end] for end in ends))

    def _rising(self, rise: Mapping[Arc, float], highest: float) -> dict[str, mathopt.Variable]:
        level = {node: self._model.add_variable(lb=0, ub=highest) for node in self._network.node}
        for arc, used in self.uses.items():
            self._require(level[arc.target] - level[arc.source] >= (rise[arc] + highest) * used - highest)
        return level

    def _footprint(self) -> Footprint:
        sent: list[mathopt.Variable] = []
        airtime: defaultdict[Resource, list[mathopt.Variable]] = defaultdict(list)
        taken: dict[Resource, Amount] = {}
        for node, transmissions in self._transmissions.items():
            taken[Resource(Kind.FLOW_TABLE, node)] = self._visits[node]
            taken[Resource(Kind.GROUP_TABLE, node)] = self._branch(node)
            for arcs in transmissions:
                sent.append(self._peak(arcs))
                media_of = {arc: media(self._network, arc) for arc in arcs}
                for medium in dict.fromkeys(medium for held in media_of.values() for medium in held):
                    airtime[medium].append(self._peak(tuple(arc for arc in arcs if medium in media_of[arc])))
        taken |= {medium: self._part_mbps * total(peaks) for medium, peaks in airtime.items()}
        return Footprint(self._part_mbps * total(sent), taken)

    def _branch(self, node: str) -> mathopt.Variable:
        """Equation 3: whether the node needs a group, for several outputs. Local delivery is one."""
        destinations = self._flow.destinations
        branch = self._model.add_integer_variable(lb=0, ub=self._parts != WHOLE or len(destinations) > 1)
        outputs = [self._sends(arcs) for arcs in self._transmissions[node]]
        if node in destinations:
            self._require(*(output <= branch for output in outputs))
        elif len(outputs) > 1:
            most = min(len(outputs), len(destinations)) if self._parts == WHOLE else len(outputs)
            self._require(total(outputs) <= self._visits[node] + (most - 1) * branch)
        return branch

    def _sends(self, arcs: tuple[Arc, ...]) -> mathopt.Variable:
        """Whether any of ``arcs`` is used."""
        return self._peak(arcs) if self._parts == WHOLE else self._largest([self.uses[a] for a in arcs], 1)

    def _peak(self, arcs: tuple[Arc, ...]) -> mathopt.Variable:
        """The parts that one transmission over ``arcs`` sends: the most that any of them carries."""
        if arcs not in self._known_peaks:
            self._known_peaks[arcs] = self._largest([self._carried[arc] for arc in arcs], self._parts.whole)
        return self._known_peaks[arcs]

    def _largest(self, amounts: Sequence[mathopt.Variable], highest: int) -> mathopt.Variable:
        if len(amounts) == 1:
            return amounts[0]
        largest = self._model.add_integer_variable(lb=0, ub=highest)
        self._require(largest <= total(amounts), *(largest >= amount for amount in amounts))
        if highest > 1:
            chosen = [self._model.add_binary_variable() for _ in amounts]
            self._require(total(chosen) == 1)
            self._require(*(largest <= a + highest * (1 - c) for a, c in zip(amounts, chosen, strict=True)))
        return largest

    def _require(self, *constraints: mathopt.BoundedLinearTypes) -> None:
        for constraint in constraints:
            self._model.add_linear_constraint(constraint)


def keep_within_limits(model: mathopt.Model, routes: Sequence[RouteModel], ledger: Ledger) -> None:
    """Equations 4, 5 and 8: flow tables, group tables and cliques, and cables likewise.

    Free bandwidth is rounded down to what the flows can fill, so that a near miss is no rounding error.
    """
    grain_bits = math.gcd(*(route.grain_bits for route in routes)) or 1
    for resource, amount in combine(route.footprint for route in routes).taken.items():
        if (free := ledger.free(resource)) < math.inf:
            unit = unit_of(resource)
            usable = free - free % grain_bits if unit == BITS_PER_MBIT else free
            model.add_linear_constraint(amount <= usable / unit)
