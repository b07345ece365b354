"""One flow's route as variables and constraints of an integer program.

The constraints admit only routes that pass the checker, and the footprint is what solvers/usage.py counts.
Amounts are tied down from both sides: a balancing term would otherwise pay for load that is not there.
For the same reason loops and dead ends, which the paper allows, are forbidden. In a split flow, one broadcast
cannot pass for different parts of a destination's stream, and the least share applies to a hop as a whole.
"""

import math
from collections import defaultdict
from collections.abc import Hashable, Iterable, Mapping, Sequence
from fractions import Fraction
from typing import Any, NamedTuple

from ortools.sat.python.cp_model import BoundedLinearExpression, CpModel, CpSolver, IntVar

from solvers.embedding.objective import Amount, Footprint, output_of
from solvers.exact.or_tools import Solved, Unsolved, relative_gap, solve_cp_sat
from solvers.ledger import BITS_PER_MBIT, Kind, Ledger, Resource, to_bits
from solvers.path_search import DELAY_TOLERANCE_MS, least_prices
from solvers.placement import Hop, Route
from solvers.request import Flow
from solvers.shortage import media
from solvers.usage import airtime_of
from topologies.model import Arc, Network

# A delay bound is counted in about this many steps, so that rounding stays within the checker's tolerance.
_DELAY_DIGITS = 12
# Fractions of a bit per second are counted in this many steps.
_FRACTION_STEPS = 2**32


class Parts(NamedTuple):
    """A flow is divided into ``whole`` equal parts, and a hop carries at least ``least`` of them."""

    whole: int
    least: int


WHOLE = Parts(1, 1)


