"""The initial switch-to-controller paths: the fewest links that join every switch within capacity."""

import heapq
from collections import Counter
from collections.abc import Mapping, Sequence
from itertools import count

from solvers.energy.delays import by_delay
from solvers.exact.or_tools import Unsolved, out_of_time
from solvers.exact.routing_model import BackEnd, RoutingModel, path_within, total
from solvers.ledger import Kind, Ledger, Resource, control_resource
from solvers.path_search import Price, one_hop
from solvers.placement import ControlPath, Hop, Rejection
from topologies.model import Arc, Network

_BACK_END = BackEnd.GSCIP

_Paths = Mapping[str, Sequence[Arc]]


def plan_uplinks(
    ledger: Ledger,
    controllers: Sequence[str],
    mbps: float,
    time_limit_s: float,
    seed: int,
    by_hops: bool = False,
) -> dict[str, ControlPath] | Rejection:
    """Return a path for each node that can reach a controller, keeping those that stand.

    Every switch needs a link of its own, so no plan has fewer links than a forest of shortest paths, which
    also has the least delay, or ``by_hops`` the fewest hops. The integer program is needed only when that
    forest does not fit.
    """
    length = one_hop if by_hops else by_delay(ledger.network)
    standing = {path.switch: path for path in ledger.control_paths() if path.upstream}
    forest = _shortest_path_forest(ledger.network, controllers, length)
    missing = {switch: path for switch, path in forest.items() if switch not in standing}
    uplinks = _as_control_paths(missing, mbps)
    if shortage := ledger.shortage(Counter(map(control_resource, uplinks.values()))):
        switches = [switch for switch in missing if switch not in controllers]
        paths = _fewest_links(ledger, controllers, switches, mbps, time_limit_s, seed, length)
        if paths is Unsolved.OUT_OF_TIME:
            return out_of_time(time_limit_s)
        if isinstance(paths, Unsolved):
            return Rejection(f"the switches' paths to their controllers do not fit: {shortage}")
        uplinks |= _as_control_paths(paths, mbps)
    return standing | uplinks


def _as_control_paths(paths: _Paths, mbps: float) -> dict[str, ControlPath]:
    return {
        switch: ControlPath(
            controller=arcs[-1].target if arcs else switch,
            switch=switch,
            upstream=True,
            hops=tuple(Hop(arc.link.id, arc.source, arc.target, mbps) for arc in arcs),
        )
        for switch, arcs in paths.items()
    }


def _shortest_path_forest(network: Network, controllers: Sequence[str], length: Price) -> _Paths:
    """Dijkstra's algorithm, backwards from all controllers. Of equal paths, that of fewest hops wins."""
    paths: dict[str, tuple[Arc, ...]] = {}
    serials = count()
    queue: list[tuple[float, int, int, str, tuple[Arc, ...]]]
    queue = [(0.0, 0, next(serials), controller, ()) for controller in controllers]
    while queue:
        distance, hops, _, node, path = heapq.heappop(queue)
        if node in paths:
            continue
        paths[node] = path
        for arc in network.arcs_to[node]:
            if arc.source not in paths:
                heapq.heappush(
                    queue, (distance + length(arc), hops + 1, next(serials), arc.source, (arc, *path))
                )
    return paths


def _fewest_links(
    ledger: Ledger,
    controllers: Sequence[str],
    switches: Sequence[str],
    mbps: float,
    time_limit_s: float,
    seed: int,
    length: Price,
) -> _Paths | Unsolved:
    """All uplinks have one rate, so they are one stream: a unit from each switch, to any controller."""
    model, most = RoutingModel(ledger), len(switches)
    arcs = (arc for arc in ledger.network.arcs if arc.source not in controllers)
    supply = dict.fromkeys(switches, 1) | {controller: -model.integer(most) for controller in controllers}
    crossings = model.stream(arcs, supply, most)
    model.carry(crossings, mbps)
    for switch in switches:
        model.claim(Resource(Kind.FLOW_TABLE, switch), 1, model.integer(least=1))
    objectives = [model.links_woken([crossings]), total(length(arc) * n for arc, n in crossings.items())]
    best = model.minimise(objectives, time_limit_s, seed, _BACK_END)
    if isinstance(best, Unsolved):
        return best
    left = +Counter({arc: best.count(crossed) for arc, crossed in crossings.items()})
    paths = {}
    for switch in switches:
        paths[switch] = path_within(ledger.network, left, switch, controllers)
        left -= Counter(paths[switch])
    return paths
