"""Control paths for a network that names controller nodes, while OpenFlow itself goes another way."""

import math

from controller.network.hosts import Host
from controller.packets.addresses import unscoped
from controller.packets.frames import ETH_IPV4, IP_TCP
from controller.routing.compiler import Traffic, compile_route
from controller.routing.context import Context
from controller.routing.policing import policer
from controller.switches.owner import Owner
from controller.switches.rules import Match, Priority, Rule
from solvers.ledger import Kind, Resource, control_resource, to_bits
from solvers.path_search import cheapest_path
from solvers.placement import ControlPath, Hop, Route
from topologies.model import Arc

OPENFLOW_PORT = 6653

_REVIEW_PERIOD_S = 0.25


class _Path(Owner):
    """It is booked at once, and gets rules when the hosts at its ends are known.

    Those stand for the switch's agent and the controller.
    """

    def __init__(self, context: Context, path: ControlPath) -> None:
        self.name = f"the control path {'from' if path.upstream else 'to'} {path.switch}"
        self.path = path
        self._context = context
        self._book([], [])

    def complete(self) -> None:
        context, hops = self._context, self.path.hops
        if context.bookings.rules_of(self):
            return
        source, target = (self._host_at(node) for node in (hops[0].source, hops[-1].target))
        if source and target:
            ports = (None, OPENFLOW_PORT) if self.path.upstream else (OPENFLOW_PORT, None)
            sender, receiver = (unscoped(host.addresses[-1])[0] for host in (source, target))
            match = Match(ETH_IPV4, None, sender, receiver, IP_TCP, *ports)
            traffic = Traffic(
                match,
                Priority.IN_BAND,
                source.port,
                [target.port],
                source.mac,
                target.mac,
                hops[0].bandwidth_mbps,
                policer(match, hops[0].bandwidth_mbps, context.settings.burst_ms),
            )
            self._book(compile_route(context.topology, traffic, Route(hops)), [source, target])
            nodes = " - ".join([hops[0].source, *(hop.target for hop in hops)])
            context.journal.info("link.control_path", f"installed {self.name}: {nodes}")

    def lost(self, reason: str) -> None:
        self._context.bookings.release(self)

    def vacate(self) -> bool:
        """It is opened anew. Meanwhile its packets go as any others do."""
        if is_drained := any(hop.link in self._context.topology.closed.unused for hop in self.path.hops):
            self.lost("a link of it is drained")
        return is_drained

    def _book(self, rules: list[Rule], hosts: list[Host]) -> None:
        context, hops = self._context, self.path.hops
        switches = [
            context.switches[context.topology.dpid(node)]
            for node in (hops[0].source, *(h.target for h in hops))
        ]
        context.bookings.book(
            self, rules, {control_resource(self.path): 1}, [*hosts, *(hop.link for hop in hops)]
        )
        for switch in switches:
            context.space.shed_overflow(switch)

    def _host_at(self, node: str) -> Host | None:
        return next(
            (h for h in self._context.hosts.on_switch(self._context.topology.dpid(node)) if h.addresses), None
        )


class StandIns:
    """Keeps one path each way per switch. Paths prefer each other's links, so that more links can sleep."""

    def __init__(self, context: Context) -> None:
        self._context = context
        self._paths: dict[tuple[str, bool], _Path] = {}
        self._lacking: set[str] = set()
        self._reviewed = context.topology.network

    def start(self) -> None:
        self._context.timeline.every(_REVIEW_PERIOD_S, self._review)

    def _review(self) -> None:
        """Wait until the network has stood still for a moment: a path, once chosen, is kept."""
        network, before = self._context.topology.network, self._reviewed
        self._reviewed = network
        if not network.controllers or network.link.keys() != before.link.keys():
            return
        self._paths = {key: path for key, path in self._paths.items() if path in self._context.bookings}
        for switch in sorted(network.node.keys() - set(network.controllers)):
            for upstream in (True, False):
                if (switch, upstream) not in self._paths:
                    self._open(switch, upstream)
        for path in self._paths.values():
            path.complete()

    def _open(self, switch: str, upstream: bool) -> None:
        ledger, mbps = self._context.topology.ledger, self._context.settings.control_mbps
        network, uplink = ledger.network, self._paths.get((switch, True))
        unused = self._context.topology.closed.unused

        def price(arc: Arc) -> float:
            has_room = ledger.fits(Resource(Kind.LINK, arc.link.id, arc.source), to_bits(mbps))
            crosses_controller = (arc.source if upstream else arc.target) in network.controllers
            if arc.link.channel is not None or crosses_controller or not has_room or arc.link.id in unused:
                return math.inf
            return 1.0 if ledger.is_active(arc.link.id) else 1.01

        if upstream:
            found = cheapest_path(network, {switch: 0.0}, network.controllers, price)
        else:
            found = cheapest_path(network, {uplink.path.controller: 0.0}, [switch], price) if uplink else None
        if found:
            hops = tuple(Hop(arc.link.id, arc.source, arc.target, mbps) for arc in found.arcs)
            path = ControlPath(hops[-1].target if upstream else hops[0].source, switch, upstream, hops)
            if ledger.shortage({control_resource(path): 1}) is None:
                self._paths[switch, upstream] = _Path(self._context, path)
                if not upstream:
                    self._lacking.discard(switch)
                return
        if switch not in self._lacking:
            self._lacking.add(switch)
            text = f"switch {switch} has no wired path with room to a controller node"
            self._context.journal.warning("switch.no_control_path", text, node=switch)
