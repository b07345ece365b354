"""The idle links that must stay awake, so that no single failure parts the switches that routes join.

A link that lies on a cycle of awake links can fail without parting its ends. So all links start awake, and
one after another goes to sleep, unless that would take the last cycle from a link in use. None of those that
are left can be done without, but another choice may need fewer: finding the fewest is NP-hard.

A set of links is an integer with a bit for each. Every cycle is a sum, by exclusive or, of those in a basis,
so a link lies on a cycle exactly if it lies on one of the basis. The whole costs about links times cycles.
"""

import math
from collections.abc import Collection, Iterable, Sequence
from functools import reduce
from operator import or_

from solvers.ledger import Kind, Resource
from solvers.path_search import least_prices, one_hop
from topologies.model import Link, Network


def awake_mark(link: str) -> Resource:
    """A controller books this route without a direction, to show its solvers that a link stays awake."""
    return Resource(Kind.ROUTES, link)


def spare_links(network: Network, used: Collection[str], preferred: Collection[str] = ()) -> frozenset[str]:
    """Return the cables to keep awake beside those ``used``. Links must be two-way. Radios never sleep.

    Data may not cross a controller's node, so a link also keeps a cycle without those nodes, if it has one.
    The ``preferred`` links are the last to go.
    """
    bits = {link: 1 << position for position, link in enumerate(network.link)}
    in_use = sum(bit for link, bit in bits.items() if link in used)
    bases = [_cycle_basis(network, bits, barred) for barred in {(), network.controllers}]
    guarded = [in_use & _on_cycles(basis) for basis in bases]
    spares = set()
    for link in _least_useful_first(network, used, preferred):
        fewer = [_without(bits[link.id], basis) for basis in bases]
        if [in_use & _on_cycles(basis) for basis in fewer] == guarded:
            bases = fewer
        else:
            spares.add(link.id)
    return frozenset(spares)


def _least_useful_first(network: Network, used: Collection[str], preferred: Collection[str]) -> list[Link]:
    """Order the idle cables: first those far from the routes, last those between the routes' dead ends."""
    degree = {node: sum(arc.link.id in used for arc in arcs) for node, arcs in network.arcs_from.items()}
    hops = least_prices(network, [node for node in degree if degree[node]], one_hop)

    def usefulness(link: Link) -> tuple[bool, float, int, str]:
        ends = link.source, link.target
        distance = sum(hops.get(end, math.inf) for end in ends)
        return link.id in preferred, -distance, sum(degree[end] == 1 for end in ends), link.id

    idle = (link for link in network.links if link.id not in used and link.channel is None)
    return sorted(idle, key=usefulness)


def _cycle_basis(network: Network, bits: dict[str, int], barred: Collection[str]) -> list[int]:
    """Span the nodes that are not ``barred`` with trees. Each other link between them closes one cycle."""
    way_to: dict[str, int] = {}
    for root in network.node:
        if root not in way_to and root not in barred:
            way_to[root], reached = 0, [root]
            for node in reached:
                for link, _, neighbour in network.arcs_from[node]:
                    if neighbour not in way_to and neighbour not in barred:
                        way_to[neighbour] = way_to[node] | bits[link.id]
                        reached.append(neighbour)
    links = (link for link in network.links if link.source in way_to and link.target in way_to)
    return list(filter(None, (way_to[link.source] ^ way_to[link.target] ^ bits[link.id] for link in links)))


def _without(link: int, basis: Sequence[int]) -> list[int]:
    """Return a basis of the cycles that do not cross ``link``. Two that do add up to one that does not."""
    crossing = [cycle for cycle in basis if cycle & link]
    return [cycle for cycle in basis if not cycle & link] + [cycle ^ crossing[0] for cycle in crossing[1:]]


def _on_cycles(basis: Iterable[int]) -> int:
    return reduce(or_, basis, 0)
