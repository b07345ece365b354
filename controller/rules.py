"""Rules as the core thinks of them. The adapter turns them into OpenFlow messages."""

from dataclasses import dataclass, field
from enum import Enum, IntEnum
from typing import NamedTuple

from controller.frames import ETH_IPV4, ETH_LLDP, IP_IGMP

CONTROLLER_PORT = 0xFFFFFFFD


class PortId(NamedTuple):
    dpid: int
    number: int


class Cable(NamedTuple):
    """Two ports that hear each other; the lower one first."""

    low: PortId
    high: PortId


class Priority(IntEnum):
    MISS = 0
    SHARED = 10
    BEST_EFFORT = 100
    RESERVED = 1000  # and a few above it, for narrower matches
    CONTROL = 60000


class Match(NamedTuple):
    """``None`` matches anything. ``eth_type`` tells whether the addresses are IPv4 or IPv6."""

    in_port: int | None = None
    eth_type: int | None = None
    eth_dst: str | None = None
    ip_src: str | None = None
    ip_dst: str | None = None
    ip_proto: int | None = None
    src_port: int | None = None
    dst_port: int | None = None


class Output(NamedTuple):
    """Send out of ``port``, after rewriting the Ethernet destination if one is given."""

    port: int
    eth_dst: str | None = None


class GroupType(Enum):
    ALL = "ALL"


@dataclass(frozen=True, slots=True)
class Rule:
    """A flow entry, with the group entry that it alone uses if it has a ``group``. No outputs means drop.

    Traffic enters a route at its ``ingress`` rules. Two rules that differ only in their timeout are equal,
    because changing a timeout would mean replacing the rule and restarting its timer.
    """

    dpid: int
    priority: int
    match: Match
    outputs: tuple[Output, ...]
    group: GroupType | None = None
    ingress: bool = field(default=False, compare=False)
    idle_timeout_s: int = field(default=0, compare=False)

    @property
    def slot(self) -> "Slot":
        """What a switch tells its entries apart by."""
        return self.dpid, self.priority, self.match


Slot = tuple[int, int, Match]


def fixed_rules(dpid: int) -> list[Rule]:
    """The rules that every switch holds. IGMP has its own, lest a report follow its group's tree."""
    to_controller = (Output(CONTROLLER_PORT),)
    return [
        Rule(dpid, Priority.MISS, Match(), to_controller),
        Rule(dpid, Priority.CONTROL, Match(eth_type=ETH_LLDP), to_controller),
        Rule(dpid, Priority.CONTROL, Match(eth_type=ETH_IPV4, ip_proto=IP_IGMP), to_controller),
    ]
