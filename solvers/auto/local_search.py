"""Kernel: the cheapest path, or the best of several greedy trees improved by local search."""

import math

from solvers.auto.prices import SHORT, take_up
from solvers.auto.search import label_fastest_ways
from solvers.auto.tree import LEAST_GAIN, complete, graft, keep_if_best, plant, uproot
from solvers.auto.workspace import Workspace
from solvers.kernels.labels import NONE

# What ``best_route`` returns instead of a size.
NO_ROUTE = -1
OUT_OF_LABELS = -2

# Effort counts labels and attached arcs rather than time, so that answers repeat.
_LEAST_EFFORT = 2400
_BASE_EFFORT = 1200
_EFFORT_PER_NODE = 12
_SHARE_FOR_STARTS = 0.3
# While no tree fits, this many destinations are tried first whatever the effort.
_FIRST_BRANCHES = 4


def best_route(
    space: Workspace,
    source: int,
    destinations: int,
    kept: int,
    bits: float,
    max_delay_ms: float,
    saves_energy: bool,
    needs_groups: bool,
) -> tuple[int, bool]:
    """Leave a route in ``space.best``. Return its size, and whether the arcs added to those kept fit.

    ``destinations`` and ``kept`` say how many of each the workspace lists.
    """
    job = space.job
    job.source, job.destinations, job.kept = source, destinations, kept
    job.max_delay_ms, job.needs_groups = max_delay_ms, needs_groups
    take_up(space, destinations, bits, saves_energy)
    job.best_size, job.best_price, job.work, job.out_of_labels = NO_ROUTE, math.inf, 0, False
    _mark_ends(space, True)
    plant(space)
    if destinations == 1 and job.missing:
        if graft(space, space.destinations[0], math.inf) < math.inf:
            keep_if_best(space)
    else:
        _search_trees(space)
    uproot(space)
    _mark_ends(space, False)
    return OUT_OF_LABELS if job.out_of_labels else job.best_size, job.best_price < SHORT


def _mark_ends(space: Workspace, marked: bool) -> None:
    source = space.nodes[space.job.source]
    source.in_tree, source.arrival_ms = marked, 0.0
    for position in range(space.job.destinations):
        node = space.nodes[space.destinations[position]]
        node.delivers, node.outputs = marked, int(marked)


def _search_trees(space: Workspace) -> None:
    """The greedy tree, those that start with each destination in turn, and the fastest one."""
    job = space.job
    has_choices = job.missing > 1
    complete(space, math.inf)
    if not has_choices:
        return
    for position in range(job.destinations):
        if job.work > _SHARE_FOR_STARTS * _effort(space) and (
            job.best_price < SHORT or position >= _FIRST_BRANCHES
        ):
            break
        plant(space)
        first = space.destinations[position]
        if not space.nodes[first].in_tree and graft(space, first, math.inf) < math.inf:
            complete(space, math.inf)
    if job.max_delay_ms < math.inf:
        _try_fastest_tree(space)
    if job.best_size != NO_ROUTE:
        _improve(space)


def _effort(space: Workspace) -> int:
    return max(_LEAST_EFFORT, _BASE_EFFORT + _EFFORT_PER_NODE * len(space.nodes))


def _try_fastest_tree(space: Workspace) -> None:
    """A cheap early branch can leave no timely way to a later destination. This tree has no such branch."""
    plant(space)
    label_fastest_ways(space)
    for position in range(space.job.destinations):
        node = space.nodes[space.destinations[position]]
        label = node.cheapest if node.seen_in == space.job.search else NONE
        while label != NONE and space.labels[label].arc != NONE:
            space.arcs[space.labels[label].arc].spare_in = space.job.attempt
            label = space.labels[label].previous
    complete(space, math.inf)


def _improve(space: Workspace) -> None:
    """Go round the best tree, cutting at each junction, until no cut helps or the effort is spent."""
    job, position, fruitless = space.job, 0, 0
    _find_stretches(space)
    while fruitless <= job.best_size and job.work < _effort(space):
        position = (position + 1) % (job.best_size + 1)
        node = job.source if position == 0 else space.arcs[space.best[position - 1]].head
        fruitless += 1
        if _is_junction(space, node) and (
            (node != job.source and _regrow(space, node, False))
            or (space.nodes[node].children > 0 and _regrow(space, node, True))
        ):
            _find_stretches(space)
            fruitless = 0


def _is_junction(space: Workspace, number: int) -> bool:
    node = space.nodes[number]
    return number == space.job.source or node.delivers or node.children != 1


def _find_stretches(space: Workspace) -> None:
    """Divide the best tree into stretches, each from one junction down to the next."""
    nodes, size = space.nodes, space.job.best_size
    nodes[space.job.source].children = 0
    for position in range(size):
        arc = space.arcs[space.best[position]]
        nodes[arc.head].children, nodes[arc.head].lower = 0, arc.head
        nodes[arc.tail].children += 1
    for position in range(size):
        arc = space.arcs[space.best[position]]
        nodes[arc.head].upper = arc.tail if _is_junction(space, arc.tail) else nodes[arc.tail].upper
    for position in range(size - 1, -1, -1):
        arc = space.arcs[space.best[position]]
        if not _is_junction(space, arc.tail):
            nodes[arc.tail].lower = nodes[arc.head].lower


def _regrow(space: Workspace, junction: int, and_below: bool) -> bool:
    """Cut the stretch above a junction, or all that meet there, and join the pieces afresh.

    A piece may be entered at any of its nodes. Say whether that made a better tree.
    """
    job, saved = space.job, -LEAST_GAIN
    plant(space)
    for position in range(job.kept, job.best_size):
        arc = space.arcs[space.best[position]]
        head = space.nodes[arc.head]
        if head.lower == junction or (and_below and head.upper == junction):
            saved += head.best_paid
        else:
            arc.spare_in = head.wanted_in = job.attempt
            space.nodes[arc.tail].wanted_in = job.attempt
            if arc.twin != NONE:
                space.arcs[arc.twin].spare_in = job.attempt
    # What a radio hop paid is no guide to what cutting it saves: its transmission may serve others.
    return complete(space, math.inf if job.has_radios else saved)
