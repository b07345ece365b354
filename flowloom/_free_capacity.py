"""The ledger's answer to what a user's solver asks most, in the user's unit."""

from solvers.ledger import BITS_PER_MBIT, Kind, Ledger, Resource
from topologies.model import Arc


def free_mbps(ledger: Ledger, arc: Arc) -> float:
    """Return what ``arc`` can still carry: its direction's free capacity, or that of its fullest clique."""
    cliques = [Resource(Kind.CLIQUE, str(clique)) for clique in ledger.network.cliques_of[arc.link.id]]
    resources = cliques or [Resource(Kind.LINK, arc.link.id, arc.source)]
    return max(0, min((ledger.limit(r) or 0) - ledger.used(r) for r in resources)) / BITS_PER_MBIT
