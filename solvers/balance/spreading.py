"""Makes the fullest link as empty as it can, and then shortens the routes that do not matter to that."""

import math

import numpy as np

from solvers.balance.bound import Bound
from solvers.balance.problem import Problem
from solvers.balance.sweeps import REROUTE
from solvers.balance.workspace import Integers, Reals

# For each pass, the e-folds by which a price rises between an idle link and the fullest.
_STEEPNESS = (4, 8, 16, 32, 64, 128, 256, 512)
# From here on the fullest links stand out. Later rounds start here, too.
_SHARP = 16
_CLOSE_ENOUGH = 1e-3
# Against the fullest link's price of 1.
_PER_LENGTH = 0.02
# A move must save this share of its route's cost. While prices are gentle, it need not be fussy.
_ROUGH_GAIN, _FINE_GAIN = 0.2, 0.05
# Few, large flows leave more to luck, and cost little to route again.
_FEW_FLOWS, _MORE_ROUNDS = 1000, 4


def place_on_fewest_hops(problem: Problem, random: np.random.Generator) -> None:
    """Give a route to each request that lacks one, and that would fit if it were alone."""
    order = problem.order(random)
    problem.space.stocks.ceiling[:] = math.inf
    _sweep_by_length(problem, order[~problem.is_placed[order]])


def spread(problem: Problem, random: np.random.Generator, ceilings: Reals | float) -> Bound:
    """Move the placed requests, taking no stock above its ceiling. Stop early if they cannot all fit."""
    stocks, placed = problem.space.stocks, problem.is_placed
    stocks.ceiling[:] = ceilings
    stocks.bias[: problem.media], stocks.bias[problem.media :] = 0.0, -math.inf
    bound, best, lowest = Bound(problem, placed), problem.snapshot(), problem.highest_load
    more_rounds, prices = _MORE_ROUNDS if len(problem.space.flows.bits) < _FEW_FLOWS else 0, []
    for steepness in _STEEPNESS + _STEEPNESS[_STEEPNESS.index(_SHARP) :] * more_rounds:
        if lowest <= bound.load * (1 + _CLOSE_ENOUGH) or bound.load > 1:
            break
        order, level = problem.order(random), problem.highest_load
        problem.sweep(
            REROUTE,
            order[placed[order]],
            steepness=steepness / level,
            level=level,
            per_length=_PER_LENGTH,
            per_worth=math.inf,
            least_gain=_ROUGH_GAIN if steepness <= _SHARP else _FINE_GAIN,
            prices_tables=False,
        )
        if problem.highest_load < lowest:
            best, lowest = problem.snapshot(), problem.highest_load
        if steepness >= _SHARP:
            price = stocks.price[: problem.media]
            prices.append(price / price.max())
            bound.try_fullest(within=1.6 / steepness)
            if lowest > bound.load * (1 + 4 / steepness):
                bound.try_cuts(np.mean(prices, axis=0))
    else:
        for price in (*prices[:4], np.mean(prices, axis=0)):
            bound.try_prices(price)
    problem.restore(best)
    return bound


def shorten(problem: Problem, random: np.random.Generator) -> None:
    """No link gets fuller than the fullest is."""
    stocks, placed = problem.space.stocks, problem.is_placed
    stocks.ceiling[:] = problem.sizes
    stocks.ceiling[: problem.media] *= min(1.0, problem.highest_load)
    order = problem.order(random)
    _sweep_by_length(problem, order[placed[order]])


def _sweep_by_length(problem: Problem, order: Integers) -> None:
    problem.space.stocks.bias[:] = -math.inf
    problem.sweep(REROUTE, order, per_length=1.0, per_worth=math.inf, least_gain=1e-6, prices_tables=False)
