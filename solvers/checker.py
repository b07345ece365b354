"""Passes every placement before it is booked. It trusts no solver, and shares no search code with any."""

import math
from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Sequence
from dataclasses import replace
from graphlib import CycleError, TopologicalSorter
from itertools import repeat

import networkx as nx

from solvers.ledger import Kind, Ledger, Resource, control_resource, to_bits
from solvers.placement import ControlPath, Hop, Placement, Route
from solvers.request import Flow, Request
from solvers.usage import flow_table, placement_usage
from topologies.model import Network

# Sums of delays may differ in their last bits with the order of adding.
_DELAY_TOLERANCE_MS = 1e-9


class ViolationError(Exception):
    """A placement breaks a rule."""


def check(request: Request, placement: Placement, ledger: Ledger) -> None:
    """Raise ViolationError unless every route is connected, free of loops, and within every limit."""
    network = ledger.network
    if len(placement.routes) != len(request.flows):
        raise ViolationError(f"{len(placement.routes)} routes for {len(request.flows)} flows")
    for flow, route in zip(request.flows, placement.routes, strict=True):
        if not is_sound_tree(network, flow, route):
            _check_route(network, flow, route)
        elif len(request.flows) == 1 and not placement.control_paths and surely_fits(flow, route, ledger):
            return
    if placement.control_paths:
        _check_control_paths(placement.control_paths, ledger)
    if placement.control_paths or network.controllers:
        _check_routes_are_controlled(placement, network)
    if shortage := ledger.shortage(placement_usage(network, request, placement)):
        raise ViolationError(shortage)


def is_sound_tree(network: Network, flow: Flow, route: Route) -> bool:
    """Pass the usual case in one walk: a timely path or tree of the whole flow, parents before children.

    Any other route takes the full check, which also says what is wrong.
    """
    if route.backup or flow.protect or flow.keep or flow.avoids_any or flow.path or not route.hops:
        return False
    links, two_way, mbps = network.link, not network.directed, flow.bandwidth_mbps
    arrival, useful = {flow.source: 0.0}, set(flow.destinations)
    for hop in route.hops:
        link, sender, receiver = links.get(hop.link), hop.source, hop.target
        if link is None or hop.bandwidth_mbps != mbps or hop.copy_for is not None:
            return False
        forward = link.source == sender and link.target == receiver
        if not (forward or (two_way and link.target == sender and link.source == receiver)):
            return False
        if sender not in arrival or receiver in arrival:
            return False
        arrival[receiver] = arrival[sender] + link.delay_ms
        useful.add(sender)
    timely = flow.max_delay_ms is None or max(arrival.values()) <= flow.max_delay_ms + _DELAY_TOLERANCE_MS
    # Every destination is reached, and every node that is reached is one or sends on.
    return timely and arrival.keys() == useful and 0 <= mbps < math.inf


def surely_fits(flow: Flow, route: Route, ledger: Ledger) -> bool:
    """Pass a sound tree over cables that has room on each link, and in both tables of each node."""
    network, hops = ledger.network, route.hops
    if network.cliques or network.controllers:
        return False
    bits = to_bits(flow.bandwidth_mbps)
    if bits and not ledger.fits_on_cables(hops, bits):
        return False
    if not ledger.limits_tables:
        return True
    nodes = flow.source, *[hop.target for hop in hops]
    tables = [*map(flow_table, nodes)]
    if len(flow.destinations) > 1:
        tables += (Resource(Kind.GROUP_TABLE, node) for node in nodes)
    return all(map(ledger.fits, tables, repeat(1)))


def is_sound_path(network: Network, source: str, target: str, links: Iterable[str]) -> bool:
    """Whether links lead from one node to another, with no loop and across no controller's node.

    That is all that a flow without bandwidth or a delay bound needs, but for a flow entry on each node.
    """
    known, node, visited = network.link, source, {source}
    for name in links:
        link = known.get(name)
        if link is None or (node in network.controllers and node != source):
            return False
        if link.source == node:
            node = link.target
        elif link.target == node and not network.directed:
            node = link.source
        else:
            return False
        if node in visited:
            return False
        visited.add(node)
    return node == target and source in network.node


def route_delay_ms(network: Network, flow: Flow, route: Route) -> float:
    """Return the delay along the slowest way to a destination; raise ViolationError if malformed."""
    streams: defaultdict[str | None, list[Hop]] = defaultdict(list)
    for hop in route.hops:
        streams[hop.copy_for].append(hop)
    shared = streams.pop(None, [])
    arrival = _arrivals(network, flow.source, shared)
    served = [destination for destination in flow.destinations if destination not in streams]
    if missed := [destination for destination in served if destination not in arrival]:
        raise ViolationError(f"the route does not reach {missed[0]}")
    delays = [arrival[destination] for destination in served]
    for destination, hops in streams.items():
        start = _start_of_copy(flow, destination, hops)
        if start not in arrival:
            raise ViolationError(
                f"the copy for {destination} starts at {start}, which the flow does not reach"
            )
        delays.append(arrival[start] + max(_arrivals(network, start, hops).values()))
        served.append(start)
    useful = {*served, *(hop.source for hop in shared)}
    if dead_ends := [hop.target for hop in shared if hop.target not in useful]:
        raise ViolationError(f"the route ends at {dead_ends[0]}, which is no destination")
    _check_bandwidth(flow, shared, served)
    return max(delays, default=0.0)


