"""The kernels compiled by Numba. Loading them takes a second, and far longer before its cache exists."""

import inspect
import zlib
from collections.abc import Callable
from functools import cache
from typing import Any

import numba
from numba.extending import register_jitable

from solvers.balance import prices, search, sweeps, workspace
from solvers.balance.sweeps import sweep
from solvers.balance.workspace import Integers, Workspace

# They allocate nothing and never divide by zero. The solver service answers other calls while they run.
_OPTIONS: dict[str, Any] = {"_nrt": False, "error_model": "numpy"}
_KERNELS = (prices, search, sweeps)
# A call passes the whole workspace by value, so only these are called. The rest is inlined.
_LARGE = {"book", "spread_fan", "draft_route", "_take_groups", "_try_draft", "_withdraw", "sweep"}


@cache
def compiled_sweep() -> Callable[[Workspace, int, Integers], float]:
    for module in _KERNELS:
        for name, function in vars(module).items():
            if inspect.isfunction(function) and function.__module__ == module.__name__:
                register_jitable(forceinline=name not in _LARGE, **_OPTIONS)(function)
    # Numba's cache notices changes only to the entry's own file and to the values that it closes over.
    edition = zlib.crc32("".join(map(inspect.getsource, (workspace, *_KERNELS))).encode())

    def run(space: Workspace, task: int, order: Integers) -> float:
        _ = edition
        return sweep(space, task, order)

    compiled: Callable[[Workspace, int, Integers], float] = numba.njit(cache=True, nogil=True, **_OPTIONS)(
        run
    )
    return compiled
