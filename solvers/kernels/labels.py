"""Kernel: the labels and the queue of a search for cheapest ways within a delay bound.

A label is one way to a node. Labels leave the queue in order of price, and a node is settled again for each
dearer but faster way to it. Where all ways count as equally fast, that is Dijkstra's algorithm. Each solver
has its own loop over these steps, with its own graph and prices.

This is plain Python over records. Numba compiles the same code over arrays with the same fields.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

NONE = -1


@dataclass(slots=True)
class Label:
    """One way to reach ``node``: over ``arc``, after the label ``previous``."""

    node: int = NONE
    arc: int = NONE
    previous: int = NONE
    price: float = 0.0
    delay_ms: float = 0.0


@dataclass(slots=True)
class Queued:
    rank: float = 0.0
    label: int = NONE


@dataclass(slots=True, kw_only=True)
class Visit:
    """What the search numbered ``seen_in`` knows of a node. ``price_left`` bounds what is still to pay."""

    seen_in: int = NONE
    cheapest: int = NONE
    settled_ms: float = math.inf
    price_left: float = 0.0


@dataclass(slots=True, kw_only=True)
class Progress:
    """The number of the search in hand, and how many labels it has made and still has in the queue.

    ``work`` counts the labels of all searches.
    """

    search: int = 0
    labels: int = 0
    queued: int = 0
    work: int = 0
    out_of_labels: bool = False


class Room(Protocol):
    """The part of a solver's workspace that a search writes to."""

    @property
    def nodes(self) -> Sequence[Visit]: ...
    @property
    def labels(self) -> Sequence[Label]: ...
    @property
    def queue(self) -> Sequence[Queued]: ...
    @property
    def job(self) -> Progress: ...


def offer(space: Room, number: int, arc: int, previous: int, price: float, delay_ms: float) -> None:
    """Queue a way to a node, unless its cheapest way so far is no dearer and no slower."""
    job, node = space.job, space.nodes[number]
    is_cheapest = node.cheapest == NONE or price < space.labels[node.cheapest].price
    if not is_cheapest and delay_ms >= space.labels[node.cheapest].delay_ms:
        return
    if job.labels == len(space.labels):
        job.out_of_labels = True
        return
    label = space.labels[job.labels]
    label.node, label.arc, label.previous = number, arc, previous
    label.price, label.delay_ms = price, delay_ms
    if is_cheapest:
        node.cheapest = job.labels
    push(space, price + node.price_left, job.labels)
    job.labels += 1
    job.work += 1


def settle(node: Visit, label: Label) -> bool:
    """Labels come in order of price, so one counts only if it is faster than those before it."""
    is_faster = label.delay_ms < node.settled_ms
    node.settled_ms = min(node.settled_ms, label.delay_ms)
    return is_faster


def push(space: Room, rank: float, label: int) -> None:
    """The queue is a binary heap."""
    queue, hole = space.queue, space.job.queued
    space.job.queued += 1
    while hole:
        parent = (hole - 1) >> 1
        if queue[parent].rank <= rank:
            break
        queue[hole].rank, queue[hole].label = queue[parent].rank, queue[parent].label
        hole = parent
    queue[hole].rank, queue[hole].label = rank, label


def pop(space: Room) -> int:
    space.job.queued -= 1
    queue, size, hole = space.queue, space.job.queued, 0
    first, rank, label = queue[0].label, queue[size].rank, queue[size].label
    while 2 * hole + 1 < size:
        child = 2 * hole + 1
        child += queue[child + 1].rank < queue[child].rank
        if rank <= queue[child].rank:
            break
        queue[hole].rank, queue[hole].label = queue[child].rank, queue[child].label
        hole = child
    queue[hole].rank, queue[hole].label = rank, label
    return first
