"""The kernels compiled by Numba. Loading them takes a second, and far longer before its cache exists."""

from collections.abc import Callable
from functools import cache

import numba

from solvers.balance import prices, search, sweeps, workspace
from solvers.balance.sweeps import sweep
from solvers.balance.workspace import Integers, Workspace
from solvers.kernels.jit import OPTIONS, functions_of, register

_KERNELS = (workspace, prices, search, sweeps)
_LARGE = {"book", "spread_fan", "draft_route", "_take_groups", "_try_draft", "_withdraw", "sweep"}


@cache
def compiled_sweep() -> Callable[[Workspace, int, Integers], float]:
    edition = register(_KERNELS, [each for each in functions_of(*_KERNELS) if each.__name__ in _LARGE])

    def run(space: Workspace, task: int, order: Integers) -> float:
        _ = edition
        return sweep(space, task, order)

    # The solver service answers other calls while it runs.
    compiled: Callable[[Workspace, int, Integers], float] = numba.njit(run, cache=True, nogil=True, **OPTIONS)
    return compiled
