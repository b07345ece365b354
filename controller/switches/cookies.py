"""How Flowloom marks its rules and groups, to tell them from other apps' and from each other."""

import random

# Flowloom's rules are those whose cookie starts with these 16 bits. Groups have no cookie, so its groups are
# those whose id does, or with the next number.
MARK = 0xF10E
GROUP_IDS = range(MARK << 16, (MARK + 1) << 16)
SHARED_GROUP_IDS = range(GROUP_IDS.stop, GROUP_IDS.stop + 2**16)
# Set in the cookies of the rules whose counters are read often, so that a switch can list just those.
COUNTED = 1 << 47
# Set in those of a route's rules that take packets from another switch. It tells a later run what the port
# is, and lets a switch list only the rules at which traffic enters.
IN_TRANSIT = 1 << 46
FLAGS = COUNTED | IN_TRANSIT


def is_our_cookie(cookie: int) -> bool:
    return cookie >> 48 == MARK


class Cookies:
    """Serves all switches. A random start keeps these apart from those that an earlier run left behind."""

    def __init__(self) -> None:
        self._latest = MARK << 48 | random.SystemRandom().getrandbits(45)
        self.in_transit = self._latest | IN_TRANSIT  # The latest, with that flag.

    def after(self, last: int) -> int:
        """Return one for a switch whose last was ``last``. Switches share numbers, which saves memory."""
        if last == self._latest:
            self._latest += 1
            self.in_transit = self._latest | IN_TRANSIT
        return self._latest
