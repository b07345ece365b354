"""Measures the load on each link from port counters, and enters it in the ledger for solvers to steer by."""

from functools import partial

from controller.routing.fabric import Fabric
from controller.switches.messages import PortStat, Query
from controller.switches.switch import Switch
from solvers.ledger import Kind, Resource, to_bits
from solvers.usage import arc_resources

_PERIOD_S, _PERIOD_WITH_STANDING_ROUTES_S = 1.0, 0.5
_SWITCHES_AT_ONCE, _SWITCHES_PER_S = 25, 250  # With more switches, rounds get longer.
# Smaller changes, as a share of a link's capacity, are not worth a message to the solver service.
_RESOLUTION = 0.01


class LinkLoad:
    """Only switches that may send over a link, for a flow or on standing routes, are asked."""

    def __init__(self, fabric: Fabric) -> None:
        self._fabric = fabric
        self._ledger = fabric.topology.ledger
        self._readings: dict[Switch, tuple[float, dict[int, int]]] = {}
        self._asked: set[Switch] = set()
        self._measured: set[Resource] = set()

    def start(self) -> None:
        self._fabric.timeline.after(_PERIOD_S, self._begin_round)

    def _begin_round(self) -> None:
        switches = list(self._fabric.switches.values())
        period_s = _PERIOD_S if self._fabric.forwarding.is_reactive else _PERIOD_WITH_STANDING_ROUTES_S
        self._fabric.timeline.after(max(period_s, len(switches) / _SWITCHES_PER_S), self._begin_round)
        idle = {r for r in self._measured if not self._ledger.used(arc_resources(r.name, r.sender)[0])}
        if not self._fabric.forwarding.is_reactive:
            idle = {r for r in idle if r.name not in self._ledger.network.link}
        self._ledger.overwrite(dict.fromkeys(idle, 0))
        self._measured -= idle
        self._readings = {switch: self._readings[switch] for switch in switches if switch in self._readings}
        self._asked.intersection_update(switches)
        for start in range(0, len(switches), _SWITCHES_AT_ONCE):
            turn = partial(self._poll, switches[start : start + _SWITCHES_AT_ONCE])
            self._fabric.timeline.after(start / _SWITCHES_PER_S, turn)

    def _poll(self, switches: list[Switch]) -> None:
        for switch in switches:
            arcs = self._ledger.network.arcs_from.get(switch.node, ())
            if not self._fabric.forwarding.hands_on(switch) and not any(
                self._ledger.used(arc_resources(link.id, node)[0]) for link, node, _ in arcs
            ):
                self._readings.pop(switch, None)
            elif switch not in self._asked:
                self._asked.add(switch)
                switch.channel.ask(Query.PORTS, partial(self._read, switch))

    def _read(self, switch: Switch, counters: list[PortStat] | None) -> None:
        self._asked.discard(switch)
        topology, now = self._fabric.topology, self._fabric.timeline.now
        sent_bytes = {stat.number: stat.sent_bytes for stat in counters or ()}
        then, before = self._readings.get(switch, (now, {}))
        self._readings[switch] = now, sent_bytes
        for link, node, _ in topology.network.arcs_from.get(switch.node, ()):
            port, resource = topology.port(link.id, node), Resource(Kind.MEASURED, link.id, node)
            if now > then and port in before and port in sent_bytes:
                bits = max(0, round(8 * (sent_bytes[port] - before[port]) / (now - then)))
                if abs(bits - self._ledger.used(resource)) >= _RESOLUTION * to_bits(link.capacity_mbps):
                    self._ledger.overwrite({resource: bits})
                    self._measured.add(resource)
