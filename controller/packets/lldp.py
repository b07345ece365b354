"""The LLDP frames that discovery sends. Each is signed, so that no host can invent a link."""

import hashlib
import hmac
import re
from typing import NamedTuple

from controller.packets.frames import (
    BROADCAST_MAC,
    CONTROLLER_MAC,
    ETH_BRIDGE_PROBE,
    ETH_LLDP,
    Frame,
    ethernet,
)
from controller.ports import PortId

NEAREST_BRIDGE = "01:80:c2:00:00:0e"

_END, _CHASSIS_ID, _PORT_ID, _TIME_TO_LIVE, _SYSTEM_DESCRIPTION = 0, 1, 2, 3, 6
_LOCALLY_ASSIGNED = b"\x07"
_TIME_TO_LIVE_S = 5
# All fields have a fixed width, so one template writes the frame, and one pattern reads it.
_TEMPLATE = b"".join(
    (kind << 9 | length).to_bytes(2) + value
    for kind, length, value in (
        (_CHASSIS_ID, 26, _LOCALLY_ASSIGNED + b"flowloom:%b"),
        (_PORT_ID, 9, _LOCALLY_ASSIGNED + b"%b"),
        (_TIME_TO_LIVE, 2, _TIME_TO_LIVE_S.to_bytes(2)),
        (_SYSTEM_DESCRIPTION, 41, b"%b %b"),
        (_END, 0, b""),
    )
)
_LAYOUT = re.compile(
    rb"\x02\x1a\x07flowloom:([0-9a-f]{16})\x04\x09\x07([0-9a-f]{8})"
    rb"\x06\x02..\x0c\x29([0-9a-f]{16}) ([0-9a-f]{24})",
    re.DOTALL,
)


def identity(text: bytes) -> bytes:
    """Return the payload of an LLDP frame that has nothing to say but its sender's ``text``."""
    fields = (
        (_CHASSIS_ID, _LOCALLY_ASSIGNED + text),
        (_PORT_ID, _LOCALLY_ASSIGNED + b"0"),
        (_TIME_TO_LIVE, _TIME_TO_LIVE_S.to_bytes(2)),
        (_END, b""),
    )
    return b"".join((kind << 9 | len(value)).to_bytes(2) + value for kind, value in fields)


class Probe(NamedTuple):
    port: PortId
    sent_at: float


class ProbeCodec:
    def __init__(self, key: bytes) -> None:
        self._key = key

    def encode(self, probe: Probe, port_mac: str | None) -> bytes:
        """Without ``port_mac`` it is a broadcast, which also crosses a bridge that drops LLDP."""
        dpid, number, stamp = (
            b"%016x" % probe.port.dpid,
            b"%08x" % probe.port.number,
            b"%016x" % int(probe.sent_at * 1e6),
        )
        signature = self._signature(dpid + number + stamp)
        payload = _TEMPLATE % (dpid, number, stamp, signature)
        if port_mac is None:
            return ethernet(BROADCAST_MAC, CONTROLLER_MAC, ETH_BRIDGE_PROBE, payload)
        return ethernet(NEAREST_BRIDGE, port_mac, ETH_LLDP, payload)

    def decode(self, frame: Frame) -> Probe | None:
        """Return ``None`` for any frame that this codec did not make."""
        if found := _LAYOUT.match(frame.data, frame.payload):
            dpid, number, stamp, signature = found.groups()
            if hmac.compare_digest(signature, self._signature(dpid + number + stamp)):
                return Probe(PortId(int(dpid, 16), int(number, 16)), int(stamp, 16) / 1e6)
        return None

    def _signature(self, text: bytes) -> bytes:
        return hashlib.blake2s(text, key=self._key, digest_size=12).hexdigest().encode()
