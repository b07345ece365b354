"""Times and counts the packets of in-band OpenFlow connections, at both their ends."""

import socket
from collections.abc import Iterator
from contextlib import ExitStack, suppress
from typing import NamedTuple, Self

from mininet_scripts.plan.in_band import INTERFACE, agent_address
from mininet_scripts.running.lab import Lab
from mininet_scripts.traffic.streams import ETH_P_ALL, collect_at, stamp_arrivals, stamped

_IP_SOURCE, _IP_DESTINATION = slice(26, 30), slice(30, 34)
_IDENTITY = slice(14, 54)  # The headers of IP and TCP.


class Passage(NamedTuple):
    """``delay_s`` is ``None`` for a packet that never came out."""

    size: int
    delay_s: float | None


class ControlTraffic(ExitStack):
    def __init__(self, lab: Lab) -> None:
        super().__init__()
        self._lab = lab
        self._sockets: dict[str, socket.socket] = {}

    def __enter__(self) -> Self:
        for interface in (INTERFACE, *self._lab.plan.roster.switches):
            tap = self._sockets[interface] = self.enter_context(
                self._lab.socket(None, socket.SOCK_RAW, socket.AF_PACKET)
            )
            stamp_arrivals(tap)
            collect_at(tap, (interface, ETH_P_ALL))
        return self

    def passages(self, since: float, until: float) -> dict[int, tuple[list[Passage], list[Passage]]]:
        """Return for each switch what it sent between two times, and what was sent to it. Call it once."""
        seen = {interface: list(_frames(tap)) for interface, tap in self._sockets.items()}
        arrivals = {
            frame[_IDENTITY]: at
            for frames in seen.values()
            for frame, at, is_sent in reversed(frames)
            if not is_sent
        }

        def sent(interface: str, field: slice, number: int) -> list[Passage]:
            address = socket.inet_aton(agent_address(number))
            return [
                Passage(len(frame), arrivals[key] - at if (key := frame[_IDENTITY]) in arrivals else None)
                for frame, at, is_sent in seen[interface]
                if is_sent and frame[field] == address and since <= at < until
            ]

        return {
            number: (sent(bridge, _IP_SOURCE, number), sent(INTERFACE, _IP_DESTINATION, number))
            for number, bridge in enumerate(self._lab.plan.roster.switches, 1)
        }


def _frames(tap: socket.socket) -> Iterator[tuple[bytes, float, bool]]:
    with suppress(BlockingIOError):
        while True:
            frame, at, (_, _, direction, *_) = stamped(tap)
            yield frame, at, direction == socket.PACKET_OUTGOING
