"""A solver of your own. Run it with:

flowloom solve goodnet examples/requests.csv --solver examples/widest_path.py --set reserve_mbps=5
"""

import heapq
import math
from dataclasses import dataclass

from flowloom import Flow, Hop, Ledger, Placement, Rejection, Request, Route, Solver, free_mbps, route_usage


@dataclass(kw_only=True)
class WidestPath(Solver):
    """Sends each flow along the path whose tightest link has the most bandwidth free."""

    reserve_mbps: float = 0.0  # Left free on every link.

    def place(self, request: Request, ledger: Ledger) -> Placement | Rejection:
        trial = ledger.copy()  # Later flows must see what earlier ones took, and the ledger must not change.
        routes = []
        for flow in request.flows:
            route = self._widest_route(flow, trial)
            if route is None:
                return Rejection(f"no path from {flow.source} has {flow.bandwidth_mbps:g} Mbit/s to spare")
            usage = route_usage(ledger.network, flow, route)
            if shortage := trial.shortage(usage):
                return Rejection(shortage)
            trial.book(usage)
            routes.append(route)
        return Placement(tuple(routes))

    def _widest_route(self, flow: Flow, ledger: Ledger) -> Route | None:
        """Dijkstra's search, with the widest way first in place of the shortest."""
        (destination,) = flow.destinations  # It declares no multicast, so it is never given any.
        ways: dict[str, tuple[Hop, ...]] = {flow.source: ()}
        widths = {flow.source: math.inf}
        queue = [(-math.inf, 0, flow.source)]
        while queue:
            _, _, node = heapq.heappop(queue)
            if node == destination:
                return Route(ways[node])
            if node in ledger.network.controllers and node != flow.source:
                continue  # Data may not cross a controller's node.
            for arc in ledger.network.arcs_from[node]:
                width = min(widths[node], free_mbps(ledger, arc) - self.reserve_mbps)
                if width >= flow.bandwidth_mbps and width > widths.get(arc.target, -math.inf):
                    widths[arc.target] = width
                    ways[arc.target] = (*ways[node], Hop(arc.link.id, node, arc.target, flow.bandwidth_mbps))
                    heapq.heappush(queue, (-width, len(ways[arc.target]), arc.target))
        return None
