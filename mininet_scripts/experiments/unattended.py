"""New traffic while the controller is dead: the part of the experiment ``failures`` that has no one gap."""

import random
import time
from collections.abc import Callable
from typing import NamedTuple

from mininet_scripts.errors import LabError
from mininet_scripts.testbed import Testbed, underside
from mininet_scripts.traffic.streams import tcp_transfer

_PAUSE_S = 0.5
_PATIENCE_S = 0.9  # A lost ARP request, solicitation or SYN is repeated only after a second.


class Attempts(NamedTuple):
    made: int
    failed: int
    longest_ms: float


def try_new_traffic(lab: Testbed, rng: random.Random, seconds: float) -> dict[str, Attempts]:
    """Again and again, two hosts forget their neighbours, and then one starts to talk to the other."""
    for number, host in enumerate(lab.hosts, 1):
        lab.run(f"ip address replace fd00::{number:x}/64 dev {host}-eth0 nodad", host=host)
    kinds: dict[str, Callable[[str, str], object]] = {
        "cold ARP, new TCP": lambda a, b: tcp_transfer(
            underside(lab), lab.hosts.index(a) + 1, lab.hosts.index(b) + 1, 1000, _PATIENCE_S
        ),
        "cold IPv6": lambda a, b: lab.run(
            f"ping -c1 -W{_PATIENCE_S} fd00::{lab.hosts.index(b) + 1:x}", host=a
        ),
    }
    results = dict.fromkeys(kinds, Attempts(0, 0, 0.0))
    deadline = time.monotonic() + seconds
    while time.monotonic() < deadline:
        pair = rng.sample(lab.hosts, 2)
        for host in pair:
            lab.run("ip neighbour flush all", host=host)
        for kind, talk in kinds.items():
            started, (made, failed, longest_ms) = time.monotonic(), results[kind]
            try:
                talk(*pair)
            except LabError:
                failed += 1
            results[kind] = Attempts(made + 1, failed, max(longest_ms, 1000 * (time.monotonic() - started)))
        time.sleep(_PAUSE_S)
    return results
