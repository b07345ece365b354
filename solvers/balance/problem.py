"""A set of requests on a ledger as a workspace, and its routes as placements."""

import gc
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from itertools import accumulate, chain, pairwise
from typing import Any

import numpy as np

from solvers.balance.compiled import compiled_sweep
from solvers.balance.sweeps import ADOPT
from solvers.balance.workspace import (
    JOB,
    LABEL,
    NODE,
    QUEUED,
    Flags,
    Flows,
    Graph,
    Integers,
    Reals,
    Routes,
    Stocks,
    Workspace,
)
from solvers.kernels.labels import NONE
from solvers.ledger import BITS_PER_MBIT, Kind, Ledger, Resource
from solvers.path_search import DELAY_TOLERANCE_MS
from solvers.placement import Placement, hops_between, plain_placement, plain_route
from solvers.request import Flow, Request
from solvers.shortage import avoided_arcs, media
from topologies.model import Arc, Link, Network, Node

# What a flow without bandwidth is worth, so that it too is admitted, and on a short route.
_LEAST_WORTH_BITS = 1.0
# Of routes with equally many hops, the fastest is the shortest.
_DELAY_IN_LENGTH = 0.1
_LEAST_COMPANY = 3
_LABELS_PER_ARC = 16


@contextmanager
def _without_garbage_collection() -> Iterator[None]:
    """Making many objects sets the collector off again and again, which takes longer than making them."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


class Problem:
    """Requests are numbered as given. The stocks before ``media`` are links and cliques."""

    def __init__(self, requests: Sequence[Request], ledger: Ledger) -> None:
        network = self._network = ledger.network
        self.requests = requests
        self.arcs = [arc for node in network.node for arc in network.arcs_from[node]]
        self._arc_number = {(arc.link.id, arc.source): position for position, arc in enumerate(self.arcs)}
        self.stock_number: dict[Resource, int] = {}
        shared = [[self._stock(medium) for medium in media(network, arc)] for arc in self.arcs]
        self.media = len(self.stock_number)
        number = {node: position for position, node in enumerate(network.node)}
        graph, flows = self._graph(number, shared, ledger), _flows(requests, number, self._avoided)
        count, labels = len(flows.bits), _LABELS_PER_ARC * len(self.arcs) + len(number) + 1
        start, size, room = np.zeros((3, count), np.int64)
        self.space = Workspace(
            job=np.zeros(1, JOB)[0],
            graph=graph,
            stocks=_stocks(list(self.stock_number), ledger),
            flows=flows,
            routes=Routes(start, size, room, np.empty(16 * count + 2 * len(number), np.int64)),
            nodes=np.zeros(len(number), NODE),
            labels=np.empty(labels, LABEL),
            queue=np.empty(labels, QUEUED),
            draft=np.empty(len(number), np.int64),
            avoided_in=np.zeros(len(self.arcs), np.int64),
        )
        self.space.job["steepness"] = 1.0
        self.booked_before = self.space.stocks.used.copy()
        self.sizes = self.space.stocks.used + self.space.stocks.spare
        self.worth: Reals = np.add.reduceat(flows.worth, flows.first_flow[:-1])
        self.source: Integers = flows.source[flows.first_flow[:-1]]
        self._by_worth = np.argsort(-self.worth, kind="stable")

    @property
    def is_placed(self) -> Flags:
        placed: Flags = self.space.routes.size[self.space.flows.first_flow[:-1]] > 0
        return placed

    @property
    def loads(self) -> Reals:
        return self.space.stocks.used / self.space.stocks.limit

    @property
    def highest_load(self) -> float:
        return float(self.loads[: self.media].max(initial=0.0))

    @property
    def fits(self) -> bool:
        return bool((self.space.stocks.used <= self.sizes).all())

    def sweep(self, task: int, order: Integers, **dials: float) -> float:
        """Set some fields of the job, and run a task of ``sweeps``."""
        for name, value in dials.items():
            self.space.job[name] = value
        while True:
            self.space.job["pool_ran_out"] = False
            result = compiled_sweep()(self.space, task, order)
            if not self.space.job["pool_ran_out"]:
                return result
            self._grow_pool(2 * len(self.space.routes.pool))

    def adopt(self, routes: Mapping[int, Sequence[Arc]]) -> None:
        """Start some requests, each of one flow, on these routes."""
        self._grow_pool(len(self.space.routes.pool) + sum(map(len, routes.values())))
        own, used = self.space.routes, int(self.space.job["pool_used"])
        for request, arcs in routes.items():
            flow = self.space.flows.first_flow[request]
            own.start[flow], own.size[flow], own.room[flow] = used, len(arcs), len(arcs)
            own.pool[used : used + len(arcs)] = [self._arc_number[arc.link.id, arc.source] for arc in arcs]
            used += len(arcs)
        self.sweep(ADOPT, np.array(list(routes), np.int64), pool_used=used)

    def snapshot(self) -> tuple[Routes, Reals]:
        start, size, room, pool = self.space.routes
        routes = Routes(start.copy(), size.copy(), room.copy(), pool[: self.space.job["pool_used"]].copy())
        return routes, self.space.stocks.used.copy()

    def restore(self, snapshot: tuple[Routes, Reals]) -> None:
        for own, saved in zip(
            (*self.space.routes, self.space.stocks.used), (*snapshot[0], snapshot[1]), strict=True
        ):
            own[: len(saved)] = saved
        self.space.job["pool_used"] = len(snapshot[0].pool)

    def booked_on(self, ledger: Ledger) -> Ledger:
        """Return a copy of ``ledger`` in which the placed requests take their stocks."""
        booked = ledger.copy()
        booked.overwrite(dict(zip(self.stock_number, map(int, self.space.stocks.used), strict=True)))
        return booked

    @_without_garbage_collection()
    def placements(self) -> list[Placement | None]:
        start, size, _, pool = self.space.routes
        offsets = np.concatenate(([0], size.cumsum()))
        arcs = pool[np.arange(offsets[-1]) + np.repeat(start - offsets[:-1], size)]
        ends = np.fromiter(((arc.link.id, arc.source, arc.target) for arc in self.arcs), object)[
            arcs
        ].tolist()
        rates = [flow.bandwidth_mbps for request in self.requests for flow in request.flows]
        routes = tuple(map(plain_route, map(hops_between, _cut(ends, offsets), rates)))
        placements = map(plain_placement, _cut(routes, self.space.flows.first_flow))
        return [one if one.routes[0].hops else None for one in placements]

    def order(self, random: np.random.Generator) -> Integers:
        """Sources in random order, and the requests of each by falling worth."""
        turn = random.permutation(len(self.space.nodes)).astype(np.min_scalar_type(len(self.space.nodes)))
        return self._by_worth[np.argsort(turn[self.source[self._by_worth]], kind="stable")]

    def _grow_pool(self, size: int) -> None:
        routes = self.space.routes
        self.space = self.space._replace(routes=routes._replace(pool=np.resize(routes.pool, size)))

    def _stock(self, resource: Resource) -> int:
        return self.stock_number.setdefault(resource, len(self.stock_number))

    def _avoided(self, flow: Flow) -> list[int]:
        return [self._arc_number[arc.link.id, arc.source] for arc in avoided_arcs(self._network, flow)]

    def _graph(self, number: Mapping[str, int], shared: list[list[int]], ledger: Ledger) -> Graph:
        network, arcs = self._network, self.arcs
        channels = {None: NONE} | {name: position for position, name in enumerate(network.channels)}
        delays = np.array([arc.link.delay_ms for arc in arcs], float)

        def tables(kind: Kind) -> Integers:
            each = (Resource(kind, node) for node in number)
            return _integers([NONE if ledger.limit(table) is None else self._stock(table) for table in each])

        return Graph(
            first_arc=_offsets([len(network.arcs_from[node]) for node in number]),
            tail=_integers([number[arc.source] for arc in arcs]),
            head=_integers([number[arc.target] for arc in arcs]),
            delay_ms=delays,
            length=1 + _DELAY_IN_LENGTH * delays / (delays.max(initial=0.0) or 1.0),
            channel=_integers([channels[arc.link.channel] for arc in arcs]),
            first_medium=_offsets(list(map(len, shared))),
            media=_integers([stock for stocks in shared for stock in stocks]),
            relays=np.array([node not in network.controllers for node in number]),
            flow_table=tables(Kind.FLOW_TABLE),
            group_table=tables(Kind.GROUP_TABLE),
        )


def load_kernels() -> None:
    """Compile the kernels, or read them from Numba's cache."""
    network = Network("sample", (Node("a"), Node("b")), (Link("ab", "a", "b"),))
    Problem([Request("sample", (Flow("a", ("b",)),))], Ledger(network)).sweep(ADOPT, _integers([]))


