"""Where a flow has room, and why it cannot be placed when it has none."""

import math
from collections.abc import Collection

from solvers.ledger import Kind, Ledger, Resource, to_bits
from solvers.path_search import DELAY_TOLERANCE_MS, Price, cheapest_path
from solvers.placement import Rejection
from solvers.request import Flow
from solvers.usage import airtime_of
from topologies.model import Arc, Network


def media(network: Network, arc: Arc) -> list[Resource]:
    """Return what sending over ``arc`` takes bandwidth from: a cable's direction, or a radio's cliques."""
    if arc.link.channel is None:
        return [Resource(Kind.LINK, arc.link.id, arc.source)]
    return [Resource(Kind.CLIQUE, str(position)) for position in network.cliques_of[arc.link.id]]


def delay_of(arc: Arc) -> float:
    return arc.link.delay_ms


def is_avoided(flow: Flow, arc: Arc) -> bool:
    return arc.link.id in flow.avoid_links or arc.source in flow.avoid_nodes or arc.target in flow.avoid_nodes


def avoided_arcs(network: Network, flow: Flow) -> list[Arc]:
    """Return the arcs that ``flow`` avoids, in time that does not grow with the network."""
    links = (network.link[link] for link in flow.avoid_links if link in network.link)
    near = {*flow.avoid_nodes, *(link.source for link in links)} & network.node.keys()
    arcs = (arc for node in near for arc in (*network.arcs_from[node], *network.arcs_to[node]))
    return [arc for arc in arcs if is_avoided(flow, arc)]


def is_barred(network: Network, flow: Flow, arc: Arc) -> bool:
    """Whether ``flow`` avoids ``arc``, or would cross a controller's node by it. Data may only end there."""
    return (
        is_avoided(flow, arc)
        or (arc.source in network.controllers and arc.source != flow.source)
        or (arc.target in network.controllers and arc.target not in flow.destinations)
    )


def unless_barred(network: Network, flow: Flow, price: Price) -> Price:
    """Return ``price``, made infinite on the arcs that are barred to ``flow``."""
    if not (network.controllers or flow.avoids_any):
        return price
    return lambda arc: math.inf if is_barred(network, flow, arc) else price(arc)


class Room:
    """The nodes and arcs that can each take one flow. The ledger must not change while this is in use.

    A wired path of such arcs from such a node fits. Radio hops may still overfill a clique together.
    There is no room on a barred arc, unless the flow ``is_control`` traffic.
    """

    def __init__(self, flow: Flow, ledger: Ledger, is_control: bool = False) -> None:
        self._flow = flow
        self._is_control = is_control
        self._ledger = ledger
        self._bits = to_bits(flow.bandwidth_mbps)
        self._known: dict[tuple[str, str], bool] = {}

    def at(self, node: str) -> bool:
        """Whether ``node`` has a flow entry free."""
        return self._ledger.fits(Resource(Kind.FLOW_TABLE, node), 1)

    def to_branch(self, node: str) -> bool:
        """Whether ``node`` has a group entry free."""
        return self._ledger.fits(Resource(Kind.GROUP_TABLE, node), 1)

    def on(self, arc: Arc) -> bool:
        """Whether ``arc`` has the bandwidth, and both its ends a flow entry."""
        key = arc.link.id, arc.source
        if key not in self._known:
            barred = not self._is_control and is_barred(self._ledger.network, self._flow, arc)
            self._known[key] = not barred and all(self._ledger.fits(*n) for n in self.needs(arc).items())
        return self._known[key]

    def arcs(self) -> list[Arc]:
        return [arc for arc in self._ledger.network.arcs if self.on(arc)]

    def only(self, price: Price) -> Price:
        """Return ``price``, made infinite on the arcs without room."""
        return lambda arc: price(arc) if self.on(arc) else math.inf

    def needs(self, arc: Arc) -> dict[Resource, int]:
        """Return what must be free for the flow to cross ``arc``."""
        entries = {Resource(Kind.FLOW_TABLE, node): 1 for node in (arc.source, arc.target)}
        bits = airtime_of(self._flow, arc.link, self._bits)
        return dict.fromkeys(media(self._ledger.network, arc), bits) | entries


def why_unreachable(network: Network, flow: Flow, avoid: Collection[str] = ()) -> str | None:
    """Say why even an idle network has no timely path to some destination, or return ``None``."""
    price = _around(avoid, delay_of)
    if reason := _why_not_in_time(network, flow, price):
        return reason
    if flow.avoids_any and (
        reason := _why_not_in_time(
            network, flow, lambda arc: math.inf if is_avoided(flow, arc) else price(arc)
        )
    ):
        return f"without {', '.join((*flow.avoid_links, *flow.avoid_nodes))}, which the flow avoids, {reason}"
    if not network.controllers:
        return None
    reason = _why_not_in_time(network, flow, unless_barred(network, flow, price))
    ends = {flow.source, *flow.destinations} if len(flow.destinations) == 1 else {flow.source}
    names = ", ".join(sorted(set(network.controllers) - ends))
    return reason and f"data may not cross a controller's node, and without {names} {reason}"


def _why_not_in_time(network: Network, flow: Flow, delay: Price) -> str | None:
    slowest = (0.0, "")
    for destination in flow.destinations:
        path = cheapest_path(network, {flow.source: 0.0}, {destination}, delay)
        if path is None:
            return f"no path leads from {flow.source} to {destination}"
        slowest = max(slowest, (path.delay_ms, destination))
    if flow.max_delay_ms is None or slowest[0] <= flow.max_delay_ms + DELAY_TOLERANCE_MS:
        return None
    return (
        f"the least delay from {flow.source} to {slowest[1]} is {slowest[0]:.9g} ms, "
        f"{flow.max_delay_ms:.9g} allowed"
    )


def why_no_path(flow: Flow, ledger: Ledger, avoid: Collection[str] = ()) -> str | None:
    """Say why some destination has no timely path with room, or return ``None`` if each has one.

    The resource named lies on the path that lacks the least. No path enters a node of ``avoid``.
    """
    if reason := why_unreachable(ledger.network, flow, avoid):
        return reason
    room = Room(flow, ledger)

    def lack(arc: Arc) -> float:
        return sum(_missing_share(ledger, *need) for need in room.needs(arc).items())

    for destination in flow.destinations:
        price = unless_barred(ledger.network, flow, _around(avoid, lack))
        path = cheapest_path(ledger.network, {flow.source: 0.0}, {destination}, price, flow.max_delay_ms)
        for arc in path.arcs if path else ():
            if shortage := ledger.shortage(room.needs(arc)):
                return shortage
    return None


def explain(flow: Flow, ledger: Ledger, otherwise: str | None = None) -> Rejection:
    """Reject a flow for which a solver found no route.

    Where each destination has a path with room, the reason is ``otherwise``, or by default a full group
    table or the search itself.
    """
    reason = why_no_path(flow, ledger) or otherwise
    if reason is None and len(flow.destinations) > 1:
        reason = ledger.shortage({Resource(Kind.GROUP_TABLE, node): 1 for node in ledger.network.node})
    return Rejection(reason or f"no route that fits was found from {flow.source}")


def _missing_share(ledger: Ledger, resource: Resource, amount: int) -> float:
    """0 where ``amount`` fits; otherwise 1, plus the share of it that does not."""
    if ledger.fits(resource, amount):
        return 0.0
    return 1 + (ledger.used(resource) + amount - (ledger.limit(resource) or 0)) / amount


def _around(avoid: Collection[str], price: Price) -> Price:
    return lambda arc: math.inf if arc.target in avoid else price(arc)
