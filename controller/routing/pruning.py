"""What is left of a route when some of its links or receivers have gone."""

from collections.abc import Collection, Container
from dataclasses import replace

from solvers.placement import Hop, Route


def surviving(
    route: Route, source: str, nodes: Collection[str], links: Container[str]
) -> tuple[Route, set[str]]:
    """Return the part of a route that leads over ``links`` to some of ``nodes``, and which those are."""
    if route.backup:
        ways = [way for way in (route.hops, route.backup) if all(hop.link in links for hop in way)]
        if len(ways) < 2:
            route = Route(ways[0] if ways else ())
    if _is_split(route):  # What is left of a split is too narrow.
        ends = {hop.target for hop in route.hops}
        is_whole = all(hop.link in links for hop in route.hops) and ends - {h.source for h in route.hops} <= {
            *nodes
        }
        return (route, ends & {*nodes}) if is_whole else (Route(()), set())
    entering = {(hop.target, hop.copy_for): hop for hop in route.hops}
    needed: set[Hop] = set()
    reached = set()
    for node in nodes:
        way, at = dict[tuple[str, str | None], Hop](), node
        for stream in (node, None):  # A private copy may double back over nodes of the shared stream.
            while (hop := entering.get((at, stream))) and (at, stream) not in way:
                way[at, stream], at = hop, hop.source
        if at == source and all(hop.link in links for hop in way.values()):
            needed.update(way.values())
            reached.add(node)
    if len(needed) == len(route.hops):
        return route, reached
    return replace(route, hops=tuple(hop for hop in route.hops if hop in needed), backup=()), reached


def is_plain_tree(route: Route) -> bool:
    """Whether branches can be grafted on and pruned off without a change to the rest."""
    return not (_is_split(route) or any(hop.copy_for for hop in route.hops))


def _is_split(route: Route) -> bool:
    return len({(hop.target, hop.copy_for) for hop in route.hops}) < len(route.hops)
