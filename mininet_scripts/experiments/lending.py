"""What best effort gets of an idle booking, what that costs its owner, and what borrowers get."""

import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from itertools import count
from statistics import median
from typing import NamedTuple

from mininet_scripts.experiments.notebook import Notebook, granted
from mininet_scripts.testbed import Testbed
from mininet_scripts.traffic.demands import HEADER_BYTES, Demand, Stream
from topologies.model import Link, Network, Node

_LINK_MBPS, _FLOOD_MBPS = 10.0, 15.0
# Hosts 1 and 2 send to host 5. Only the last link is narrow, and all traffic comes to it by one port.
NETWORK = Network(
    "funnel",
    tuple(map(Node, "abcde")),
    tuple(
        Link(ends, ends[0], ends[1], _LINK_MBPS if ends == "de" else 100.0)
        for ends in ("ac", "bc", "cd", "de")
    ),
)
_OWNED_MBPS, _RATE_MBPS, _CEILING_MBPS = 6.0, 2.0, 9.0
_PAYLOAD = 1400
_DEADLINE_S = 5.0  # A rate that is due within this time is measured over its last second.


class _Figure(NamedTuple):
    name: str
    value: float
    unit: str
    least: float = 0.0
    most: float = float("inf")

    @property
    def target(self) -> str:
        return f"{f'at least {self.least:g}' if self.least else f'at most {self.most:g}'} {self.unit}"


_Scenario = Callable[[Testbed, Iterator[int]], Iterator[_Figure]]


def run(notebook: Notebook, quick: bool) -> None:
    ports, borrowing = count(5000), (_one_borrower, _new_reservation, _two_borrowers)
    labs: list[tuple[str, dict[str, int], tuple[_Scenario, ...]]] = [
        ("queues", {}, (_idle_booking, _returning_owner, *borrowing)),
        ("meters", {"priority_queue": 0}, borrowing),
    ]
    for links, options, scenarios in labs[: 1 if quick else None]:
        with notebook.lab(NETWORK, options=options) as lab:
            for trial in range(1 if quick else 3):
                for scenario in scenarios:
                    for figure in scenario(lab, ports):
                        notebook.progress(f"{links}, trial {trial}: {figure.name}")
                        notebook.record(
                            links=links,
                            trial=trial,
                            figure=figure.name,
                            value=figure.value,
                            unit=figure.unit,
                            target=figure.target,
                            met=int(figure.least <= figure.value <= figure.most),
                        )
                    lab.release(*lab.reservations())
                    time.sleep(0.5)  # For the queues to drain.


def _idle_booking(lab: Testbed, ports: Iterator[int]) -> Iterator[_Figure]:
    granted(lab.reserve(Demand("h1", "h5", _OWNED_MBPS, port=next(ports))))
    with lab.bulk_transfer("h2", "h5", port=next(ports)) as transfer:
        time.sleep(2)
        yield _Figure(
            "Best-effort TCP beside an idle booking", transfer.measure_mbps(3), "Mbit/s", 0.9 * _LINK_MBPS
        )


def _returning_owner(lab: Testbed, ports: Iterator[int]) -> Iterator[_Figure]:
    """The owner has been silent for so long that it must first ask for its receiver's address."""
    granted(lab.reserve(owned := Demand("h1", "h5", _OWNED_MBPS, port=next(ports))))
    with _stream(lab, owned) as idle:
        idle.send(round(1 / idle.interval_s))
        lab.settle(idle)
    with _flood(lab, ports) as flood, _stream(lab, owned) as flooded:
        lab.run("ip neighbour flush all", host="h1")
        time.sleep(1.5)
        flooded.send(round(2 / flooded.interval_s))
        flood.pause()
        lost = lab.settle(flooded).lost
    longer_ms = max(_delays_ms(flooded)) - median(_delays_ms(idle))
    first = _arrived_mbps(flooded, flooded.sent_at[0], 0.5)
    yield _Figure("The owner's first half second under a flood", first, "Mbit/s", 0.98 * _OWNED_MBPS)
    yield _Figure("The owner's loss under a flood", lost, "packets", most=0)
    yield _Figure("The owner's longest extra wait under a flood", longer_ms, "ms", most=10)


