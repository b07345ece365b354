"""Every rule has an owner."""


class Owner:
    """Whoever wants a set of rules. The reconciler tells it how they fare."""

    name = ""
    evictable = False
    lingers = True  # Whether replaced rules stay a moment, for the packets that are still on them.

    def downstream_ready(self) -> None:
        """All rules but the ingress are in place, and the ingress rule is about to be sent."""

    def installed(self) -> None:
        """Every switch has confirmed every rule."""

    def lost(self, reason: str) -> None:
        """The rules cannot stay, or could not be installed. The owner must give them up."""

    def link_lost(self, reason: str) -> None:
        """A link under the rules has gone. An owner with a way round it may keep them."""
        self.lost(reason)

    def squeezed(self) -> None:
        """A booking has taken bandwidth that best-effort traffic was using on one of its links."""

    def expired(self) -> None:
        """A rule saw no traffic for its idle timeout, or is evicted. The owner must give up the rest."""


# Holds the rules that a switch had from us when it connected, until an owner wants them or they are dropped.
LEFTOVER = Owner()
LEFTOVER.name = "an earlier run"
