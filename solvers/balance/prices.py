"""Kernel: what stocks cost, and the booking of routes.

A route costs what it adds to the integral of the prices. So every move that is cheaper for its own flow
lowers one potential, which the fullest links rule more and more as the prices steepen.
"""

import math

from solvers.balance.workspace import Integers, Workspace
from solvers.kernels.labels import NONE

_HIGHEST_EXPONENT = 600.0
_LOWEST_EXPONENT = -60.0


def price_at(space: Workspace, stock: int, used: float) -> float:
    job, stocks = space.job, space.stocks
    exponent = stocks.bias[stock] + job.steepness * (used / stocks.limit[stock] - job.level)
    return 0.0 if exponent < _LOWEST_EXPONENT else math.exp(min(exponent, _HIGHEST_EXPONENT))


def unit_price(space: Workspace, arc: int) -> float:
    """What one more bit per second costs on ``arc``."""
    graph = space.graph
    price: float = space.job.per_length * graph.length[arc]
    for medium in range(graph.first_medium[arc], graph.first_medium[arc + 1]):
        price += space.stocks.price[graph.media[medium]]
    return price


def hop_cost(space: Workspace, arc: int, flow: int) -> float:
    """What ``flow`` would pay for ``arc`` and the entry at its far end. It is infinite without room."""
    graph = space.graph
    cost: float = space.job.per_length * graph.length[arc] * space.flows.worth[flow]
    for medium in range(graph.first_medium[arc], graph.first_medium[arc + 1]):
        cost += stock_cost(space, graph.media[medium], space.flows.bits[flow])
    return cost + stock_cost(space, graph.flow_table[graph.head[arc]], 1.0)


def stock_cost(space: Workspace, stock: int, amount: float) -> float:
    stocks = space.stocks
    if stock == NONE or amount == 0:
        return 0.0
    if _is_short(space, stock, amount):
        return math.inf
    rise = space.job.steepness * amount / stocks.limit[stock]
    if rise < 0.25:
        return float(amount * stocks.price[stock] * (1 + rise * (1 / 2 + rise / 6)))
    return float(amount * (price_at(space, stock, stocks.used[stock] + amount) - stocks.price[stock]) / rise)


def _is_short(space: Workspace, stock: int, amount: float) -> bool:
    stocks = space.stocks
    return bool(amount > stocks.spare[stock] or stocks.used[stock] + amount > stocks.ceiling[stock])


def book(space: Workspace, flow: int, arcs: Integers, sign: int) -> float:
    """Book (1) or release (-1) a route as ``route_usage`` counts it, even above a ceiling.

    Return what it costs, which is infinite if booking it breaks a ceiling.
    """
    graph, flows = space.graph, space.flows
    is_tree = flows.first_end[flow + 1] - flows.first_end[flow] > 1
    bits = sign * flows.bits[flow]
    cost = _take(space, graph.flow_table[flows.source[flow]], sign)
    for position in range(len(arcs)):
        arc = arcs[position]
        cost += space.job.per_length * graph.length[arc] * flows.worth[flow]
        cost += _take(space, graph.flow_table[graph.head[arc]], sign)
        for medium in range(graph.first_medium[arc], graph.first_medium[arc + 1]):
            if not (is_tree and is_on_air(space, arcs[:position], arc, graph.media[medium])):
                cost += _take(space, graph.media[medium], bits)
    return cost + _take_groups(space, flow, arcs, sign) if is_tree else cost


def is_on_air(space: Workspace, arcs: Integers, arc: int, clique: int) -> bool:
    """Whether one of ``arcs`` leaves the same radio as ``arc``, and lies in ``clique`` (if not NONE)."""
    graph = space.graph
    if graph.channel[arc] != NONE:
        for other in arcs:
            if graph.tail[other] == graph.tail[arc] and graph.channel[other] == graph.channel[arc]:
                for medium in range(graph.first_medium[other], graph.first_medium[other + 1]):
                    if clique == NONE or graph.media[medium] == clique:
                        return True
    return False


def _take_groups(space: Workspace, flow: int, arcs: Integers, sign: int) -> float:
    space.job.tally += 1
    cost = 0.0
    for end in range(space.flows.first_end[flow], space.flows.first_end[flow + 1]):
        _count_output(space, space.flows.ends[end])
    for position in range(len(arcs)):
        sender = space.graph.tail[arcs[position]]
        if not is_on_air(space, arcs[:position], arcs[position], NONE) and _count_output(space, sender) == 2:
            cost += _take(space, space.graph.group_table[sender], sign)
    return cost


def _count_output(space: Workspace, number: int) -> int:
    node = space.nodes[number]
    node.outputs = node.outputs + 1 if node.tallied_in == space.job.tally else 1
    node.tallied_in = space.job.tally
    return int(node.outputs)


def _take(space: Workspace, stock: int, amount: float) -> float:
    if stock == NONE or amount == 0:
        return 0.0
    stocks = space.stocks
    is_short, before = amount > 0 and _is_short(space, stock, amount), stocks.price[stock]
    stocks.used[stock] += amount
    stocks.price[stock] = price_at(space, stock, stocks.used[stock])
    paid: float = abs(stocks.price[stock] - before) * stocks.limit[stock] / space.job.steepness
    return math.inf if is_short else paid
