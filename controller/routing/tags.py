"""What says which kind of route a packet is on: a tag in place of its Ethernet destination, or a label.

A packet only ever moves down this list, and no one kind of route has a loop. So no packet can circle,
whatever is missing or broken:

1. on a route of its own or on a pair route, with a tag (these can only be entered from a host's port);
2. on a standing route, just as it was sent;
3. on an ``ALTERNATE`` round a link that is down, away from the host;
4. ``RETURNING`` to the host, with no further detour.

A tag costs a rule for each host, which puts the real address back. The detours of 3 and 4 serve all hosts of
a switch, so they push a label instead.
"""

import hashlib
from enum import IntEnum
from functools import lru_cache
from weakref import WeakValueDictionary

from controller.network.hosts import Host
from controller.packets.frames import TAGGED
from controller.switches.rules import PRIORITY_SHIFT

ANY_TAG = "0e:f0:00:00:00:00/ff:f8:00:00:00:00"
LABEL_VLAN = TAGGED | 0xFFF  # IEEE 802.1Q reserves this id, so no host's VLAN has it.

_TO_ONE, _TO_MANY = 0x0E, 0x0F  # The first byte: a locally administered address, of one station or a group.
_UNRESERVED = 0xFFFF  # A best-effort route numbers its copies down from here.
_UNPOLICED = 0x8000  # Set in that number for all routes that have no policer.
_SWITCH_NUMBERS = 4093  # The largest prime of 12 bits.


class Tag(IntEnum):
    """The second byte."""

    PAIR = 0xF0  # One path of a pair route, to one host.
    ROUTE = 0xF1  # One version of a route, or one copy on it.
    HOST = 0xF2  # A promoted flow that could not have the tag below.
    TUNNEL = 0xF5  # A broadcast, on its way round a link of the tree.
    CONTROL = 0xF6  # A label of an in-band control path, which no packet leaves.
    PROMOTED = 0xF7  # Then 12 bits for the host's switch, and 20 for the host.


class Label(IntEnum):
    """A VLAN tag, whose priority tells the two apart."""

    ALTERNATE = LABEL_VLAN | 2 << PRIORITY_SHIFT
    RETURNING = LABEL_VLAN | 3 << PRIORITY_SHIFT


@lru_cache(2**14)
def tag(kind: Tag, name: str) -> str:
    """It follows from the name alone, so that a restarted controller finds its rules as it wants them."""
    return (bytes([_TO_ONE, kind]) + hashlib.blake2s(name.encode(), digest_size=4).digest()).hex(":")


def is_a_tag(mac: str) -> bool:
    return mac.startswith("0e:f") and mac[4] < "8"


def goes_first(mac: str) -> bool:
    """Whether it tags a policed reservation or a control path. A lab's priority queues take just these."""
    return mac.startswith("0e:f6") or (mac.startswith("0e:f1") and mac[12] < "8")


def route_tag(
    version: int, copy: int, *, is_reserved: bool, is_for_many: bool = False, yields: bool = False
) -> str:
    """A reserved route and a best-effort one count their versions apart, so their tags differ too.

    All radios in range take a frame whose tag ``is_for_many``.
    """
    stream = _UNRESERVED - copy if not is_reserved and (version or copy) else copy
    head = bytes([_TO_MANY if is_for_many else _TO_ONE, Tag.ROUTE, 0x0E, version])
    return (head + (stream | _UNPOLICED * yields).to_bytes(2)).hex(":")


def stream_tag(stream: str, version: int, *, is_for_many: bool, yields: bool) -> str:
    """For one receiver of a reservation with a wide end, whose headers may be those of others too."""
    number = int.from_bytes(hashlib.blake2s(f"{stream} {version}".encode(), digest_size=4).digest())
    head = bytes([_TO_MANY if is_for_many else _TO_ONE, Tag.ROUTE])
    return (head + (number & ~_UNPOLICED | _UNPOLICED * yields).to_bytes(4)).hex(":")


class PromotedTags:
    """A promoted flow's tag names its host's switch, so one rule serves all packets that lose their route.

    The numbers follow from the names. Where two names give the same, the later has to do without.
    """

    def __init__(self) -> None:
        self._switches: dict[int, int] = {}
        self._hosts: WeakValueDictionary[str, Host] = WeakValueDictionary()

    def of_switch(self, dpid: int) -> str | None:
        """Return the masked address that covers the tags of its hosts."""
        return f"{_promoted(dpid, 0)}/ff:ff:ff:f0:00:00" if self._has_a_number(dpid) else None

    def of_host(self, host: Host) -> str:
        plain = tag(Tag.HOST, host.mac)
        wanted = _promoted(host.port.dpid, int(plain.replace(":", "")[-5:], 16))
        is_free = self._has_a_number(host.port.dpid) and self._hosts.setdefault(wanted, host).mac == host.mac
        return wanted if is_free else plain

    def _has_a_number(self, dpid: int) -> bool:
        return self._switches.setdefault(dpid % _SWITCH_NUMBERS, dpid) == dpid


@lru_cache(2**14)
def _promoted(dpid: int, host: int) -> str:
    return (bytes([_TO_ONE, Tag.PROMOTED]) + (dpid % _SWITCH_NUMBERS << 20 | host).to_bytes(4)).hex(":")
