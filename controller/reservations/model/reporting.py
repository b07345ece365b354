"""A reservation's flows in words and figures, for its report and the log."""

from collections.abc import Iterable, Iterator, Sequence

from controller.network.topology import Topology
from controller.reservations.forms import TrafficReport
from controller.reservations.model.reserved_flow import ReservedFlow
from controller.reservations.model.sizing import LARGEST_UNFRAGMENTED, misses_fragments
from controller.routing.context import Context
from controller.routing.wording import all_groups, clauses, groups_on, way
from solvers.admission import Decision
from solvers.checker import route_delay_ms
from solvers.placement import Placement, Route
from solvers.request import Request
from solvers.results import RouteReport, report


def traffic_report(legs: Sequence[ReservedFlow]) -> TrafficReport:
    reports = [leg.watch.report() for leg in legs]
    first, last = reports[0], reports[-1]
    return last.model_copy(
        update={
            "offered_packets": first.offered_packets,
            "offered_bytes": first.offered_bytes,
            "policed_packets": sum(report.policed_packets for report in reports),
            "policed_bytes": sum(report.policed_bytes for report in reports),
            "borrowed_mbps": legs[0].form.max_mbps and round(min(leg.borrowed_mbps for leg in legs), 3),
        }
    )


def route_report(topology: Topology, legs: Sequence[ReservedFlow]) -> RouteReport:
    """The legs' hops follow each other."""
    whole, *others = (_leg_report(topology, leg) for leg in legs)
    for other in others:
        sums = {name: getattr(whole, name) + getattr(other, name) for name in ("hops", "delay_ms", "cost")}
        whole = whole.model_copy(
            update=sums | {"backup": [*(whole.backup or ()), *(other.backup or ())] or None}
        )
    return whole


def _leg_report(topology: Topology, flow: ReservedFlow) -> RouteReport:
    """A flow that holds nothing has no hops, and nor has one whose booked route has lost a link."""
    routed = flow.routed
    if routed is None or not _is_whole(topology, flow, routed[1]):
        return RouteReport(hops=[], delay_ms=0.0, cost=0.0)
    request, placement = Request(flow.name, routed[:1]), Placement(routed[1:])
    return (report(topology.known, request, Decision(placement, 0.0)).routes or [])[0]


def _is_whole(topology: Topology, flow: ReservedFlow, route: Route) -> bool:
    return bool(flow.path) or all(hop.link in topology.known.link for hop in route.hops)


def summary(context: Context, flows: Iterable[ReservedFlow]) -> str:
    return clauses(*(part for flow in flows for part in _in_words(context, flow)))


def _in_words(context: Context, flow: ReservedFlow) -> Iterator[str]:
    if (routed := flow.routed) is None:
        return
    form, route, source = flow.form, routed[1], routed[0].source
    ends, topology = f"{form.source} > {', '.join(form.destinations)}", context.topology
    delay_ms = route_delay_ms(topology.known, *routed) if _is_whole(topology, flow, route) else 0.0
    yield f"{ends} at {form.bandwidth_mbps:g} Mbit/s: {way(source, route.hops)} ({delay_ms:.3g} ms)"
    if route.backup:
        yield f"backup {way(source, route.backup)}"
    if form.group or (flow.path and flow.path.ends.members):
        yield groups_on(all_groups(context.switches, context.bookings.rules_of(flow.owner)))


def notes_on(flows: Sequence[ReservedFlow]) -> list[str]:
    obstacles = dict.fromkeys(flow.against_borrowing for flow in flows if flow.form.max_mbps)
    notes = [f"it cannot borrow, since {obstacle}" for obstacle in obstacles if obstacle]
    if any(misses_fragments(f.form) and not (f.size.covers_fragments or f.form.packet_bytes) for f in flows):
        notes.append(
            f"datagrams over {LARGEST_UNFRAGMENTED} bytes travel as fragments, which are not covered until "
            "the controller has seen one; give packet_bytes to cover them from the start"
        )
    return notes
