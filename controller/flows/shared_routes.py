"""Routes for best-effort traffic that cannot have its own: one rule per switch and destination host.

They need no solver, so they also carry traffic while the solver service is down.
"""

import math
from functools import partial

from controller.network.hosts import Host
from controller.routing.fabric import Fabric
from controller.switches.owner import Owner
from controller.switches.rules import Match, Output, Priority, Rule
from solvers.ledger import Kind, Resource
from solvers.path_search import cheapest_path
from topologies.model import Arc

_REVIEW_PERIOD_S = 2.0
# These searches run in the controller itself. Each is charged some five times what it takes.
_SEARCH_S_PER_LINK, _SEARCH_BURST_S = 0.00001, 0.2


class _SharedRoute(Owner):
    """A tree towards one host. It only ever grows, so its rules never disagree about the way."""

    evictable = True

    def __init__(self, fabric: Fabric, host: Host, routes: dict[Host, "_SharedRoute"]) -> None:
        self.name = f"the shared route to {(host.addresses or [host.mac])[-1]}"
        self._fabric = fabric
        self._host = host
        self._routes = routes
        self._onward: dict[str, Arc] = {}
        self._closing = False

    def reach(self, dpid: int) -> None:
        """Extend the tree to a switch, if there is a way with room."""
        fabric, start = self._fabric, self._fabric.topology.node_name(dpid)
        if self._closing or (self in fabric.bookings and start in self._nodes()):
            return
        path = cheapest_path(fabric.topology.network, {start: 0.0}, self._nodes(), self._price)
        onward = self._onward | {arc.source: arc for arc in (path.arcs if path else ())}
        rules = [self._rule(self._host.port.dpid, self._host.port.number)]
        rules += (
            self._rule(fabric.topology.dpid(n), fabric.topology.port(a.link.id, n)) for n, a in onward.items()
        )
        if path and fabric.space.make_room(self, rules, may_use_spare=True):
            if self not in fabric.bookings:
                fabric.journal.info("shared.opened", f"opened {self.name}", mac=self._host.mac)
                fabric.timeline.after(_REVIEW_PERIOD_S, self._review)
            self._onward = onward
            hops = {Resource(Kind.ROUTES, arc.link.id, arc.source): 1 for arc in onward.values()}
            fabric.bookings.book(self, rules, fabric.bookings.usage_for(self, rules, hops), [self._host])
        elif self not in fabric.bookings:
            self.expired()

    def lost(self, reason: str) -> None:
        self.expired()

    def expired(self) -> None:
        # The host gets no new tree until this one is gone: a mix of the two could loop.
        if not self._closing:
            self._closing = True
            self._fabric.bookings.release(self, partial(self._routes.__delitem__, self._host))

    def _review(self) -> None:
        """The tree hides new flows from the controller, so it goes as soon as they can have own rules."""
        fabric = self._fabric
        crowded = any(
            fabric.space.is_crowded(fabric.switches[r.dpid]) for r in fabric.bookings.rules_of(self)
        )
        if not self._closing and (crowded or fabric.solving.is_down):
            fabric.timeline.after(_REVIEW_PERIOD_S, self._review)
        else:
            self.expired()

    def _nodes(self) -> set[str]:
        return {self._fabric.topology.node_name(self._host.port.dpid), *self._onward}

    def _price(self, arc: Arc) -> float:
        switch = self._fabric.switches[self._fabric.topology.dpid(arc.source)]
        # On a radio hop the destination's address is overwritten, and the sender's could not be put back.
        if arc.link.channel is not None or self._fabric.space.fill(switch) >= 1:
            return math.inf
        is_transit = arc.target != self._fabric.topology.node_name(self._host.port.dpid)
        if is_transit and arc.target in self._fabric.topology.network.controllers:
            return math.inf
        return 1.0 if self._fabric.topology.ledger.is_active(arc.link.id) else 1.1

    def _rule(self, dpid: int, port: int) -> Rule:
        return Rule(
            dpid,
            Priority.SHARED,
            None,
            Match(eth_dst=self._host.mac),
            (Output(port),),
            ingress=True,
            yields=True,
        )


class SharedRoutes:
    def __init__(self, fabric: Fabric) -> None:
        self._fabric = fabric
        self._routes: dict[Host, _SharedRoute] = {}
        self._searched_until = 0.0

    def open(self, dpid: int, host: Host) -> None:
        """Carry all traffic from a switch to ``host``, if the tables allow. Else it keeps coming to us."""
        now, network = self._fabric.timeline.now, self._fabric.topology.network
        if self._searched_until > now + _SEARCH_BURST_S:
            return
        self._searched_until = max(now, self._searched_until) + _SEARCH_S_PER_LINK * len(network.links)
        if host not in self._routes:
            self._routes[host] = _SharedRoute(self._fabric, host, self._routes)
        self._routes[host].reach(dpid)
