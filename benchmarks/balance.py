"""Measures balance on traffic matrices, beside the linear program, ECMP, CSPF and auto.

The folder holds REPETITA's .graph and .demands files. SNDlib's networks of 600 demands or more join them.
"""

import argparse
import gc
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from statistics import median
from typing import NamedTuple

import flowloom
from benchmarks import equal_cost, report
from benchmarks.linear_program import LinearProgram
from solvers.ledger import Ledger
from solvers.registry import create_solver
from solvers.request import Request
from topologies.model import Network

_SNDLIB = ("janos-us", "germany50", "norway", "pioro40", "zib54", "cost266", "giul39", "janos-us-ca", "ta2")
# Too large for the linear program and for CSPF in Python. REPETITA scales every matrix to this load.
_LARGEST, _PUBLISHED_LOAD = "rf1239", 0.9
_LOAD, _OVERLOAD = 0.6, 2.0
_REPEATS = 5
_CSPF = "min-cost"


class Matrix(NamedTuple):
    name: str
    network: Network
    requests: Sequence[Request]

    def scaled(self, factor: float) -> "Matrix":
        def scale(request: Request) -> Request:
            (flow,) = request.flows
            return Request(request.id, (replace(flow, bandwidth_mbps=factor * flow.bandwidth_mbps),))

        return self._replace(requests=list(map(scale, self.requests)))

    def without_oversized(self, load: float) -> "Matrix":
        """Drop the demands that, alone, take more than ``load`` of the widest link."""
        most = load * max(link.capacity_mbps for link in self.network.links)
        return self._replace(requests=[one for one in self.requests if _mbps([one]) <= most])


def _mbps(requests: Sequence[Request]) -> float:
    return sum(flow.bandwidth_mbps for request in requests for flow in request.flows)


def _read(name: str, network_source: str | Path, demands: str | Path) -> Matrix:
    network = flowloom.load_network(network_source)
    requests = flowloom.load_requests(demands, network)
    return Matrix(name, network, [one for one in requests if _mbps([one]) and one.flows[0].destinations])


def _repetita(folder: Path, name: str) -> Matrix:
    return _read(name, folder / f"{name}.graph", folder / f"{name}.demands")


def _matrices(folder: Path) -> Iterator[Matrix]:
    yield from (_read(name, f"sndlib:{name}", f"sndlib:{name}") for name in _SNDLIB)
    yield from (
        _repetita(folder, path.stem) for path in sorted(folder.glob("*.graph")) if path.stem != _LARGEST
    )


def _planning_s(matrix: Matrix) -> float:
    """From requests to placements, on a ledger that has seen nothing of the network."""
    solver, ledger = create_solver("balance"), Ledger(matrix.network)
    gc.collect()
    started = time.process_time()
    plan = solver.plan(matrix.requests, ledger)
    elapsed = time.process_time() - started
    del plan
    return elapsed


def _admitted(matrix: Matrix, solver: str) -> float:
    results = flowloom.solve(matrix.network, matrix.requests, solver).results
    return _mbps(
        [request for request, result in zip(matrix.requests, results, strict=True) if result.accepted]
    )


def spreading(folder: Path) -> list[bool]:
    print(f"  The fullest link over the linear program's {_LOAD}; CSPF stops at a full link, so at +66.7%")
    excess = []
    for matrix in _matrices(folder):
        matrix = matrix.scaled(_LOAD / LinearProgram(*matrix[1:]).least_highest_load("highs").value)
        if len(matrix.without_oversized(1.0).requests) < len(matrix.requests):
            report.note(matrix.name, "left out: one demand is wider than any link")
            continue
        ours, online, cspf = (flowloom.solve(*matrix[1:], solver) for solver in ("balance", "auto", _CSPF))
        if ours.rejected or ours.least_possible_load is None:
            raise report.BenchmarkError(f"{matrix.name}: balance rejected {ours.rejected} demands")
        loads = {
            "balance": ours.highest_load,
            "its bound": ours.least_possible_load,
            "auto": online.highest_load,
            "CSPF": cspf.highest_load,
            "ECMP": equal_cost.highest_load(*matrix[1:]),
        }
        report.note(
            f"{matrix.name}, {len(matrix.requests)} demands",
            ", ".join(f"{name} {load / _LOAD - 1:+.2%}" for name, load in loads.items()),
        )
        excess.append(100 * (ours.highest_load / _LOAD - 1))
    return [
        report.at_most("median excess", median(excess), 0.5, "%"),
        report.at_most("worst excess", max(excess), 4, "%"),
    ]


