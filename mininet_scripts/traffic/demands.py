"""One-way traffic between a lab's hosts: described, sent at its rate, and counted on arrival."""

import errno
import math
import time
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import KW_ONLY, dataclass
from ipaddress import IPv4Address
from itertools import pairwise
from socket import IPPROTO_TCP, IPPROTO_UDP
from statistics import fmean
from typing import Literal, NamedTuple, Self

from mininet_scripts.errors import LabError
from mininet_scripts.running.lab import Lab
from mininet_scripts.traffic.streams import Receiver, Sender, Tally, tally
from topologies.errors import InputError, unknown

# Ethernet, IPv4 and UDP. Rates count them, as links and meters do.
HEADER_BYTES = 42
_FRAME_SIZES, _PAYLOAD_SIZES = range(60, 1515), range(18, 65508)
_PROTOCOLS = {"udp": IPPROTO_UDP, "tcp": IPPROTO_TCP}


@dataclass(frozen=True)
class Demand:
    """One-way traffic from a host to one or more others, to be reserved, sent, or both.

    ``port`` tells it from other traffic between the same hosts, and chooses its group if it needs one.
    """

    source: str
    destinations: Sequence[str]
    bandwidth_mbps: float
    _: KW_ONLY
    port: int = 5001
    protocol: Literal["udp", "tcp"] = "udp"
    max_delay_ms: float | None = None
    protect: bool = False
    traffic_class: str | None = None
    max_mbps: float | None = None

    def __post_init__(self) -> None:
        given = self.destinations
        object.__setattr__(self, "destinations", (given,) if isinstance(given, str) else tuple(given))
        if len({self.source, *self.destinations}) != 1 + max(1, len(self.destinations)):
            raise InputError("a demand needs one or more destinations, unlike each other and its source")
        if not (isinstance(self.bandwidth_mbps, int | float) and 0 < self.bandwidth_mbps < math.inf):
            raise InputError(f"bandwidth_mbps should be a number above 0, not {self.bandwidth_mbps!r}")
        require_port(self.port)
        if self.protocol not in _PROTOCOLS:
            raise InputError(unknown("protocol", str(self.protocol), _PROTOCOLS))

    @property
    def group(self) -> str | None:
        """The multicast address, if there are several destinations."""
        return str(IPv4Address("239.1.0.0") + self.port) if len(self.destinations) > 1 else None


def require_port(port: object) -> None:
    if not (isinstance(port, int) and 0 < port <= 0xFFFF):
        raise InputError(f"port should be a number from 1 to 65535, not {port!r}")


def as_flow(lab: Lab, demand: Demand) -> dict[str, object]:
    """Return a demand as the API takes it."""
    fields = {
        "source": lab.address(demand.source),
        "destinations": [lab.address(host) for host in demand.destinations],
        "bandwidth_mbps": demand.bandwidth_mbps,
        "max_mbps": demand.max_mbps,
        "max_delay_ms": demand.max_delay_ms,
        "match": {"ip_proto": _PROTOCOLS[demand.protocol], "dst_port": demand.port},
        "group": demand.group,
        "protect": demand.protect,
        "class": demand.traffic_class,
    }
    return {name: value for name, value in fields.items() if value is not None}


class Packet(NamedTuple):
    """A packet that arrived. Its times are readings of ``time.time``, the second by the kernel."""

    number: int
    sent_at: float
    arrived_at: float


@dataclass(frozen=True, kw_only=True)
class Delivery:
    """What became of a stream's packets. Each is expected once at each destination.

    ``delay_ms`` is the mean one way, and NaN if nothing arrived. ``gap_ms`` is the longest wait for a packet
    at any destination, so it also shows a flow that starts late or never comes back.
    """

    expected: int
    lost: int
    duplicated: int
    delay_ms: float
    gap_ms: float

    @property
    def loss(self) -> float:
        """The share lost, from 0 to 1."""
        return self.lost / self.expected if self.expected else 0.0


def delivery_of(sent_at: Sequence[float], arrived: Sequence[Sequence[Packet]], since: float) -> Delivery:
    """Judge the packets sent from ``since`` on. ``arrived`` holds what came to each destination."""
    due = [at for at in sent_at if at >= since]
    gap_s, lost, duplicated, delays = 0.0, 0, 0, []
    for packets in arrived if due else ():
        copies = [packet for packet in packets if packet.sent_at >= since]
        firsts = {packet.number: packet for packet in reversed(copies)}.values()
        times = sorted([due[0], *(packet.arrived_at for packet in firsts), due[-1]])
        gap_s = max(gap_s, *(later - earlier for earlier, later in pairwise(times)))
        lost, duplicated = lost + len(due) - len(firsts), duplicated + len(copies) - len(firsts)
        delays += [packet.arrived_at - packet.sent_at for packet in firsts]
    return Delivery(
        expected=len(due) * len(arrived),
        lost=lost,
        duplicated=duplicated,
        delay_ms=1000 * fmean(delays) if delays else math.nan,
        gap_ms=1000 * gap_s,
    )


