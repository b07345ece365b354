"""802.11 radios from the kernel's mac80211_hwsim.

They are made in the lab's network namespace. There they hear no other lab, and the kernel destroys them
with the namespace.

The radios of a channel form one ad-hoc cell. Unlike 802.11s, that has no peering for loss to break, and no
path selection of its own beside the controller's.
"""

import os
import socket
import struct
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

from mininet_scripts.errors import LabError
from mininet_scripts.programs import find, run, succeeds, wait_for
from mininet_scripts.radios import Radio

# The 2.4 GHz channels on which every country lets a radio start a cell.
_CHANNELS = range(1, 12)
# Nobody scans for these cells, and every beacon costs each listener processor time.
_BEACON_INTERVAL_TU = 10_000
FASTEST_MBPS = 54

# From linux/netlink.h, linux/genetlink.h and the driver's mac80211_hwsim.h.
_NETLINK_GENERIC = 16
_REQUEST, _ACKNOWLEDGE = 1, 4
_ERROR, _CONTROL_FAMILY = 2, 16
_GET_FAMILY, _FAMILY_ID, _FAMILY_NAME = 3, 1, 2
_NEW_RADIO, _NO_INTERFACE, _PERMANENT_ADDRESS = 4, 18, 22
_HEADER, _COMMAND, _ATTRIBUTE = struct.Struct("=IHHII"), struct.Struct("=BBxx"), struct.Struct("=HH")


def load_module() -> bool:
    """Say whether this kernel has hwsim. Unless told otherwise, the module gives the machine two radios."""
    if Path("/sys/module/mac80211_hwsim").exists():
        return True
    return find("modprobe") is not None and succeeds("modprobe", "mac80211_hwsim", "radios=0")


def create_radios(radios: Sequence[Radio]) -> None:
    if not find("iw"):
        raise LabError("hwsim radios need iw: run `flowloom setup`")
    with socket.socket(socket.AF_NETLINK, socket.SOCK_RAW, _NETLINK_GENERIC) as kernel:
        found = _call(kernel, _CONTROL_FAMILY, _GET_FAMILY, {_FAMILY_NAME: b"MAC80211_HWSIM\0"}, _REQUEST)
        (family,) = struct.unpack("=H", _attributes(found)[_FAMILY_ID])
        for radio in radios:
            wanted = {_NO_INTERFACE: b"", _PERMANENT_ADDRESS: bytes.fromhex(radio.address.replace(":", ""))}
            _call(kernel, family, _NEW_RADIO, wanted, _REQUEST | _ACKNOWLEDGE)
    devices = {
        (device / "macaddress").read_text().strip(): device.name
        for device in Path("/sys/class/ieee80211").iterdir()
    }
    for radio in radios:
        run("iw", "phy", devices[radio.address], "interface", "add", radio.interface, "type", "ibss")


def join_channels(radios: Sequence[Radio], multicast_mbps: int) -> None:
    """Left alone, multicast would go at 1 Mbit/s."""
    run("ip", "-batch", "-", stdin=[f"link set {radio.interface} up" for radio in radios])
    channels = list(dict.fromkeys(radio.channel for radio in radios))
    frequencies = frequencies_mhz(channels)
    for radio in radios:
        cell = (b"\x02\xff" + channels.index(radio.channel).to_bytes(4)).hex(":")
        run(
            *("iw", "dev", radio.interface, "ibss", "join", "flowloom"),
            *(str(frequencies[radio.channel]), "fixed-freq", cell),
            *("beacon-interval", str(_BEACON_INTERVAL_TU), "mcast-rate", str(multicast_mbps)),
        )
    carriers = [Path("/sys/class/net", radio.interface, "carrier") for radio in radios]
    wait_for(lambda: all(int(carrier.read_text()) for carrier in carriers), "the radios to join their cells")


def frequencies_mhz(channels: Iterable[str]) -> dict[str, int]:
    """A channel named 1 to 11 is that 802.11 channel. Others take the free ones, and then share."""
    names = list(channels)
    numbers = {str(number): number for number in _CHANNELS if str(number) in names}
    free = [number for number in _CHANNELS if number not in numbers.values()] or list(_CHANNELS)
    others = [name for name in names if name not in numbers]
    numbers |= {name: free[position % len(free)] for position, name in enumerate(others)}
    return {name: 2407 + 5 * number for name, number in numbers.items()}


def _call(kernel: socket.socket, family: int, command: int, fields: Mapping[int, bytes], flags: int) -> bytes:
    body = _COMMAND.pack(command, 1)
    for kind, value in fields.items():
        body += _ATTRIBUTE.pack(_ATTRIBUTE.size + len(value), kind) + value + bytes(-len(value) % 4)
    kernel.send(_HEADER.pack(_HEADER.size + len(body), family, flags, 0, 0) + body)
    answer = kernel.recv(2**16)
    if _HEADER.unpack_from(answer)[1] == _ERROR:
        (status,) = struct.unpack_from("=i", answer, _HEADER.size)
        if status < 0:
            raise LabError(f"mac80211_hwsim made no radio: {os.strerror(-status)}")
    return answer[_HEADER.size + _COMMAND.size :]


def _attributes(data: bytes) -> dict[int, bytes]:
    found = {}
    while data:
        length, kind = _ATTRIBUTE.unpack_from(data)
        found[kind] = data[_ATTRIBUTE.size : length]
        data = data[length + -length % 4 :]
    return found
