"""Kernel: passes over the requests. Each takes their numbers, in the order in which to visit them."""

import math

from solvers.balance.prices import book, price_at, unit_price
from solvers.balance.search import COST, DELAY, UNIT_PRICE, draft_from_fan, draft_route, spread_fan
from solvers.balance.workspace import Integers, Workspace
from solvers.kernels.labels import NONE

REROUTE, SHED, PRICE, ADOPT, FAN = range(5)


def sweep(space: Workspace, task: int, order: Integers) -> float:
    """Do ``task`` for each request. PRICE returns the least that they could all pay at the present prices.

    FAN takes a node in their place, and only spreads the fan from it.
    """
    if task == FAN:
        spread_fan(space, order[0])
        return 0.0
    for stock in range(0 if task == PRICE else len(space.stocks.price)):
        space.stocks.price[stock] = price_at(space, stock, space.stocks.used[stock])
    space.job.fan_source, total = NONE, 0.0
    for request in order:
        first, end = space.flows.first_flow[request], space.flows.first_flow[request + 1]
        if task == REROUTE:
            if not _is_content(space, first):
                _revisit(space, first, end)
        elif task == SHED:
            _shed(space, first, end)
        else:
            for flow in range(first, end):
                if task == PRICE:
                    total += space.flows.bits[flow] * _least_unit_price(space, flow)
                else:
                    _book_own(space, flow, 1)
    return total


def _book_own(space: Workspace, flow: int, sign: int) -> float:
    start = space.routes.start[flow]
    return book(space, flow, space.routes.pool[start : start + space.routes.size[flow]], sign)


def _uses_fan(space: Workspace, flow: int) -> bool:
    return bool(space.flows.has_company[flow] and not space.job.prices_tables)


def _is_content(space: Workspace, flow: int) -> bool:
    """Costs are convex, so a flow gains nothing by moving unless its first bit would. Most stop here."""
    job, flows = space.job, space.flows
    if not _uses_fan(space, flow):
        return False
    if job.fan_source != flows.source[flow]:
        spread_fan(space, flows.source[flow])
    least = space.nodes[flows.ends[flows.first_end[flow]]].fan_price
    if space.routes.size[flow] == 0:
        return bool(least >= job.per_worth)
    present = 0.0
    for position in range(space.routes.size[flow]):
        present += unit_price(space, space.routes.pool[space.routes.start[flow] + position])
    return bool(present * (1 - job.least_gain) <= min(least, job.per_worth))


def _revisit(space: Workspace, first: int, end: int) -> None:
    """Give each flow of a request its best route. Reject the request if that costs more than it is worth."""
    allowance = 0.0
    for flow in range(first, end):
        allowance += space.flows.worth[flow] * space.job.per_worth
    for flow in range(first, end):
        cost = _reroute(space, flow, allowance)
        if cost >= allowance:
            _withdraw(space, first, end)
            return
        allowance -= cost


def _reroute(space: Workspace, flow: int, allowance: float) -> float:
    """Return the cost of the route that the flow ends up with."""
    job, flows = space.job, space.flows
    is_placed = space.routes.size[flow] > 0
    present = _book_own(space, flow, -1) if is_placed else math.inf
    ceiling, cost = min(allowance, present * (1 - job.least_gain)), math.inf
    if _uses_fan(space, flow):
        end = flows.ends[flows.first_end[flow]]
        if space.nodes[end].fan_ms <= flows.max_delay_ms[flow]:
            draft_from_fan(space, end)
            cost = _try_draft(space, flow, ceiling)
        if cost == math.inf and job.fan_moves != job.moves:
            job.fan_source = NONE  # Moves have outdated it.
    is_tree = flows.first_end[flow + 1] - flows.first_end[flow] > 1
    # A tree's draft only estimates its cost.
    if cost == math.inf and draft_route(space, flow, COST, math.inf if is_tree else ceiling) < math.inf:
        cost = _try_draft(space, flow, ceiling)
    # A cheap early branch can leave no timely way to a later destination.
    if min(cost, present) == math.inf and is_tree and draft_route(space, flow, DELAY, math.inf) < math.inf:
        cost = _try_draft(space, flow, ceiling)
    if cost == math.inf and is_placed:
        _book_own(space, flow, 1)
    return min(cost, present)


def _try_draft(space: Workspace, flow: int, ceiling: float) -> float:
    """Make the draft the flow's route if it costs less than ``ceiling``. Otherwise return infinity."""
    job, routes, size = space.job, space.routes, space.job.draft_size
    if size > routes.room[flow] and job.pool_used + 2 * size > len(routes.pool):
        job.pool_ran_out = True
        return math.inf
    cost = book(space, flow, space.draft[:size], 1)
    if cost >= ceiling:
        book(space, flow, space.draft[:size], -1)
        return math.inf
    if size > routes.room[flow]:
        routes.start[flow], routes.room[flow] = job.pool_used, 2 * size
        job.pool_used += 2 * size
    routes.size[flow] = size
    for position in range(size):
        routes.pool[routes.start[flow] + position] = space.draft[position]
    job.moves += 1
    return cost


def _withdraw(space: Workspace, first: int, end: int) -> None:
    for flow in range(first, end):
        if space.routes.size[flow]:
            _book_own(space, flow, -1)
            space.routes.size[flow] = 0
            space.job.moves += 1


def _shed(space: Workspace, first: int, end: int) -> None:
    """Reject a request that uses a stock which is above its ceiling."""
    for flow in range(first, end):
        if space.routes.size[flow]:
            _book_own(space, flow, -1)
            if _book_own(space, flow, 1) == math.inf:
                _withdraw(space, first, end)


def _least_unit_price(space: Workspace, flow: int) -> float:
    """No route costs less than the cheapest way to its dearest end, nor a path than an allowed one."""
    flows = space.flows
    if space.job.fan_source != flows.source[flow]:
        spread_fan(space, flows.source[flow])
    least, first = 0.0, flows.first_end[flow]
    for end in range(first, flows.first_end[flow + 1]):
        least = max(least, space.nodes[flows.ends[end]].fan_price)
    is_late = space.nodes[flows.ends[first]].fan_ms > flows.max_delay_ms[flow]
    avoids_any = flows.first_avoided[flow + 1] > flows.first_avoided[flow]
    if flows.first_end[flow + 1] == first + 1 and (is_late or avoids_any):
        timely = draft_route(space, flow, UNIT_PRICE, math.inf)
        return timely if timely < math.inf else least
    return least
