"""How each switch reaches one other: its next hops, and an alternate for the loss of any one link."""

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


class Alternate(NamedTuple):
    """The first step towards a link that leaves a switch's subtree, and how far that link is."""

    arc: Arc
    hops: int


@dataclass
class NextHops:
    """``nearer`` holds the arcs to switches that are one hop nearer. The first of each make up a tree."""

    distance: int
    nearer: list[Arc] = field(default_factory=list)
    alternate: Alternate | None = None


def graph_of(cables: Iterable[Cable]) -> Graph:
    graph = defaultdict(list)
    for cable in sorted(cables):
        for near, far in (cable, cable[::-1]):
            graph[near.dpid].append(Arc(near.number, far.dpid, far.number))
    return dict(graph)


def shortest_next_hops(
    graph: Graph, target: int, may_use: Callable[[int, Arc], bool] = lambda *_: True
) -> dict[int, NextHops]:
    """Return the next hops of every switch that can reach ``target``, the nearest first."""
    next_hops, queue = {target: NextHops(0)}, [target]
    for dpid in queue:
        distance = next_hops[dpid].distance + 1
        for port, neighbour, far_port in graph.get(dpid, ()):
            if may_use(neighbour, back := Arc(far_port, dpid, port)):
                if neighbour not in next_hops:
                    next_hops[neighbour] = NextHops(distance)
                    queue.append(neighbour)
                if next_hops[neighbour].distance == distance:
                    next_hops[neighbour].nearer.append(back)
    return next_hops


def path_from(dpid: int, next_hops: Mapping[int, NextHops]) -> Iterator[tuple[int, Arc]]:
    """Yield each switch on the path along the tree, with the arc by which it is left."""
    while next_hops[dpid].nearer:
        yield dpid, (arc := next_hops[dpid].nearer[0])
        dpid = arc.neighbour


def next_hops_with_alternates(graph: Graph, target: int) -> dict[int, NextHops]:
    """When a switch loses its link in the tree, its whole subtree is cut off, and one other link leads out.

    Of all those that start in the subtree, take the one whose far end meets its path nearest to the target.
    That one is the best for every switch down to its start, too, so each needs but one alternate.
    """
    next_hops = shortest_next_hops(graph, target)
    above = {dpid: {dpid, *(arc.neighbour for _, arc in path_from(dpid, next_hops))} for dpid in next_hops}
    best: dict[int, tuple[int, int, Alternate]] = {}  # Where it meets, its length, and the alternate.
    for dpid, own in reversed(next_hops.items()):
        if not own.nearer:
            break
        up = own.nearer[0]
        options = [best[dpid]] if dpid in best else []
        options += (
            (
                len(above[dpid] & above[arc.neighbour]) - 1,
                next_hops[arc.neighbour].distance,
                Alternate(arc, 0),
            )
            for arc in graph[dpid]
            if arc.port != up.port
        )
        if options and (chosen := min(options))[0] < own.distance:
            meets_at, length, own.alternate = chosen
            offer = meets_at, length + 1, Alternate(Arc(up.far_port, dpid, up.port), own.alternate.hops + 1)
            best[up.neighbour] = min(offer, best.get(up.neighbour, offer))
    return next_hops
