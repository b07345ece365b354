"""Which flows of a changed request go on from which of the old one, and what they keep of their routes."""

from collections.abc import Container, Sequence
from dataclasses import replace

from controller.reservations.forms import ChangeForm, LiveFlowForm
from controller.reservations.model.endpoints import Endpoints
from controller.reservations.model.registry import Registry
from controller.reservations.model.reservation import Legs, Reservation
from controller.reservations.model.reserved_flow import FlowTerms, ReservedFlow
from controller.reservations.model.sizing import resized
from controller.reservations.placing.transaction import Goal
from controller.reservations.stored import LastRoute, Terms
from controller.routing.context import Context
from controller.routing.pruning import surviving
from solvers.placement import Route
from topologies.errors import InputError


class FlowDiff:
    """``find_goals`` sets the new ``terms``, and the new ``legs`` unless the flows stay the same."""

    def __init__(self, registry: Registry, held: Reservation, form: ChangeForm) -> None:
        self.terms = held.terms
        self.legs: Legs = []
        self._registry = registry
        self._held = held
        self._form = form

    def find_goals(self) -> list[Goal]:
        """Raises as ``find_all`` does."""
        context, held, form = self._registry.context, self._held, self._form
        self.terms = _with_new_times(held.terms, form, context.timeline.unix_time)
        is_as_asked = form.flows == held.form.flows and not any(map(_wants_no_group, form.flows or ()))
        if is_as_asked or form.flows in (None, held.flows):
            return self._for_more_time()
        flows = [flow for asked in self.terms.form.flows for flow in asked.one_way_flows()]
        pairs = _predecessors(context, held, flows)
        for new, old in pairs.items():
            flows[new] = flows[new].model_copy(update={"group": held.flows[old].group})
        flows = self._registry.with_groups(flows)
        self.terms = self.terms._replace(flows=flows)
        self.legs = [
            held.legs[pairs[place]] if place in pairs else held.new_parts(flow, [LastRoute()])
            for place, flow in enumerate(flows)
        ]
        return [self._goal(part, flow) for flow, legs in zip(flows, self.legs, strict=True) for part in legs]

    def _for_more_time(self) -> list[Goal]:
        """The same flows need a look only for new times, which others may have booked."""
        held, registry = self._held, self._registry
        is_anything_ahead = registry.scheduled or registry.context.topology.closures.ahead
        has_the_times = (
            held.terms.span.covers(self.terms.span) and held.terms.starts_at == self.terms.starts_at
        )
        if has_the_times or not is_anything_ahead:
            return []
        self.legs = [*held.legs]
        return [
            self._goal(part, flow) for flow, legs in zip(held.flows, held.legs, strict=True) for part in legs
        ]

    def _goal(self, part: ReservedFlow, flow: LiveFlowForm) -> Goal:
        form = part.leg.narrow(flow) if part.leg else flow
        endpoints = _endpoints(self._registry.context, form, self._held)
        terms = FlowTerms(form, endpoints, resized(part.size, part.form, form))
        return Goal(part, terms, endpoints.find_all(), form.protect)


def _with_new_times(terms: Terms, change: ChangeForm, unix_time: float) -> Terms:
    """One that is to start at once stays scheduled until the next look at the clock. Raises InputError."""
    form = change.applied_to(terms.form)
    changed, moves_the_start = terms._replace(form=form), form.starts_at != terms.form.starts_at
    if terms.starts_at and (moves_the_start or change.moves_the_end):
        changed = changed.asked_at(unix_time)
        return changed._replace(starts_at=changed.starts_at or unix_time)
    if moves_the_start:
        raise InputError("starts_at: it has started already")
    if change.moves_the_end:
        from_now = terms._replace(form=form.model_copy(update={"starts_at": None})).asked_at(unix_time)
        return from_now._replace(form=form)
    return changed


def kept_route(goal: Goal, links: Container[str]) -> Route | None:
    """Return what of the present route leads to the receivers over ``links``, at the new rate."""
    path, source = goal.flow.path, goal.ends.source.node
    if path is None or path.ends.source.node != source:
        return None
    route = path.at_rate(goal.terms.size.mbps).route
    return surviving(route if goal.protect else replace(route, backup=()), source, goal.ends.nodes, links)[0]


def _predecessors(context: Context, held: Reservation, flows: Sequence[LiveFlowForm]) -> dict[int, int]:
    """Pair the places of new and old flows that are for the same packets. Raises as ``find_all`` does.

    A tree that names no group goes on with that of the old tree that is most like it.
    """
    asked = [flow for stated in held.form.flows for flow in stated.one_way_flows()]
    named = {flow.group for flow in flows}
    likeness = {}
    for new, flow in enumerate(flows):
        source, receivers, *_ = _endpoints(context, flow, held).find_all()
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
            elif is_unclaimed and (
                is_tree or (shared and not asked[old].group and not _wants_no_group(flow))
            ):
                likeness[new, old] = False, shared
    pairs: dict[int, int] = {}
    for new, old in sorted(likeness, key=likeness.__getitem__, reverse=True):
        if new not in pairs and old not in pairs.values():
            pairs[new] = old
    return pairs


def _wants_no_group(flow: LiveFlowForm) -> bool:
    """A tree that is left with one receiver keeps its group, unless the change gives null for that."""
    return flow.group is None and "group" in flow.model_fields_set


def _endpoints(context: Context, flow: LiveFlowForm, held: Reservation) -> Endpoints:
    endpoints = Endpoints(context, flow, [])
    for part in held.parts:
        endpoints.inherit(part.endpoints)
    return endpoints
