"""The links that count as awake with ``spare_links``, although no route may cross them yet."""

from collections.abc import Iterable

from solvers.auto.mirror import mirror_of
from solvers.ledger import Ledger, Usage
from solvers.spare_links import awake_mark, spare_links
from solvers.usage import arc_resources
from topologies.model import Network


def links_kept_awake(ledger: Ledger) -> frozenset[str]:
    """Return those that a controller has marked. Without marks, they are the links in use and their spares.

    Marks matter after a failure: spares that were chosen afresh might be asleep.
    """
    network, mirror = ledger.network, mirror_of(ledger)
    if marked := frozenset(link for link in network.link if ledger.used(awake_mark(link))):
        return marked
    used = frozenset(filter(ledger.is_active, network.link))
    if used not in mirror.spares:
        mirror.spares = {used: spare_links(network, used)}
    return used | mirror.spares[used]


def as_routes(network: Network, links: Iterable[str]) -> Usage:
    """While this is booked, the prices take the links to be awake."""
    return {arc_resources(link, network.link[link].source)[0]: 1 for link in links}
