"""Chooses the requests that carry the most bandwidth, when not all fit."""

import math

import numpy as np

from solvers.balance.problem import Problem
from solvers.balance.sweeps import REROUTE, SHED

# A bit costs what it is worth on a full link, and less by this many e-folds on an idle one.
_STEEPNESS = (2, 4, 6, 8, 12, 16, 24, 32, 48, 64, 96, 128, 192, 256)
_PER_LENGTH = 1e-3
_LEAST_GAIN = 0.02
# Room that is left goes first to the requests whose routes cost least over their worth.
_ALLOWANCES = (1.5, 3.0, math.inf)
# With few flows, the best of several rounds is better, and cheap.
_FLOWS_IN_ALL_ROUNDS, _MOST_ROUNDS = 10_000, 8


def admit(problem: Problem, random: np.random.Generator) -> None:
    """Let requests come and go as prices steepen, and leave the best set that fits."""
    stocks = problem.space.stocks
    stocks.bias[: problem.media], stocks.bias[problem.media :] = 0.0, math.log(problem.worth.mean())
    # A table that could hold every flow needs no price, and without one, flows can share their searches.
    prices_tables = bool((stocks.spare[problem.media :] < len(problem.space.flows.bits)).any())
    dials = {
        "level": 1.0,
        "per_length": _PER_LENGTH,
        "least_gain": _LEAST_GAIN,
        "prices_tables": prices_tables,
    }
    best, most = problem.snapshot(), -1.0
    for _ in range(min(_MOST_ROUNDS, 1 + _FLOWS_IN_ALL_ROUNDS // len(problem.space.flows.bits))):
        stocks.ceiling[:] = math.inf
        for steepness in _STEEPNESS:
            problem.sweep(REROUTE, problem.order(random), steepness=steepness, per_worth=1.0, **dials)
        stocks.ceiling[:] = problem.sizes
        problem.sweep(SHED, np.argsort(problem.worth, kind="stable"))
        for allowance in _ALLOWANCES:
            problem.sweep(REROUTE, problem.order(random), per_worth=allowance)
        if (admitted := problem.worth[problem.is_placed].sum()) > most:
            best, most = problem.snapshot(), admitted
        if problem.is_placed.all():
            break
    problem.restore(best)
