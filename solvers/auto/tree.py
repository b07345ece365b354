"""Kernel: a route that grows from its source, one branch at a time. A path is a tree with one branch."""

import math

from solvers.auto.prices import entry_price, hop_price, is_on_air, is_overheard, transmissions
from solvers.auto.search import cheapest_branch, may_relay
from solvers.auto.workspace import Workspace
from solvers.kernels.labels import NONE

# Less than this is rounding, or a slightly faster route: not worth another round of changes.
LEAST_GAIN = 1e-6


def plant(space: Workspace) -> None:
    """Begin an attempt, with a tree of the source and the hops to keep. Those cost nothing more."""
    job = space.job
    uproot(space)
    job.attempt += 1
    job.missing = job.destinations
    for position in range(job.kept):
        attach(space, space.kept[position])
    job.price = entry_price(space, job.source)


def uproot(space: Workspace) -> None:
    """Undo every attachment. The list of the tree's arcs stays readable."""
    for position in range(space.job.size):
        arc = space.arcs[space.tree[position]]
        head = space.nodes[arc.head]
        arc.in_tree = head.in_tree = False
        head.outputs = int(head.delivers)
        if arc.channel != NONE:
            for medium in range(arc.first_medium, arc.end_medium):
                space.stocks[space.media[medium]].taken = 0.0
    space.job.size = space.nodes[space.job.source].outputs = 0


def attach(space: Workspace, number: int) -> None:
    job, arc = space.job, space.arcs[number]
    tail, head = space.nodes[arc.tail], space.nodes[arc.head]
    head.paid = hop_price(space, arc)
    if not is_overheard(space, arc):
        tail.outputs += 1
    if arc.channel != NONE:
        for medium in range(arc.first_medium, arc.end_medium):
            if not is_on_air(space, arc, space.media[medium]):
                space.stocks[space.media[medium]].taken += job.bits * transmissions(space, arc)
    arc.in_tree = head.in_tree = True
    head.arrival_ms = tail.arrival_ms + arc.delay_ms
    space.tree[job.size] = number
    job.size += 1
    job.price += head.paid
    job.missing -= int(head.delivers)
    job.work += 1


def graft(space: Workspace, goal: int, ceiling: float) -> float:
    """Attach the cheapest timely branch under ``ceiling``. Return its price, which is infinite if none is."""
    last = cheapest_branch(space, goal, ceiling)
    if last == NONE:
        return math.inf
    end, label = space.job.size, last
    while space.labels[label].arc != NONE:
        end, label = end + 1, space.labels[label].previous
    label = last
    for position in range(end - 1, space.job.size - 1, -1):
        space.tree[position], label = space.labels[label].arc, space.labels[label].previous
    while space.job.size < end:
        attach(space, space.tree[space.job.size])
    return space.labels[last].price


def take_spares(space: Workspace, start: int) -> None:
    """Attach the spare arcs that hang in time from the tree, from its arc at ``start`` on (-1: all of it)."""
    job, position = space.job, start
    while position < job.size:
        number = job.source if position < 0 else space.arcs[space.tree[position]].head
        node = space.nodes[number]
        position += 1
        for way in range(node.first_arc, node.end_arc):
            arc = space.arcs[way]
            if (
                arc.spare_in == job.attempt
                and not space.nodes[arc.head].in_tree
                and node.arrival_ms + arc.delay_ms <= job.max_delay_ms
                and may_relay(space, number)
            ):
                attach(space, way)


def complete(space: Workspace, allowance: float) -> bool:
    """Keep grafting whatever is nearest (Takahashi and Matsuyama), for less than ``allowance`` in all.

    Say whether that made the best tree so far.
    """
    job, start = space.job, -1
    while True:
        take_spares(space, start)
        if job.missing == 0:
            _prune(space)
            return keep_if_best(space)
        start = job.size
        paid = graft(space, NONE, allowance)
        if paid == math.inf:
            return False
        allowance -= paid


def keep_if_best(space: Workspace) -> bool:
    job = space.job
    if job.price >= job.best_price - LEAST_GAIN:
        return False
    job.best_size, job.best_price = job.size, job.price
    for position in range(job.size):
        space.best[position] = space.tree[position]
        head = space.nodes[space.arcs[space.tree[position]].head]
        head.best_paid = head.paid
    return True


def _prune(space: Workspace) -> None:
    """Grow the tree again without the branches that lead to no destination, if it has any."""
    job, attempt, size, needed = space.job, space.job.attempt, space.job.size, space.job.kept
    for position in range(size - 1, job.kept - 1, -1):
        arc = space.arcs[space.tree[position]]
        head = space.nodes[arc.head]
        if head.delivers or head.needed_in == attempt:
            head.needed_in = space.nodes[arc.tail].needed_in = attempt
            needed += 1
    if needed < size:
        plant(space)
        for position in range(job.kept, size):
            if space.nodes[space.arcs[space.tree[position]].head].needed_in == attempt:
                attach(space, space.tree[position])
