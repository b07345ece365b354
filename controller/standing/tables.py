"""The tables that follow table 0, and the priorities in each."""

from enum import IntEnum
from functools import partial

from controller.switches.rules import Rule

GUARDS, ROUTES, COPIES = STANDING_TABLES = 1, 2, 3

guard_rule = partial(Rule, table=GUARDS)
route_rule = partial(Rule, table=ROUTES)
copy_rule = partial(Rule, table=COPIES)


class GuardPriority(IntEnum):
    """Table 1 lets a frame on if its sender is where it should be."""

    UNSETTLED_PORT = 0
    HOST_PORT = 10
    TAKEN_MAC = 20
    OWN_MAC = 30
    TAKEN_ADDRESS = 40
    OWN_ADDRESS = 50
    SWITCH_PORT = 70
    OWN_PROBE = 80


class RoutePriority(IntEnum):
    """Table 2 holds the standing routes. One above each is for a rule that also names an input port."""

    UNKNOWN_HOST = 0
    BROADCAST = 10
    ROUTED_GROUP = 20
    LOCAL_GROUP = 30
    TRAP = 40
    OFF_THE_TREE = 50
    KNOWN_HOST = 60
    OVERHEARD = 70
    FOR_A_SOLVER = 80


class CopyPriority(IntEnum):
    """Table 3 sends the controller copies of what hosts have sent."""

    SAMPLE = 10
    UNDER_POLICY = 20
    NO_COPY = 30
