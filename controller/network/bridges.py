"""The ports of bridges that drop LLDP: which serve hosts, which are links, and which stay shut.

Where the bridge is the only way between two switches, it is a link. Where it is a second way, only one of its
ports is used, as a spanning tree would have it.
"""

from collections.abc import Container, Iterable
from itertools import combinations
from typing import NamedTuple

import networkx as nx
from networkx.utils import UnionFind

from controller.ports import Cable, PortId

# The first probe may have crossed a plain cable, while the LLDP before it was not yet listened for.
_HEARINGS_NEEDED = 2
_ROUNDS_UNTIL_PARTED = 6


class Arrangement(NamedTuple):
    cables: frozenset[Cable] = frozenset()
    blocked: frozenset[PortId] = frozenset()
    serving: frozenset[PortId] = frozenset()  # Each leads to its bridge's hosts, and to no switch.

    @property
    def linking(self) -> set[PortId]:
        return {port for cable in self.cables for port in cable}


class Bridges:
    def __init__(self) -> None:
        self.arrangement = Arrangement()
        self._joined: nx.Graph[PortId] = nx.Graph()
        self._hearings: dict[Cable, int] = {}

    def __bool__(self) -> bool:
        return bool(self._joined)

    def __contains__(self, port: PortId) -> bool:
        return port in self._joined

    def hear(self, first: PortId, second: PortId) -> bool:
        """Note that a probe has crossed. Say whether that is news."""
        pair = Cable(*sorted((first, second)))
        if is_news := not self._joined.has_edge(*pair):
            self._hearings[pair] = self._hearings.get(pair, 0) + 1
        if self._hearings[pair] >= _HEARINGS_NEEDED:
            self._joined.add_edge(*pair, rounds_missed=0)
        return is_news

    def count_round(self, port: PortId, connected: Container[int]) -> bool:
        """Say whether the port has lost a neighbour. One whose switch is away is kept."""
        silent = []
        for other, hearing in self._joined.adj[port].items() if port in self._joined else ():
            hearing["rounds_missed"] += other.dpid in connected
            if hearing["rounds_missed"] > _ROUNDS_UNTIL_PARTED:
                silent.append(other)
        self._part(port, silent)
        return bool(silent)

    def forget(self, port: PortId) -> bool:
        is_known = port in self._joined
        self._part(port, list(self._joined.adj[port]) if is_known else [])
        return is_known

    def arrange(self, cables: Iterable[Cable], connected: Container[int]) -> Arrangement:
        """``cables`` are those that LLDP crosses. Ports that are in use stay so if they can."""
        parts: UnionFind[int] = UnionFind()
        before = self.arrangement
        for low, high in cables:
            parts.union(low.dpid, high.dpid)
        links: set[Cable] = set()
        blocked: set[PortId] = set()
        serving: set[PortId] = set()
        in_use = before.serving | before.linking
        segments = (
            sorted(s, key=lambda p: (p not in in_use, p)) for s in nx.connected_components(self._joined)
        )
        for first, *others in sorted(segments, key=lambda ports: (ports[1] not in in_use, ports)):
            used = [first]
            for port in others:
                if parts[port.dpid] == parts[first.dpid] or (
                    port not in in_use and first.dpid not in connected
                ):
                    blocked.add(port)
                else:
                    parts.union(port.dpid, first.dpid)
                    used.append(port)
            links.update(Cable(*pair) for pair in combinations(sorted(used), 2))
            serving.update(used if len(used) == 1 else ())
        self.arrangement = Arrangement(frozenset(links), frozenset(blocked), frozenset(serving))
        return self.arrangement

    def _part(self, port: PortId, others: list[PortId]) -> None:
        for other in others:
            self._joined.remove_edge(port, other)
            del self._hearings[Cable(*sorted((port, other)))]
        self._joined.remove_nodes_from(
            [p for p in (port, *others) if p in self._joined and not self._joined.adj[p]]
        )