def _cut(items: Sequence[Any], offsets: Integers) -> list[Any]:
    return [items[first:end] for first, end in pairwise(offsets.tolist())]


def _integers(values: Sequence[int]) -> Integers:
    return np.array(values, np.int64)


def _offsets(counts: Sequence[int]) -> Integers:
    return _integers(list(accumulate(counts, initial=0)))


def _stocks(resources: Sequence[Resource], ledger: Ledger) -> Stocks:
    limit, used = (np.array(list(map(ask, resources)), float) for ask in (ledger.limit, ledger.used))
    ceiling, bias, price = np.zeros((3, len(resources)))
    return Stocks(np.maximum(limit, 1.0), np.maximum(limit - used, 0.0), ceiling, used, bias, price)


def _flows(
    requests: Sequence[Request], number: Mapping[str, int], avoided_by: Callable[[Flow], list[int]]
) -> Flows:
    flows = [flow for request in requests for flow in request.flows]
    first_flow = _offsets([len(request.flows) for request in requests])
    first_end = _offsets([len(flow.destinations) for flow in flows])
    source = _integers([number[flow.source] for flow in flows])
    bits = np.rint(np.array([flow.bandwidth_mbps for flow in flows], float) * BITS_PER_MBIT)
    bounds = [math.inf if flow.max_delay_ms is None else flow.max_delay_ms for flow in flows]
    counts = np.diff(first_flow)
    avoided = [avoided_by(flow) if flow.avoids_any else () for flow in flows]
    first_avoided = _offsets(list(map(len, avoided)))
    is_plain = (np.repeat(counts, counts) == 1) & (np.diff(first_end) == 1) & (bits > 0)
    is_plain &= np.diff(first_avoided) == 0
    return Flows(
        first_flow=first_flow,
        source=source,
        first_end=first_end,
        ends=_integers([number[end] for flow in flows for end in flow.destinations]),
        bits=bits,
        worth=np.maximum(bits, _LEAST_WORTH_BITS),
        max_delay_ms=np.array(bounds, float) + DELAY_TOLERANCE_MS,
        first_avoided=first_avoided,
        avoided=_integers(list(chain.from_iterable(avoided))),
        has_company=is_plain & (np.bincount(source, is_plain)[source] >= _LEAST_COMPANY),
    )
