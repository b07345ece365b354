"""Draws demands at random, and sends their streams in step."""

import random
import time
from collections.abc import Sequence

from mininet_scripts.traffic.demands import Demand, Stream


def drawn(rng: random.Random, hosts: Sequence[str], destinations: int, port: int, mbps: float) -> Demand:
    """Return a demand between hosts chosen uniformly."""
    source, *others = rng.sample(hosts, 1 + destinations)
    return Demand(source, others, mbps, port=port)


def send_in_step(streams: Sequence[Stream], duration_s: float) -> None:
    """Send each stream at its rate for a while, all from this thread, so that the counts are exact."""
    schedule = [(n * s.interval_s, s) for s in streams for n in range(round(duration_s / s.interval_s))]
    started = time.monotonic()
    for at_s, stream in sorted(schedule, key=lambda packet: packet[0]):
        time.sleep(max(0.0, started + at_s - time.monotonic()))
        stream.send()
