"""Unreserved traffic that overloads links, with the engineering loop and without it."""

import random
import time
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from dataclasses import replace
from itertools import product
from pathlib import Path
from statistics import fmean

from mininet_scripts.experiments.notebook import Notebook
from mininet_scripts.testbed import Testbed
from mininet_scripts.traffic.bulk import total_mbps
from topologies.load import load_network
from topologies.model import Network, Node
from topologies.series.model import Series

LONG_FLOWS, SHORT_FLOWS, TCP = "long UDP flows", "short UDP flows", "TCP permutation"
METHODS = ("auto", "off")
SETTLING_S = 20

_FLOW_PACKETS = {LONG_FLOWS: None, SHORT_FLOWS: 3}
_STEP_S = 5
_LINK_MBPS = 5
_FAT_TREE = f"fattree:4,hosts=edge,capacity_mbps={_LINK_MBPS}"
_FRAME_OVER_PAYLOAD = 1514 / 1448
_DEFAULT_CONTROL = Path("/proc/sys/net/ipv4/tcp_congestion_control")


def replay_matrices(
    notebook: Notebook,
    network: Network,
    matrices: Mapping[str, Series],
    watching_s: float,
    methods: Sequence[str] = METHODS,
) -> None:
    """Each matrix is sent steadily, in a lab of its own."""
    for (name, matrix), traffic, method in product(matrices.items(), _FLOW_PACKETS, methods):
        notebook.progress(f"{name}: {traffic}, engineering = {method}")
        duration_s, packets = SETTLING_S + watching_s, _FLOW_PACKETS[traffic]
        with notebook.lab(network, options={"engineering": method}) as lab:
            replay = lab.replay(
                matrix, step_s=_STEP_S, duration_s=duration_s, scale=1, flow_packets=packets, wait=False
            )
            time.sleep(SETTLING_S)
            early = _changes(lab)
            steps = replay.wait().steps[SETTLING_S // _STEP_S :]
            for note in replay.notes:
                notebook.note(f"{name}, {traffic}, engineering = {method}: {note}")
            notebook.record(
                traffic=traffic,
                engineering=method,
                case=name,
                delivered_percent=100 * fmean(step.delivered for step in steps),
                highest_load=max(step.highest_load for step in steps),
                delay_ms=fmean(step.delay_ms for step in steps),
                pair_routes=len(lab.client.routes()["routes"]),
                changes=early,
                later_changes=_changes(lab) - early,
            )


def congestion_controls() -> list[str]:
    """Return Linux's own default, and this machine's if that is another."""
    return list(dict.fromkeys(("cubic", _DEFAULT_CONTROL.read_text().strip())))


def permute_tcp(
    notebook: Notebook,
    control: str,
    seeds: Sequence[int],
    watching_s: float,
    methods: Sequence[str] = METHODS,
    *,
    limits_hosts: bool = False,
) -> None:
    """Every host sends to one host on another switch, and receives from one. All could have a whole link.

    If it ``limits_hosts``, their cables are as fast as the links. Otherwise they have no limit.
    """
    network, traffic = load_network(_FAT_TREE), f"{TCP} ({control}{', hosts limited' * limits_hosts})"
    if limits_hosts:
        network = replace(network, nodes=tuple(map(_with_limited_hosts, network.nodes)))
    for seed, method in product(seeds, methods):
        notebook.progress(f"seed {seed}: {traffic}, engineering = {method}")
        with (
            notebook.lab(network, options={"engineering": method}) as lab,
            ExitStack() as stack,
        ):
            pairs = _permutation(lab, random.Random(seed))
            transfers = [lab.bulk_transfer(*ends, congestion_control=control) for ends in pairs]
            for transfer in transfers:
                stack.enter_context(transfer)
            time.sleep(SETTLING_S)
            early, mbps = _changes(lab), _FRAME_OVER_PAYLOAD * total_mbps(transfers, watching_s)
            notebook.record(
                traffic=traffic,
                engineering=method,
                case=f"seed {seed}",
                delivered_percent=100 * mbps / (len(transfers) * _LINK_MBPS),
                changes=early,
                later_changes=_changes(lab) - early,
            )


def _with_limited_hosts(node: Node) -> Node:
    return replace(node, hosts=tuple(replace(host, capacity_mbps=_LINK_MBPS) for host in node.hosts or ()))


def _permutation(lab: Testbed, rng: random.Random) -> list[tuple[str, str]]:
    node_of = {host.id: node.id for node in lab.network.nodes for host in node.hosts or ()}
    while True:
        pairs = list(zip(lab.hosts, rng.sample(lab.hosts, len(lab.hosts)), strict=True))
        if all(node_of[source] != node_of[target] for source, target in pairs):
            return pairs


def _changes(lab: Testbed) -> int:
    """Count the plans that have moved traffic, or given up routes."""
    return sum(map(lab.log().count, (", so moved ", "gave up the pair routes")))
