"""Ethernet destinations that say which kind of route a packet is on. The last switch puts the real one back.

A packet only ever moves down this list, and no one kind of route has a loop. So no packet can circle,
whatever is missing or broken:

1. on a route of its own, with a version's tag or the host's ``PROMOTED`` tag;
2. on a standing route, with no tag (a route of its own can only be entered from a host's port);
3. on an ``ALTERNATE`` round a link that is down, away from the host;
4. ``RETURNING`` to the host, with no further detour.
"""

import hashlib
from enum import IntEnum
from functools import lru_cache

ANY_TAG = "0e:f0:00:00:00:00/ff:f8:00:00:00:00"

_TO_ONE, _TO_MANY = 0x0E, 0x0F  # The first byte: a locally administered address, of one station or a group.
_UNRESERVED = 0xFFFF  # A best-effort route numbers its copies down from here.


class Tag(IntEnum):
    """The second byte."""

    ROUTE = 0xF1  # One version of a route, or one copy on it.
    PROMOTED = 0xF2
    ALTERNATE = 0xF3
    RETURNING = 0xF4
    TUNNEL = 0xF5  # A broadcast, on its way round a link of the tree.
    CONTROL = 0xF6  # A label of an in-band control path, which no packet leaves.


@lru_cache(2**14)
def tag(kind: Tag, name: str) -> str:
    """It follows from the name alone, so that a restarted controller finds its rules as it wants them."""
    return (bytes([_TO_ONE, kind]) + hashlib.blake2s(name.encode(), digest_size=4).digest()).hex(":")


def route_tag(version: int, copy: int, *, is_reserved: bool, is_for_many: bool = False) -> str:
    """A reserved route and a best-effort one count their versions apart, so their tags differ too.

    All radios in range take a frame whose tag ``is_for_many``.
    """
    stream = _UNRESERVED - copy if not is_reserved and (version or copy) else copy
    head = bytes([_TO_MANY if is_for_many else _TO_ONE, Tag.ROUTE, 0x0E, version])
    return (head + stream.to_bytes(2)).hex(":")
