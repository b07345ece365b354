"""Keeps the one tree that broadcasts follow, and with it the rules for every switch's ports."""

from collections.abc import Iterable, Mapping
from itertools import chain

from networkx.utils import UnionFind

from controller.network.discovery import Role
from controller.ports import Cable, PortId
from controller.routing.context import Context
from controller.standing.layout import Layout, Overseer, StandingOwner
from controller.standing.next_hops import Arc
from controller.standing.port_rules import (
    Ports,
    Tunnel,
    admission_rules,
    border_rules,
    copying_rules,
    flooding_rules,
    pin_rules,
    tunnel_round,
    tunnel_rules,
    waiting_rules,
)
from controller.standing.tables import HOSTS, HostPriority
from controller.switches.rules import ANYTHING

_RULES_PER_TURN = 2000

_Tunnels = dict[int, tuple[Tunnel, Ports]]  # By the port that each stands in for, with the ports at its end.


class _PortRules(StandingOwner):
    """One switch's rules for its ports, and those of the tunnels that begin there.

    Later tables go first, so that a packet is never handed on to an empty one.
    """

    def __init__(self, context: Context, overseer: Overseer, dpid: int) -> None:
        super().__init__(context, overseer, lambda rule: -rule.table)
        self.name = f"the broadcast tree at {context.topology.node_name(dpid)}"
        self._dpid = dpid
        self._made_for: object = None

    def follow(self, ports: Ports, tunnels: _Tunnels, layout: Layout) -> int:
        """Return how many rules it has made anew."""
        context, dpid = self._context, self._dpid
        senders = {dpid, *(at for tunnel, _ in tunnels.values() for at, _ in tunnel.hops)}
        senders.update(tunnel.hops[-1][1].neighbour for tunnel, _ in tunnels.values())
        links = {link for sender in senders for link in layout.links_at.get(sender, ())}
        if self._made_for == (wanted := (ports, tunnels, links, bool(layout.areas.parts))):
            return 0
        self._made_for = wanted
        rules = chain(
            admission_rules(dpid, ports),
            pin_rules(context, dpid, ports),
            flooding_rules(dpid, ports, {number: tunnel for number, (tunnel, _) in tunnels.items()}),
            waiting_rules(context, dpid, ports),
            copying_rules(context, dpid, ports),
            border_rules(context, dpid) if layout.areas.parts else (),
            *(tunnel_rules(*tunnel) for tunnel in tunnels.values()),
        )
        self._book(made := list(rules), links)
        return len(made)


