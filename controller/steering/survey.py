"""What the engineering loop watches: how full the links are, and whether the traffic has changed."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

from controller.routing.context import Context
from controller.steering.demand import Exact, Rates, exact_flows
from controller.switches.owner import Owner
from controller.traffic.monitor import Matrix, TrafficMonitor
from solvers.ledger import Kind, Resource, to_bits
from solvers.service.engineering_protocol import FullestLink

# Less than this is taken for an error of measurement.
_OF_A_PAIR, _OF_THE_TOTAL, _OF_A_LINK = 0.25, 0.15, 0.05
_LOAD_WINDOW_S = 1.5
# A TCP sender may pause while its acknowledgements go on, and they would pass for data. A younger flow
# is measured from its start.
_FLOW_WINDOW_S = 5.0


class Load(NamedTuple):
    """One direction of a link. ``share`` is of its capacity."""

    share: float
    link: str
    source: str
    target: str

    @classmethod
    def expected(cls, fullest: FullestLink) -> "Load":
        return cls(fullest.load, fullest.link, fullest.source, fullest.target)

    def __str__(self) -> str:
        return f"link {self.link} from {self.source} at {self.share:.0%}"


@dataclass(frozen=True)
class Survey:
    """The traffic over one window of time, and the ``conditions`` that a plan for it rests on."""

    window_s: float
    matrix: Matrix
    flows: list[Exact]
    fullest: Load
    conditions: object
    least_mbps: float

    @classmethod
    def take(cls, context: Context, traffic: TrafficMonitor, window_s: float, conditions: object) -> "Survey":
        narrowest = min((link.capacity_mbps for link in context.topology.network.links), default=0.0)
        flows = exact_flows(context, traffic.heavy_flows(0, max(window_s, _FLOW_WINDOW_S)))
        # The shortest window may begin before the traffic did.
        matrix, load = traffic.matrix(window_s), fullest(context, traffic, min(_LOAD_WINDOW_S, window_s / 2))
        return cls(window_s, matrix, flows, load, conditions, _OF_A_LINK * narrowest)

    @property
    def elastic(self) -> set[Owner]:
        return {each.flow for each in self.flows if each.is_elastic}

    def is_like(self, earlier: "Survey") -> bool:
        return (
            self.conditions == earlier.conditions
            and self.elastic == earlier.elastic
            and self.fullest.share < earlier.fullest.share + _OF_A_LINK
            and all(
                self._are_alike(getattr(self.matrix, part), getattr(earlier.matrix, part))
                for part in vars(self.matrix)
            )
        )

    def _are_alike(self, first: Rates, second: Rates) -> bool:
        rates = [(first.get(pair, 0), second.get(pair, 0)) for pair in {*first, *second}]
        apart, total = sum(abs(a - b) for a, b in rates), sum(map(max, rates))
        return apart <= max(self.least_mbps, _OF_THE_TOTAL * total) and all(
            abs(a - b) <= max(self.least_mbps, _OF_A_PAIR * max(a, b)) for a, b in rates
        )


def fullest(context: Context, traffic: TrafficMonitor, window_s: float = _LOAD_WINDOW_S) -> Load:
    rates = traffic.link_mbps(window_s)
    loads = (
        Load(rates[link.id, source] / link.capacity_mbps, link.id, source, target)
        for link, source, target in context.topology.network.arcs
        if link.capacity_mbps
    )
    return max(loads, default=Load(0.0, "", "", ""))


def full_links(context: Context, threshold: float) -> Iterator[tuple[str, str]]:
    """Yield link and sender. What is booked but not sent is no room, since best effort may not take it."""
    ledger = context.topology.ledger
    for link, sender, _ in ledger.network.arcs:
        if measured := ledger.used(Resource(Kind.MEASURED, link.id, sender)):
            booked = ledger.used(Resource(Kind.LINK, link.id, sender))
            if measured > threshold * (to_bits(link.capacity_mbps) - booked):
                yield link.id, sender
