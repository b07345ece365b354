"""Measures the load on each link from port counters, and enters it in the ledger for solvers to steer by."""

from collections.abc import Mapping, Sequence

from controller.routing.context import Context
from controller.switches.counter_reader import CounterReading, Subscriber
from controller.switches.messages import Query
from controller.switches.switch import Switch
from solvers.ledger import Kind, Resource, to_bits
from solvers.usage import arc_resources

_PERIOD_S, _PERIOD_WITH_STANDING_ROUTES_S = 1.0, 0.5
# Smaller changes, as a share of a link's capacity, are not worth a message to the solver service.
_RESOLUTION = 0.01


class LinkLoad(Subscriber):
    """Only switches that may send over a link, for a flow or on standing routes, are asked."""

    is_staggered = True

    def __init__(self, context: Context) -> None:
        self._context = context
        self._ledger = context.topology.ledger
        self._readings: dict[Switch, CounterReading] = {}
        self._measured: set[Resource] = set()

    @property
    def period_s(self) -> float:
        return _PERIOD_S if self._context.forwarding.is_reactive else _PERIOD_WITH_STANDING_ROUTES_S

    def begin_round(self) -> Mapping[Switch, Sequence[Query]]:
        idle = {r for r in self._measured if not self._ledger.used(arc_resources(r.name, r.sender)[0])}
        if not self._context.forwarding.is_reactive:
            idle = {r for r in idle if r.name not in self._ledger.network.link}
        self._ledger.overwrite(dict.fromkeys(idle, 0))
        self._measured -= idle
        senders = list(filter(self._may_send, self._context.switches.values()))
        self._readings = {switch: self._readings[switch] for switch in senders if switch in self._readings}
        return dict.fromkeys(senders, (Query.PORTS,))

    def take(self, reading: CounterReading, *, is_last: bool) -> None:
        topology, switch = self._context.topology, reading.switch
        before, self._readings[switch] = self._readings.get(switch, reading), reading
        for link, node, _ in topology.network.arcs_from.get(switch.node, ()):
            port, resource = topology.port(link.id, node), Resource(Kind.MEASURED, link.id, node)
            if reading.at > before.at and port in before.ports and port in reading.ports:
                sent_bytes = reading.ports[port].sent_bytes - before.ports[port].sent_bytes
                bits = max(0, round(8 * sent_bytes / (reading.at - before.at)))
                if abs(bits - self._ledger.used(resource)) >= _RESOLUTION * to_bits(link.capacity_mbps):
                    self._ledger.overwrite({resource: bits})
                    self._measured.add(resource)

    def _may_send(self, switch: Switch) -> bool:
        arcs = self._ledger.network.arcs_from.get(switch.node, ())
        return self._context.forwarding.hands_on(switch) or any(
            self._ledger.used(arc_resources(link.id, node)[0]) for link, node, _ in arcs
        )
