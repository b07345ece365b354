"""Gives a stored flow back the route that it had before a restart, so that it takes over its own rules."""

from functools import lru_cache
from itertools import starmap

from controller.reservations.model.installed_path import InstalledPath, flow_over
from controller.reservations.model.life_cycle import FlowStage
from controller.reservations.model.registry import Registry
from controller.reservations.model.reservation import Reservation
from controller.reservations.model.reserved_flow import ReservedFlow
from controller.reservations.model.timing import Plan, Timing
from controller.reservations.placing.refusals import RefusedError, refusals
from controller.reservations.placing.transaction import Goal, Horizon, Transaction
from controller.reservations.stored import LastRoute
from solvers.ledger import Usage, bounded
from solvers.placement import Route
from solvers.request import Flow
from solvers.usage import route_usage
from topologies.model import Link, Network


class Restoration:
    """The route's bandwidth and entries are booked from the start, so its waiting holds up nobody."""

    def __init__(
        self,
        registry: Registry,
        held: Reservation,
        flow: ReservedFlow,
        last: LastRoute,
        cause: str = "the controller has just started",
    ) -> None:
        self._registry = registry
        self._held = held
        self._flow = flow
        self._last = last
        self._hops = (*last.route.hops, *last.route.backup) if last.route else ()
        if last.until is not None:
            flow.retime(Timing(flow.span, last.until, risk="its room is booked for others"))
        flow.remember(_usage(last.route, flow.size.mbps) if last.route and last.route.hops else {}, cause)

    def go_on(self, *, is_quiet: bool, is_overdue: bool) -> bool:
        """Wait for the route's switches, and then while the network grows. Say whether it is over."""
        context, flow = self._registry.context, self._flow
        if flow.stage is FlowStage.RESTORING:
            network, hops = context.topology.network, self._hops
            has_its_links = self._last.route and all(hop.link in network.link for hop in hops)
            missed = [address for address in self._last.members if address not in context.hosts.by_address]
            for address in missed:
                context.delivery.search(address)
            if (
                (has_its_links and not missed and not flow.endpoints.find_some()[1])
                or is_overdue
                or (is_quiet and all(h.source in network.node and h.target in network.node for h in hops))
            ):
                context.timeline.start(self._restore())
        return flow.stage is not FlowStage.RESTORING

    async def _restore(self) -> None:
        context, flow, last, lack = self._registry.context, self._flow, self._last, None
        try:
            with refusals(context.journal, flow.name):
                ends, lack = flow.endpoints.find_some()
                was = ends and last.route and InstalledPath(ends, last.route, flow.size, last.generation)
                if not (was and (kept := flow.what_is_left(was))):
                    raise RefusedError("nothing is left of it")
                if lack or (kept.route, kept.ends.receivers) != (was.route, was.ends.receivers):
                    flow.assess(lack or "a link of its route is gone")
                if self._held.form.starts_at and last.until is None:
                    needed = dict.fromkeys(flow.usage, 0)
                    context.bookings.make_way(needed, context.timeline.unix_time, flow.name)
                goals = [Goal.like(flow, kept)]
                await Transaction(self._registry, self._held, goals, horizon=Horizon.AS_BOOKED).commit_paths(
                    [kept]
                )
        except RefusedError:
            if flow.stage is FlowStage.RESTORING:
                flow.give_up(lack or "its old route is gone")


def restore_plan(flow: ReservedFlow, last: LastRoute) -> None:
    """Put a scheduled flow's route back into the calendar."""
    flow.packets.reclaim()
    if last.route and last.nodes:
        route, mbps = last.route, flow.size.mbps
        served = flow_over(flow.form, last.nodes[0], last.nodes[1:], mbps, bool(route.backup))
        usage = bounded(_usage(route, mbps)) if route.hops else {}
        flow.retime(Timing(flow.span, plan=Plan(served, route, flow.span.start, usage)))


@lru_cache(1024)
def _usage(route: Route, mbps: float) -> Usage:
    hops = (*route.hops, *route.backup)
    network = _network_of(tuple({hop.link: (hop.link, hop.source, hop.target) for hop in hops}.values()))
    return route_usage(network, Flow(route.hops[0].source, (), mbps), route)


@lru_cache(1024)
def _network_of(links: tuple[tuple[str, str, str], ...]) -> Network:
    return Network("stored", (), tuple(starmap(Link, links)))
