"""Answers the controller's call for pair routes: from its terms to the model's, and back."""

import time
from collections.abc import Iterator, Sequence
from contextlib import suppress

import numpy as np

from solvers.engineering.auto import Situation
from solvers.engineering.graph import Mix
from solvers.engineering.methods import Method
from solvers.engineering.model import Model
from solvers.engineering.paths import Floats
from solvers.method_registry import DEFAULT_METHOD
from solvers.pair_routes import PairRouteForm, PathForm, check_path
from solvers.service.engineering_protocol import EngineeringCall, EngineeringReply, FullestLink, HeavyFlow
from topologies.errors import InputError
from topologies.node_link import from_node_link

_last_model: list[tuple[object, Model]] = []


def plan_live(call: EngineeringCall, method: Method) -> EngineeringReply:
    """The network may have changed since the traffic was measured, so what it lacks is passed over."""
    started = time.perf_counter()
    situation = _situation(_model_for(call), call)
    model, present = situation.model, situation.routes
    if method.name == DEFAULT_METHOD:
        routes, flows, before, after = situation.relieved(call.threshold, may_move=call.may_move)
    else:
        planned = method.plan(model, situation.rates.reshape(-1, len(model.nodes), len(model.nodes)))
        is_whole = planned.rest is not model.standing.rest
        mixes = planned.mixes(None if is_whole else np.unique(planned.paths.pairs))
        routes = {pair: mix for pair, mix in mixes.items() if pair not in situation.fixed_routes}
        flows, before, after = {}, situation.loads(present), situation.loads(routes)
    written = [model.named_route(pair, mix).written() for pair, mix in routes.items()]
    kept = set(map(model.ends, routes))
    return EngineeringReply(
        routes=list(map(PairRouteForm.model_validate, written)),
        moved=[model.ends(pair) for pair, mix in routes.items() if mix != present.get(pair)],
        given_up=[ends for route in call.routes if (ends := (route.source, route.destination)) not in kept],
        flows={name: list(model.named(mix[0][0]).links) for name, mix in flows.items()},
        before=_fullest(model, before),
        after=_fullest(model, after),
        solve_ms=1000 * (time.perf_counter() - started),
    )


def _model_for(call: EngineeringCall) -> Model:
    key = call.network, call.avoid, call.metrics
    if not _last_model or _last_model[0][0] != key:
        network = from_node_link(call.network)
        if call.metrics is not None and (lacking := network.link.keys() - call.metrics.keys()):
            raise InputError(f"metrics: link {min(lacking)} has none")
        _last_model[:] = [(key, Model(network, call.avoid, call.metrics))]
    return _last_model[0][1]


def _fullest(model: Model, loads: Floats) -> FullestLink | None:
    if not loads.size:
        return None
    link, source, target = model.arcs[int(loads.max(axis=0).argmax())]
    return FullestLink(link=link.id, source=source, target=target, load=round(float(loads.max()), 4))


def _situation(model: Model, call: EngineeringCall) -> Situation:
    rates = np.zeros((len(call.traffic[0].mbps) if call.traffic else 1, len(model.nodes) ** 2))
    unsplittable = set()
    for source, destination, mbps, is_splittable in call.traffic:
        if source in model.number and destination in model.number:
            rates[:, model.pair(source, destination)] += mbps
            if not is_splittable:
                unsplittable.add(model.pair(source, destination))
    fixed_loads = np.zeros(len(model.arcs))
    for link, sender, fixed_mbps in call.fixed_loads:
        if (arc := model.arc_number.get((link, sender))) is not None:
            fixed_loads[arc] += fixed_mbps / model.capacity_mbps[arc]
    fixed_routes = dict(_read(model, call.fixed_routes))
    routes = {
        pair: mix
        for pair, mix in _read(model, call.routes)
        if pair not in fixed_routes and all(arcs for arcs, _ in mix)
    }
    flows = [(flow, pair, mix) for flow, pair, mix in _flows(model, call.flows) if pair not in fixed_routes]
    return Situation(model, rates, routes, fixed_routes, fixed_loads, unsplittable, flows)


def _flows(model: Model, flows: Sequence[HeavyFlow]) -> Iterator[tuple[HeavyFlow, int, Mix]]:
    """A flow whose path is broken stays a part of its pair."""
    for flow in flows:
        if arcs := _arcs(model, flow.source, flow.destination, PathForm(links=flow.links)):
            yield flow, model.pair(flow.source, flow.destination), ((arcs, 1.0),)


def _read(model: Model, routes: Sequence[PairRouteForm]) -> Iterator[tuple[int, Mix]]:
    """A path that is broken, or to be avoided, has no arcs."""
    for route in routes:
        ends = route.source, route.destination
        mix = tuple((_arcs(model, *ends, path), path.weight) for path in route.paths if path.weight)
        if mix and all(node in model.number for node in ends):
            yield model.pair(*ends), mix


def _arcs(model: Model, source: str, destination: str, path: PathForm) -> tuple[int, ...]:
    if source in model.number:
        with suppress(InputError):
            return model.numbered(check_path(model.working_network, source, destination, path))
    return ()
