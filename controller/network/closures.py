"""Links and switches that are kept out of use, and what that means for the links that there are."""

from collections.abc import Collection, Iterable, Mapping
from typing import NamedTuple

from networkx.utils import UnionFind

from controller.ports import Cable
from solvers.placement import Placement, Route
from solvers.request import Request
from topologies.errors import listed
from topologies.model import Link


class Closure(NamedTuple):
    """A node, or a link. One that no network file names goes by its ``cable``, since its id may not last."""

    node: str | None = None
    link: str | None = None
    cable: Cable | None = None

    def covers(self, cable: Cable, link: Link) -> bool:
        if self.node is not None:
            return self.node in (link.source, link.target)
        return cable == self.cable if self.cable else link.id == self.link


class Closed(NamedTuple):
    """No reservation may use the ``nodes`` or ``links``, and nothing at all the ``unused`` links.

    The others of ``links`` are all that joins the nodes that are ``cut_off`` to the rest. Best effort goes on
    crossing them. They close no loop, so a route takes one only if it has no other way.
    """

    nodes: frozenset[str] = frozenset()
    links: frozenset[str] = frozenset()
    unused: frozenset[str] = frozenset()
    cut_off: frozenset[str] = frozenset()
    names: tuple[str, ...] = ()

    def objection(self, source: str, route: Route) -> str | None:
        """Say why a reservation may not have a route."""
        hops = (*route.hops, *route.backup)
        for node in (source, *(hop.target for hop in hops)):
            if node in self.nodes:
                return f"switch {node} is drained"
        return next((f"link {hop.link} is drained" for hop in hops if hop.link in self.links), None)

    def beside(self, reason: str) -> str:
        """A solver is not shown what is drained, so its reasons do not mention that."""
        return (
            f"{reason} (drained: {listed(self.names, 5)})"
            if self.names and "drained" not in reason
            else reason
        )

    def objection_to(self, request: Request, placement: Placement) -> str | None:
        pairs = zip(request.flows, placement.routes, strict=False)
        return next(filter(None, (self.objection(flow.source, route) for flow, route in pairs)), None)


def closed_by(
    closures: Collection[Closure], links: Mapping[Cable, Link], in_doubt: Mapping[Cable, Link]
) -> Closed:
    if not closures:
        return Closed()
    nodes = frozenset(closure.node for closure in closures if closure.node is not None)
    closed = {
        link.id
        for cable, link in {**in_doubt, **links}.items()
        if any(closure.covers(cable, link) for closure in closures)
    }
    parts: UnionFind[str] = UnionFind(end for link in links.values() for end in (link.source, link.target))
    for link in links.values():
        if link.id not in closed:
            parts.union(link.source, link.target)
    islands = sorted(map(sorted, parts.to_sets()), key=lambda part: (-len(part), part[0] in nodes, part))
    needed = set()
    for link in sorted(
        (link for link in links.values() if link.id in closed),
        key=lambda link: (len(nodes & {link.source, link.target}), -link.capacity_mbps, link.id),
    ):
        if parts[link.source] != parts[link.target]:
            parts.union(link.source, link.target)
            needed.add(link.id)
    names = tuple(closure.node or closure.link or "" for closure in closures)
    cut_off = _all_but_the_largest(islands, parts)
    return Closed(nodes, frozenset(closed), frozenset(closed - needed), cut_off, names)


def _all_but_the_largest(islands: Iterable[list[str]], parts: "UnionFind[str]") -> frozenset[str]:
    """``islands`` come largest first. Each lies in one of the ``parts``."""
    seen, lesser = set(), set()
    for island in islands:
        if parts[island[0]] in seen:
            lesser.update(island)
        seen.add(parts[island[0]])
    return frozenset(lesser)
