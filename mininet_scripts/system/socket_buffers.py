"""Keeps the userspace datapath from losing frames in its own sockets.

There ovs-vswitchd sends on all ports through one socket (``af_packet_sock`` in lib/netdev-linux.c). A frame
is charged to that socket until it leaves its link's queue, and some 90 frames use up the usual buffer. From
then on sending fails on every port. Open vSwitch has no option for the size, and the default is a setting of
the whole machine. So the lab takes a copy of that one socket from its own daemon, and sets the size on it.
It does the same for each port's receiving socket, which a burst of 90 frames would overflow.
"""

import ctypes
import os
import socket
from contextlib import suppress
from pathlib import Path

from mininet_scripts.system.programs import run

_PIDFD_GETFD = 438  # Linux 5.6 and later.
_SO_SNDBUFFORCE, _SO_RCVBUFFORCE = 32, 33
# A limit and not an allocation, which the kernel doubles. The queues' own limits bound what is really used.
_BYTES = 10**9
_RECEIVE_BYTES = 2**20
_NO_PROTOCOL, _EVERY_PROTOCOL = "0000", "0003"
_BRIDGE, _PORT = "primer", "primer-port"


def lift_send_limit(daemon: int) -> bool:
    """Return whether it worked. An old kernel, or a container, may not hand over the socket."""
    _have_socket_opened()
    try:
        with _copy_of(daemon, _packet_sockets(daemon, _NO_PROTOCOL)[0]) as sender:
            sender.setsockopt(socket.SOL_SOCKET, _SO_SNDBUFFORCE, _BYTES)
    except (OSError, IndexError):
        return False
    return True


def lift_receive_limits(daemon: int) -> None:
    """Call once the switches have their ports."""
    with suppress(OSError):
        for descriptor in _packet_sockets(daemon, _EVERY_PROTOCOL):
            with _copy_of(daemon, descriptor) as receiver:
                receiver.setsockopt(socket.SOL_SOCKET, _SO_RCVBUFFORCE, _RECEIVE_BYTES)


def _have_socket_opened() -> None:
    """The daemon opens it to send its first frame, and keeps it for good."""
    run("ip", "link", "add", _PORT, "up", "type", "veth", "peer", "name", "primer-peer")
    run(
        *("ovs-vsctl", "add-br", _BRIDGE, "--", "set", "bridge", _BRIDGE, "datapath_type=netdev"),
        *("--", "add-port", _BRIDGE, _PORT),
    )
    run("ovs-ofctl", "packet-out", _BRIDGE, f"in_port=controller packet={'00' * 60} actions=all")
    run("ovs-vsctl", "del-br", _BRIDGE)
    run("ip", "link", "del", _PORT)


def _packet_sockets(daemon: int, listening_for: str) -> list[int]:
    rows = map(str.split, Path("/proc/net/packet").read_text().splitlines()[1:])
    wanted = {f"socket:[{inode}]" for _, _, _, protocol, *_, inode in rows if protocol == listening_for}
    found = []
    for descriptor in Path(f"/proc/{daemon}/fd").iterdir():
        with suppress(FileNotFoundError):
            if str(descriptor.readlink()) in wanted:
                found.append(int(descriptor.name))
    return found


def _copy_of(process: int, descriptor: int) -> socket.socket:
    handle = os.pidfd_open(process)
    try:
        copy = ctypes.CDLL(None, use_errno=True).syscall(_PIDFD_GETFD, handle, descriptor, 0)
    finally:
        os.close(handle)
    if copy < 0:
        raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()))
    return socket.socket(fileno=copy)
