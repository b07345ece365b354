"""The figures of one run, under the names that they have in a study's CSV."""

from collections.abc import Iterable
from statistics import fmean

from flowloom._studies.simulator import Run
from solvers.admission import Decision
from solvers.ledger import Kind, Ledger, Resource
from solvers.path_search import least_prices, one_hop
from solvers.placement import Rejection
from solvers.request import Request
from solvers.results import report

Measures = dict[str, float | None]


def measure(run: Run) -> Measures:
    """A figure that does not apply, such as clique use on a wired network, is ``None``."""
    network, requests = run.network, len(run.outcomes)
    results = (report(network, request, Decision(placement, 0.0)) for request, placement in run.placed)
    routes = [route for result in results for route in result.routes or ()]
    wired = [Resource(Kind.LINK, arc.link.id, arc.source) for arc in network.arcs if arc.link.channel is None]
    cliques = use_pct(run, (Resource(Kind.CLIQUE, str(position)) for position in range(len(network.cliques))))
    flow_tables = [Resource(Kind.FLOW_TABLE, node) for node in network.node]
    reasons = [outcome.reason for _, outcome in run.outcomes if isinstance(outcome, Rejection)]
    stretches = _control_stretches(run)
    offered = delivered(request for request, _ in run.outcomes)
    return {
        "requests": requests,
        "accepted": len(run.placed),
        "accepted_pct": 100 * len(run.placed) / requests if requests else None,
        "delivered_pct": 100 * delivered(r for r, _ in run.placed) / offered if offered else None,
        "cpu_ms": 1000 * run.cpu_s / requests if requests else None,
        "unproved": sum(bool(placement.gap) for _, placement in run.placed),
        "out_of_time": sum(reason.startswith("out of time") for reason in reasons),
        "unsupported": sum(" does not support " in reason for reason in reasons),
        "hops": mean([len(route.hops) for route in routes]),
        "delay_ms": mean([route.delay_ms for route in routes]),
        "active_links": run.active_links,
        "asleep_pct": 100 * (1 - run.awake_links / len(network.links)) if network.links else None,
        "link_use_pct": mean(use_pct(run, wired)),
        "clique_use_pct": mean(cliques),
        "clique_spread_pct": _spread(cliques),
        "flow_entries": _entries(run, Kind.FLOW_TABLE),
        "flow_table_use_pct": mean(use_pct(run, flow_tables)),
        "flow_entry_spread": _spread([run.used.get(table, 0) for table in flow_tables]),
        "group_entries": _entries(run, Kind.GROUP_TABLE),
        "group_table_use_pct": mean(use_pct(run, (Resource(Kind.GROUP_TABLE, n) for n in network.node))),
        "control_stretch_hops": mean(stretches),
    }


def use_pct(run: Run, resources: Iterable[Resource]) -> list[float]:
    """Return how full each resource was, leaving out those without a limit."""
    limit_of = Ledger(run.network).limit
    return [100 * run.used.get(r, 0) / limit for r in resources if (limit := limit_of(r))]


def mean(values: list[float]) -> float | None:
    return fmean(values) if values else None


def delivered(requests: Iterable[Request]) -> float:
    return sum(flow.bandwidth_mbps * len(flow.destinations) for request in requests for flow in request.flows)


def _spread(values: list[float]) -> float | None:
    return max(values) - min(values) if values else None


def _entries(run: Run, kind: Kind) -> float:
    return sum(amount for resource, amount in run.used.items() if resource.kind is kind)


def _control_stretches(run: Run) -> list[float]:
    """For each request, the most hops by which a path from a controller to its switches exceeds the least."""
    stretches = []
    fewest: dict[str, dict[str, float]] = {}
    for _, placement in run.placed:
        excess = []
        for path in placement.control_paths:
            if not path.upstream:
                if path.controller not in fewest:
                    fewest[path.controller] = least_prices(run.network, [path.controller], one_hop)
                excess.append(len(path.hops) - fewest[path.controller][path.switch])
        stretches += [max(excess)] if excess else []
    return stretches
