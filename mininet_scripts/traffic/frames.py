"""Sends frames that are no IPv4 unicast, and counts them on the receiver's interface."""

import socket
import struct
import time
from contextlib import ExitStack, suppress

from mininet_scripts.errors import LabError
from mininet_scripts.running.lab import Lab
from mininet_scripts.system.programs import wait_for
from mininet_scripts.traffic.streams import Tap

KINDS = "MPLS", "broadcast", "IPv6 multicast"
IPV6_GROUP = "ff15::1234"
_MARK = b"counted frame"
_MPLS, _EXPERIMENTAL, _IPV6 = 0x8847, 0x88B5, 0x86DD
_NO_NEXT_HEADER = 59


def frames_lost(lab: Lab, kind: str, source: int, target: int, count: int, per_s: float) -> int:
    """Raises a LabError if one arrives twice."""
    with ExitStack() as stack:
        sending, receiving = (stack.enter_context(Tap(lab, host)) for host in (source, target))
        if kind == "IPv6 multicast":
            joins = lab.log().count(f"joined {IPV6_GROUP}")
            member = stack.enter_context(lab.socket(target, socket.SOCK_DGRAM, socket.AF_INET6))
            member.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_JOIN_GROUP, _packed(IPV6_GROUP) + bytes(4))
            wait_for(lambda: lab.log().count(f"joined {IPV6_GROUP}") > joins, "the MLD report")
        head, started = _head(lab, kind, source, target), time.monotonic()
        for number in range(count):
            time.sleep(max(0.0, started + number / per_s - time.monotonic()))
            sending.send(head + _MARK + number.to_bytes(4))

        def arrived() -> list[bytes]:
            return [frame for frame in receiving.frames if frame.startswith(head + _MARK)]

        with suppress(LabError):
            wait_for(lambda: len(arrived()) >= count, "the last frames", 2)
        if len(frames := arrived()) > len(set(frames)):
            raise LabError(f"some {kind} frames arrived twice")
        return count - len(frames)


def _head(lab: Lab, kind: str, source: int, target: int) -> bytes:
    sender, receiver = (
        bytes.fromhex(lab.plan.roster.host(host).mac.replace(":", "")) for host in (source, target)
    )
    if kind == "MPLS":
        return receiver + sender + struct.pack("!HI", _MPLS, 100 << 12 | 1 << 8 | 64)
    if kind == "broadcast":
        return b"\xff" * 6 + sender + _EXPERIMENTAL.to_bytes(2)
    header = struct.pack("!HIHBB", _IPV6, 6 << 28, len(_MARK) + 4, _NO_NEXT_HEADER, 64)
    return b"\x33\x33" + _packed(IPV6_GROUP)[-4:] + sender + header + _packed("fd00::1") + _packed(IPV6_GROUP)


def _packed(address: str) -> bytes:
    return socket.inet_pton(socket.AF_INET6, address)
