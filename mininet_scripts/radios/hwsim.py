"""802.11 radios from the kernel's mac80211_hwsim.

They are made in the lab's network namespace. There they hear no other lab, and the kernel destroys them
with the namespace.

The radios of a channel form one ad-hoc cell. Unlike 802.11s, that has no peering for loss to break, and no
path selection of its own beside the controller's.
"""

from collections.abc import Iterable, Sequence
from pathlib import Path

from mininet_scripts.errors import LabError
from mininet_scripts.plan.radios import Radio
from mininet_scripts.radios import netlink
from mininet_scripts.system.programs import find, run, succeeds, wait_for

# The 2.4 GHz channels on which every country lets a radio start a cell.
_CHANNELS = range(1, 12)
# Nobody scans for these cells, and every beacon costs each listener processor time.
_BEACON_INTERVAL_TU = 10_000
FASTEST_MBPS = 54

# From the driver's mac80211_hwsim.h.
_NEW_RADIO, _NO_INTERFACE, _PERMANENT_ADDRESS = 4, 18, 22


def load_module() -> bool:
    """Say whether this kernel has hwsim. Unless told otherwise, the module gives the machine two radios."""
    if Path("/sys/module/mac80211_hwsim").exists():
        return True
    return find("modprobe") is not None and succeeds("modprobe", "mac80211_hwsim", "radios=0")


def create_radios(radios: Sequence[Radio]) -> None:
    if not find("iw"):
        raise LabError("hwsim radios need iw: run `flowloom setup`")
    try:
        for radio in radios:
            wanted = {_NO_INTERFACE: b"", _PERMANENT_ADDRESS: bytes.fromhex(radio.address.replace(":", ""))}
            netlink.send("MAC80211_HWSIM", _NEW_RADIO, wanted)
    except OSError as error:
        raise LabError(f"mac80211_hwsim made no radio: {error.strerror}") from None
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