def _check_route(network: Network, flow: Flow, route: Route) -> None:
    for node in (flow.source, *flow.destinations):
        if node not in network.node:
            raise ViolationError(f"node {node} is not in the network")
    if flow.path and flow.path != (flow.source, *(hop.target for hop in route.hops)):
        raise ViolationError("the route does not follow the flow's path")
    for hop in route.hops:
        _check_hop(network, flow, hop)
    if len({(hop.link, hop.source, hop.copy_for) for hop in route.hops}) < len(route.hops):
        raise ViolationError("the route lists a hop twice")
    if dropped := set(flow.keep) - set(route.hops):
        raise ViolationError(f"the route drops link {dropped.pop().link}, which it must keep")
    if route.without_groups and len({(hop.target, hop.copy_for) for hop in route.hops}) < len(route.hops):
        raise ViolationError("a route that splits cannot do without groups")
    if flow.protect or route.backup:
        _check_backup(network, flow, route)
    delay = route_delay_ms(network, flow, route)
    if flow.max_delay_ms is not None and delay > flow.max_delay_ms + _DELAY_TOLERANCE_MS:
        raise ViolationError(f"the route takes {delay:g} ms, {flow.max_delay_ms:g} allowed")


def _check_backup(network: Network, flow: Flow, route: Route) -> None:
    if not (flow.protect and route.backup):
        raise ViolationError("the route has no backup" if flow.protect else "the route has a needless backup")
    for path in (route.hops, route.backup):
        nodes = [flow.source, *(hop.target for hop in path)]
        if nodes != [*(hop.source for hop in path), *flow.destinations] or network.directed:
            raise ViolationError("a protected route must be two paths, in order, over two-way links")
        _check_route(network, replace(flow, protect=False, path=()), Route(path))
    links = Counter(hop.link for hop in (*route.hops, *route.backup))
    if unsafe := [
        link for link, count in links.items() if count > 1 or network.link[link].channel is not None
    ]:
        raise ViolationError(f"link {unsafe[0]} is wireless, or on both the path and its backup")


def _check_control_paths(paths: Sequence[ControlPath], ledger: Ledger) -> None:
    """A switch has one control path each way, however many placements hold it."""
    if len({(path.switch, path.upstream) for path in paths}) < len(paths):
        raise ViolationError("a switch has two control paths in one direction")
    standing = {control_resource(path): (path.switch, path.upstream) for path in ledger.control_paths()}
    taken = set(standing.values())
    for path in paths:
        try:
            _check_control_path(ledger.network, path)
        except ViolationError as violation:
            raise ViolationError(f"control path of {path.switch}: {violation}") from None
        if (path.switch, path.upstream) in taken and control_resource(path) not in standing:
            raise ViolationError(f"control path of {path.switch}: another one stands")


def _check_control_path(network: Network, path: ControlPath) -> None:
    if path.controller not in (network.controllers or network.node):
        raise ViolationError(f"{path.controller} is no controller")
    source, target = (path.switch, path.controller) if path.upstream else (path.controller, path.switch)
    nodes = [source, *(hop.target for hop in path.hops)]
    if nodes != [*(hop.source for hop in path.hops), target] or len(set(nodes)) < len(nodes):
        raise ViolationError(f"the hops are no path from {source} to {target}")
    for hop in path.hops:
        if not 0 <= hop.bandwidth_mbps == path.hops[0].bandwidth_mbps < math.inf:
            raise ViolationError("the hops do not carry one rate")
        _check_hop(network, Flow(source, (target,), hop.bandwidth_mbps), hop)
        if network.link[hop.link].channel is not None:
            raise ViolationError(f"link {hop.link} is wireless")


def _check_routes_are_controlled(placement: Placement, network: Network) -> None:
    """Data may start or end at a controller's node but not cross it.

    A placement that holds control paths holds them for each of its switches that cables join to a controller.
    One that lists a controller's own node, as the energy solvers' do, vouches for all its switches.
    """
    controllers = {*network.controllers, *(path.controller for path in placement.control_paths)}
    controlled = Counter(path.switch for path in placement.control_paths)
    for route in placement.routes:
        hops = (*route.hops, *route.backup)
        senders, receivers = {hop.source for hop in hops}, {hop.target for hop in hops}
        if crossed := senders & receivers & controllers:
            raise ViolationError(f"the route crosses controller {min(crossed)}")
        lacking = {node for node in (senders | receivers) - controllers if controlled[node] < 2}
        if controlled and lacking and controllers.isdisjoint(controlled):
            lacking &= _wired_to(controllers, network)
        if controlled and lacking:
            raise ViolationError(f"switch {min(lacking)} needs a control path each way")


