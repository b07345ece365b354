"""Lists every tree of a flow on a small network, to hold exact solvers to."""

from itertools import product

from solvers.checker import ViolationError, check
from solvers.placement import Placement
from solvers.sequential import route_over
from tests.solvers.cases import simple_paths


def every_tree(network, flow):
    """Every union of one path per destination that enters no node twice, as a route."""
    trees = {frozenset(): None}
    for destination in flow.destinations:
        paths = list(simple_paths(network, flow.source, destination))
        unions = (tree.union(path) for tree, path in product(trees, paths))
        trees = {arcs: None for arcs in unions if len({arc.target for arc in arcs}) == len(arcs)}
    return [route_over(arcs, flow) for arcs in trees]


def every_placement(request, ledger):
    """Every choice of one tree per flow that the checker passes."""
    for routes in product(*(every_tree(ledger.network, flow) for flow in request.flows)):
        try:
            check(request, Placement(routes), ledger)
        except ViolationError:
            continue
        yield Placement(routes)
