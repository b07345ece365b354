"""Gives an interface a rate, a delay and a loss, as lines for ``tc -batch``."""

from collections.abc import Iterator
from typing import NamedTuple

from mininet_scripts.system.programs import succeeds

FRAME_BYTES = 1514
LINK_MTU = 1504  # Between switches: room for a detour's label on a full frame that has a VLAN tag of its own.
_QUEUE_MS = 350  # A reservation's policer lets a burst of 300 ms through.
_MIN_QUEUE_FRAMES = 200
_UNLIMITED_MBPS = 10_000


class Shaper(NamedTuple):
    """What this kernel can do to a link, beside limiting its rate. One that ``loses`` also filters by BPF."""

    delays: bool
    loses: bool

    @classmethod
    def probe(cls) -> "Shaper":
        delays = succeeds("tc", "qdisc", "add", "dev", "lo", "root", "netem")
        succeeds("tc", "qdisc", "del", "dev", "lo", "root")
        loses = succeeds("tc", "-batch", "-", stdin=list(losing("lo", 0)))
        succeeds("tc", "qdisc", "del", "dev", "lo", "clsact")
        return cls(delays, loses)

    def shape(
        self, interface: str, mbps: float | None, delay_ms: float = 0, loss_percent: float = 0
    ) -> Iterator[str]:
        delay_ms = delay_ms if self.delays else 0.0
        if mbps is not None or delay_ms:
            yield from _queueing(interface, _UNLIMITED_MBPS if mbps is None else mbps, delay_ms)
        if loss_percent and self.loses:
            yield from losing(interface, loss_percent)


def losing(interface: str, percent: float) -> Iterator[str]:
    """Lose frames at random as they leave, without netem and without telling the sender."""
    below = min(round(percent / 100 * 2**32), 2**32 - 1)
    # Classic BPF: load a random number; if it is at least that, carry on; or else "steal" the frame.
    program = f"4,32 0 0 4294963256,53 0 1 {below},6 0 0 4294967295,6 0 0 4"
    yield f"qdisc replace dev {interface} clsact"
    yield f"filter replace dev {interface} egress prio 1 handle 1 bpf da bytecode '{program}'"


def to_bits(mbps: float) -> int:
    return max(1000, round(mbps * 1e6))


def burst_bytes(bits: int) -> int:
    return max(10 * FRAME_BYTES, bits // 8000)


def queue_frames(bits: int, delay_ms: float = 0) -> int:
    return max(_MIN_QUEUE_FRAMES, round(bits / 8 * (_QUEUE_MS + delay_ms) / 1000 / FRAME_BYTES))


def _queueing(interface: str, mbps: float, delay_ms: float) -> Iterator[str]:
    bits = to_bits(mbps)
    burst, frames = burst_bytes(bits), queue_frames(bits, delay_ms)
    queue = f"netem delay {delay_ms:.3f}ms" if delay_ms else "pfifo"
    yield f"qdisc replace dev {interface} root handle 1: htb default 1"
    yield (
        f"class add dev {interface} parent 1: classid 1:1 "
        f"htb rate {bits}bit burst {burst} cburst {burst} quantum {FRAME_BYTES}"
    )
    yield f"qdisc add dev {interface} parent 1:1 {queue} limit {frames}"
