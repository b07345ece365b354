"""The ledger's answer to what a user's solver asks most, in the user's unit."""

from solvers.ledger import BITS_PER_MBIT, Ledger
from solvers.shortage import media
from topologies.model import Arc


def free_mbps(ledger: Ledger, arc: Arc) -> float:
    """Return what ``arc`` can still carry: its direction's free capacity, or that of its fullest clique."""
    return min(map(ledger.free, media(ledger.network, arc))) / BITS_PER_MBIT
