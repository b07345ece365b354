"""New traffic while the controller is dead: the part of the experiment ``failures`` that has no one gap."""

import random
import time
from collections.abc import Callable, Iterable
from itertools import permutations
from typing import NamedTuple

from mininet_scripts.errors import LabError
from mininet_scripts.testbed import Testbed
from mininet_scripts.traffic.demands import Demand

_PAUSE_S = 0.5
_PATIENCE_S = 0.9  # A lost ARP request, solicitation or SYN is repeated only after a second.


class Attempts(NamedTuple):
    made: int
    failed: int
    longest_ms: float


def try_new_traffic(
    lab: Testbed, rng: random.Random, seconds: float, running: Iterable[Demand]
) -> dict[str, Attempts]:
    """Again and again, two hosts forget each other, and then one starts to talk to the other.

    They are never the ends of a ``running`` flow: Linux drops what waits for a neighbour that is deleted.
    """
    talking = [{demand.source, host} for demand in running for host in demand.destinations]
    pairs = [pair for pair in permutations(lab.hosts, 2) if set(pair) not in talking]
    ipv6 = {host: f"fd00::{number:x}" for number, host in enumerate(lab.hosts, 1)}
    for host, address in ipv6.items():
        lab.run(f"ip address replace {address}/64 dev {host}-eth0 nodad", host=host)
    kinds: dict[str, Callable[[str, str], object]] = {
        "cold ARP, new TCP": lambda a, b: lab.transfer(a, b, 1000, timeout_s=_PATIENCE_S),
        "cold IPv6": lambda a, b: lab.run(f"ping -c1 -W{_PATIENCE_S} {ipv6[b]}", host=a),
    }
    results = dict.fromkeys(kinds, Attempts(0, 0, 0.0))
    deadline = time.monotonic() + seconds
    while time.monotonic() < deadline:
        pair = rng.choice(pairs)
        for host, other in (pair, pair[::-1]):
            for address in (lab.address(other), ipv6[other]):
                lab.run(f"ip neighbour flush to {address}", host=host)
        for kind, talk in kinds.items():
            started, (made, failed, longest_ms) = time.monotonic(), results[kind]
            try:
                talk(*pair)
            except LabError:
                failed += 1
            results[kind] = Attempts(made + 1, failed, max(longest_ms, 1000 * (time.monotonic() - started)))
        time.sleep(_PAUSE_S)
    return results
