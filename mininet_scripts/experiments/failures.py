"""How long a receiver waits when a link, a switch, the controller or the solver service fails."""

import gc
import random
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from dataclasses import replace
from enum import StrEnum
from functools import partial
from itertools import count, product
from typing import NamedTuple

import networkx as nx

from mininet_scripts.errors import LabError
from mininet_scripts.experiments import takeover
from mininet_scripts.experiments.link_usage import bytes_on_links
from mininet_scripts.experiments.notebook import Notebook, granted
from mininet_scripts.experiments.unattended import try_new_traffic
from mininet_scripts.experiments.workload import drawn
from mininet_scripts.testbed import Fault, Testbed
from mininet_scripts.traffic.demands import Delivery, Demand, Stream
from topologies.load import load_network
from topologies.ports import attachments

_NETWORK = "nsfnet"  # No one link or switch divides it.
_FRAME_BYTES = 125
_RATE_MBPS = 0.5
# A sender that the machine has held up catches up in a burst, which its meter must let through.
_RESERVED_MBPS = 10.0
_GROUP_SIZE = 3
_STEADY_PACKETS = 100
_GIVE_UP_S = 10.0
_ADOPTION_S = 4.0  # A restarted controller sweeps the tables 2 s after the last switch has come back.
_FIRST_PORT = 5000
_TRIALS = 5
_UNATTENDED_S, _QUICK_UNATTENDED_S = 300.0, 3.0


class Traffic(StrEnum):
    RESERVED = "reserved"
    PROTECTED = "protected"
    BEST_EFFORT = "best effort"
    MULTICAST = "multicast"
    NEW = "new flow"  # It starts when the fault has struck.


_ALL_KINDS = Traffic.RESERVED, Traffic.BEST_EFFORT, Traffic.MULTICAST


class _Target(NamedTuple):
    """A link, and a switch without a sender or receiver, that the traffic really crosses."""

    link: str
    switch: str


_Fault = Callable[[Testbed, _Target], AbstractContextManager[object]]


class _Scenario(NamedTuple):
    """The fault is aimed at the first of ``traffic``. With no ``target_ms``, nothing may be lost."""

    name: str
    fault: _Fault
    traffic: tuple[Traffic, ...]
    target_ms: float | None
    in_quick_form: bool = True


@contextmanager
def _nothing(lab: Testbed, target: _Target) -> Iterator[None]:
    time.sleep(0.5)
    yield


def _link_down(lab: Testbed, target: _Target) -> Fault:
    return lab.cut_link(target.link)


def _link_silent(lab: Testbed, target: _Target) -> Fault:
    return lab.silence_link(target.link)


def _switch_down(lab: Testbed, target: _Target) -> Fault:
    return lab.fail_switch(target.switch)


@contextmanager
def _link_down_unattended(lab: Testbed, target: _Target) -> Iterator[None]:
    with lab.kill_controller(), lab.cut_link(target.link):
        yield


@contextmanager
def _controller_restart(lab: Testbed, target: _Target) -> Iterator[None]:
    lab.kill_controller().repair()
    lab.wait_until_whole()
    time.sleep(_ADOPTION_S)
    yield


@contextmanager
def _solver_killed(lab: Testbed, target: _Target) -> Iterator[None]:
    lab.kill_solver_service()
    yield


SCENARIOS = (
    _Scenario("no fault", _nothing, (Traffic.RESERVED,), None),
    _Scenario("link down", _link_down, (Traffic.RESERVED,), 200),
    _Scenario("link down", _link_down, (Traffic.BEST_EFFORT,), 200, in_quick_form=False),
    _Scenario("link down", _link_down, (Traffic.MULTICAST,), 200, in_quick_form=False),
    _Scenario("switch down", _switch_down, (Traffic.RESERVED,), 200),
    _Scenario("switch down", _switch_down, (Traffic.MULTICAST,), 200, in_quick_form=False),
    _Scenario("link silent", _link_silent, (Traffic.RESERVED,), 3000),
    _Scenario("link down", _link_down, (Traffic.PROTECTED,), 50),
    _Scenario("link down, controller dead", _link_down_unattended, (Traffic.PROTECTED,), 50),
    _Scenario("link down, controller dead", _link_down_unattended, (Traffic.BEST_EFFORT,), 50),
    _Scenario("controller restarted", _controller_restart, _ALL_KINDS, None),
    _Scenario("solver service killed", _solver_killed, (Traffic.RESERVED, Traffic.NEW), None),
)