class BroadcastTree:
    """Links leave it before others join, so it never has a loop. A switch that is away keeps its rules."""

    def __init__(self, context: Context, overseer: Overseer) -> None:
        self.ports: dict[int, Ports] = {}
        self.owners: dict[int, _PortRules] = {}
        self._context = context
        self._overseer = overseer
        self._booked_for: Layout | None = None
        self._confirmed_for: Layout | None = None
        self._cables = frozenset(filter(self._was_left_on_the_tree, context.topology.links))
        self._leaving: frozenset[Cable] = frozenset()  # Until one of its switches has confirmed that.
        self._is_midway = False  # A large network takes several turns for one step.
        self._tunnels: tuple[Layout, dict[PortId, Tunnel | None]] = Layout(), {}

    @property
    def is_confirmed(self) -> bool:
        if is_confirmed := all(owner.is_confirmed for owner in self.owners.values()):
            self._confirmed_for = self._booked_for
        return is_confirmed

    def serves(self, layout: Layout) -> bool:
        """Whether the switches have confirmed its tree and links. Hosts' ports may have changed since."""
        return self._confirmed_for is layout or (self.is_confirmed and self._confirmed_for is layout)

    def plan(self, usable: Iterable[Cable], in_doubt: Iterable[Cable]) -> frozenset[Cable]:
        """Keep what is there. A link to a switch that is away comes last, since that may have stopped."""
        topology = self._context.topology
        parts: UnionFind[int] = UnionFind()
        in_doubt = sorted((self._cables | self._leaving).intersection(in_doubt))
        out_of_reach = [c for c in in_doubt if not any(port.dpid in topology.nodes for port in c)]
        live = sorted(usable, key=lambda c: (c not in self._cables, -topology.links[c].capacity_mbps, c))
        tree = []
        for cable in chain(out_of_reach, live, in_doubt):
            if parts[cable.low.dpid] != parts[cable.high.dpid]:
                parts.union(cable.low.dpid, cable.high.dpid)
                tree.append(cable)
        return frozenset(tree)

    def advance(self, layout: Layout, roles: Mapping[PortId, Role]) -> bool:
        """Take the next step towards the layout's tree. Say whether it was the last."""
        for dpid in self.owners.keys() & layout.areas.left_out.keys():
            self.owners.pop(dpid).release()
        if not self.is_confirmed:
            return False
        self._leaving = (self._cables - layout.tree).union(self._leaving if self._is_midway else ())
        self._cables = self._cables & layout.tree if self._leaving else layout.tree
        self._note_ports(layout, roles)
        tunnels: dict[int, _Tunnels] = {dpid: {} for dpid in layout.members}
        for near, far in (ends for c in sorted(self._cables & layout.cables.keys()) for ends in (c, c[::-1])):
            if near not in layout.shared_ports and (tunnel := self._tunnel(layout, near, far)):
                tunnels[near.dpid][near.number] = tunnel, self.ports[far.dpid]
        room = _RULES_PER_TURN
        for dpid in layout.members:
            if room <= 0:
                break
            if dpid not in self.owners:
                self.owners[dpid] = _PortRules(self._context, self._overseer, dpid)
            room -= self.owners[dpid].follow(self.ports[dpid], tunnels[dpid], layout)
        self._is_midway = room <= 0
        is_last = self._cables == layout.tree and not self._is_midway
        self._booked_for = layout if is_last else None
        if self.is_confirmed and not self._booked_for:
            self._overseer.review_soon()
        return is_last

    def _note_ports(self, layout: Layout, roles: Mapping[PortId, Role]) -> None:
        by_switch: dict[int, dict[int, Role]] = {dpid: {} for dpid in layout.members}
        for (dpid, number), role in sorted(roles.items()):
            if dpid in by_switch:
                by_switch[dpid][number] = role
        self.ports = {dpid: Ports(own, set(), set()) for dpid, own in by_switch.items()}
        for port in chain(*self._cables):
            if port.dpid in by_switch and roles.get(port) is Role.TRUNK:
                self.ports[port.dpid].on_the_tree.add(port.number)
        for port in layout.shared_ports & roles.keys():
            self.ports[port.dpid].shared.add(port.number)

    def _tunnel(self, layout: Layout, near: PortId, far: PortId) -> Tunnel | None:
        """Where links have only been lost, a tunnel that is still whole is still a shortest."""
        last, known = self._tunnels
        if last is not layout:
            lost = {port for cable in last.cables.keys() - layout.cables.keys() for port in cable}
            known = {
                port: tunnel
                for port, tunnel in (known.items() if layout.cables.keys() <= last.cables.keys() else ())
                if not (tunnel and any((at, arc.port) in lost for at, arc in tunnel.hops))
            }
            self._tunnels = layout, known
        if near not in known:
            known[near] = tunnel_round(layout.graph, near.dpid, Arc(near.number, far.dpid, far.number))
        return known[near]

    def _was_left_on_the_tree(self, cable: Cable) -> bool:
        def floods(port: PortId) -> bool:
            left = self._context.switches[port.dpid].table.stale_rules.get(
                (port.dpid, HOSTS, HostPriority.UNKNOWN_HOST, None, ANYTHING)
            )
            return left is not None and any(output.port == port.number for output in left.treatment.outputs)

        return any(map(floods, cable))
