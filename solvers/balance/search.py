"""Kernel: cheapest ways. Without a delay bound this is Dijkstra's algorithm, and with one label setting."""

import math

from solvers.balance.prices import hop_cost, is_on_air, stock_cost, unit_price
from solvers.balance.workspace import Workspace
from solvers.kernels.labels import NONE, offer, pop, push, settle

# What a search minimises.
COST, UNIT_PRICE, DELAY = range(3)


def spread_fan(space: Workspace, source: int) -> None:
    """Find the way of least unit price from ``source`` to every node."""
    job, graph, nodes = space.job, space.graph, space.nodes
    job.fan_source, job.fan_moves, job.queued = source, job.moves, 0
    for number in range(len(nodes)):
        nodes[number].fan_price = math.inf
    nodes[source].fan_price, nodes[source].fan_ms, nodes[source].fan_arc = 0.0, 0.0, NONE
    push(space, 0.0, source)
    while job.queued:
        paid, number = space.queue[0].rank, pop(space)
        if paid > nodes[number].fan_price or not (graph.relays[number] or number == source):
            continue
        for arc in range(graph.first_arc[number], graph.first_arc[number + 1]):
            head, price = nodes[graph.head[arc]], paid + unit_price(space, arc)
            if price < head.fan_price:
                head.fan_price, head.fan_arc = price, arc
                head.fan_ms = nodes[number].fan_ms + graph.delay_ms[arc]
                push(space, price, graph.head[arc])


def draft_from_fan(space: Workspace, end: int) -> None:
    size, arc = 0, space.nodes[end].fan_arc
    while arc != NONE:
        size, arc = size + 1, space.nodes[space.graph.tail[arc]].fan_arc
    space.job.draft_size, arc = size, space.nodes[end].fan_arc
    for position in range(size - 1, -1, -1):
        space.draft[position], arc = arc, space.nodes[space.graph.tail[arc]].fan_arc


def draft_route(space: Workspace, flow: int, measure: int, ceiling: float) -> float:
    """Keep grafting the nearest destination. Return the sum paid, or infinity from ``ceiling`` up."""
    job, flows = space.job, space.flows
    job.draft, job.draft_size = job.draft + 1, 0
    for end in range(flows.first_end[flow], flows.first_end[flow + 1]):
        space.nodes[flows.ends[end]].wanted_in = job.draft
    for position in range(flows.first_avoided[flow], flows.first_avoided[flow + 1]):
        space.avoided_in[flows.avoided[position]] = job.draft
    source = space.nodes[flows.source[flow]]
    source.joined_in, source.arrival_ms, source.draft_outputs = job.draft, 0.0, 0
    paid = 0.0
    for _ in range(flows.first_end[flow], flows.first_end[flow + 1]):
        last = _cheapest_branch(space, flow, measure, ceiling - paid)
        if last == NONE:
            return math.inf
        paid += space.labels[last].price
        _graft(space, last)
    return paid


def _cheapest_branch(space: Workspace, flow: int, measure: int, ceiling: float) -> int:
    """Return the last label of the cheapest timely way from the draft to a wanted node, or NONE."""
    job, graph, bound = space.job, space.graph, space.flows.max_delay_ms[flow]
    # Without a bound, all ways count as equally fast, so that each node is settled once.
    pace = 0.0 if bound == math.inf else 1.0
    job.search, job.labels, job.queued = job.search + 1, 0, 0
    for position in range(-1, job.draft_size):
        number = space.flows.source[flow] if position < 0 else graph.head[space.draft[position]]
        arrival_ms = space.nodes[number].arrival_ms
        _reach(space, number, NONE, NONE, arrival_ms if measure == DELAY else 0.0, pace * arrival_ms)
    # A search that runs out of labels gives up, since what it found next might not be the cheapest.
    while job.queued and job.labels < len(space.labels):
        serial = pop(space)
        label = space.labels[serial]
        node = space.nodes[label.node]
        if not settle(node, label):
            continue
        if node.wanted_in == job.draft and node.joined_in != job.draft:
            return serial
        if not (graph.relays[label.node] or label.node == space.flows.source[flow]):
            continue
        for arc in range(graph.first_arc[label.node], graph.first_arc[label.node + 1]):
            head, delay_ms = space.nodes[graph.head[arc]], label.delay_ms + pace * graph.delay_ms[arc]
            is_beaten = head.seen_in == job.search and delay_ms >= head.settled_ms
            is_barred = head.joined_in == job.draft or space.avoided_in[arc] == job.draft
            if not (is_beaten or is_barred or delay_ms > bound):
                price = label.price + _step(space, flow, measure, arc, label.arc == NONE)
                if price < ceiling:
                    _reach(space, graph.head[arc], arc, serial, price, delay_ms)
    return NONE


def _step(space: Workspace, flow: int, measure: int, arc: int, leaves_draft: bool) -> float:
    if measure == UNIT_PRICE:
        return unit_price(space, arc)
    cost, tail = hop_cost(space, arc, flow), space.graph.tail[arc]
    if leaves_draft and space.job.draft_size:
        if is_on_air(space, space.draft[: space.job.draft_size], arc, NONE):
            cost = 0.0 if cost < math.inf else cost
        elif space.nodes[tail].draft_outputs == 1:
            cost += stock_cost(space, space.graph.group_table[tail], 1.0)
    return float(space.graph.delay_ms[arc]) if measure == DELAY and cost < math.inf else cost


def _graft(space: Workspace, last: int) -> None:
    job, graph = space.job, space.graph
    end, label = job.draft_size, last
    while space.labels[label].arc != NONE:
        end, label = end + 1, space.labels[label].previous
    for position in range(end - 1, job.draft_size - 1, -1):
        space.draft[position], last = space.labels[last].arc, space.labels[last].previous
    for position in range(job.draft_size, end):
        arc = space.draft[position]
        tail, head = space.nodes[graph.tail[arc]], space.nodes[graph.head[arc]]
        tail.draft_outputs += not is_on_air(space, space.draft[:position], arc, NONE)
        head.joined_in, head.arrival_ms = job.draft, tail.arrival_ms + graph.delay_ms[arc]
        head.draft_outputs = int(head.wanted_in == job.draft)
    job.draft_size = end


def _reach(space: Workspace, number: int, arc: int, previous: int, price: float, delay_ms: float) -> None:
    """Offer a way to a node that this search may not have seen yet."""
    node = space.nodes[number]
    if node.seen_in != space.job.search:
        node.seen_in, node.cheapest, node.settled_ms = space.job.search, NONE, math.inf
    offer(space, number, arc, previous, price, delay_ms)
