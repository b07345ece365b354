"""The links that carry the traffic of one pair of switches, by the kind of route that takes it there."""

from collections.abc import Iterable
from itertools import chain

from pydantic import BaseModel, Field

from controller.api.listing import Pacing
from controller.core import Core
from controller.flows.dealing import hops_of
from controller.steering.forms import RouteOwner
from solvers.placement import Hop
from topologies.errors import InputError, unknown
from topologies.forms import Form, Name


class PairQuery(Form):
    field_noun = "parameter"

    source: Name = Field(description="The node at which the traffic enters.")
    destination: Name = Field(description="The node at which it leaves.")


class HopView(BaseModel, frozen=True):
    link: str
    source: str
    target: str


class PairPathsView(BaseModel):
    """Each list has every hop once, however many paths share it."""

    standing: list[HopView] = Field(description="Of the standing routes. Empty while a pair route serves.")
    pair_route: list[HopView] = Field(description="Of the pair route's paths that can be used now.")
    owner: RouteOwner | None = Field(description="Whose that pair route is.")
    flows: list[HopView] = Field(description="Of the best-effort flows that have rules of their own.")
    reservations: list[HopView]


def pair_paths(core: Core, query: PairQuery, paced: Pacing) -> PairPathsView:
    """Raises InputError."""
    topology, pair = core.context.topology, (query.source, query.destination)
    for node in pair:
        if node not in topology.known.node:
            raise InputError(unknown("connected switch", node, topology.known.node))
    ingress, egress = map(topology.dpid, pair)
    routed = list(chain.from_iterable(map(hops_of, core.pair_routes.usable_paths(pair))))
    flows = (
        flow.hops
        for flow in paced(list(core.flows.flows.values()))
        if flow.origin.dpid == ingress and any(port.dpid == egress for port in flow.receivers())
    )
    reserved = (
        path.route.hops
        for held in paced(list(core.reservations.by_id.values()))
        for path in (part.path for part in held.parts)
        if path and path.ends.source.node == query.source and query.destination in path.ends.nodes
    )
    return PairPathsView(
        standing=[] if routed else _once(core.standing.hops_between(ingress, egress)),
        pair_route=_once(routed),
        owner=next((owner for owner, routes in core.pair_routes.of.items() if pair in routes), None),
        flows=_once(hop for hops in flows for hop in _leading_to(query.destination, hops)),
        reservations=_once(hop for hops in reserved for hop in _leading_to(query.destination, hops)),
    )


def _leading_to(node: str, hops: Iterable[Hop]) -> list[Hop]:
    """Return the branch of a tree that ends at a node."""
    remaining, branch, nodes = list(hops), list[Hop](), {node}
    while inbound := [hop for hop in remaining if hop.target in nodes]:
        remaining = [hop for hop in remaining if hop.target not in nodes]
        branch[:0], nodes = inbound, {hop.source for hop in inbound}
    return branch


def _once(hops: Iterable[Hop]) -> list[HopView]:
    distinct = dict.fromkeys((hop.link, hop.source, hop.target) for hop in hops)
    return [HopView(link=link, source=source, target=target) for link, source, target in distinct]
