"""A multicast route under construction, as legs that each take their own bandwidth and flow entries."""

from collections.abc import Iterable

from solvers.ledger import Kind, Ledger, Resource, to_bits
from solvers.path_search import Path, Price, cheapest_path
from solvers.placement import Hop
from solvers.request import Flow
from solvers.shortage import Room, unless_barred
from topologies.model import Arc


def hops_over(arcs: Iterable[Arc], flow: Flow, copy_for: str | None = None) -> list[Hop]:
    return [Hop(arc.link.id, arc.source, arc.target, flow.bandwidth_mbps, copy_for) for arc in arcs]


class Legs:
    """Paths into and out of ``hub``, each found in the room that the earlier ones left.

    All the legs share the hub's one flow entry, so it is left unbooked.
    """

    def __init__(self, flow: Flow, ledger: Ledger, hub: str, price: Price) -> None:
        self._flow = flow
        self._trial = ledger.copy()
        self._hub = hub
        self._price = price

    def add(self, source: str, target: str, max_delay_ms: float | None, spent_ms: float = 0.0) -> Path | None:
        """Book the cheapest timely path. Where none has room, book one without, to show what is short."""
        network = self._trial.network
        whatever_the_load = unless_barred(network, self._flow, self._price)
        for price in (Room(self._flow, self._trial).only(self._price), whatever_the_load):
            if path := cheapest_path(network, {source: spent_ms}, {target}, price, max_delay_ms):
                bits = to_bits(self._flow.bandwidth_mbps)
                nodes = {source, *(arc.target for arc in path.arcs)} - {self._hub}
                self._trial.book({Resource(Kind.LINK, arc.link.id, arc.source): bits for arc in path.arcs})
                self._trial.book({Resource(Kind.FLOW_TABLE, node): 1 for node in nodes})
                return path
        return None
