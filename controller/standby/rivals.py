"""Notices another Flowloom that controls the same switches, and is no standby."""

import re
import secrets
import socket
from collections import deque
from collections.abc import Mapping

from controller.journal import Journal
from controller.packets.frames import CONTROLLER_MAC, ETH_LLDP, ethernet
from controller.packets.lldp import NEAREST_BRIDGE, identity
from controller.switches.rules import TO_CONTROLLER
from controller.switches.switch import State, Switch
from controller.timeline import Timeline

_PERIOD_S = 1.0
_MEMORY_S = 10.0
_BEACON = re.compile(rb"flowloom ([0-9a-f]{16}) ([ -~]+)\x04")


class Rivals:
    """Each second one switch is told to send a beacon to its controllers, which all but slaves then get.

    It comes in by the controller's own port, so no host can forge one.
    """

    def __init__(
        self, switches: Mapping[int, Switch], timeline: Timeline, journal: Journal, port: int
    ) -> None:
        self._switches = switches
        self._timeline = timeline
        self._journal = journal
        self._token = secrets.token_hex(8).encode()
        name = f"{socket.gethostname()[:100]} (API port {port})".encode("ascii", "replace")
        payload = identity(b"flowloom %b %b" % (self._token, name))
        self._beacon = ethernet(NEAREST_BRIDGE, CONTROLLER_MAC, ETH_LLDP, payload)
        self._turns: deque[int] = deque()
        self._heard_at: dict[str, float] = {}
        timeline.every(_PERIOD_S, self._send)

    @property
    def names(self) -> list[str]:
        return sorted(self._heard_at)

    def hear(self, switch: Switch, data: bytes) -> None:
        if (beacon := _BEACON.search(data)) and beacon[1] != self._token:
            name = beacon[2].decode()
            if name not in self._heard_at:
                text = (
                    f"another Flowloom, on {name}, controls switch {switch.node} too, so packets will be "
                    "duplicated and rules undone; stop one, or give both the option etcd"
                )
                self._journal.warning("controller.rival", text, rival=name, node=switch.node)
            self._heard_at[name] = self._timeline.now

    def _send(self) -> None:
        memory_s = max(_MEMORY_S, 2 * _PERIOD_S * len(self._switches))  # The two may share only one switch.
        for name in [name for name, at in self._heard_at.items() if self._timeline.now - at > memory_s]:
            del self._heard_at[name]
            self._journal.info("controller.alone", f"the Flowloom on {name} has gone", rival=name)
        self._turns = self._turns or deque(self._switches)
        if self._turns and (switch := self._switches.get(self._turns.pop())) and switch.state is State.READY:
            switch.channel.send_packet(TO_CONTROLLER, self._beacon)