class RouteModel:
    """``uses`` says whether the route crosses each of ``arcs``; the paper calls it g."""

    def __init__(
        self,
        model: CpModel,
        network: Network,
        flow: Flow,
        arcs: Iterable[Arc],
        parts: Parts = WHOLE,
        multicast_advantage: bool = True,
    ) -> None:
        self._model, self._network, self._flow, self._parts = model, network, flow, parts
        self._multicast_advantage = multicast_advantage
        self._bits = to_bits(flow.bandwidth_mbps)
        self.uses = {arc: model.new_bool_var("") for arc in arcs if arc.target != flow.source}
        self._into = {n: [arc for arc in network.arcs_to[n] if arc in self.uses] for n in network.node}
        self._out_of = {n: [arc for arc in network.arcs_from[n] if arc in self.uses] for n in network.node}
        self._carried = {arc: self._parts_on(used) for arc, used in self.uses.items()}
        self._visits = {node: self._visit(node) for node in network.node}
        self._known_peaks: dict[tuple[Arc, ...], IntVar] = {}
        self._known_odd_bits: dict[tuple[Arc, ...], IntVar] = {}
        self._transmissions = {node: self._transmissions_of(node) for node in network.node}
        self._reach_destinations()
        self._forbid_loops()
        self.footprint = self._footprint()

    def route(self, solution: CpSolver) -> Route:
        """Read the route from a solution, senders before receivers."""
        arcs = [arc for arc, used in self.uses.items() if solution.value(used)]
        hops = []
        for arc in sorted(arcs, key=lambda arc: solution.value(self._depth[arc.source])):
            bits = self._bits * solution.value(self._carried[arc]) // self._parts.whole
            mbps = self._flow.bandwidth_mbps if bits == self._bits else bits / BITS_PER_MBIT
            hops.append(Hop(arc.link.id, arc.source, arc.target, mbps))
        return Route(tuple(hops), self._multicast_advantage)

    def _parts_on(self, used: IntVar) -> IntVar:
        """Equations 11 and 12: nothing on an arc that is not used, and no sliver on one that is."""
        if self._parts == WHOLE:
            return used
        carried = self._integer(self._parts.whole)
        self._require(carried >= self._parts.least * used, carried <= self._parts.whole * used)
        return carried

    def _visit(self, node: str) -> IntVar:
        """Equations 1 and 2: whether the node holds an entry. It gets no packet twice, and none in vain."""
        is_end = node == self._flow.source or node in self._flow.destinations
        visit = self._integer(1, least=is_end)
        if node == self._flow.source:
            return visit
        received = sum(self._carried[arc] for arc in self._into[node])
        self._require(received <= self._parts.whole * visit, received >= visit)
        self._require(*(self._carried[arc] <= received for arc in self._out_of[node]))
        if self._parts != WHOLE:
            self._require(*(self.uses[arc] <= visit for arc in (*self._into[node], *self._out_of[node])))
        if not is_end:
            self._require(sum(self.uses[arc] for arc in self._out_of[node]) >= visit)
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
            stream = {arc: self._integer(self._parts.whole * (arc in useful)) for arc in self.uses}
            self._conserve(stream, destination)
            self._require(*(stream[arc] <= self._carried[arc] for arc in stream))
            # Two neighbours that hear one transmission get the same packets, not two halves of a stream.
            for node in self._network.node:
                shared = (arcs for arcs in self._transmissions[node] if len(arcs) > 1)
                self._require(*(sum(stream[arc] for arc in arcs) <= self._peak(arcs) for arcs in shared))
            streams.append(stream)
        self._require(*(self._carried[arc] <= sum(s[arc] for s in streams) for arc in self.uses))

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

    def _conserve(self, stream: Mapping[Arc, IntVar], destination: str) -> None:
        """Equation 10, and the delay bound, which this settles unless the stream is split."""
        count = self._parts.whole
        for node in self._network.node:
            sent = sum(stream[arc] for arc in self._out_of[node])
            received = sum(stream[arc] for arc in self._into[node])
            self._require(sent - received == count * ((node == self._flow.source) - (node == destination)))
        if self._parts == WHOLE and self._flow.max_delay_ms is not None:
            delays, bound = self._whole_delays(self._flow.max_delay_ms)
            self._require(sum(delays[arc] * crossed for arc, crossed in stream.items()) <= bound)

    def _whole_delays(self, max_delay_ms: float) -> tuple[dict[Arc, int], int]:
        """Scale the arcs' delays and their bound to integers. The bound allows for rounding on each hop."""
        bound = min(max_delay_ms, sum(arc.link.delay_ms for arc in self.uses)) + DELAY_TOLERANCE_MS
        scale = 10.0 ** (_DELAY_DIGITS - math.ceil(math.log10(bound)))
        delays = {arc: round(scale * min(arc.link.delay_ms, 2 * bound)) for arc in self.uses}
        return delays, round(scale * bound) + len(self._network.nodes) // 2

    def _forbid_loops(self) -> None:
        """Depth grows along every arc in use, and in a split flow so does the time of the latest arrival."""
        self._depth = self._rising(dict.fromkeys(self.uses, 1), len(self._network.nodes) - 1)
        if self._parts != WHOLE and self._flow.max_delay_ms is not None:
            self._rising(*self._whole_delays(self._flow.max_delay_ms))
        # This follows from the depths, but the relaxation does not see it.
        between: defaultdict[tuple[str, ...], list[Arc]] = defaultdict(list)
        for arc in self.uses:
            between[tuple(sorted((arc.source, arc.target)))].append(arc)
        for ends, arcs in between.items():
            carried = sum(self._carried[arc] for arc in arcs)
            self._require(*(carried <= self._parts.whole * self._visits[end] for end in ends))

    def _rising(self, rise: Mapping[Arc, int], highest: int) -> dict[str, IntVar]:
        level = {node: self._integer(highest) for node in self._network.node}
        for arc, used in self.uses.items():
            self._require(level[arc.target] - level[arc.source] >= (rise[arc] + highest) * used - highest)
        return level

    def _footprint(self) -> Footprint:
        sent = []
        taken: defaultdict[Resource, Amount] = defaultdict(int)
        for node, transmissions in self._transmissions.items():
            taken[Resource(Kind.FLOW_TABLE, node)] = self._visits[node]
            taken[Resource(Kind.GROUP_TABLE, node)] = self._branch(node)
            for arcs in transmissions:
                sent.append(self._rate(arcs))
                media_of = {arc: media(self._network, arc) for arc in arcs}
                for medium in dict.fromkeys(medium for held in media_of.values() for medium in held):
                    taken[medium] += self._airtime(tuple(arc for arc in arcs if medium in media_of[arc]))
        return Footprint(sum(sent), dict(taken))

    def _airtime(self, arcs: tuple[Arc, ...]) -> Amount:
        """As ``_rate``, with the retries of a lossy link. A transmission that has those serves one arc.

        As in the ledger, only the total is rounded up to a whole bit per second, and not each part.
        """
        link = arcs[0].link
        airtime = airtime_of(self._flow, link, self._bits)
        if airtime == self._bits:
            return self._rate(arcs)
        if self._parts == WHOLE:
            return airtime * self._peak(arcs)
        part, remainder = divmod(self._bits, self._parts.whole)
        whole_bits: Amount = 0
        fractions: Amount = 0
        for bits, times in ((part, self._peak(arcs)), (1, self._odd_bits(arcs))):
            whole, fraction = divmod(bits * Fraction(link.transmissions), 1)
            whole_bits += whole * times
            fractions += math.ceil(fraction * _FRACTION_STEPS) * times
        rounded = self._integer(self._parts.whole + remainder)
        self._model.add_linear_constraint(_FRACTION_STEPS * rounded - fractions, 0, _FRACTION_STEPS - 1)
        return whole_bits + rounded

    def _rate(self, arcs: tuple[Arc, ...]) -> Amount:
        """The bit/s of one transmission over ``arcs``, rounded down as in ``route``."""
        return self._bits // self._parts.whole * self._peak(arcs) + self._odd_bits(arcs)

    def _odd_bits(self, arcs: tuple[Arc, ...]) -> Amount:
        """A transmission's share of the bit/s that are left over when the flow is cut into equal parts."""
        remainder = self._bits % self._parts.whole
        if remainder and arcs not in self._known_odd_bits:
            self._known_odd_bits[arcs] = odd_bits = self._integer(remainder)
            self._model.add_division_equality(odd_bits, remainder * self._peak(arcs), self._parts.whole)
        return self._known_odd_bits.get(arcs, 0)

    def _branch(self, node: str) -> IntVar:
        """Equation 3: whether the node needs a group, for several outputs. Local delivery is one."""
        destinations = self._flow.destinations
        branch = self._integer(self._parts != WHOLE or len(destinations) > 1)
        outputs = [self._sends(arcs) for arcs in self._transmissions[node]]
        if node in destinations:
            self._require(*(output <= branch for output in outputs))
        elif len(outputs) > 1:
            most = min(len(outputs), len(destinations)) if self._parts == WHOLE else len(outputs)
            self._require(sum(outputs) <= self._visits[node] + (most - 1) * branch)
        return branch

    def _sends(self, arcs: tuple[Arc, ...]) -> IntVar:
        """Whether any of ``arcs`` is used."""
        return self._peak(arcs) if self._parts == WHOLE else self._largest([self.uses[a] for a in arcs], 1)

    def _peak(self, arcs: tuple[Arc, ...]) -> IntVar:
        """The parts that one transmission over ``arcs`` sends: the most that any of them carries."""
        if arcs not in self._known_peaks:
            self._known_peaks[arcs] = self._largest([self._carried[arc] for arc in arcs], self._parts.whole)
        return self._known_peaks[arcs]

    def _largest(self, amounts: Sequence[IntVar], highest: int) -> IntVar:
        if len(amounts) == 1:
            return amounts[0]
        largest = self._integer(highest)
        self._model.add_max_equality(largest, amounts)
        self._require(largest <= sum(amounts))  # for the relaxation
        return largest

    def _integer(self, most: int, least: int = 0) -> IntVar:
        return self._model.new_int_var(int(least), int(most), "")

    def _require(self, *constraints: BoundedLinearExpression | bool) -> None:
        for constraint in constraints:
            self._model.add(constraint)


