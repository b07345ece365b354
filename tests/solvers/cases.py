"""Small networks and requests: written out in a line, or drawn at random."""

from itertools import pairwise

from hypothesis import strategies as st

from solvers.checker import ViolationError, check
from solvers.offline import place_all
from solvers.placement import Hop, Placement, Route
from solvers.registry import create_solver
from solvers.request import Flow, Request
from topologies.node_link import from_node_link


def network_of(pairs, nodes=None, links=None, **top):
    """Build a network from "ab bc ...", where each word is a link's id and starts with its two ends."""
    ids = pairs.split()
    names = sorted({end for pair in ids for end in pair[:2]})
    return from_node_link(
        {
            "nodes": [{"id": name, **(nodes or {}).get(name, {})} for name in names],
            "links": [{"id": i, "source": i[0], "target": i[1], **(links or {}).get(i, {})} for i in ids],
            **top,
        }
    )


def hops_along(network, path, mbps, copy_for=None):
    return tuple(
        Hop(next(arc.link.id for arc in network.arcs_from[a] if arc.target == b), a, b, mbps, copy_for)
        for a, b in pairwise(path)
    )


def route_along(network, paths, mbps):
    return Route(tuple(hop for path in paths.split() for hop in hops_along(network, path, mbps)))


def request_for(source, destinations, mbps=10, max_delay_ms=None):
    return Request("r", (Flow(source, tuple(destinations), mbps, max_delay_ms),))


@st.composite
def networks(draw, max_nodes=7, wireless=False):
    """Networks with parallel links, tight tables, one-way links and several components among them."""
    names = "abcdefghijkl"[: draw(st.integers(2, max_nodes))]
    nodes = [
        {
            "id": name,
            "flow_table": draw(st.sampled_from([None, None, None, 6, 2, 1])),
            "group_table": draw(st.sampled_from([None, None, 1, 0])),
            "cost": draw(st.integers(0, 9)),
        }
        for name in names
    ]
    ends = st.lists(st.sampled_from(names), min_size=2, max_size=2, unique=True)
    links = [
        {
            "source": source,
            "target": target,
            "capacity_mbps": draw(st.sampled_from([100, 20, 10, 5])),
            "delay_ms": draw(st.integers(0, 6)),
            "cost": draw(st.integers(0, 9)),
            "channel": draw(st.sampled_from([None, "1", "6"])) if wireless else None,
        }
        for source, target in draw(st.lists(ends, min_size=len(names), max_size=2 * len(names)))
    ]
    channels = {"1": {"capacity_mbps": 30}, "6": {"capacity_mbps": 100}} if wireless else {}
    directed = not wireless and draw(st.sampled_from([False, False, False, True]))
    return from_node_link({"nodes": nodes, "links": links, "channels": channels, "directed": directed})


def flows(network, max_destinations=3, delay_bounds=True, avoiding=False):
    ends = st.lists(
        st.sampled_from(list(network.node)), min_size=2, max_size=1 + max_destinations, unique=True
    )
    bounds = st.none() | st.integers(0, 15).map(float) if delay_bounds else st.none()
    known = {"avoid_links": network.link, "avoid_nodes": network.node} if avoiding else {}
    return st.builds(
        lambda ends, mbps, bound, **avoided: Flow(ends[0], tuple(ends[1:]), mbps, bound, **avoided),
        ends,
        st.sampled_from([1.0, 3.3, 5.0, 10.0]),
        bounds,
        **{field: st.just(()) | st.tuples(st.sampled_from(list(ids))) for field, ids in known.items()},
    )


def requests(network, max_flows=3, **options):
    drawn = st.lists(flows(network, **options), min_size=1, max_size=max_flows)
    return drawn.map(lambda chosen: Request("r", tuple(chosen)))


def fits_together(ledger, placed):
    """Whether (flow, route) pairs pass the checker as one request."""
    try:
        check(Request("r", tuple(f for f, _ in placed)), Placement(tuple(r for _, r in placed)), ledger)
    except ViolationError:
        return False
    return True


def every_plan(ledger, options):
    """Every way to give some flows one of their routes, from a list of (flow, routes)."""
    plans = [[]]
    for flow, routes in options:
        longer = ([*plan, (flow, route)] for plan in plans for route in routes)
        plans += [plan for plan in longer if fits_together(ledger, plan)]
    return plans


def solve_all(name, flows, ledger, **parameters):
    """Place each flow as a request of its own, and return the outcomes."""
    batch = [Request(f"r{position}", (flow,)) for position, flow in enumerate(flows)]
    return [decision.outcome for decision in place_all(name, create_solver(name, parameters), batch, ledger)]


def links_of(placement):
    return {hop.link for route in placement.routes for hop in route.hops}


def simple_paths(network, source, target, visited=()):
    """Every path without a repeated node, as a tuple of arcs."""
    if source == target:
        yield ()
        return
    for arc in network.arcs_from[source]:
        if arc.target not in visited:
            for rest in simple_paths(network, arc.target, target, (*visited, source)):
                yield (arc, *rest)
