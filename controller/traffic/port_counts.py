"""Follows the ports' counters, and enters each link's load in the ledger for solvers to steer by."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from enum import IntEnum, auto
from typing import NamedTuple
from weakref import WeakKeyDictionary

from controller.network.discovery import Discovery
from controller.ports import PortId
from controller.routing.context import Context
from controller.switches.counter_reader import CounterReading, Subscriber
from controller.switches.counters import UNAVAILABLE
from controller.switches.messages import PortStat, Query
from controller.switches.switch import State, Switch
from controller.traffic.tally import Tally
from solvers.ledger import Kind, Resource, to_bits

# Smaller loads and changes, as a share of a link's capacity, are not worth a message to the solver service.
_RESOLUTION = 0.01


class Figure(IntEnum):
    """What a tally holds for each of a switch's links. ``MISSING`` is for the whole switch."""

    SENT = auto()
    RECEIVED = auto()
    DELAY = auto()  # In ms, times the seconds for which it held.
    MISSING = auto()  # Bytes that came in by some port, and left by none.


Key = tuple[Figure, str]
MISSING: Key = Figure.MISSING, ""


class _LinkEnd(NamedTuple):
    """What stays the same about a switch's end of a link, from one reading to the next."""

    near: PortId
    far: PortId
    keys: tuple[Key, ...]  # One for each of SENT, RECEIVED and DELAY.
    measured: Resource
    least_bits: float


class PortCounts(Subscriber):
    """``tallies`` are by node."""

    period_s = 0.5
    is_staggered = True

    def __init__(self, context: Context, discovery: Discovery) -> None:
        self.tallies: defaultdict[str, Tally[Key]] = defaultdict(Tally)
        self._switches = context.switches
        self._topology = context.topology
        self._discovery = discovery
        self._last: WeakKeyDictionary[Switch, tuple[float, Mapping[int, PortStat]]] = WeakKeyDictionary()
        self._loaded: set[Resource] = set()
        self._wiring = self._topology.wiring
        self._ends: dict[str, list[_LinkEnd]] = {}

    def begin_round(self) -> list[Switch]:
        gone = {resource for resource in self._loaded if resource.name not in self._topology.network.link}
        self._topology.ledger.overwrite(dict.fromkeys(gone, 0))
        self._loaded -= gone
        return [switch for switch in self._switches.values() if switch.state is State.READY]

    def queries_for(self, switch: Switch) -> Sequence[Query]:
        return (Query.PORTS,)

    def take(self, reading: CounterReading, *, is_last: bool) -> None:
        switch = reading.switch
        since, before = self._last.get(switch, (reading.at, {}))
        self._last[switch] = reading.at, reading.ports
        if (seconds := reading.at - since) <= 0:
            return
        growth = {port: (received, sent) for port, received, sent in port_growth(before, reading.ports)}
        amounts: dict[Key, float] = {MISSING: sum(received - sent for received, sent in growth.values())}
        for end in self._ends_at(switch.node):
            received, sent = growth.get(end.near.number, (0, 0))
            delay = seconds * self._discovery.present_delay_ms(end.near, end.far)
            amounts.update(zip(end.keys, (sent, received, delay), strict=True))
            self._enter(end, round(8 * sent / seconds))
        self.tallies[switch.node].add(since, reading.at, amounts)

    def _ends_at(self, node: str) -> list[_LinkEnd]:
        topology = self._topology
        if self._wiring != topology.wiring:
            self._wiring, self._ends = topology.wiring, {}
        if node not in self._ends:
            self._ends[node] = [
                _LinkEnd(
                    PortId(topology.dpid(node), topology.port(link.id, node)),
                    PortId(topology.dpid(target), topology.port(link.id, target)),
                    tuple((figure, link.id) for figure in (Figure.SENT, Figure.RECEIVED, Figure.DELAY)),
                    Resource(Kind.MEASURED, link.id, node),
                    _RESOLUTION * to_bits(link.capacity_mbps),
                )
                for link, _, target in topology.network.arcs_from.get(node, ())
            ]
        return self._ends[node]

    def _enter(self, end: _LinkEnd, bits: int) -> None:
        ledger, least = self._topology.ledger, end.least_bits
        if abs(bits - (entered := ledger.used(end.measured))) >= least or (entered and bits < least):
            ledger.overwrite({end.measured: bits if bits >= least else 0})
            self._loaded.add(end.measured)


def port_growth(
    before: Mapping[int, PortStat], now: Mapping[int, PortStat]
) -> Iterator[tuple[int, int, int]]:
    """Yield each port's number, and the bytes that it has received and sent meanwhile."""
    for number, port in now.items():
        if old := before.get(number):
            yield (
                number,
                growth(old.received_bytes, port.received_bytes),
                growth(old.sent_bytes, port.sent_bytes),
            )


def growth(before: int, now: int) -> int:
    """A counter that has fallen was started again."""
    return 0 if now == UNAVAILABLE else now if now < before else now - before
