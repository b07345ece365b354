"""All that the kernels read and write: a numbered network, its stocks, the flows and their routes.

The kernels allocate nothing, and mark things with serial numbers rather than clear them.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from solvers.kernels.jit import fields_of
from solvers.kernels.labels import Label, Progress, Queued, Visit

Integers = NDArray[np.int64]
Reals = NDArray[np.float64]
Flags = NDArray[np.bool_]


class Graph(NamedTuple):
    """Node ``n`` sends on ``range(first_arc[n], first_arc[n + 1])``. Media and tables are stocks."""

    first_arc: Integers
    tail: Integers
    head: Integers
    delay_ms: Reals
    length: Reals
    channel: Integers
    first_medium: Integers
    media: Integers
    relays: Flags
    flow_table: Integers  # NONE where it has no limit
    group_table: Integers


class Stocks(NamedTuple):
    """Links and cliques, then tables. One unit costs ``exp(bias + steepness * (load - level))``."""

    limit: Reals
    spare: Reals  # what was free before any of the flows
    ceiling: Reals  # no move may take the use above it
    used: Reals
    bias: Reals
    price: Reals


class Flows(NamedTuple):
    """``first_flow`` says where each request's flows start. The other offsets are for each flow."""

    first_flow: Integers
    source: Integers
    first_end: Integers
    ends: Integers
    bits: Reals
    worth: Reals
    max_delay_ms: Reals
    first_avoided: Integers
    avoided: Integers  # arcs
    has_company: Flags  # enough plain paths start at its source to be worth one search for all


class Routes(NamedTuple):
    """A flow's arcs, parents first, are ``pool[start : start + size]``. Without a route, its size is 0."""

    start: Integers
    size: Integers
    room: Integers
    pool: Integers


JOB = np.dtype(
    [
        *fields_of(Progress),
        ("steepness", float),
        ("level", float),
        ("per_length", float),
        ("per_worth", float),  # what rejecting costs; infinite if all must be placed that can be
        ("least_gain", float),  # as a share of a route's cost
        ("prices_tables", bool),
        ("pool_used", int),
        ("pool_ran_out", bool),
        ("moves", int),
        ("fan_source", int),
        ("fan_moves", int),
        ("draft_size", int),
        ("draft", int),
        ("tally", int),
    ],
    align=True,
)
NODE = np.dtype(
    [
        *fields_of(Visit),
        # In the drafts with these numbers.
        ("wanted_in", int),
        ("joined_in", int),
        ("arrival_ms", float),
        ("draft_outputs", int),
        # In the fan: the cheapest ways from one source, for a flow too small to move a price.
        ("fan_arc", int),
        ("fan_price", float),
        ("fan_ms", float),
        # In the route that is being booked.
        ("tallied_in", int),
        ("outputs", int),
    ],
    align=True,
)
LABEL = np.dtype(fields_of(Label))
QUEUED = np.dtype(fields_of(Queued))


class Workspace(NamedTuple):
    """The ``draft`` is a route on trial."""

    job: Any
    graph: Graph
    stocks: Stocks
    flows: Flows
    routes: Routes
    nodes: Any
    labels: Any
    queue: Any
    draft: Integers
    avoided_in: Integers  # for each arc, the last draft that could not use it
