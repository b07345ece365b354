"""The discovered network in the solvers' terms, and the ports behind its links."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import replace
from functools import lru_cache, partial

import networkx as nx

from controller.network.closures import Closure, Closures
from controller.network.drains import Closed
from controller.network.link_names import LinkNames
from controller.network.named_hosts import named_hosts
from controller.network.node_names import node_name
from controller.network.radios import Air, describe_air
from controller.ports import Cable
from controller.switches.switch import Switch
from solvers.ledger import Ledger
from topologies.errors import InputError, unknown
from topologies.geography import Position
from topologies.model import DEFAULT_CAPACITY_MBPS, Link, Network, Node

# Every change of the network is sent whole to the solver service, so jitter must not count as one.
_DELAY_CHANGE_SHARE, _DELAY_CHANGE_MS = 0.2, 0.2
MEASURING_ERROR_MS = 1.0
_NAMES_KEPT = 10_000


class Topology:
    """Keeps ``ledger.network`` current. A network file, if given, names the nodes and describes the links.

    ``nodes`` holds the ready switches by datapath id. ``wiring`` rises whenever a link comes or goes,
    or is closed or opened.

    A link is ``in_doubt`` while one of its switches is away. No new route may take it, but it may well go on
    carrying the old ones. ``known`` is the network with those links and switches.
    """

    def __init__(self, described: Network | None) -> None:
        if described and described.directed:
            raise InputError(f"{described.name} is directed, but the controller needs two-way links")
        self.described = described or Network("discovered", (), ())
        self.node_name: Callable[[int], str] = lru_cache(_NAMES_KEPT)(partial(node_name, self.described))
        self._names = LinkNames(self.described)
        self.nodes: dict[int, Node] = {}
        self._ordered_nodes: tuple[Node, ...] = ()
        self._links: dict[Cable, Link] = {}
        self.in_doubt: dict[Cable, Link] = {}
        self._away: dict[int, Node] = {}
        self._known: Network | None = None
        self._radio_macs: dict[tuple[str, str], str] = {}
        self._dpids: dict[str, int] = {}
        self._ports: dict[tuple[str, str], int] = {}
        self._parts: dict[bool, dict[int, set[int]]] = {}
        self._switches: dict[int, Switch] = {}
        self._air = Air({}, {}, ())
        self._has_new_delays = False
        self.positions: dict[str, Position] = {}  # Of the nodes that have moved. They are only shown.
        self.wiring = 0
        self.named_hosts = named_hosts(self.described)
        self._drains: tuple[Closure, ...] = ()
        self._suspects: frozenset[str] = frozenset()
        self._closures: Closures | None = None
        self.bridged: set[Cable] = set()  # Those that are a bridge which drops LLDP. Discovery keeps it.
        self.guessed: set[str] = set()  # The wired links whose capacity neither a port nor the file gives.
        self.ledger = Ledger(Network(self.described.name, (), ()))

    @property
    def network(self) -> Network:
        return self.ledger.network

    @property
    def known(self) -> Network:
        if not (self._away or self.in_doubt):
            return self.network
        if self._known is None:
            nodes, links = (
                (*self.network.nodes, *self._away.values()),
                (*self.network.links, *self.in_doubt.values()),
            )
            self._known = replace(self.network, nodes=nodes, links=links)
        return self._known

    @property
    def links(self) -> Mapping[Cable, Link]:
        return self._links

    @property
    def link_ids(self) -> set[str]:
        """Those of the network file and all that were ever found, whether they are up or not."""
        return {*self.described.link, *(link for link, _ in self._ports)}

    @property
    def node_ids(self) -> set[str]:
        return {*self.described.node, *self._dpids}

    def ever_linked(self) -> set[frozenset[str]]:
        """Return the two ends of each of ``link_ids``."""
        ends = {link.id: {link.source, link.target} for link in self.described.links}
        for link, node in self._ports:
            ends.setdefault(link, set()).add(node)
        return set(map(frozenset, ends.values()))

    @property
    def closed(self) -> Closed:
        return (self._closures or self.closures).now

    @property
    def closures(self) -> Closures:
        if self._closures is None:
            self._closures = Closures(self._drains, self._suspects, self._links, self.in_doubt)
        return self._closures

    def close(self, drains: Collection[Closure]) -> None:
        """They take the place of those before."""
        self._drains = tuple(drains)
        self.wiring += 1
        self._publish()

    def suspect(self, links: Collection[str]) -> None:
        """They take the place of those before."""
        self._suspects = frozenset(links)
        self.close(self._drains)

    def unnamed_cable(self, link: str) -> Cable | None:
        """Return the cable of a link that the network file does not name."""
        return None if link in self.described.link else self._names.cable_of(link)

    def lacks_described_switches(self) -> bool:
        return not self.described.node.keys() <= self.network.node.keys()

    def dpid(self, node: str) -> int:
        return self._dpids[node]

    def port(self, link: str, node: str) -> int:
        """Return the number of the port by which ``link`` leaves ``node``."""
        return self._ports[link, node]

    def radio_address(self, link: str, node: str) -> str | None:
        """Return the Ethernet address of the radio by which ``link`` leaves ``node``, if it is no cable."""
        return self._radio_macs.get((link, node))

    def connected(self, first: int, second: int, *, despite_doubt: bool = False) -> bool:
        """Whether links join two switches."""
        return second in self.part_of(first, despite_doubt)

    def part_of(self, dpid: int, despite_doubt: bool = False) -> Collection[int]:
        """Return the switches that links join to this one, itself included."""
        if despite_doubt not in self._parts:
            cables = [*self._links, *(self.in_doubt if despite_doubt else ())]
            graph: nx.Graph[int] = nx.Graph((low.dpid, high.dpid) for low, high in cables)
            self._parts[despite_doubt] = {m: part for part in nx.connected_components(graph) for m in part}
        return self._parts[despite_doubt].get(dpid) or (dpid,)

    def apply_description(self, switch: Switch) -> None:
        """Hold a switch's tables to what the network file says, where that is less than the switch has.

        If the file gives it a wireless link, its radios need not wait to hear a neighbour.
        """
        node, table = self.described.node.get(switch.node, Node(switch.node)), switch.table
        table.size = _least(table.size, node.flow_table)
        table.group_limit = _least(table.group_limit, node.group_table)
        if any(arc.link.channel is not None for arc in self.described.arcs_from.get(switch.node, ())):
            switch.mesh_ports |= {port.number for port in switch.ports.values() if port.is_radio}

    def add_switch(self, switch: Switch) -> None:
        node = self.described.node.get(switch.node, Node(switch.node))
        self.nodes[switch.dpid] = replace(
            node, flow_table=switch.table.size, group_table=switch.table.group_limit
        )
        self._dpids[switch.node], self._switches[switch.dpid] = switch.dpid, switch
        self._away.pop(switch.dpid, None)
        self._nodes_changed()

    def remove_switch(self, switch: Switch) -> None:
        """Its links must have been removed, or put in doubt."""
        if node := self.nodes.pop(switch.dpid, None):
            self._away[switch.dpid] = node
            del self._switches[switch.dpid]
            self._nodes_changed()

    def add_link(self, cable: Cable, speed_mbps: float, delay_ms: float) -> Link:
        ends = self.node_name(cable.low.dpid), self.node_name(cable.high.dpid)
        is_radio = all(self._switches[port.dpid].ports[port.number].is_radio for port in cable)
        capacity_mbps, channel = speed_mbps or DEFAULT_CAPACITY_MBPS, "" if is_radio else None
        measured = Link("", *ends, capacity_mbps, round(delay_ms, 3), channel=channel)
        link = self._links[cable] = self._names.identify(
            cable, measured, self._links, is_bridge=cable in self.bridged
        )
        for port, node in zip(cable, ends, strict=True):
            self._ports[link.id, node] = port.number
            if link.channel is not None:
                self._radio_macs[link.id, node] = self._switches[port.dpid].ports[port.number].mac
        is_guess = not (speed_mbps or is_radio or link.id in self.described.link)
        (self.guessed.add if is_guess else self.guessed.discard)(link.id)
        self.in_doubt.pop(cable, None)
        self._links_changed(link)
        return self._links[cable]

    def remove_link(self, cable: Cable, *, is_in_doubt: bool = False) -> Link:
        if link := self.in_doubt.pop(cable, None):
            self._parts, self._known, self._closures = {}, None, None
            return link
        link = self._links.pop(cable)
        if is_in_doubt:
            self.in_doubt[cable] = link
        self._links_changed(link)
        return link

    def update_delay(self, cable: Cable, delay_ms: float, error_ms: float) -> None:
        link = self._links[cable]
        jitter_ms = max(_DELAY_CHANGE_MS, _DELAY_CHANGE_SHARE * delay_ms, error_ms)
        if link.id not in self.described.link and abs(delay_ms - link.delay_ms) > jitter_ms:
            self._links[cable] = replace(link, delay_ms=round(delay_ms, 3))
            self._has_new_delays = True

    def update_losses(self, losses: Mapping[Cable, float]) -> None:
        for cable, loss in losses.items():
            self._links[cable] = replace(self._links[cable], loss_percent=round(100 * loss, 1))
        self._publish()

    def move(self, positions: Mapping[str, Position]) -> None:
        nodes = self.node_ids
        if strangers := sorted(positions.keys() - nodes):
            raise InputError(f"positions: {unknown('node', strangers[0], nodes)}")
        self.positions.update(positions)

    def is_expected(self, link: Link) -> bool:
        """Whether it would be missed. Radio links come and go as nodes move."""
        has_moved = link.source in self.positions or link.target in self.positions
        is_foreseen = link.id in self.described.link or not self.described.links
        return link.channel is None or (is_foreseen and not has_moved)

    def publish_delays(self) -> None:
        if self._has_new_delays:
            self._publish()

    def _nodes_changed(self) -> None:
        self._ordered_nodes = tuple(map(self.nodes.__getitem__, sorted(self.nodes)))
        self._publish()

    def _links_changed(self, link: Link) -> None:
        self.wiring += 1
        self._parts = {}
        if link.channel is not None:
            wireless = {cable: other for cable, other in self._links.items() if other.channel is not None}
            self._air = describe_air(self.described, wireless)
            self._links.update(self._air.links)
        self._publish()

    def _publish(self) -> None:
        self._has_new_delays, self._known, self._closures = False, None, None
        is_measured = any(link.id not in self.described.link for link in self._links.values())
        self.ledger.network = Network(
            self.described.name,
            self._ordered_nodes,
            tuple(self._links.values()),
            channels=self._air.channels,
            cliques=self._air.cliques,
            controllers=tuple(
                node for node in self.described.controllers if self._dpids.get(node) in self.nodes
            ),
            delay_error_ms=max(self.described.delay_error_ms, MEASURING_ERROR_MS if is_measured else 0.0),
        )


def _least(first: int | None, second: int | None) -> int | None:
    return min((limit for limit in (first, second) if limit is not None), default=None)