def combined(deliveries: Sequence[Delivery]) -> Delivery:
    """Return what became of several streams' packets, taken together."""
    arrived = [(each.delay_ms, each.expected - each.lost) for each in deliveries if each.lost < each.expected]
    return Delivery(
        expected=sum(each.expected for each in deliveries),
        lost=sum(each.lost for each in deliveries),
        duplicated=sum(each.duplicated for each in deliveries),
        delay_ms=fmean(*zip(*arrived, strict=True)) if arrived else math.nan,
        gap_ms=max((each.gap_ms for each in deliveries), default=0.0),
    )


class Stream:
    """A demand's numbered UDP packets, and its receivers. The receivers of a group join it by IGMP.

    The demand's rate counts whole frames or, if ``payload_bytes`` is given, only the datagrams' payload.
    """

    def __init__(
        self, lab: Lab, demand: Demand, frame_bytes: int = 1250, payload_bytes: int | None = None
    ) -> None:
        if demand.protocol != "udp":
            raise InputError("only UDP is sent and counted; for TCP, use the lab's bulk_transfer")
        if frame_bytes not in _FRAME_SIZES:
            raise InputError(f"frame_bytes should be from 60 to 1514, not {frame_bytes!r}")
        if payload_bytes is not None and payload_bytes not in _PAYLOAD_SIZES:
            raise InputError(f"payload_bytes should be from 18 to 65507, not {payload_bytes!r}")
        self.demand = demand
        self.interval_s = 8 * (payload_bytes or frame_bytes) / (demand.bandwidth_mbps * 1e6)
        address = demand.group or lab.address(demand.destinations[0])
        with ExitStack() as stack:
            try:
                self._receivers = {
                    host: stack.enter_context(Receiver(lab, host, demand.port))
                    for host in demand.destinations
                }
            except OSError as error:
                advice = "; give each demand to a host its own port" * (error.errno == errno.EADDRINUSE)
                raise LabError(f"cannot listen on UDP port {demand.port}: {error.strerror}{advice}") from None
            # A tag of its own, so that stragglers of an earlier stream to this port are not counted.
            tag, size = time.monotonic_ns() % 2**32, payload_bytes or frame_bytes - HEADER_BYTES
            self._sender = stack.enter_context(Sender(lab, demand.source, address, demand.port, tag, size))
            for receiver in self._receivers.values() if demand.group else ():
                receiver.join(address)
            self._sockets = stack.pop_all()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    @property
    def sent(self) -> int:
        return self._sender.sent

    @property
    def sent_at(self) -> list[float]:
        """When each packet left, by its number."""
        return self._sender.sent_at[:]

    def start(self) -> Self:
        """Send at the demand's rate in the background, for 15 minutes at most."""
        self._sender.stop()
        self._sender.start(self.interval_s)
        return self

    def send(self, count: int = 1) -> None:
        """Send so many packets at the demand's rate, and return when the last has left."""
        self._sender.send(count, self.interval_s)

    def burst(self, count: int) -> None:
        """Send so many packets back to back."""
        self._sender.send(count)

    def pause(self) -> None:
        self._sender.stop()

    def finish(self, timeout_s: float = 2.0) -> Delivery:
        """Stop sending, wait up to ``timeout_s`` for packets on their way, close, and count."""
        finish([self], timeout_s)
        self.close()
        return self.delivery()

    def close(self) -> None:
        """Free the port. What was counted stays."""
        self._sockets.close()

    def packets(self, destination: str) -> list[Packet]:
        """Return what has come to one destination, in the order of arrival."""
        if destination not in self._receivers:
            raise InputError(unknown("destination", destination, self._receivers))
        sender = self._sender
        ours = (
            arrival for arrival in self._receivers[destination].arrivals if arrival.stream == sender.stream
        )
        return [Packet(arrival.number, sender.sent_at[arrival.number], arrival.at) for arrival in ours]

    def delivery(self, *, since: float = 0.0) -> Delivery:
        """Count the packets sent since a reading of ``time.time``. Those still on their way count as lost."""
        arrived = [self.packets(host) for host in self._receivers]
        return delivery_of(self._sender.sent_at[:], arrived, since)


def finish(streams: Sequence[Stream], timeout_s: float = 2.0) -> Tally:
    """Stop several streams at once, wait for the packets on their way, and count at every receiver."""
    for stream in streams:
        stream.pause()
    return tally([(s._sender, receiver) for s in streams for receiver in s._receivers.values()], timeout_s)
