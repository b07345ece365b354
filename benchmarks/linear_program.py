"""The linear programs in which flows may split, with one commodity per source, solved by HiGHS."""

import time
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import linprog
from scipy.sparse import coo_array, eye_array, hstack, kron

from benchmarks.report import BenchmarkError
from solvers.request import Request
from topologies.model import Network


class Optimum(NamedTuple):
    """``cpu_s`` leaves out building the model."""

    value: float
    cpu_s: float


class LinearProgram:
    """For wired networks and flows with one destination. Rates are in units of the widest link."""

    def __init__(self, network: Network, requests: Sequence[Request]) -> None:
        number = {node: position for position, node in enumerate(network.node)}
        flows, arcs = [flow for request in requests for flow in request.flows], network.arcs
        sources = {source: position for position, source in enumerate(dict.fromkeys(f.source for f in flows))}
        unit = max(link.capacity_mbps for link in network.links)
        self._capacities = np.array([arc.link.capacity_mbps for arc in arcs]) / unit
        self._rates = np.array([flow.bandwidth_mbps for flow in flows]) / unit
        incidence = _differences([(number[arc.source], number[arc.target]) for arc in arcs], len(number))
        self._outflows = kron(eye_array(len(sources)), incidence)
        self._carried = kron(np.ones((1, len(sources))), eye_array(len(arcs)))
        rows = [
            (first + number[flow.source], first + number[flow.destinations[0]])
            for flow in flows
            for first in [len(number) * sources[flow.source]]
        ]
        self._supplies = _differences(rows, len(sources) * len(number))

    def least_highest_load(self, method: str) -> Optimum:
        rows, columns = self._outflows.shape
        return _solve(
            np.append(np.zeros(columns), 1.0),
            A_ub=hstack([self._carried, coo_array(-self._capacities[:, None])]),
            b_ub=np.zeros(len(self._capacities)),
            A_eq=hstack([self._outflows, coo_array((rows, 1))]),
            b_eq=self._supplies @ self._rates,
            method=method,
        )

    def largest_share_admitted(self, method: str) -> Optimum:
        rows, columns = self._outflows.shape
        most = np.append(np.full(columns, np.inf), self._rates)
        found = _solve(
            np.append(np.zeros(columns), -np.ones(len(self._rates))),
            A_ub=hstack([self._carried, coo_array((len(self._capacities), len(self._rates)))]),
            b_ub=self._capacities,
            A_eq=hstack([self._outflows, -self._supplies]),
            b_eq=np.zeros(rows),
            bounds=np.column_stack([np.zeros(len(most)), most]),
            method=method,
        )
        return found._replace(value=-found.value / self._rates.sum())


def _differences(pairs: Sequence[tuple[int, int]], rows: int) -> Any:
    """A column for each pair, with 1 in the row of its first and -1 in that of its second."""
    places = np.ravel(pairs), np.repeat(np.arange(len(pairs)), 2)
    return coo_array((np.tile([1.0, -1.0], len(pairs)), places), shape=(rows, len(pairs)))


def _solve(objective: Any, **model: Any) -> Optimum:
    started = time.process_time()
    result = linprog(objective, **model)
    if not result.success or result.fun is None:
        raise BenchmarkError(f"HiGHS found no optimum: {result.message}")
    return Optimum(result.fun, time.process_time() - started)
