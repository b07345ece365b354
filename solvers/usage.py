"""What a route takes from the network: bandwidth, airtime, flow entries and group entries."""

from collections import Counter, defaultdict
from collections.abc import Hashable, Iterable
from dataclasses import replace
from functools import lru_cache

from solvers.ledger import Kind, Ledger, Resource, Usage, control_resource, to_bits
from solvers.placement import Hop, Placement, Route
from solvers.request import Flow, Request
from topologies.model import Link, Network

_CACHED_RESOURCES = 2**16


def placement_usage(network: Network, request: Request, placement: Placement) -> Counter[Resource]:
    if len(request.flows) == len(placement.routes) == 1 and not placement.control_paths:
        return route_usage(network, request.flows[0], placement.routes[0])
    usage: Counter[Resource] = Counter()
    for flow, route in zip(request.flows, placement.routes, strict=True):
        usage.update(route_usage(network, flow, route))
    usage.update(map(control_resource, placement.control_paths))
    return usage


def route_usage(network: Network, flow: Flow, route: Route) -> Counter[Resource]:
    """Count a well-formed route's resources.

    Every node of the shared stream holds one flow entry, the source and the destinations included, and
    every node that a private copy enters holds one more.
    """
    return wired_tree_usage(network, flow, route) or any_route_usage(network, flow, route)


def wired_tree_usage(network: Network, flow: Flow, route: Route) -> Counter[Resource] | None:
    """The usual case in one pass: a path or tree of the whole flow over cables. Otherwise ``None``."""
    if route.backup:
        return None
    links, mbps = network.link, flow.bandwidth_mbps
    bits = to_bits(mbps)
    usage: Counter[Resource] = Counter.__new__(Counter)  # Its initialiser adds nothing, slowly.
    with_output, branches = set(flow.destinations), []
    for hop in route.hops:
        if hop.copy_for is not None or hop.bandwidth_mbps != mbps or links[hop.link].channel is not None:
            return None
        routes, bandwidth = arc_resources(hop.link, hop.source)
        usage[routes] = 1
        if bits:
            usage[bandwidth] = bits
        if hop.source in with_output:
            branches.append(hop.source)
        with_output.add(hop.source)
    usage[flow_table(flow.source)] = 1
    for hop in route.hops:
        usage[flow_table(hop.target)] = 1
    for node in branches:
        if node not in route.without_groups:
            usage[Resource(Kind.GROUP_TABLE, node)] = 1
    return usage


@lru_cache(maxsize=_CACHED_RESOURCES)
def arc_resources(link: str, sender: str) -> tuple[Resource, Resource]:
    """An arc's route count and bandwidth. Keys that are one object are found faster than equal ones."""
    return Resource(Kind.ROUTES, link, sender), Resource(Kind.LINK, link, sender)


@lru_cache(maxsize=_CACHED_RESOURCES)
def flow_table(node: str) -> Resource:
    return Resource(Kind.FLOW_TABLE, node)


@lru_cache(maxsize=_CACHED_RESOURCES)
def evictable_entries(node: str) -> Resource:
    return Resource(Kind.EVICTABLE, node)


def path_resources(network: Network, source: str, links: Iterable[str]) -> list[Resource]:
    """Return what a best-effort flow takes one of, on a sound path."""
    node, resources = source, [evictable_entries(source)]
    for link in map(network.link.__getitem__, links):
        resources.append(arc_resources(link.id, node)[0])
        node = link.target if link.source == node else link.source
        resources.append(evictable_entries(node))
    return resources


