"""Rules as the core thinks of them. The adapter turns them into OpenFlow messages."""

from collections.abc import Hashable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from enum import Enum, IntEnum, auto
from typing import Any, NamedTuple

from controller.packets.frames import ETH_IPV4, ETH_LLDP, IP_IGMP

IN_PORT, CONTROLLER_PORT = 0xFFFFFFF8, 0xFFFFFFFD


class Priority(IntEnum):
    """A route's rules may also use the priority one above its own, for tagged packets."""

    MISS = 0
    PORT = 1
    SHARED = 10
    RADIO = 11
    BEST_EFFORT = 100
    RESERVED = 1000  # and a few above it, for narrower matches
    IN_BAND = 2000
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
    eth_src: str | None = None


class Output(NamedTuple):
    """Send out of ``port``, which may be the input port, after rewriting the addresses that are given."""

    port: int
    eth_dst: str | None = None
    eth_src: str | None = None
    weight: int = 0


class GroupType(Enum):
    ALL = auto()  # every output
    SELECT = auto()  # one output per connection, by weight
    FAST_FAILOVER = auto()  # the first output whose port is up


@dataclass(frozen=True, slots=True)
class Meter:
    """Drops what exceeds a rate, in kbit/s or packets per second. Rules with equal keys share a meter."""

    key: Hashable
    rate: int = field(compare=False)
    burst: int = field(compare=False)
    per_packet: bool = False


class Rule(NamedTuple):
    """A flow entry, with the group entry that it alone uses if it has a ``group``. No outputs means drop.

    Traffic enters a route at its ``ingress`` rules, and a rule that ``yields`` carries traffic that must
    leave reserved bandwidth alone.
    """

    dpid: int
    priority: int
    match: Match
    outputs: tuple[Output, ...]
    group: GroupType | None = None
    meter: Meter | None = None
    ingress: bool = False
    yields: bool = False
    idle_timeout_s: int = 0

    @property
    def slot(self) -> "Slot":
        """What a switch tells its entries apart by."""
        return self[:3]

    def acts_like(self, other: "Rule") -> bool:
        """A timeout does not count: changing one would mean replacing the rule and restarting its timer."""
        return self[:6] == other[:6]


Slot = tuple[int, int, Match]


def stamp(stencil: Rule, headers: Match) -> Rule:
    """Make a rule from a stencil, which matches only an input port, and a match of everything else."""
    return Rule._make((*stencil[:2], Match._make((stencil.match.in_port, *headers[1:])), *stencil[3:]))


class StampedRules(Sequence[Rule]):
    """The rules of a path, ingress first, each on a switch of its own. They are made only when read.

    Flows that cross a switch between the same two ports share a stencil, so a rule takes no memory.
    """

    __slots__ = ("headers", "stencils")

    def __init__(self, stencils: Sequence[Rule], headers: Match) -> None:
        self.stencils = stencils
        self.headers = headers

    def __len__(self) -> int:
        return len(self.stencils)

    def __iter__(self) -> Iterator[Rule]:
        return (stamp(stencil, self.headers) for stencil in self.stencils)

    def __getitem__(self, index: Any) -> Any:
        return list(self)[index]


TO_CONTROLLER = (Output(CONTROLLER_PORT),)
# IGMP has a rule of its own, lest a report follow its group's tree.
CONTROL_MATCHES = Match(eth_type=ETH_LLDP), Match(eth_type=ETH_IPV4, ip_proto=IP_IGMP)


def fixed_rules(dpid: int, radios: Iterable[tuple[int, str]] = ()) -> list[Rule]:
    """The rules that every switch holds, and two for each radio, given by its port and its address.

    A radio drops what it only overhears. What is addressed to it and matches no route comes to us, as it
    would from a cable: Open vSwitch's cache can lag a confirmed rule, and must not drop the first packet.
    """
    rules = [
        Rule(dpid, Priority.MISS, Match(), TO_CONTROLLER),
        *(Rule(dpid, Priority.CONTROL, match, TO_CONTROLLER) for match in CONTROL_MATCHES),
    ]
    for port, mac in radios:
        rules.append(Rule(dpid, Priority.RADIO, Match(in_port=port), ()))
        rules.append(Rule(dpid, Priority.RADIO + 1, Match(in_port=port, eth_dst=mac), TO_CONTROLLER))
    return rules
