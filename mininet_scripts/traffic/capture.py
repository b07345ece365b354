"""Has the kernel hold and time the packets that pass a socket or an interface, to be read later."""

import socket
import struct
from contextlib import suppress
from typing import Any, NamedTuple, Self

from mininet_scripts.running.lab import Lab
from topologies.errors import InputError

ETH_P_ALL = 3

_SO_RCVBUFFORCE, _SO_TIMESTAMPNS = 33, 35
_BUFFER_BYTES = 256 * 2**20


class Frame(NamedTuple):
    """An Ethernet frame on an interface. ``at`` is the kernel's reading of ``time.time``."""

    data: bytes
    at: float
    outgoing: bool


class Capture:
    """Holds the frames that pass an interface in either direction, until the end of a ``with`` block."""

    def __init__(self, lab: Lab, host: int | str | None, interface: str | None = None) -> None:
        name = interface or lab.plan.roster.host(host or 0).interface
        self._frames: list[Frame] = []
        self._socket = lab.socket(host, socket.SOCK_RAW, socket.AF_PACKET)
        stamp_arrivals(self._socket)
        try:
            collect_at(self._socket, (name, ETH_P_ALL))
        except OSError as error:
            self._socket.close()
            raise InputError(f"cannot capture on {name}: {error.strerror or error}") from None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        with self._socket, suppress(OSError):  # The interface may have gone.
            self.read()

    def read(self) -> list[Frame]:
        """Return all the frames so far, also after the capture has ended."""
        with suppress(BlockingIOError):
            while self._socket.fileno() >= 0:
                data, at, (_, _, direction, *_) = stamped(self._socket)
                self._frames.append(Frame(data, at, direction == socket.PACKET_OUTGOING))
        return self._frames[:]


def collect_at(listener: socket.socket, address: tuple[str, int]) -> None:
    """Have the kernel hold a whole run's packets, to be read without waiting."""
    listener.setsockopt(socket.SOL_SOCKET, _SO_RCVBUFFORCE, _BUFFER_BYTES)
    listener.bind(address)
    listener.setblocking(False)


def stamp_arrivals(listener: socket.socket) -> None:
    listener.setsockopt(socket.SOL_SOCKET, _SO_TIMESTAMPNS, 1)


def stamped(listener: socket.socket) -> tuple[bytes, float, Any]:
    """Return the next packet, the kernel's wall-clock time for it, and its address."""
    data, ((_, _, stamp),), _, address = listener.recvmsg(2**16, 64)
    seconds, nanoseconds = struct.unpack("@ll", stamp)
    return data, seconds + nanoseconds / 1e9, address
