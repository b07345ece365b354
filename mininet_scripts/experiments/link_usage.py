"""How much traffic entered a network and crossed each of its cables, by the counters of flow entries."""

from collections import Counter
from collections.abc import Iterable

from mininet_scripts.probes.tables import FlowEntry


def bytes_from_hosts(entries: Iterable[FlowEntry]) -> int:
    return sum(entry.bytes for entry in entries if entry.from_host)


def bytes_on_links(entries: Iterable[FlowEntry]) -> Counter[str]:
    """Return the bytes that ``entries`` took in from each cable that carried any."""
    sizes: Counter[str] = Counter()
    for entry in entries:
        if entry.from_link:
            sizes[entry.from_link] += entry.bytes
    return +sizes
