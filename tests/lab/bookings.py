"""Streams that reach their receiver only while a reservation carries them."""

from datetime import UTC, datetime

from mininet_scripts.traffic.demands import Demand, Stream
from tests.lab.steps import shell

PACKETS_PER_S = 50


def as_text(unix_time):
    return datetime.fromtimestamp(unix_time, UTC).isoformat()


def barred_stream(lab, port):
    """A rule of the user's drops it at its first switch. Only a reservation's rules stand above that."""
    shell(lab, f"ovs-ofctl -O OpenFlow13 add-flow s1 priority=150,udp,tp_dst={port},actions=drop")
    return Stream(lab, Demand("h1", "h3", PACKETS_PER_S * 8 * 1250 / 1e6, port=port))


def arrivals(stream):
    """Return when its first and its last packet arrived. None between them may be missing."""
    packets = stream.packets("h3")
    numbers = sorted(packet.number for packet in packets)
    assert numbers == [*range(numbers[0], numbers[-1] + 1)]
    return packets[0].arrived_at, packets[-1].arrived_at