def keep_within_limits(model: CpModel, footprint: Footprint, ledger: Ledger) -> None:
    """Equations 4, 5 and 8: flow tables, group tables and cliques, and cables likewise."""
    for resource, amount in footprint.taken.items():
        if (free := ledger.free(resource)) < math.inf:
            model.add(amount <= int(free))


def solve_routes(
    model: CpModel, time_limit_s: float, seed: int, gap_tolerance: float = 0.0
) -> Solved[CpSolver] | Unsolved:
    """Run CP-SAT with its full linear relaxation, which beats SCIP and HiGHS on the paper's load.

    It proved 16 requests on mesh20 in 19 s of CPU time, and SCIP in 44 s. Stopping at a gap of 1% on 18
    others, it took 16 s, SCIP 17 s and HiGHS 23 s.
    """
    parameters: dict[str, Any] = {
        "linearization_level": 2,
        "relative_gap_limit": gap_tolerance,
        "absolute_gap_limit": 0.0,
    }
    solved = solve_cp_sat(model, time_limit_s, seed, **parameters)
    if isinstance(solved, Unsolved) or not gap_tolerance:
        return solved
    # CP-SAT calls a solution within the tolerance optimal.
    solution = solved.values
    return Solved(solution, round(relative_gap(solution.objective_value, solution.best_objective_bound), 9))
