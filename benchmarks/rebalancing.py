"""How a running controller balances 5,000 reservations, and whether their packets get through meanwhile."""

import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from itertools import cycle, islice
from random import Random

from benchmarks import report
from benchmarks.controllers import FLOWLOOM, Controller, attach_to_flowloom, running
from benchmarks.scripted.hosts import Pair
from benchmarks.scripted.load import random_pairs
from benchmarks.scripted.network import ScriptedNetwork
from topologies.load import load_network

_RESERVATIONS = 5000
_HOSTS_PER_SWITCH = 2
_MBPS = (5, 60)  # On ports of 10 Gbit/s.
_CALLERS = 8
_PACKETS_PER_TURN = 10
_PATIENCE_S = 900
# The old route of the last move is removed within this time.
_AFTERMATH_S = 1.0


def run() -> bool:
    germany = load_network("sndlib:germany50")
    with ScriptedNetwork(germany, _HOSTS_PER_SWITCH) as network, running(FLOWLOOM) as flowloom:
        attach_to_flowloom(network, flowloom)
        pairs = list(
            islice((p for p in random_pairs(network.hosts) if p[0].dpid != p[1].dpid), _RESERVATIONS)
        )
        network.run_during(partial(_reserve, flowloom, pairs), _PATIENCE_S)
        started_at = time.perf_counter()
        plan = network.run_during(lambda: flowloom.call("/v1/replan", {"goal": "balance", "dry_run": True}))
        planning_s = time.perf_counter() - started_at

        # Between any two reads from the controller, packets of the flows that move follow the rules.
        moving, arrived = cycle([pairs[int(move["id"])] for move in plan["moves"]]), list[bool]()
        with ThreadPoolExecutor(1) as pool:
            started_at = time.perf_counter()
            answer = pool.submit(flowloom.call, "/v1/replan", {"goal": "balance"})

            def send() -> bool:
                arrived.extend(network.path(pair) is not None for pair in islice(moving, _PACKETS_PER_TURN))
                return False

            network.run_until(lambda: send() or answer.done(), "the moves", _PATIENCE_S)
            done, moving_s = answer.result(), time.perf_counter() - started_at
        network.run_for(_AFTERMATH_S, unless=send)
        arrived.extend(network.path(pair) is not None for pair in pairs)
    before, after = done["before"]["highest_load"], done["after"]["highest_load"]
    report.note(
        f"{len(done['moves'])} moves in {moving_s:.1f} s",
        f"the fullest link from {before:.4f} to {after:.4f}",
    )
    return all(
        [
            report.at_most("planning, with the kernels' loading", planning_s, 5, " s"),
            report.at_most("over the proved bound", 100 * (after / done["least_possible_load"] - 1), 5, "%"),
            report.at_most("moves that did not fit", len(done["skipped"]), 0, ""),
            report.at_most(f"lost of {len(arrived):,} packets", arrived.count(False), 0, ""),
        ]
    )


def _reserve(flowloom: Controller, pairs: list[Pair]) -> None:
    """A reservation's id is the number of its pair."""
    random = Random(1)
    flows = [
        {
            "source": sender.address,
            "destinations": [receiver.address],
            "bandwidth_mbps": random.uniform(*_MBPS),
        }
        for sender, receiver in pairs
    ]
    bodies = [{"id": str(number), "flows": [flow]} for number, flow in enumerate(flows)]
    with ThreadPoolExecutor(_CALLERS) as pool:
        list(pool.map(partial(flowloom.call, "/v1/requests"), bodies))
