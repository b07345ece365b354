"""Links and switches that are kept out of use, and what that means for the links that there are."""

from collections.abc import Collection, Iterable, Mapping
from typing import NamedTuple

from networkx.utils import UnionFind

from controller.ports import Cable
from solvers.placement import Placement, Route
from solvers.request import Request
from topologies.errors import listed
from topologies.model import Link


class DrainTarget(NamedTuple):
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

    Suspect links are among the unused too, as far as the network holds together without them. Those are
    ``shunned``: a reservation may still take them, as a last resort.

    ``times`` has, in words, when those of the links and switches are drained whose drains have times.
    """

    nodes: frozenset[str] = frozenset()
    links: frozenset[str] = frozenset()
    unused: frozenset[str] = frozenset()
    cut_off: frozenset[str] = frozenset()
    names: tuple[str, ...] = ()
    shunned: frozenset[str] = frozenset()
    times: tuple[tuple[str, str], ...] = ()

    @property
    def is_any(self) -> bool:
        return bool(self.names or self.shunned)

    def objection(self, source: str, route: Route) -> str | None:
        """Say why a reservation may not have a route."""
        if not (self.nodes or self.links):
            return None
        hops = (*route.hops, *route.backup)
        for node in (source, *(hop.target for hop in hops)):
            if node in self.nodes:
                return self._is_drained(f"switch {node}")
        return next((self._is_drained(f"link {hop.link}") for hop in hops if hop.link in self.links), None)

    def _is_drained(self, subject: str) -> str:
        return f"{subject} is drained{dict(self.times).get(subject, '')}"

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
    drain_targets: Mapping[DrainTarget, str],
    suspects: Collection[str],
    links: Mapping[Cable, Link],
    in_doubt: Mapping[Cable, Link],
) -> Closed:
    """Each of the ``drain_targets`` comes with its times, in words."""
    if not (drain_targets or suspects):
        return Closed()
    nodes = frozenset(drain_target.node for drain_target in drain_targets if drain_target.node is not None)
    when = {
        link.id: times
        for cable, link in {**in_doubt, **links}.items()
        for drain_target, times in drain_targets.items()
        if drain_target.covers(cable, link)
    }
    drained = frozenset(when)
    parts: UnionFind[str] = UnionFind(end for link in links.values() for end in (link.source, link.target))
    open_links = [link for link in links.values() if link.id not in drained]
    _join(parts, (link for link in open_links if link.id not in suspects), nodes)
    suspect = [link for link in open_links if link.id in suspects]
    shunned = frozenset(link.id for link in suspect) - _join(parts, suspect, nodes)
    islands = sorted(map(sorted, parts.to_sets()), key=lambda part: (-len(part), part[0] in nodes, part))
    needed = _join(parts, (link for link in links.values() if link.id in drained), nodes)
    names = tuple(f"{target.node or target.link}{times}" for target, times in drain_targets.items())
    timed = [(f"link {link}", times) for link, times in when.items() if times]
    timed += [
        (f"switch {target.node}", times) for target, times in drain_targets.items() if target.node and times
    ]
    cut_off = _all_but_the_largest(islands, parts)
    return Closed(nodes, drained, drained - needed | shunned, cut_off, names, shunned, tuple(timed))


def _join(parts: "UnionFind[str]", links: Iterable[Link], drained_nodes: frozenset[str]) -> set[str]:
    """Join the parts by as few links as will do, and return those."""
    needed = set()
    for link in sorted(
        links,
        key=lambda link: (len(drained_nodes & {link.source, link.target}), -link.capacity_mbps, link.id),
    ):
        if parts[link.source] != parts[link.target]:
            parts.union(link.source, link.target)
            needed.add(link.id)
    return needed


def _all_but_the_largest(islands: Iterable[list[str]], parts: "UnionFind[str]") -> frozenset[str]:
    """``islands`` come largest first. Each lies in one of the ``parts``."""
    seen, lesser = set(), set()
    for island in islands:
        if parts[island[0]] in seen:
            lesser.update(island)
        seen.add(parts[island[0]])
    return frozenset(lesser)
