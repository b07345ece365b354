"""What each resource costs one flow, given the load that it already has."""

from solvers.ledger import Kind, Ledger, Resource, to_bits
from solvers.request import Flow
from solvers.shortage import media
from topologies.model import Arc

# A resource without room is dearer than any route that fits, but not forbidden. So a search finds a route
# that fits if there is one, and otherwise one that shows what is short.
SHORT = 1e9

# A full resource costs this many times as much as an idle one.
_STEEPNESS = 16.0
# Enough to spread flows without bandwidth over equal paths; too little to send them the long way round.
_CROWDING = 0.1
_GROUP = 0.2
_WAKING = 20.0


class Prices:
    """Prices in units of one hop over an idle link. The ledger must not change while they are in use."""

    def __init__(self, flow: Flow, ledger: Ledger, saves_energy: bool) -> None:
        self._saves_energy = saves_energy
        self._ledger = ledger
        self._bits = to_bits(flow.bandwidth_mbps)
        self._surcharges: dict[Resource, float] = {}
        self._known: dict[tuple[str, str], float] = {}

    def hop(self, arc: Arc) -> float:
        """The price of sending over ``arc`` and of the flow entry at its far end."""
        key = arc.link.id, arc.source
        if key not in self._known:
            self._known[key] = self._sending(arc) + self.flow_entry(arc.target)
        return self._known[key]

    def flow_entry(self, node: str) -> float:
        evictable = self._ledger.used(Resource(Kind.EVICTABLE, node))
        no_branching = self._surcharges.get(Resource(Kind.GROUP_TABLE, node), 0.0)
        return self._congestion(Resource(Kind.FLOW_TABLE, node), 1, evictable) + no_branching

    def group_entry(self, node: str) -> float:
        return _GROUP + self._congestion(Resource(Kind.GROUP_TABLE, node), 1)

    def raise_price(self, resource: Resource) -> None:
        """Make a clique, or passing a group table's node, dearer after a route took more than there is."""
        self._surcharges[resource] = 4 * self._surcharges.get(resource, 1.0)
        self._known.clear()

    def _sending(self, arc: Arc) -> float:
        routes = self._ledger.used(Resource(Kind.ROUTES, arc.link.id, arc.source))
        crowding = _CROWDING * routes / (routes + 10)
        if self._saves_energy:
            crowding = 0.0 if self._ledger.is_active(arc.link.id) else _WAKING
        shared = media(self._ledger.network, arc)
        # Traffic without a booking steers by what the switches have counted, too.
        measured = 0 if self._bits else self._ledger.used(Resource(Kind.MEASURED, arc.link.id, arc.source))
        unbooked = max(0, measured - self._ledger.used(shared[0]))
        return crowding + sum(1 + self._congestion(medium, self._bits, unbooked) for medium in shared)

    def _congestion(self, resource: Resource, amount: int, yielding: int = 0) -> float:
        """0 for an idle resource, rising slowly at first and steeply near its limit."""
        limit = self._ledger.limit(resource)
        if limit is None:
            return 0.0
        used = self._ledger.used(resource)
        if limit == 0 or (amount and used + amount > limit):
            # Of the resources that are short, the nearest miss explains a rejection best.
            return SHORT * (1 + (used + amount - limit) / max(amount, 1))
        load = min(1.0, (used + yielding + amount) / limit)
        return (_STEEPNESS - 1) * load**4 + self._surcharges.get(resource, 0.0)
