"""Measures min-cost and NetworkX's steiner_tree against the known optima of Steiner tree instances.

The folder holds SteinLib (.stp) or PACE (.gr) files, and an optima.tsv with the columns file and optimum.
"""

import argparse
import csv
import time
from collections import defaultdict
from pathlib import Path
from statistics import mean
from typing import NamedTuple

import networkx as nx

from solvers.admission import decide
from solvers.ledger import Ledger
from solvers.placement import Rejection
from solvers.registry import create_solver
from solvers.request import Request
from solvers.request_files.load import read_requests
from solvers.solver import Solver
from topologies.load import load_network
from topologies.model import Network


class Run(NamedTuple):
    excess_percent: float
    seconds: float


def run_min_cost(solver: Solver, network: Network, request: Request, optimum: float) -> Run:
    decision = decide("min-cost", solver, request, Ledger(network))
    if isinstance(decision.outcome, Rejection):
        raise SystemExit(f"{network.name}: {decision.outcome.reason}")
    cost = sum(network.link[hop.link].cost for hop in decision.outcome.routes[0].hops)
    return Run(100 * (cost / optimum - 1), decision.solve_ms / 1000)


def run_networkx(network: Network, request: Request, optimum: float) -> Run:
    """Nodes are numbered, because ties among names would be broken by their hashes."""
    number = {node: position for position, node in enumerate(network.node)}
    cheapest_last = sorted(network.links, key=lambda link: -link.cost)
    graph: nx.Graph[int] = nx.Graph()
    graph.add_weighted_edges_from((number[k.source], number[k.target], k.cost) for k in cheapest_last)
    terminals = [number[node] for node in (request.flows[0].source, *request.flows[0].destinations)]
    started = time.perf_counter()
    tree = nx.approximation.steiner_tree(graph, terminals)
    return Run(100 * (tree.size(weight="weight") / optimum - 1), time.perf_counter() - started)


def summarize(runs: list[Run]) -> str:
    excess = [run.excess_percent for run in runs]
    return (
        f"{sum(e < 1e-9 for e in excess)} of {len(runs)} optimal, excess {mean(excess):.3f}% on average and "
        f"{max(excess):.2f}% at most, {mean(run.seconds for run in runs):.2f} s on average and "
        f"{max(run.seconds for run in runs):.2f} s at most"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--time-limit-s", type=float, default=1.0)
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    optima = options.folder / "optima.tsv"
    if not optima.is_file():
        parser.error(f"{optima}: no such file")
    solver = create_solver("min-cost", {"time_limit_s": options.time_limit_s, "seed": options.seed})
    runs: defaultdict[tuple[str, str], list[Run]] = defaultdict(list)
    for row in csv.DictReader(optima.read_text(encoding="utf-8").splitlines(), delimiter="\t"):
        path, optimum = options.folder / row["file"], float(row["optimum"])
        network = load_network(path)
        (request,) = read_requests(path, network, None, print)
        ours, theirs = (
            run_min_cost(solver, network, request, optimum),
            run_networkx(network, request, optimum),
        )
        family = "PACE" if path.suffix == ".gr" else f"SteinLib {path.stem.rstrip('0123456789').upper()}"
        runs[family, "min-cost"].append(ours)
        runs[family, "NetworkX"].append(theirs)
        print(
            f"{path.name:16} min-cost {ours.excess_percent:6.2f}% {ours.seconds:5.2f} s   "
            f"NetworkX {theirs.excess_percent:6.2f}% {theirs.seconds:5.2f} s",
            flush=True,
        )
    for (family, method), measured in runs.items():
        print(f"{family}, {method}: {summarize(measured)}")


if __name__ == "__main__":
    main()
