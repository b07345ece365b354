"""Picks a few entries from a collection that may hold 100,000, without holding up the switches."""

from collections.abc import Callable, Collection, Reversible
from itertools import islice
from typing import Protocol, TypeVar

_SLICE = 2000

T = TypeVar("T")
T_co = TypeVar("T_co", covariant=True)


class InOrderOfArrival(Collection[T_co], Reversible[T_co], Protocol): ...


def newest(
    entries: InOrderOfArrival[T],
    limit: int,
    search: str,
    text_of: Callable[[T], str],
    pause: Callable[[], None],
) -> list[T]:
    """Return the last ``limit`` entries whose text holds ``search``, in any case, oldest first.

    A search goes through a copy, slice by slice, and lets the controller work during each ``pause``.
    """
    if not search:
        return list(islice(reversed(entries), limit))[::-1]
    wanted, remaining = search.lower(), list(entries)
    found: list[T] = []
    while remaining and len(found) < limit:
        found[:0] = [entry for entry in remaining[-_SLICE:] if wanted in text_of(entry).lower()]
        del remaining[-_SLICE:]
        if remaining:
            pause()
    return found[-limit:]
