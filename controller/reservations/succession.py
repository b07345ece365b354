"""Which flows of a changed request go on from which of the old one, and what they keep of their routes."""

from collections.abc import Container, Sequence
from dataclasses import replace
from typing import NamedTuple

from controller.reservations.carriage import Carriage, flow_between
from controller.reservations.endpoints import Endpoints, Ends
from controller.reservations.forms import LiveFlowForm
from controller.reservations.reservation import Reservation
from controller.reservations.reserved_flow import FlowTerms, ReservedFlow
from controller.reservations.sizing import resized
from controller.routing.fabric import Fabric
from controller.routing.pruning import is_plain_tree, surviving
from solvers.placement import Route
from solvers.request import Flow


class Successor(NamedTuple):
    """A flow, or one leg of it, as it is to be. ``former`` and ``carriage`` are as it was."""

    part: ReservedFlow
    terms: FlowTerms
    ends: Ends
    former: FlowTerms
    carriage: Carriage | None

    @property
    def flow(self) -> Flow:
        return flow_between(self.terms.form, self.ends, self.terms.size.mbps, self.terms.form.protect)

    def kept_route(self, links: Container[str]) -> Route | None:
        """Return what of the present route leads to the receivers over ``links``, at the new rate."""
        if self.carriage is None or self.carriage.ends.source.node != self.ends.source.node:
            return None
        route = self.carriage.at_rate(self.terms.size.mbps).route
        route = route if self.terms.form.protect else replace(route, backup=())
        return surviving(route, self.ends.source.node, self.ends.nodes, links)[0]

    def carried_on(self, route: Route, *, is_tidy: bool) -> Carriage:
        """Rules change in place if branches only come or only go. Else the new stand beside the old."""
        generation = self.part.first_generation
        if self.carriage:
            old = self.carriage.at_rate(self.terms.size.mbps).route
            before, after = set(old.hops), set(route.hops)
            is_in_place = route == old or (
                is_plain_tree(old)
                and is_plain_tree(route)
                and not route.backup
                and (after <= before or (before <= after and is_tidy and not old.backup))
            )
            generation = self.carriage.generation if is_in_place else self.carriage.next_generation
        return Carriage(self.ends, route, self.terms.size, generation)


def predecessors(fabric: Fabric, held: Reservation, flows: Sequence[LiveFlowForm]) -> dict[int, int]:
    """Pair the places of new and old flows that are for the same packets. Raises as ``find_all`` does.

    A tree that names no group goes on with that of the old tree that is most like it.
    """
    asked = [flow for stated in held.form.flows for flow in stated.one_way_flows()]
    named = {flow.group for flow in flows}
    likeness = {}
    for new, flow in enumerate(flows):
        source, receivers = _endpoints(fabric, flow, held).find_all()
        wanted = {name for end in receivers for name in (end.name, end.address)}
        for old, (before, (first, *_)) in enumerate(zip(held.flows, held.legs, strict=True)):
            its = first.leg.traffic if first.leg else first.endpoints.addresses
            sender, *others = its or (before.source, *before.destinations)
            if before.match != flow.match or sender not in (source.name, source.address):
                continue
            shared, is_tree = len(wanted.intersection(others)), len(receivers) > 1
            is_unclaimed = before.group and before.group not in named and not flow.group
            if flow.group == before.group and (flow.group or (shared and not is_tree)):
                likeness[new, old] = True, shared
            elif is_unclaimed and (is_tree or (shared and not asked[old].group)):
                likeness[new, old] = False, shared
    pairs: dict[int, int] = {}
    for new, old in sorted(likeness, key=likeness.__getitem__, reverse=True):
        if new not in pairs and old not in pairs.values():
            pairs[new] = old
    return pairs


def successor(fabric: Fabric, held: Reservation, part: ReservedFlow, flow: LiveFlowForm) -> Successor:
    """Raises as ``find_all`` does."""
    form = part.leg.narrow(flow) if part.leg else flow
    terms = FlowTerms(form, _endpoints(fabric, form, held), resized(part.size, part.form, form))
    return Successor(part, terms, terms.endpoints.find_all(), part.terms, part.carriage)


def _endpoints(fabric: Fabric, flow: LiveFlowForm, held: Reservation) -> Endpoints:
    endpoints = Endpoints(fabric, flow, [])
    for part in held.parts:
        endpoints.inherit(part.endpoints)
    return endpoints
