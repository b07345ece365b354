"""One demand's routing problem (section II of the paper), and how its solutions are scored."""

import math
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

from solvers.energy.delays import relative_delays
from solvers.energy.front import Score, Solution
from solvers.ledger import Kind, Ledger, Resource, control_resource, to_bits
from solvers.path_search import Price, cheapest_path, least_prices
from solvers.placement import ControlPath, Rejection
from solvers.request import Flow
from solvers.sequential import route_over
from solvers.shortage import Room, is_avoided, why_no_path, why_unreachable
from solvers.usage import route_usage
from topologies.model import Arc

# Sums that differ only by the order of adding must tie.
_QUALITY_DIGITS = 9


class Demand:
    """A flow on a ledger that holds ``uplinks``. Without uplinks there is no control traffic.

    The ledger must not change while this is in use.
    """

    def __init__(
        self, flow: Flow, ledger: Ledger, uplinks: Mapping[str, ControlPath], control_mbps: float
    ) -> None:
        self.flow = flow
        self.destination = flow.destinations[0]
        self.ledger = ledger
        self.control_mbps = control_mbps
        network = ledger.network
        self.controllers = {path.controller for path in uplinks.values()}
        self.standing = {p.switch: p for p in ledger.control_paths() if uplinks and not p.upstream}
        self._delays = relative_delays(network)
        self._delays_from = {
            controller: least_prices(network, [controller], self.delay)
            for controller in self.controllers | {path.controller for path in self.standing.values()}
        }
        self.controller_of = {
            switch: path.controller
            for switch, path in uplinks.items()
            if path.hops and switch in self._delays_from[path.controller]
        }
        self._uncontrolled = network.node.keys() - self.controller_of - self.controllers if uplinks else set()
        # Equation 4.
        self._avoided = self._uncontrolled | (self.controllers - {flow.source, self.destination})
        self._room = Room(flow, ledger)
        self.control_room = Room(replace(flow, bandwidth_mbps=control_mbps), ledger, is_control=True)

    def admits(self, arc: Arc, whatever_the_load: bool = False) -> bool:
        """Whether the data path may cross ``arc``."""
        allowed = arc.source not in self._avoided and arc.target not in self._avoided
        return allowed and (not is_avoided(self.flow, arc) if whatever_the_load else self._room.on(arc))

    def data_path(
        self, price: Price, after: Sequence[Arc] = (), whatever_the_load: bool = False
    ) -> tuple[Arc, ...] | None:
        """Return the cheapest admissible path to the destination, from the end of ``after`` if given."""
        start = {after[-1].target if after else self.flow.source: sum(arc.link.delay_ms for arc in after)}
        path = cheapest_path(
            self.ledger.network,
            start,
            {self.destination},
            lambda arc: price(arc) if self.admits(arc, whatever_the_load) else math.inf,
            self.flow.max_delay_ms,
        )
        return None if path is None else path.arcs

    def switches_on(self, path: Sequence[Arc]) -> list[str]:
        """Equation 5: the nodes that need a control path."""
        nodes = [self.flow.source, *(arc.target for arc in path)]
        return [node for node in nodes if node in self.controller_of]

    def control_flow(self, switch: str) -> Flow:
        return Flow(self.controller_of[switch], (switch,), self.control_mbps)

    def downlink(self, switch: str, arcs: Iterable[Arc]) -> ControlPath:
        hops = route_over(arcs, self.control_flow(switch)).hops
        return ControlPath(self.controller_of[switch], switch, upstream=False, hops=hops)

    def connect(
        self, path: tuple[Arc, ...], price: Price, inherited: Iterable[ControlPath] = ()
    ) -> Solution | Rejection:
        """Equation 3: give each switch its standing control path, an inherited one, or the cheapest."""
        known = {downlink.switch: downlink for downlink in inherited} | self.standing
        switches = self.switches_on(path)
        kept = {switch: known[switch] for switch in switches if switch in known}
        missing = [switch for switch in switches if switch not in known]
        # Routing each control path as if it were alone is much quicker, and nearly always fits.
        alone = {s: found for s in missing if (found := self._route_control(s, self.control_room, price))}
        downlinks = kept | alone
        if len(alone) < len(missing) or self.ledger.shortage(self._usage(path, downlinks.values())):
            trial, usage = self.ledger.copy(), self._usage(path, kept.values())
            if shortage := trial.shortage(usage):
                return Rejection(shortage)
            trial.book(usage)
            for switch in missing:
                flow = self.control_flow(switch)
                if (found := self._route_control(switch, Room(flow, trial, is_control=True), price)) is None:
                    return Rejection(f"no control path to {switch} fits: {why_no_path(flow, trial)}")
                downlinks[switch] = found
                trial.book({control_resource(found): 1})
        ordered = tuple(downlinks[switch] for switch in switches)
        return Solution(self._score(path, ordered), path, ordered)

    def shortest(self, length: Price) -> Solution | Rejection:
        """Return the solution whose paths are of least ``length``, or say what keeps the demand out."""
        path = self.data_path(length)
        return Rejection(self._why_no_data_path()) if path is None else self.connect(path, length)

    def delay(self, arc: Arc) -> float:
        """An arc's delay, as a share of the slowest link's."""
        return self._delays[arc.link.id]

    def least_delay(self, controller: str, switch: str) -> float:
        """The delay of the fastest control path, however full its links are."""
        return self._delays_from[controller][switch]

    def stretch(self, downlink: ControlPath) -> float:
        """Equation 6 for a control path: the share of its delay that the fastest path would save."""
        delay = sum(self._delays[hop.link] for hop in downlink.hops)
        least = self.least_delay(downlink.controller, downlink.switch)
        return 1 - least / delay if delay > least else 0.0

    def spare_bandwidth(self, arc: Arc) -> float:
        """Equation 6: the share of an arc's free bandwidth that the flow leaves. A path has its least."""
        free = self.ledger.free(Resource(Kind.LINK, arc.link.id, arc.source))
        return (free - to_bits(self.flow.bandwidth_mbps)) / free if free else 0.0

    def delay_share(self, arc: Arc) -> float:
        """The share of the delay bound that an arc spends. The default is one slowest link per node."""
        if self.flow.max_delay_ms is None:
            return self.delay(arc) / len(self.ledger.network.nodes)
        return arc.link.delay_ms / self.flow.max_delay_ms if self.flow.max_delay_ms else 0.0

    def _route_control(self, switch: str, room: Room, price: Price) -> ControlPath | None:
        path = cheapest_path(
            self.ledger.network, {self.controller_of[switch]: 0.0}, {switch}, room.only(price)
        )
        return None if path is None else self.downlink(switch, path.arcs)

    def _score(self, path: Sequence[Arc], downlinks: Sequence[ControlPath]) -> Score:
        stretch = sum(map(self.stretch, downlinks))
        slack = min(map(self.spare_bandwidth, path)) + 1 - sum(map(self.delay_share, path))
        links = {arc.link.id for arc in path} | {hop.link for p in downlinks for hop in p.hops}
        woken = sum(not self.ledger.is_active(link) for link in links)
        return Score(round(stretch + slack / 2, _QUALITY_DIGITS), woken)

    def _usage(self, path: Sequence[Arc], downlinks: Iterable[ControlPath]) -> Counter[Resource]:
        usage = route_usage(self.ledger.network, self.flow, route_over(path, self.flow))
        usage.update(map(control_resource, downlinks))
        return usage

    def _why_no_data_path(self) -> str:
        flow, network = self.flow, self.ledger.network
        if reason := why_unreachable(network, flow):
            return reason
        if cut_off := [node for node in (flow.source, self.destination) if node in self._uncontrolled]:
            return f"switch {cut_off[0]} has no path to and from a controller; add a controller"
        if reason := why_unreachable(network, flow, self._avoided):
            names = ", ".join(sorted(self._avoided & self.controllers))
            if not names or why_unreachable(network, flow, self._uncontrolled):
                return f"data may not cross a switch that has no controller, and without those {reason}"
            return f"data may not cross a controller's node, and without {names} {reason}"
        return why_no_path(flow, self.ledger, self._avoided) or "no data path has room"