def speed(folder: Path) -> list[bool]:
    """The two take turns, so that a change of the machine's pace meets both."""
    print("  CPU time of balance against that of HiGHS, from 1,000 demands")
    speed_ups = []
    for matrix in (one for one in _matrices(folder) if len(one.requests) >= 1000):
        program = LinearProgram(*matrix[1:])
        matrix = matrix.scaled(_LOAD / program.least_highest_load("highs").value)
        if len(matrix.without_oversized(1.0).requests) == len(matrix.requests):
            turns = [
                (_planning_s(matrix), program.least_highest_load("highs").cpu_s) for _ in range(_REPEATS)
            ]
            ours, theirs = (1000 * median(times) for times in zip(*turns, strict=True))
            report.note(matrix.name, f"{ours:.0f} ms against {theirs:.0f}, {theirs / ours:.1f}x")
            speed_ups.append(theirs / ours)
    report.show("speed-up", speed_ups, "x")
    return [report.at_least("least speed-up", min(speed_ups), 3)]


def admission(folder: Path) -> list[bool]:
    print("  Bandwidth admitted at twice the limit; the bound leaves out demands wider than any link")
    shares, leads = [], []
    for matrix in _matrices(folder):
        matrix = matrix.scaled(_OVERLOAD / LinearProgram(*matrix[1:]).least_highest_load("highs").value)
        possible = matrix.without_oversized(1.0)
        most = LinearProgram(*possible[1:]).largest_share_admitted("highs").value * _mbps(possible.requests)
        found = {"bound": most, "CSPF": _admitted(matrix, _CSPF)}
        found |= {solver: _admitted(matrix, solver) for solver in ("auto", "balance")}
        text = ", ".join(f"{name} {mbps / _mbps(matrix.requests):.2%}" for name, mbps in found.items())
        report.note(f"{matrix.name}, {len(matrix.requests)} demands", text)
        shares += [100 * found["balance"] / most] if len(matrix.requests) >= 1500 else []
        leads.append(found["balance"] / found["auto"])
    return [
        report.at_least("of the bound, from 1,500 demands", min(shares), 98, "%"),
        report.at_least("of what auto admits", min(leads), 1),
    ]


def largest(folder: Path) -> list[bool]:
    matrix = _repetita(folder, _LARGEST).scaled(_LOAD / _PUBLISHED_LOAD)
    ours = flowloom.solve(*matrix[1:], "balance")
    if ours.rejected or not ours.least_possible_load:
        raise report.BenchmarkError(f"{matrix.name}: balance rejected {ours.rejected} demands")
    report.note(
        f"{matrix.name}, {len(matrix.requests)} demands",
        f"balance {ours.highest_load:.5f}, its bound {ours.least_possible_load:.5f},"
        f" ECMP {equal_cost.highest_load(*matrix[1:]):.5f}",
    )
    seconds = report.show("solving", [_planning_s(matrix) for _ in range(_REPEATS)], "s")
    return [
        report.at_most("excess", 100 * (ours.highest_load / _LOAD - 1), 1, "%"),
        report.at_most("time", seconds, 10, " s"),
    ]


_PARTS: dict[str, Callable[[Path], list[bool]]] = {
    part.__name__: part for part in (spreading, speed, admission, largest)
}


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--only", choices=_PARTS, action="append")
    options = parser.parse_args()
    if not (options.folder / f"{_LARGEST}.graph").is_file():
        parser.error(f"{options.folder}: no {_LARGEST}.graph there")
    verdicts = [holds for name in options.only or _PARTS for holds in _PARTS[name](options.folder)]
    return int(not all(verdicts))


if __name__ == "__main__":
    sys.exit(main())
