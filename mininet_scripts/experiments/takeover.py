"""How soon a standby takes reservations and repairs links, once its leader is killed, stopped or frozen."""

import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, suppress
from dataclasses import replace
from functools import partial
from itertools import count, pairwise, product
from typing import NamedTuple

from mininet_scripts.errors import LabError
from mininet_scripts.experiments.notebook import Notebook, granted
from mininet_scripts.testbed import Fault, Testbed
from mininet_scripts.traffic.demands import Delivery, Demand, Stream
from topologies.model import Network

_RATE_MBPS, _RESERVED_MBPS, _FRAME_BYTES = 0.2, 10.0, 125
_STEADY_PACKETS = 40
_SWEEP_S = 1.5  # By then the new leader has deleted the rules that it does not want.
_GIVE_UP_S = 10.0


class Ending(NamedTuple):
    name: str
    fault: Callable[[Testbed], Fault]
    target_ms: float


ENDINGS = (
    Ending("leader killed", Testbed.kill_controller, 500),
    Ending("leader stopped", Testbed.stop_controller, 300),
    # As when its machine is lost: only its lease tells.
    Ending("leader frozen", Testbed.freeze_controller, 3000),
)


def run(notebook: Notebook, network: Network, trials: int) -> None:
    notebook.note(
        "With a standby, the gap of a new reservation runs from the leader's end to the standby's 201. That "
        "of a repair runs from there to the packets of a reserved tree whose link was cut right after."
    )
    ports = count(6000)
    with notebook.lab(network, standby=True) as lab:
        for trial, ending in product(range(trials), ENDINGS):
            notebook.progress(f"trial {trial}: {ending.name}")
            for traffic, outcome in try_takeover(lab, ending, ports).items():
                is_timed = traffic in ("new reservation", "repair")
                notebook.record(
                    fault=ending.name,
                    traffic=traffic,
                    trial=trial,
                    gap_ms=outcome.gap_ms,
                    expected=outcome.expected,
                    lost=outcome.lost,
                    duplicated=outcome.duplicated,
                    target=f"under {ending.target_ms:g} ms" if is_timed else "no loss",
                    met=int(outcome.gap_ms < ending.target_ms if is_timed else not outcome.lost),
                )


def try_takeover(lab: Testbed, ending: Ending, ports: Iterator[int]) -> dict[str, Delivery]:
    """End two leaders in turn: one under running traffic, and one just before a link is cut."""
    return _undisturbed(lab, ending, ports) | {"repair": _repair(lab, ending, next(ports))}


def _undisturbed(lab: Testbed, ending: Ending, ports: Iterator[int]) -> dict[str, Delivery]:
    first, *_, second, last = lab.hosts
    demands = {
        "reserved": Demand(first, last, _RATE_MBPS, port=next(ports)),
        "best effort": Demand(last, first, _RATE_MBPS, port=next(ports)),
        "multicast": Demand(first, [second, last], _RATE_MBPS, port=next(ports)),
    }
    granted(lab.reserve(replace(demands["reserved"], bandwidth_mbps=_RESERVED_MBPS)))
    new = Demand(second, first, 1, port=next(ports))
    with ExitStack() as stack:
        streams = {name: stack.enter_context(_flowing(lab, demand)) for name, demand in demands.items()}
        with ending.fault(lab):
            since = time.time()
            granted(lab.reserve(new, id="new"))
            gap_ms = 1000 * (time.time() - since)
            time.sleep(_SWEEP_S)
            lab.settle(*streams.values())
        outcomes = {name: stream.delivery(since=since) for name, stream in streams.items()}
    _clear(lab)
    return {
        "new reservation": Delivery(expected=1, lost=0, duplicated=0, delay_ms=0, gap_ms=gap_ms),
        **outcomes,
    }


def _repair(lab: Testbed, ending: Ending, port: int) -> Delivery:
    """A tree has no detours in the switches, so only a controller can mend it."""
    first, *_, second, last = lab.hosts
    demand = Demand(first, [second, last], _RATE_MBPS, port=port)
    link = granted(lab.reserve(replace(demand, bandwidth_mbps=_RESERVED_MBPS))).links[0][0]
    with _flowing(lab, demand) as stream, ending.fault(lab):
        since = time.time()
        with lab.cut_link(link):
            with suppress(LabError):  # A flow that stays broken is a result.
                _wait_for_more(lab, stream)
            lab.settle(stream, timeout_s=0.1)
    _clear(lab)
    mended_at = max(_end_of_the_gap(stream, host) for host in demand.destinations)
    return replace(stream.delivery(since=since), gap_ms=1000 * (mended_at - since))


def _end_of_the_gap(stream: Stream, host: str) -> float:
    packets = stream.packets(host)
    if packets[-1].number < stream.sent - _STEADY_PACKETS:
        return packets[-1].arrived_at + _GIVE_UP_S
    return max((b.arrived_at for a, b in pairwise(packets) if b.number > a.number + 1), default=0.0)


def _flowing(lab: Testbed, demand: Demand) -> Stream:
    stream = lab.stream(demand, frame_bytes=_FRAME_BYTES).start()
    _wait_for_more(lab, stream)
    return stream


def _wait_for_more(lab: Testbed, stream: Stream) -> None:
    def has_arrived(first: int) -> bool:
        arrived = map(stream.packets, stream.demand.destinations)
        return all(
            sum(packet.number >= first for packet in packets) >= _STEADY_PACKETS for packets in arrived
        )

    lab.wait_for(partial(has_arrived, stream.sent), timeout_s=_GIVE_UP_S, what="packets to arrive")


def _clear(lab: Testbed) -> None:
    lab.wait_until_whole()
    lab.release(*lab.reservations())