def _one_borrower(lab: Testbed, ports: Iterator[int]) -> Iterator[_Figure]:
    borrower = Demand("h1", "h5", _RATE_MBPS, port=next(ports), protocol="tcp", max_mbps=_CEILING_MBPS)
    granted(lab.reserve(borrower))
    with lab.bulk_transfer("h1", "h5", port=borrower.port) as transfer:
        time.sleep(_DEADLINE_S - 1)
        yield _Figure(
            "Borrowing TCP on an idle link", transfer.measure_mbps(1), "Mbit/s", 0.85 * _CEILING_MBPS
        )
        with _flood(lab, ports) as flood:
            time.sleep(_DEADLINE_S)
            share = _arrived_mbps(flood, flood.sent_at[0] + _DEADLINE_S - 1, 1) * (
                1 + HEADER_BYTES / _PAYLOAD
            )
            yield _Figure("New best effort beside a borrower", share, "Mbit/s", (_LINK_MBPS - _RATE_MBPS) / 2)
            yield _Figure("Borrowing TCP under a flood", transfer.measure_mbps(2), "Mbit/s", _RATE_MBPS)


def _new_reservation(lab: Testbed, ports: Iterator[int]) -> Iterator[_Figure]:
    with _greedy_borrower(lab, "h1", _RATE_MBPS, next(ports)):
        time.sleep(2)
        with _stream(lab, newcomer := Demand("h2", "h5", _OWNED_MBPS, port=next(ports))) as stream:
            granted(lab.reserve(newcomer))
            stream.send(round(2 / stream.interval_s))
            yield _Figure(
                "A new reservation's loss beside a borrower", lab.settle(stream).lost, "packets", most=0
            )


def _two_borrowers(lab: Testbed, ports: Iterator[int]) -> Iterator[_Figure]:
    """The second comes when the first has borrowed all. A policer passes 10% more than its rate in frames."""
    rates, streams = {"h1": 1.0, "h2": 3.0}, []
    with ExitStack() as stack:
        for host, mbps in rates.items():
            streams.append(stack.enter_context(_greedy_borrower(lab, host, mbps, next(ports))))
            time.sleep(2)
        time.sleep(_DEADLINE_S - 2)
        since = streams[-1].sent_at[0] + _DEADLINE_S - 1
        frames = (_arrived_mbps(stream, since, 1) * (1 + HEADER_BYTES / _PAYLOAD) for stream in streams)
        loans = [got - 1.1 * mbps for got, mbps in zip(frames, rates.values(), strict=True)]
    yield _Figure("The smaller of two borrowers' loans", 100 * min(loans) / max(loans), "% of the larger", 90)


def _greedy_borrower(lab: Testbed, host: str, mbps: float, port: int) -> Stream:
    granted(lab.reserve(Demand(host, "h5", mbps, port=port, max_mbps=_LINK_MBPS)))
    return _stream(lab, Demand(host, "h5", 1.2 * _LINK_MBPS, port=port)).start()


def _flood(lab: Testbed, ports: Iterator[int]) -> Stream:
    return _stream(lab, Demand("h2", "h5", _FLOOD_MBPS, port=next(ports))).start()


def _stream(lab: Testbed, demand: Demand) -> Stream:
    return lab.stream(demand, payload_bytes=_PAYLOAD)


def _delays_ms(stream: Stream) -> list[float]:
    return [1000 * (packet.arrived_at - packet.sent_at) for packet in stream.packets("h5")]


def _arrived_mbps(stream: Stream, since: float, seconds: float) -> float:
    arrived = sum(since <= packet.arrived_at < since + seconds for packet in stream.packets("h5"))
    return 8 * _PAYLOAD * arrived / seconds / 1e6