def run(notebook: Notebook, quick: bool) -> None:
    scenarios = [scenario for scenario in SCENARIOS if scenario.in_quick_form or not quick]
    rng, ports = random.Random(0), count(_FIRST_PORT)
    notebook.note(
        f"Each flow sends a packet every {8 * _FRAME_BYTES / _RATE_MBPS / 1000:g} ms. The gap is the longest "
        "wait for a packet at any of its receivers. With no fault, it shows the pauses of the machine itself."
    )
    # Short timeouts clear one trial's best-effort rules away before the next ones.
    with notebook.lab(load_network(_NETWORK), options={"idle_timeout_max_s": "5"}) as lab:
        for trial, scenario in product(range(1 if quick else _TRIALS), scenarios):
            notebook.progress(f"trial {trial}: {scenario.name}, {', '.join(scenario.traffic)}")
            demands = {traffic: _demand(lab, rng, traffic, next(ports)) for traffic in scenario.traffic}
            for traffic, outcome in _try(lab, rng, scenario.fault, demands).items():
                notebook.record(
                    fault=scenario.name,
                    traffic=traffic.value,
                    trial=trial,
                    gap_ms=outcome.gap_ms,
                    expected=outcome.expected,
                    lost=outcome.lost,
                    duplicated=outcome.duplicated,
                    target="no loss" if scenario.target_ms is None else f"under {scenario.target_ms:g} ms",
                    met=int(meets(outcome, scenario.target_ms)),
                )
            lab.wait_until_whole()
            lab.release(*lab.reservations())
        notebook.progress("new traffic, controller dead")
        _unattended(notebook, lab, rng, _QUICK_UNATTENDED_S if quick else _UNATTENDED_S, ports)
    takeover.run(notebook, load_network(_NETWORK), 1 if quick else _TRIALS)


def _unattended(
    notebook: Notebook, lab: Testbed, rng: random.Random, seconds: float, ports: Iterator[int]
) -> None:
    """Flows that were running go on beside the new traffic."""
    demands = {traffic: _demand(lab, rng, traffic, next(ports)) for traffic in _ALL_KINDS}
    record = partial(notebook.record, fault=f"controller dead {seconds:g} s", trial=0, target="no loss")

    @contextmanager
    def fault(lab: Testbed, target: _Target) -> Iterator[None]:
        with lab.kill_controller():
            for kind, (made, failed, ms) in try_new_traffic(lab, rng, seconds, demands.values()).items():
                record(traffic=kind, gap_ms=ms, expected=made, lost=failed, duplicated=0, met=int(not failed))
            yield

    for traffic, outcome in _try(lab, rng, fault, demands).items():
        counts = {"expected": outcome.expected, "lost": outcome.lost, "duplicated": outcome.duplicated}
        record(traffic=traffic.value, gap_ms=outcome.gap_ms, **counts, met=int(meets(outcome, None)))


def meets(outcome: Delivery, target_ms: float | None) -> bool:
    return outcome.lost == 0 if target_ms is None else outcome.gap_ms < target_ms


def _demand(lab: Testbed, rng: random.Random, traffic: Traffic, port: int) -> Demand:
    """Choose hosts of which no two are neighbours, so that a switch between them can fail."""
    graph = nx.Graph((f"h{cable.source}", f"h{cable.target}") for cable in attachments(lab.network))
    size = _GROUP_SIZE if traffic is Traffic.MULTICAST else 1
    while True:
        demand = drawn(rng, lab.hosts, size, port, _RATE_MBPS)
        if not graph.subgraph([demand.source, *demand.destinations]).edges:
            return replace(demand, protect=traffic is Traffic.PROTECTED)


def _try(
    lab: Testbed, rng: random.Random, fault: _Fault, demands: dict[Traffic, Demand]
) -> dict[Traffic, Delivery]:
    for traffic in demands.keys() & {Traffic.RESERVED, Traffic.PROTECTED}:
        granted(lab.reserve(replace(demands[traffic], bandwidth_mbps=_RESERVED_MBPS)))
    with ExitStack() as stack:
        # Python would stop the senders for up to 0.3 s to scan a long run's packets, and that is no gap.
        gc.disable()
        stack.callback(gc.enable)
        streams = {
            traffic: stack.enter_context(lab.stream(demand, frame_bytes=_FRAME_BYTES))
            for traffic, demand in demands.items()
        }
        _wait_until_flowing(lab, [streams[traffic].start() for traffic in streams if traffic != Traffic.NEW])
        target, since = _aim(lab, rng, next(iter(demands.values()))), time.time()
        with fault(lab, target):
            if Traffic.NEW in streams:
                streams[Traffic.NEW].start()
                lab.wait_until_whole()
            with suppress(LabError):  # A flow that stays broken is a result.
                _wait_until_flowing(lab, list(streams.values()))
            lab.settle(*streams.values(), timeout_s=0.3)
        return {traffic: stream.delivery(since=since) for traffic, stream in streams.items()}


def _wait_until_flowing(lab: Testbed, streams: Sequence[Stream]) -> None:
    def has_delivered(stream: Stream, first: int) -> bool:
        arrived = map(stream.packets, stream.demand.destinations)
        return all(sum(p.number >= first for p in packets) >= _STEADY_PACKETS for packets in arrived)

    for stream, first in [(stream, stream.sent) for stream in streams]:
        lab.wait_for(partial(has_delivered, stream, first), timeout_s=_GIVE_UP_S, what="packets to arrive")


def _aim(lab: Testbed, rng: random.Random, demand: Demand) -> _Target:
    address = demand.group or lab.address(demand.destinations[0])
    port = [] if demand.group else [f"tp_dst={demand.port}"]
    rules = [rule for rule in lab.flow_entries(f"nw_dst={address}", *port) if rule.packets]
    hosts = {demand.source, *demand.destinations}
    ends = {node for host, node in zip(lab.hosts, lab.network.node, strict=True) if host in hosts}
    crossed = {rule.switch for rule in rules} - ends
    if not (transit := [node for node in lab.network.node if node in crossed]):
        raise LabError(f"no switch has counted the packets from {demand.source} to {address}")
    return _Target(rng.choice(sorted(bytes_on_links(rules))), rng.choice(transit))
