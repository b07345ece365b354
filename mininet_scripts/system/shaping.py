"""Gives an interface a rate, a delay and a loss, as lines for ``tc -batch``."""

from collections.abc import Iterator
from typing import NamedTuple

from mininet_scripts.system.programs import succeeds

_FRAME_BYTES = 1514
_QUEUE_MS = 350  # A reservation's policer lets a burst of 300 ms through.
_MIN_QUEUE_FRAMES = 200
_UNLIMITED_MBPS = 10_000


class Shaper(NamedTuple):
    """What this kernel can do to a link, beside limiting its rate."""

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


def _queueing(interface: str, mbps: float, delay_ms: float) -> Iterator[str]:
    bits = max(1000, round(mbps * 1e6))
    burst = max(10 * _FRAME_BYTES, bits // 8000)
    frames = max(_MIN_QUEUE_FRAMES, round(bits / 8 * (_QUEUE_MS + delay_ms) / 1000 / _FRAME_BYTES))
    queue = f"netem delay {delay_ms:.3f}ms" if delay_ms else "pfifo"
    yield f"qdisc replace dev {interface} root handle 1: htb default 1"
    yield (
        f"class add dev {interface} parent 1: classid 1:1 "
        f"htb rate {bits}bit burst {burst} cburst {burst} quantum {_FRAME_BYTES}"
    )
    yield f"qdisc add dev {interface} parent 1:1 {queue} limit {frames}"
