"""In-band control paths, on the energy solvers' terms: one from every switch, one back to each on a route."""

import math
from collections import Counter
from collections.abc import Callable, Iterable

from solvers.ledger import Ledger, Usage, control_resource
from solvers.path_search import Price, cheapest_path, least_prices, one_hop
from solvers.placement import ControlPath, Rejection
from solvers.request import Flow
from solvers.sequential import route_over
from solvers.shortage import Room
from topologies.model import Arc, Network

# Of equally short paths, the one over links that are awake.
_WAKING = 0.01
_WAKING_TO_SAVE_ENERGY = 1000.0


def controllable(network: Network) -> list[str]:
    """Return the switches that cables join to a controller both ways, nearest first."""

    def wired(arc: Arc) -> float:
        return one_hop(arc) if arc.link.channel is None else math.inf

    served: dict[str, float] = {}
    for controller in network.controllers:
        back = least_prices(network, [controller], wired)
        for node, hops in least_prices(network, [controller], wired, towards=True).items():
            if node in back:
                served[node] = min(hops, served.get(node, math.inf))
    return sorted((node for node in served if node not in network.controllers), key=served.__getitem__)


class ControlPlan:
    """The control paths of one request: those that stand, and new ones, which it books with ``book``."""

    def __init__(
        self, ledger: Ledger, book: Callable[[Usage], None], mbps: float, saves_energy: bool
    ) -> None:
        self._ledger = ledger
        self._book = book
        self._mbps = mbps
        self._waking = _WAKING_TO_SAVE_ENERGY if saves_energy else _WAKING
        self._paths = {(path.switch, path.upstream): path for path in ledger.control_paths()}

    def open_uplinks(self, switches: Iterable[str]) -> None:
        """A switch whose path finds no room matters only to the routes that cross it."""
        for switch in switches:
            self._open(switch, upstream=True)

    def serves(self, switch: str) -> bool:
        return (switch, True) in self._paths and (switch, False) in self._paths

    def serve(self, switches: Iterable[str]) -> Rejection | None:
        """Give each switch a path each way."""
        for switch in switches:
            if shortage := self._open(switch, upstream=True) or self._open(switch, upstream=False):
                return Rejection(f"no control path of {switch} fits: {shortage}")
        return None

    def paths(self, served: Iterable[str]) -> tuple[ControlPath, ...]:
        uplinks = (path for path in self._paths.values() if path.upstream and path.hops)
        return (*sorted(uplinks, key=lambda path: path.switch), *(self._paths[s, False] for s in served))

    def _open(self, switch: str, upstream: bool) -> str | None:
        """Book the shortest wired path with room, unless one stands. Otherwise say what is short."""
        if (switch, upstream) in self._paths:
            return None
        ledger, flow = self._ledger, Flow(switch, (), self._mbps)
        starts, ends = (switch,), ledger.network.controllers
        starts, ends = (starts, ends) if upstream else ((self._paths[switch, True].controller,), starts)
        shortage = "no wired path leads there"
        prices: tuple[Price, ...] = Room(flow, ledger, is_control=True).only(self._price), self._price
        for price in prices:
            if found := cheapest_path(ledger.network, dict.fromkeys(starts, 0.0), ends, price):
                controller = found.arcs[-1].target if upstream else found.arcs[0].source
                path = ControlPath(controller, switch, upstream, route_over(found.arcs, flow).hops)
                usage = Counter([control_resource(path)])
                if (short := ledger.shortage(usage)) is None:
                    self._book(usage)
                    self._paths[switch, upstream] = path
                    return None
                shortage = short
        return shortage

    def _price(self, arc: Arc) -> float:
        if arc.link.channel is not None:
            return math.inf
        return 1.0 if self._ledger.is_active(arc.link.id) else 1.0 + self._waking
