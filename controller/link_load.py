"""Measures the load on each link from port counters, and enters it in the ledger for solvers to steer by."""

from functools import partial
from typing import Any

from controller.fabric import Fabric
from controller.messages import Query
from controller.switch import Switch
from solvers.ledger import Kind, Resource, to_bits

_PERIOD_S = 1.0
# Smaller changes, as a share of a link's capacity, are not worth a message to the solver service.
_RESOLUTION = 0.01


class LinkLoad:
    """Only switches that send over a link for some route are asked."""

    def __init__(self, fabric: Fabric) -> None:
        self._fabric = fabric
        self._ledger = fabric.topology.ledger
        self._readings: dict[Switch, tuple[float, dict[int, int]]] = {}
        self._asked: set[Switch] = set()
        self._measured: set[Resource] = set()
        fabric.timeline.every(_PERIOD_S, self._poll)

    def _poll(self) -> None:
        topology = self._fabric.topology
        used = {
            (r.name, r.sender)
            for r in self._ledger.totals()
            if r.kind is Kind.ROUTES and r.name in topology.network.link
        }
        idle = {resource for resource in self._measured if (resource.name, resource.sender) not in used}
        self._ledger.overwrite(dict.fromkeys(idle, 0))
        self._measured -= idle
        senders = {self._fabric.switches[topology.dpid(sender)] for _, sender in used}
        self._readings = {switch: reading for switch, reading in self._readings.items() if switch in senders}
        self._asked &= senders
        for switch in senders - self._asked:
            self._asked.add(switch)
            switch.channel.ask(Query.PORTS, partial(self._read, switch))

    def _read(self, switch: Switch, counters: list[Any] | None) -> None:
        self._asked.discard(switch)
        topology, now = self._fabric.topology, self._fabric.timeline.now
        sent_bytes = dict(counters or ())
        then, before = self._readings.get(switch, (now, {}))
        self._readings[switch] = now, sent_bytes
        for link, node, _ in topology.network.arcs_from.get(switch.node, ()):
            port, resource = topology.port(link.id, node), Resource(Kind.MEASURED, link.id, node)
            if now > then and port in before and port in sent_bytes:
                bits = max(0, round(8 * (sent_bytes[port] - before[port]) / (now - then)))
                if abs(bits - self._ledger.used(resource)) >= _RESOLUTION * to_bits(link.capacity_mbps):
                    self._ledger.overwrite({resource: bits})
                    self._measured.add(resource)
