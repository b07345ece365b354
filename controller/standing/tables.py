"""The tables that follow table 0, the priorities in each, and what they note of a packet for the next."""

from enum import IntEnum
from functools import partial

from controller.switches.rules import Rule

GUARDS, HOSTS, ROUTES, COPIES = STANDING_TABLES = 1, 2, 3, 4

guard_rule = partial(Rule, table=GUARDS)
host_rule = partial(Rule, table=HOSTS)
route_rule = partial(Rule, table=ROUTES)
copy_rule = partial(Rule, table=COPIES)

# A packet's metadata. The top three bits say how it came, and the others where it is going.
IN_TRANSIT, FROM_A_HOST, RETURNING = 0, 1 << 63, 1 << 62
ON_AN_ALTERNATE = RETURNING | 1 << 61
FLOODED = 2**61 - 1  # A prime, so that datapath ids which differ only in their top bits stay apart.


def bound_for(egress: int) -> int:
    """Return the metadata of a packet for a host on this switch. That is its datapath id, if it fits."""
    return egress % FLOODED or FLOODED - 1


def counted_egress(rule: Rule) -> int | None:
    """Return ``bound_for`` the egress, if the rule counts what its switch's hosts offer for one."""
    noted = rule.match.metadata or 0
    return noted & FLOODED if rule.table == ROUTES and noted & FROM_A_HOST else None


class GuardPriority(IntEnum):
    """Table 1 lets a frame on if its sender is where it should be, and takes off its label."""

    UNSETTLED_PORT = 0
    HOST_PORT = 10
    PINNED_MAC = 15
    AT_ITS_PIN = 16
    TAKEN_MAC = 20
    OWN_MAC = 30
    PINNED_ADDRESS = 35
    TAKEN_ADDRESS = 40
    OWN_ADDRESS = 50
    FORGED_LABEL = 60
    SWITCH_PORT = 70
    LABEL = 75
    OWN_PROBE = 80


class HostPriority(IntEnum):
    """Table 2 finds the switch of a frame's destination, or floods it.

    One above each is for a rule that also names an input port.
    """

    UNKNOWN_HOST = 0
    BROADCAST = 10
    ROUTED_GROUP = 20
    LOCAL_GROUP = 30
    TRAP = 40
    OFF_THE_TREE = 50
    NEW_HOST = 54
    DETOUR_TO_NOWHERE = 57
    KNOWN_HOST = 60
    SPARE_COPY = 62
    GATE = 65
    OVERHEARD = 70
    PAIR_ROUTE = 75
    FOR_A_SOLVER = 80


class RoutePriority(IntEnum):
    """Table 3 holds the routes to switches. They stand above the rules that earlier releases leave there."""

    ALREADY_SENT = 0
    STANDING = 60
    PAIR = 70


class CopyPriority(IntEnum):
    """Table 4 sends the controller copies of what hosts have sent."""

    SAMPLE = 10
    UNDER_POLICY = 20
    NO_COPY = 30
    FOR_OTHER_AREAS = 40
