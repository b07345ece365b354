"""How each switch reaches one other: its shortest ways, and its way round the loss of any one link."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from controller.ports import Cable


class Arc(NamedTuple):
    port: int
    neighbour: int
    far_port: int


Graph = Mapping[int, Sequence[Arc]]  # By datapath id.


class Escape(NamedTuple):
    """The first step towards a link that leaves a switch's subtree, and how far that link is."""

    arc: Arc
    hops: int


@dataclass
class Ways:
    """``nearer`` holds the arcs to switches that are one hop nearer. The first of each make up a tree."""

    distance: int
    nearer: list[Arc] = field(default_factory=list)
    escape: Escape | None = None


def graph_of(cables: Iterable[Cable]) -> Graph:
    graph = defaultdict(list)
    for cable in sorted(cables):
        for near, far in (cable, cable[::-1]):
            graph[near.dpid].append(Arc(near.number, far.dpid, far.number))
    return dict(graph)


def shortest_ways(
    graph: Graph, target: int, may_use: Callable[[int, Arc], bool] = lambda *_: True
) -> dict[int, Ways]:
    """Return the ways of every switch that can reach ``target``, the nearest first."""
    ways, queue = {target: Ways(0)}, [target]
    for dpid in queue:
        distance = ways[dpid].distance + 1
        for port, neighbour, far_port in graph.get(dpid, ()):
            if may_use(neighbour, back := Arc(far_port, dpid, port)):
                if neighbour not in ways:
                    ways[neighbour] = Ways(distance)
                    queue.append(neighbour)
                if ways[neighbour].distance == distance:
                    ways[neighbour].nearer.append(back)
    return ways


def way_from(dpid: int, ways: Mapping[int, Ways]) -> Iterator[tuple[int, Arc]]:
    """Yield each switch on the way along the tree, with the arc by which it is left."""
    while ways[dpid].nearer:
        yield dpid, (arc := ways[dpid].nearer[0])
        dpid = arc.neighbour


def ways_with_escapes(graph: Graph, target: int) -> dict[int, Ways]:
    """When a switch loses its link in the tree, its whole subtree is cut off, and one other link leads out.

    Of all those that start in the subtree, take the one whose far end meets its way nearest to the target.
    That one is the best for every switch down to its start, too, so each needs but one escape.
    """
    ways = shortest_ways(graph, target)
    above = {dpid: {dpid, *(arc.neighbour for _, arc in way_from(dpid, ways))} for dpid in ways}
    best: dict[int, tuple[int, int, Escape]] = {}  # Where it meets, its length, and the escape.
    for dpid, own in reversed(ways.items()):
        if not own.nearer:
            break
        up = own.nearer[0]
        options = [best[dpid]] if dpid in best else []
        options += (
            (len(above[dpid] & above[arc.neighbour]) - 1, ways[arc.neighbour].distance, Escape(arc, 0))
            for arc in graph[dpid]
            if arc.port != up.port
        )
        if options and (chosen := min(options))[0] < own.distance:
            meets_at, length, own.escape = chosen
            offer = meets_at, length + 1, Escape(Arc(up.far_port, dpid, up.port), own.escape.hops + 1)
            best[up.neighbour] = min(offer, best.get(up.neighbour, offer))
    return ways
