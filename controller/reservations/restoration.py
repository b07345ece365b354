"""Gives a stored flow back the route that it had before a restart, so that it takes over its own rules."""

from contextlib import suppress

from controller.reservations.carriage import Carriage, flow_between
from controller.reservations.life_cycle import FlowStage
from controller.reservations.reserved_flow import ReservedFlow
from controller.reservations.stored import LastRoute
from controller.routing.compiler import UninstallableError
from controller.routing.fabric import Fabric
from solvers.checker import ViolationError, check
from solvers.placement import Placement
from solvers.request import Flow, Request
from solvers.usage import route_usage
from topologies.model import Link, Network


class Restoration:
    """The route's bandwidth and entries are booked from the start.

    So it may wait, and nobody waits for it.
    """

    def __init__(self, fabric: Fabric, flow: ReservedFlow, last: LastRoute) -> None:
        self._fabric = fabric
        self._flow = flow
        self._route = last.route
        self._generation = last.generation
        self._hops = (*last.route.hops, *last.route.backup) if last.route else ()
        self._nodes = {node for hop in self._hops for node in (hop.source, hop.target)}

    def begin(self) -> None:
        links = tuple({hop.link: Link(hop.link, hop.source, hop.target) for hop in self._hops}.values())
        usage = {}
        if self._route and self._route.hops:
            flow = Flow(self._route.hops[0].source, (), self._flow.size.mbps)
            usage = dict(route_usage(Network("stored", (), links), flow, self._route))
        self._flow.remember(usage)

    def go_on(self, *, is_quiet: bool, is_overdue: bool) -> bool:
        """Wait for the route's switches, and then for as long as the network grows.

        Say whether it is over.
        """
        flow, network = self._flow, self._fabric.topology.network
        if flow.stage is not FlowStage.RESTORING:
            return True
        ends, lack = flow.endpoints.find_some()
        is_whole = self._route and not lack and all(hop.link in network.link for hop in self._hops)
        if not (is_whole or is_overdue or (is_quiet and self._nodes <= network.node.keys())):
            return False
        route = self._route
        kept = (
            flow.what_is_left(Carriage(ends, route, flow.size, self._generation)) if ends and route else None
        )
        if kept and self._passes(kept):
            with suppress(UninstallableError):
                flow.take(kept)
                flow.assess(lack or "a link of its route is gone")
                return True
        flow.give_up(lack or "its old route is gone")
        return True

    def _passes(self, carriage: Carriage) -> bool:
        route = carriage.route
        wanted = flow_between(self._flow.form, carriage.ends, carriage.size.mbps, bool(route.backup))
        if wanted.source not in self._fabric.topology.network.node:
            return False
        try:
            with self._fabric.topology.ledger.without(self._flow.usage) as ledger:
                check(Request(self._flow.name, (wanted,)), Placement((route,)), ledger)
        except ViolationError:
            return False
        return True
