"""The short form in which plain best-effort requests travel: a pair of nodes out, a list of links back."""

from solvers.checker import is_sound_path
from solvers.placement import Hop, Placement, Route
from solvers.request import Request, TrafficClass
from topologies.model import Link, Network

_PATHS_KEPT = 4096
_BEST_EFFORT = TrafficClass.BEST_EFFORT  # Looking up an enum's member is slow.


def ends_if_plain(request: Request) -> tuple[str, str] | None:
    flow = request.flows[0]
    if flow.bandwidth_mbps or flow.traffic_class is not _BEST_EFFORT or flow.max_delay_ms is not None:
        return None
    if flow.keep or flow.protect or len(flow.destinations) > 1 or len(request.flows) > 1:
        return None
    return flow.source, flow.destinations[0] if flow.destinations else flow.source


class PlainPaths:
    """Remembers the latest answers and the checker's verdicts, for as long as the network stays the same."""

    def __init__(self) -> None:
        self._network: Network | None = None
        self._paths: dict[tuple[str, ...], tuple[Placement, bool]] = {}
        self._hops: dict[tuple[str, str], Hop] = {}

    def read(self, network: Network, ends: tuple[str, str], links: list[str]) -> tuple[Placement, bool]:
        """Return the placement, and whether it is sound. The links may be nonsense."""
        if network is not self._network:
            self._network, self._paths, self._hops = network, {}, {}
        if (known := self._paths.get(key := (*ends, *links))) is None:
            if len(self._paths) >= _PATHS_KEPT:
                self._paths.clear()
            placement = Placement((self._route(network, ends[0], links),))
            known = self._paths[key] = placement, is_sound_path(network, *ends, links)
        return known

    def _route(self, network: Network, node: str, links: list[str]) -> Route:
        hops = []
        for name in links:
            if (hop := self._hops.get((name, node))) is None:
                link = network.link.get(name, Link(name, node, node))
                far = link.target if link.source == node else link.source
                hop = self._hops[name, node] = Hop(name, node, far, 0.0)
            hops.append(hop)
            node = hop.target
        return Route(tuple(hops))
