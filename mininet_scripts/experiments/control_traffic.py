"""Times and counts the packets of in-band OpenFlow connections, at both their ends."""

import socket
from contextlib import ExitStack
from typing import NamedTuple

from mininet_scripts.plan.in_band import INTERFACE, agent_address
from mininet_scripts.testbed import Testbed

_IP_SOURCE, _IP_DESTINATION = slice(26, 30), slice(30, 34)
_IDENTITY = slice(14, 54)  # The headers of IP and TCP.


class Passage(NamedTuple):
    """``delay_s`` is ``None`` for a packet that never came out."""

    size: int
    delay_s: float | None


class ControlTraffic(ExitStack):
    def __init__(self, lab: Testbed) -> None:
        super().__init__()
        self._bridges = lab.switches
        self._captures = {name: self.enter_context(lab.capture(name)) for name in (INTERFACE, *lab.switches)}

    def passages(self, since: float, until: float) -> dict[int, tuple[list[Passage], list[Passage]]]:
        """Return for each switch what it sent between two times, and what was sent to it."""
        seen = {interface: capture.read() for interface, capture in self._captures.items()}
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
            for number, bridge in enumerate(self._bridges, 1)
        }
