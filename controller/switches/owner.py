"""Every rule has an owner."""

from collections.abc import Callable

from controller.switches.counters import Counters
from controller.switches.rules import Rule


class Owner:
    """Whoever wants a set of rules. The reconciler tells it how they fare."""

    name = ""
    evictable = False
    lingers = True  # Whether replaced rules stay a moment, for the packets that are still on them.
    counters: Counters | None = None  # Where its rules' counters are to be added up.
    toward: str | None = None  # The Ethernet address whose standing detours its rules may fall back on.
    may_borrow_mbps = 0.0  # By how much its policer may be raised.
    # For rules that carry traffic hop by hop, with no ingress: in which turn each comes or goes.
    turn_of: Callable[[Rule], int] | None = None

    def downstream_ready(self) -> None:
        """All rules but the ingress are in place, and the ingress rule is about to be sent."""

    def installed(self) -> None:
        """Every switch has confirmed every rule."""

    def lost(self, reason: str) -> None:
        """The rules cannot stay, or could not be installed. The owner must give them up."""

    def refused(self, dpid: int, reason: str) -> None:
        """A switch has refused one of the rules."""
        self.lost(reason)

    def disturbed(self, reason: str) -> None:
        """A link, host or port that the rules depend on has gone. An owner may keep those that still work."""
        self.lost(reason)

    def in_doubt(self, reason: str) -> None:
        """A switch under the rules has lost its connection. It may well go on forwarding by them."""
        self.lost(reason)

    def vacate(self) -> bool:
        """A link or switch that it depends on is drained. Begin to leave, and say whether it has yet to."""
        return False

    def squeezed(self) -> None:
        """A booking has taken bandwidth that best-effort traffic was using on one of its links."""

    def timed_out(self, node: str, idle_timeout_s: int) -> None:
        """One of its rules saw no traffic for its idle timeout, and the switch has removed it."""
        self.expired()

    def expired(self) -> None:
        """A rule has timed out, or is evicted. The owner must give up the rest."""


# Holds the rules that a switch had from us when it connected, until an owner wants them or they are dropped.
STALE = Owner()
STALE.name = "an earlier run"