def any_route_usage(network: Network, flow: Flow, route: Route) -> Counter[Resource]:
    usage: Counter[Resource] = Counter()
    transmissions = _transmissions(network, flow, route)
    for hops in transmissions:
        airtime: dict[int, int] = {}
        for hop in hops:
            bits = to_bits(hop.bandwidth_mbps)
            routes, bandwidth = arc_resources(hop.link, hop.source)
            usage[routes] = usage.get(routes, 0) + 1
            if network.link[hop.link].channel is None:
                usage[bandwidth] = usage.get(bandwidth, 0) + bits
            for clique in network.cliques_of[hop.link]:
                airtime[clique] = max(airtime_of(flow, network.link[hop.link], bits), airtime.get(clique, 0))
        for clique, bits in airtime.items():
            usage[Resource(Kind.CLIQUE, str(clique))] += bits
    entries = dict.fromkeys([(flow.source, None), *((hop.target, hop.copy_for) for hop in route.hops)])
    usage.update(flow_table(node) for node, _ in entries)
    usage.update(Resource(Kind.GROUP_TABLE, node) for node in _branch_nodes(flow, route, transmissions))
    if route.backup:
        usage.update(_backup_usage(route))
    return +usage


def airtime_of(flow: Flow, link: Link, bits: int) -> int:
    """Return what sending ``bits`` over a link takes of its medium. A radio repeats only unicast frames."""
    return link.with_retries(bits) if len(flow.destinations) == 1 else bits


def _backup_usage(route: Route) -> Counter[Resource]:
    """The backup, the way back from the last switch that may fail over, and a group on each such switch."""
    usage = Counter(Resource(Kind.GROUP_TABLE, hop.source) for hop in route.hops)
    way_back = [replace(hop, source=hop.target, target=hop.source) for hop in route.hops[:-1]]
    for hop in (*route.backup, *way_back):
        usage[Resource(Kind.LINK, hop.link, hop.source)] += to_bits(hop.bandwidth_mbps)
        usage[Resource(Kind.ROUTES, hop.link, hop.source)] += 1
        usage[Resource(Kind.FLOW_TABLE, hop.target)] += 1
    return usage


def _transmissions(network: Network, flow: Flow, route: Route) -> list[list[Hop]]:
    """Gather the hops that one sending serves."""
    broadcasts = route.multicast_advantage and len(flow.destinations) > 1
    served: defaultdict[Hashable, list[Hop]] = defaultdict(list)
    for hop in route.hops:
        channel = network.link[hop.link].channel
        shares = broadcasts and channel is not None and hop.copy_for is None
        served[(hop.source, channel) if shares else hop].append(hop)
    return list(served.values())


def _branch_nodes(flow: Flow, route: Route, transmissions: list[list[Hop]]) -> list[str]:
    """Return the nodes where a group gives the shared stream several outputs; local delivery is one of them.

    A route made only of private copies is plain unicast, and uses no group.
    """
    if all(hop.copy_for is not None for hop in route.hops):
        return []
    relayed = {(hop.target, hop.copy_for) for hop in route.hops if hop.copy_for is not None}
    copied = {destination for _, destination in relayed}
    outputs = Counter(destination for destination in flow.destinations if destination not in copied)
    outputs.update(hop.source for hop, *_ in transmissions if (hop.source, hop.copy_for) not in relayed)
    return [node for node, count in outputs.items() if count > 1 and node not in route.without_groups]


def within_group_tables(ledger: Ledger, flow: Flow, tree: Route) -> Route:
    """Return ``tree``, doing without a group wherever it branches and no group entry is free."""
    if len(flow.destinations) < 2 or not ledger.limits_tables:
        return tree
    branches = _branch_nodes(flow, tree, _transmissions(ledger.network, flow, tree))
    full = tuple(node for node in branches if not ledger.fits(Resource(Kind.GROUP_TABLE, node), 1))
    return replace(tree, without_groups=(*tree.without_groups, *full)) if full else tree


def as_evictable(usage: Usage) -> Counter[Resource]:
    """Return ``usage`` with its flow entries counted as ones that give way to others."""
    return Counter(
        {
            Resource(Kind.EVICTABLE, resource.name) if resource.kind is Kind.FLOW_TABLE else resource: amount
            for resource, amount in usage.items()
        }
    )
