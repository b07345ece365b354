"""Picks from and writes out collections that may hold 100,000 entries, without holding up the switches."""

import json
from collections.abc import Callable, Collection, Iterable, Iterator, Reversible
from itertools import islice
from typing import Any, Protocol, TypeVar

_SLICE = 2000
_STRETCH_S = 0.005

T = TypeVar("T")
T_co = TypeVar("T_co", covariant=True)


class InOrderOfArrival(Collection[T_co], Reversible[T_co], Protocol): ...


class Pacing(Protocol):
    """``paced``, with its pause and its clock given."""

    def __call__(self, items: Iterable[T], /) -> Iterable[T]: ...


def json_list(parts: Iterable[list[Any]], pause: Callable[[], None], parts_at_once: int) -> str:
    """Return the entries of all parts as one list of JSON. The controller works during each ``pause``."""
    written = []
    for number, part in enumerate(parts, 1):
        written.append(json.dumps(part)[1:-1])
        if number % max(1, parts_at_once) == 0:
            pause()
    return f"[{', '.join(filter(None, written))}]"


def paced(items: Iterable[T], pause: Callable[[], None], now: Callable[[], float]) -> Iterator[T]:
    """Yield the items, with a ``pause`` whenever the caller has worked on them for a few milliseconds."""
    due = now() + _STRETCH_S
    for item in items:
        if now() > due:
            pause()
            due = now() + _STRETCH_S
        yield item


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
