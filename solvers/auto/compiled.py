"""The kernels compiled by Numba. Importing this takes a second, and far longer before its cache exists."""

import dataclasses
import inspect
import zlib
from collections.abc import Callable
from operator import attrgetter
from typing import Any

import numba
import numpy as np
from numba.extending import register_jitable

from solvers.auto import local_search, prices, search, tree, workspace
from solvers.auto.local_search import best_route
from solvers.auto.workspace import Job, Label, Queued, Stock, Switch, Way, Workspace

# The kernels allocate nothing, so Numba need not count references; and they never divide by zero.
_OPTIONS: dict[str, Any] = {"_nrt": False, "error_model": "numpy"}
_KERNELS = (prices, search, tree, local_search)
# A call passes the whole workspace by value, so all that these call in their loops is inlined.
_SEARCHES = (search.cheapest_branch, search.label_fastest_ways)


def pack(space: Workspace) -> Workspace:
    """Copy the records into arrays. The sequences of numbers are shared with ``space``."""
    job, *records = map(_records, (Job, Switch, Way, Stock, Label, Queued), ([space.job], *space[1:6]))
    # Numba looks at an attribute of the job on each call, which takes a plain scalar less time than a record.
    return Workspace(job.view((np.void, job.dtype))[0], *records, *map(_view, space[6:]))


def _records(kind: type, records: Any) -> Any:
    fields: list[Any] = [(field.name, field.type) for field in dataclasses.fields(kind)]
    values = attrgetter(*(name for name, _ in fields))
    layout: Any = np.record, np.dtype(fields, align=True)
    return np.array([values(record) for record in records], layout)


def _view(numbers: Any) -> Any:
    return np.asarray(memoryview(numbers))


def compile_for(packed: Workspace) -> Callable[..., tuple[int, bool]]:
    """Return ``best_route`` for packed workspaces, without the look at its arguments' types on each call."""
    for module in _KERNELS:
        for _, function in inspect.getmembers(module, inspect.isfunction):
            if function.__module__ == module.__name__:
                is_small = module is prices or (module is search and function not in _SEARCHES)
                register_jitable(forceinline=is_small, **_OPTIONS)(function)
    # Numba's cache notices changes only to the entry's own file and to the values that it closes over.
    edition = zlib.crc32("".join(map(inspect.getsource, (workspace, *_KERNELS))).encode())

    def run(
        space: Workspace,
        source: int,
        ends: int,
        kept: int,
        bits: float,
        ms: float,
        energy: bool,
        groups: bool,
    ) -> tuple[int, bool]:
        _ = edition
        return best_route(space, source, ends, kept, bits, ms, energy, groups)

    signature = tuple(map(numba.typeof, (packed, 0, 0, 0, 0.0, 0.0, False, False)))
    compiled: Callable[..., tuple[int, bool]] = numba.njit(cache=True, **_OPTIONS)(run).compile(signature)
    return compiled
