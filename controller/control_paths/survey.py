"""Chooses each switch's path to the controller, and a detour round each link of it."""

import math
from collections import Counter
from collections.abc import Collection, Hashable, Sequence
from typing import NamedTuple

import networkx as nx

from controller.settings import Settings
from solvers.ledger import Kind, Ledger, Resource, to_bits
from solvers.path_search import cheapest_path
from topologies.model import Arc

_NEW_LINK = 1.01
_WITHOUT_ROOM = 10_000.0

Arcs = Sequence[Arc]


class ProtectedPath(NamedTuple):
    """For each of ``arcs``, a detour leads from its source to the end without its link, or is empty."""

    arcs: Arcs = ()
    detours: Sequence[Arcs] = ()

    @property
    def all_arcs(self) -> list[Arc]:
        return [arc for arcs in (self.arcs, *self.detours) for arc in arcs]


class PathPair(NamedTuple):
    """``mbps`` is what each can book. That is 0 where the links have no room."""

    up: ProtectedPath = ProtectedPath()
    down: ProtectedPath = ProtectedPath()
    mbps: float = 0.0


class Survey:
    """``ledger`` must not hold the control paths that these are to replace.

    Paths have the fewest hops, and share links where they can. That serves both aims of the energy paper: no
    path is longer than it must be, and a tree keeps no more links awake than any other choice would.
    """

    def __init__(self, ledger: Ledger, root: str, unused: Collection[str], settings: Settings) -> None:
        self._ledger = ledger
        self._root = root
        self._settings = settings
        self._mbps = settings.control_mbps
        self._usable = {k.id: k for k in ledger.network.links if k.channel is None and k.id not in unused}
        self._taken: Counter[str] = Counter()  # In bits a second.

    def pairs(self) -> dict[str, PathPair]:
        found = {node: self._uplink(node) for node in self._ledger.network.node if node != self._root}
        uplinks = {node: uplink for node, uplink in found.items() if uplink[0]}
        if self._settings.energy:
            self._spare_links()
        pairs = {self._root: PathPair()}
        for node, (arcs, mbps) in uplinks.items():
            back = [Arc(arc.link, arc.target, arc.source) for arc in reversed(arcs)]
            pairs[node] = PathPair(self._protected(arcs), self._protected(back), mbps)
        return pairs

    def _uplink(self, node: str) -> tuple[Arcs, float]:
        def price(arc: Arc) -> float:
            return self._price(arc) + (0 if self._has_room(arc) else _WITHOUT_ROOM)

        path = cheapest_path(self._ledger.network, {node: 0.0}, [self._root], price)
        arcs = path.arcs if path else ()
        mbps = self._mbps if all(map(self._has_room, arcs)) else 0.0
        self._taken.update({arc.link.id: to_bits(mbps) for arc in arcs})
        return arcs, mbps

    def _spare_links(self) -> None:
        """Detours keep their links awake, so spare each link that no way round needs, idle ones first."""
        graph: nx.Graph[Hashable] = nx.Graph()
        for link in self._usable.values():  # As a node of its own, since links may be parallel.
            graph.add_edges_from([(link.source, (link.id,)), ((link.id,), link.target)])
        bridges = len(list(nx.bridges(graph)))
        for link_id in sorted(
            self._usable.keys() - self._taken.keys(), key=lambda k: (self._ledger.is_active(k), k)
        ):
            edges = list(graph.edges((link_id,)))
            graph.remove_edges_from(edges)
            if len(list(nx.bridges(graph))) > bridges:
                graph.add_edges_from(edges)
            else:
                del self._usable[link_id]

    def _protected(self, arcs: Arcs) -> ProtectedPath:
        return ProtectedPath(
            arcs, [self._detour(arc, arcs[-1].target) for arc in arcs if self._settings.control_detours]
        )

    def _detour(self, broken: Arc, end: str) -> Arcs:
        def price(arc: Arc) -> float:
            return math.inf if arc.link is broken.link else self._price(arc)

        path = cheapest_path(self._ledger.network, {broken.source: 0.0}, [end], price)
        return path.arcs if path else ()

    def _price(self, arc: Arc) -> float:
        return (
            math.inf if arc.link.id not in self._usable else 1.0 if arc.link.id in self._taken else _NEW_LINK
        )

    def _has_room(self, arc: Arc) -> bool:
        bits = self._taken[arc.link.id] + to_bits(self._mbps)
        return all(self._ledger.fits(Resource(Kind.LINK, arc.link.id, end), bits) for end in arc[1:])
