"""Offers a controller new flows between random hosts, a fixed number at a time."""

import random
import time
from collections.abc import Iterator, Sequence
from functools import partial

from benchmarks.report import BenchmarkError
from benchmarks.scripted.hosts import ETH_DST, IN_PORT, Host, Pair
from benchmarks.scripted.network import ScriptedNetwork

_SAMPLE = 200
_RESEND_S = 2.0
_PATIENCE_S, _SLOWEST_RATE = 30.0, 50


def random_pairs(hosts: Sequence[Host], seed: int = 0) -> Iterator[Pair]:
    """No pair comes twice, so each flow is new even to a controller that matches Ethernet addresses alone."""
    generator, seen = random.Random(seed), set[tuple[int, int]]()
    while len(seen) < len(hosts) * (len(hosts) - 1):
        sender, receiver = generator.randrange(len(hosts)), generator.randrange(len(hosts))
        if sender != receiver and (sender, receiver) not in seen:
            seen.add((sender, receiver))
            yield hosts[sender], hosts[receiver]
    raise BenchmarkError(f"{len(hosts)} hosts make only {len(seen)} pairs; ask for fewer flows")


def offer(network: ScriptedNetwork, pairs: Sequence[Pair], window: int) -> float:
    """Return the seconds until every flow has its ingress rule. Each one that gets it lets the next start.

    An overloaded controller may relay a first packet and install nothing, so flows that wait send another
    packet now and then.
    """
    waiting, outstanding = iter(pairs), set[Pair]()
    released_before = network.packets_released

    def send(sender: Host, receiver: Host) -> None:
        network.switches[sender.dpid].packet_in(sender.port, sender.datagram_to(receiver))

    def start_next(finished: Pair | None = None) -> None:
        outstanding.discard(finished)
        if pair := next(waiting, None):
            sender, receiver = pair
            ingress_match = IN_PORT + sender.port.to_bytes(4) + ETH_DST + receiver.mac
            network.switches[sender.dpid].awaited[ingress_match] = partial(start_next, pair)
            outstanding.add(pair)
            send(sender, receiver)

    started_at = time.perf_counter()
    for _ in range(window):
        start_next()
    while outstanding:
        watched = set(outstanding)
        if not network.run_for(_RESEND_S, unless=lambda: not outstanding):
            for pair in watched & outstanding:
                send(*pair)
        if time.perf_counter() - started_at > _PATIENCE_S + len(pairs) / _SLOWEST_RATE:
            raise BenchmarkError(f"{len(outstanding)} flows got no ingress rule in time")
    elapsed_s = time.perf_counter() - started_at
    network.run_until(lambda: network.packets_released - released_before >= len(pairs), "the first packets")
    return elapsed_s


def verify_paths(network: ScriptedNetwork, pairs: Sequence[Pair]) -> None:
    """The sample starts with the last flow, whose rules have had the least time."""
    for sender, receiver in pairs[:: -max(1, len(pairs) // _SAMPLE)]:
        if network.path((sender, receiver)) is None:
            raise BenchmarkError(f"the rules do not lead from {sender.address} to {receiver.address}")
