"""Multicast where group entries are short: the stream branches where it can, and copies do the rest."""

import math
from collections import Counter
from collections.abc import Callable, Iterator
from itertools import islice

from solvers.auto.joint_copies import joint_copies
from solvers.auto.mirror import mirror_of
from solvers.auto.prices import SHORT, hop_price, take_up
from solvers.ledger import Kind, Ledger, Resource, Usage, to_bits
from solvers.path_search import Path, Price, cheapest_path, least_prices
from solvers.placement import Hop, Route
from solvers.request import Flow
from solvers.shortage import delay_of, media, unless_barred
from solvers.usage import flow_table, route_usage
from topologies.model import Arc

# Once a route fits, no more than this many first hubs are compared.
_HUBS_COMPARED = 3
_HUBS_TRIED = 32


def route_with_copies(flow: Flow, ledger: Ledger, saves_energy: bool) -> Route | None:
    """Return the cheapest that fits of plain unicast, and of routes that first branch at a likely hub.

    A hub is a node with a group entry free. Only there can a copy leave the shared stream. These routes grow
    leg by leg, so an early leg may block a later one. If none fits, the copies are routed together.
    """
    best: tuple[float, Route] | None = None
    hubs = islice(_hubs_by_promise(flow, ledger, saves_energy), _HUBS_TRIED)
    for tried, hub in enumerate((None, *hubs)):
        if best is not None and tried > _HUBS_COMPARED:
            break
        with ledger.trial() as book:
            growth = _Growth(flow, ledger, book, saves_energy)
            is_whole = growth.as_unicast() if hub is None else growth.through(hub)
        route = Route(tuple(growth.hops))
        fits = is_whole and ledger.shortage(route_usage(ledger.network, flow, route)) is None
        if fits and (best is None or growth.price < best[0]):
            best = growth.price, route
    return joint_copies(flow, ledger) if best is None else best[1]


def _is_hub(node: str, ledger: Ledger) -> bool:
    return ledger.fits(Resource(Kind.GROUP_TABLE, node), 1)


def _hubs_by_promise(flow: Flow, ledger: Ledger, saves_energy: bool) -> Iterator[str]:
    """By the price of a way to the hub, and of one from there to each destination."""
    network = ledger.network
    hubs = [node for node in network.node if _is_hub(node, ledger)]
    if hubs:
        price = _present_price(flow, ledger, saves_energy)
        legs = [least_prices(network, [flow.source], price)]
        legs += (least_prices(network, [end], price, towards=True) for end in flow.destinations)
        promise = {hub: sum(leg.get(hub, math.inf) for leg in legs) for hub in hubs}
        relays = (hub for hub in hubs if hub == flow.source or hub not in network.controllers)
        yield from sorted((hub for hub in relays if promise[hub] < math.inf), key=promise.__getitem__)


def _present_price(flow: Flow, ledger: Ledger, saves_energy: bool) -> Price:
    """The price of a hop as the ledger stands, and infinite without room."""
    mirror = mirror_of(ledger)
    space, controllers = mirror.workspace, ledger.network.controllers
    take_up(space, len(flow.destinations), to_bits(flow.bandwidth_mbps), saves_energy)

    def price(arc: Arc) -> float:
        asked = hop_price(space, space.arcs[mirror.arc_number[arc.link.id, arc.source]])
        returns_to_controller = arc.target == flow.source and arc.target in controllers
        return math.inf if asked >= SHORT or returns_to_controller else asked

    return unless_barred(ledger.network, flow, price)


class _Growth:
    """A route under construction. Each leg is booked, so that the next one sees the room that is left."""

    def __init__(self, flow: Flow, ledger: Ledger, book: Callable[[Usage], None], saves_energy: bool) -> None:
        self.hops: list[Hop] = []
        self.price = 0.0
        self._flow = flow
        self._ledger = ledger
        self._book = book
        self._saves_energy = saves_energy
        self._arrival_ms = {flow.source: 0.0}  # of the shared stream
        book({flow_table(flow.source): 1})

    def as_unicast(self) -> bool:
        for destination in self._flow.destinations:
            if (leg := self._leg(self._arrival_ms, [destination], self._flow.max_delay_ms)) is None:
                return False
            self._add(leg, copy_for=destination)
        return True

    def through(self, hub: str) -> bool:
        """Lead the stream to ``hub``, and then join the nearest destination to a hub on it, until all are."""
        flow, ledger = self._flow, self._ledger
        if (trunk := self._leg(self._arrival_ms, [hub], self._time_for_trunk(hub))) is None:
            return False
        self._add(trunk, copy_for=None)
        waiting = list(flow.destinations)
        while True:
            relays = self._arrival_ms.keys() - (set(ledger.network.controllers) - {flow.source})
            hubs = {
                node: ms for node, ms in self._arrival_ms.items() if node in relays and _is_hub(node, ledger)
            }
            if not (waiting := [destination for destination in waiting if destination not in hubs]):
                break
            if (leg := self._leg(hubs, waiting, flow.max_delay_ms)) is None:
                return False
            waiting.remove(reached := leg.arcs[-1].target)
            # A branch that is shared must not meet the stream again, or a node would get it twice.
            meets_stream = any(arc.target in self._arrival_ms for arc in leg.arcs)
            self._add(leg, copy_for=reached if meets_stream else None)
        self._drop_dead_end()
        return True

    def _time_for_trunk(self, hub: str) -> float | None:
        if self._flow.max_delay_ms is None:
            return None
        onward = least_prices(self._ledger.network, [hub], delay_of)
        return self._flow.max_delay_ms - max(onward[end] for end in self._flow.destinations)

    def _leg(self, starts: dict[str, float], ends: list[str], max_delay_ms: float | None) -> Path | None:
        price = _present_price(self._flow, self._ledger, self._saves_energy)
        return cheapest_path(self._ledger.network, starts, ends, price, max_delay_ms)

    def _add(self, leg: Path, copy_for: str | None) -> None:
        mbps, usage = self._flow.bandwidth_mbps, Counter[Resource]()
        for arc in leg.arcs:
            self.hops.append(Hop(arc.link.id, arc.source, arc.target, mbps, copy_for))
            usage.update(dict.fromkeys(media(self._ledger.network, arc), to_bits(mbps)))
            usage[flow_table(arc.target)] += 1
            if copy_for is None:
                self._arrival_ms[arc.target] = self._arrival_ms[arc.source] + arc.link.delay_ms
        self._book(usage)
        self.price += leg.price

    def _drop_dead_end(self) -> None:
        """The trunk's last hops serve nobody if every branch left it earlier."""
        relayed = {(hop.target, hop.copy_for) for hop in self.hops if hop.copy_for}
        needed = set(self._flow.destinations) - {destination for _, destination in relayed}
        kept = []
        for hop in reversed(self.hops):
            if hop.copy_for or hop.target in needed:
                kept.append(hop)
                if (hop.source, hop.copy_for) not in relayed:
                    needed.add(hop.source)
        self.hops = kept[::-1]
