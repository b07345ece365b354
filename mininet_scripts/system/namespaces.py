"""Opens sockets in another network namespace, so that one process can play every host."""

import ctypes
import os
import socket
import struct
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

_CLONE_NEWNET = 0x40000000
_libc = ctypes.CDLL(None, use_errno=True)


def socket_in(namespace: Path, family: int, kind: int, protocol: int = 0) -> socket.socket:
    """A socket stays in the namespace that it was made in, whoever uses it afterwards."""
    with _visiting(namespace):
        return socket.socket(family, kind, protocol)


def announce(namespace: Path, interface: str, mac: str, address: str) -> None:
    """Have a host send a gratuitous ARP, as a machine does when it boots."""
    source, ip = bytes.fromhex(mac.replace(":", "")), socket.inet_aton(address)
    arp = struct.pack("!HHBBH", 1, 0x0800, 6, 4, 1) + source + ip + bytes(6) + ip
    with socket_in(namespace, socket.AF_PACKET, socket.SOCK_RAW) as sender:
        sender.sendto(b"\xff" * 6 + source + b"\x08\x06" + arp, (interface, 0))


@contextmanager
def _visiting(namespace: Path) -> Iterator[None]:
    with Path("/proc/thread-self/ns/net").open("rb") as home, namespace.open("rb") as there:
        _enter(there.fileno())
        try:
            yield
        finally:
            _enter(home.fileno())


def _enter(descriptor: int) -> None:
    if _libc.setns(descriptor, _CLONE_NEWNET) != 0:  # Python has os.setns only from 3.12.
        raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()))