def _wired_to(controllers: Collection[str], network: Network) -> set[str]:
    """Return the nodes that have a wired way to a controller and back."""
    cables = nx.DiGraph((arc.source, arc.target) for arc in network.arcs if arc.link.channel is None)
    parts = nx.strongly_connected_components(cables)
    return {node for part in parts if not part.isdisjoint(controllers) for node in part}


def _check_hop(network: Network, flow: Flow, hop: Hop) -> None:
    link = network.link.get(hop.link)
    if link is None:
        raise ViolationError(f"link {hop.link} is not in the network")
    forward = (hop.source, hop.target) == (link.source, link.target)
    backward = (hop.target, hop.source) == (link.source, link.target) and not network.directed
    if not (forward or backward):
        raise ViolationError(f"link {hop.link} does not lead from {hop.source} to {hop.target}")
    if hop.link in flow.avoid_links:
        raise ViolationError(f"the route uses link {hop.link}, which it must avoid")
    if touched := [node for node in (hop.source, hop.target) if node in flow.avoid_nodes]:
        raise ViolationError(f"the route touches node {touched[0]}, which it must avoid")
    least = min(1, to_bits(flow.bandwidth_mbps))
    if not (
        math.isfinite(hop.bandwidth_mbps)
        and least <= to_bits(hop.bandwidth_mbps) <= to_bits(flow.bandwidth_mbps)
    ):
        raise ViolationError(
            f"link {hop.link} carries {hop.bandwidth_mbps:g} Mbit/s of a {flow.bandwidth_mbps:g} Mbit/s flow"
        )


def _arrivals(network: Network, start: str, hops: Sequence[Hop]) -> dict[str, float]:
    """Return the latest arrival at each node of a stream, all of which must hang from ``start``."""
    arrival = {start: 0.0}
    for hop in hops:
        if hop.source not in arrival or hop.target in arrival:
            break
        arrival[hop.target] = arrival[hop.source] + network.link[hop.link].delay_ms
    else:
        return arrival  # A tree with parents before children needs no sorting.
    entering: defaultdict[str, list[Hop]] = defaultdict(list)
    for hop in hops:
        entering[hop.target].append(hop)
    try:
        order = list(
            TopologicalSorter({n: [h.source for h in into] for n, into in entering.items()}).static_order()
        )
    except CycleError as error:
        raise ViolationError(f"the route loops through {', '.join(error.args[1][1:])}") from None
    arrival = {start: 0.0}
    for node in order:
        if node in entering:
            arrival[node] = max(
                arrival[hop.source] + network.link[hop.link].delay_ms for hop in entering[node]
            )
        elif node != start:
            raise ViolationError(f"the route leaves {node} without reaching it")
    return arrival


def _start_of_copy(flow: Flow, destination: str | None, hops: Sequence[Hop]) -> str:
    senders, receivers = {hop.source for hop in hops}, {hop.target for hop in hops}
    is_path = len(senders) == len(receivers) == len(hops) and receivers - senders == {destination}
    if destination not in flow.destinations or not is_path:
        raise ViolationError(f"the copy for {destination} is not a path to a destination")
    if any(to_bits(hop.bandwidth_mbps) != to_bits(flow.bandwidth_mbps) for hop in hops):
        raise ViolationError(f"the copy for {destination} does not carry the whole bandwidth")
    return (senders - receivers).pop()


def _check_bandwidth(flow: Flow, hops: Sequence[Hop], receivers: Sequence[str]) -> None:
    """Each receiver of the shared stream gets the whole bandwidth, and no node gets a packet twice."""
    whole = to_bits(flow.bandwidth_mbps)
    if len({hop.target for hop in hops}) == len(hops):
        if thin := [hop for hop in hops if to_bits(hop.bandwidth_mbps) < whole]:
            raise ViolationError(
                f"link {thin[0].link} carries only part of the flow, and nothing else the rest"
            )
        return
    # A split. Rounding may cost each hop one bit per second.
    graph: nx.DiGraph[str] = nx.DiGraph()
    for hop in hops:
        parallel = graph.get_edge_data(hop.source, hop.target, {"capacity": 0})["capacity"]
        graph.add_edge(hop.source, hop.target, capacity=parallel + to_bits(hop.bandwidth_mbps))
    for node, entering in graph.in_degree(weight="capacity"):
        if whole == 0 or entering > whole + len(hops):
            raise ViolationError(
                f"the route delivers packets twice to {node}" if whole else "a split needs a bandwidth"
            )
    for receiver in receivers:
        if receiver != flow.source and nx.maximum_flow_value(graph, flow.source, receiver) < whole - len(
            hops
        ):
            raise ViolationError(f"the split brings less than {flow.bandwidth_mbps:g} Mbit/s to {receiver}")
