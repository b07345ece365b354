"""The kernels compiled by Numba. Importing this takes a second, and far longer before its cache exists."""

from collections.abc import Callable
from operator import attrgetter
from typing import Any

import numba
import numpy as np

from solvers.auto import local_search, prices, search, tree, workspace
from solvers.auto.local_search import best_route
from solvers.auto.workspace import Job, Stock, Switch, Way, Workspace
from solvers.kernels.jit import OPTIONS, fields_of, functions_of, register
from solvers.kernels.labels import Label, Queued

_KERNELS = (workspace, prices, search, tree, local_search)
# All that the searches call in their loops is inlined.
_CALLED = (search.cheapest_branch, search.label_fastest_ways, *functions_of(tree, local_search))


def pack(space: Workspace) -> Workspace:
    """Copy the records into arrays. The sequences of numbers are shared with ``space``."""
    job, *records = map(_records, (Job, Switch, Way, Stock, Label, Queued), ([space.job], *space[1:6]))
    # Numba looks at an attribute of the job on each call, which takes a plain scalar less time than a record.
    return Workspace(job.view((np.void, job.dtype))[0], *records, *map(_view, space[6:]))


def _records(kind: type, records: Any) -> Any:
    fields = fields_of(kind)
    values = attrgetter(*(name for name, _ in fields))
    layout: Any = np.record, np.dtype(fields, align=True)
    return np.array([values(record) for record in records], layout)


def _view(numbers: Any) -> Any:
    return np.asarray(memoryview(numbers))


def compile_for(packed: Workspace) -> Callable[..., tuple[int, bool]]:
    """Return ``best_route`` for packed workspaces, without the look at its arguments' types on each call."""
    edition = register(_KERNELS, _CALLED)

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
    compiled: Callable[..., tuple[int, bool]] = numba.njit(cache=True, **OPTIONS)(run).compile(signature)
    return compiled
