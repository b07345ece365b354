"""Rules as the core thinks of them. The adapter turns them into OpenFlow messages."""

from collections.abc import Container, Hashable, Iterable
from dataclasses import dataclass
from enum import Enum, IntEnum, auto
from typing import NamedTuple

from controller.packets.frames import ETH_IPV4, ETH_LLDP, IP_IGMP

IN_PORT, CONTROLLER_PORT, LOCAL_PORT = 0xFFFFFFF8, 0xFFFFFFFD, 0xFFFFFFFE
NEXT_TABLE = 0xFFFFFFF9  # As a rule's last output, it hands the packet on to the next table.
POP_LABEL = -1
PRIORITY_SHIFT = 13  # Where a VLAN tag has its priority.


class Priority(IntEnum):
    """In table 0. A route's rules may also use the priority one above its own, for tagged packets."""

    MISS = 0
    PORT = 1
    SHARED = 10
    RADIO = 11
    BEST_EFFORT = 100
    RESERVED = 200  # A reservation for a whole node or a prefix, and the narrower ones above it.
    HOST_PAIR = 1000  # A reservation between single hosts, and likewise.
    IN_BAND = 2000
    KNOCK = 2010
    # An in-band switch is set up with two rules of its own at 2020.
    CONTROL_PATH = 2030
    CONTROL = 60000


# A range would search for a member of an enum one number at a time.
ROUTE_PRIORITIES = frozenset(range(Priority.BEST_EFFORT, Priority.IN_BAND))


class Match(NamedTuple):
    """A packet's headers. ``None`` matches anything. An IP address may be a prefix, and a MAC have ``/mask``.

    ``eth_type`` tells IPv4 addresses from IPv6, and for ARP ``ip_src`` is the sender's. ``vlan`` is as a
    frame's, and may have a priority in its top bits. ``metadata`` is what earlier tables have noted.
    """

    eth_type: int | None = None
    eth_dst: str | None = None
    ip_src: str | None = None
    ip_dst: str | None = None
    ip_proto: int | None = None
    src_port: int | None = None
    dst_port: int | None = None
    eth_src: str | None = None
    vlan: int | None = None
    dscp: int | None = None
    metadata: int | None = None


class Output(NamedTuple):
    """Send out of ``port``, which may be the input port, after rewriting the addresses that are given.

    While the port is down, the first of ``others`` that is up stands in. With a ``weight``, connections are
    spread over them all. A switch that has no group to spare for that does without the others.

    A ``label`` is pushed as a VLAN tag, in the form of a match's ``vlan``. On the way to the next table it
    may be popped instead, and the bits of ``metadata`` are set. ``queue`` 0 is the port's usual one.
    """

    port: int
    eth_dst: str | None = None
    eth_src: str | None = None
    weight: int = 0
    others: "tuple[Output, ...]" = ()
    label: int = 0
    metadata: int = 0
    queue: int = 0


class GroupType(Enum):
    ALL = auto()  # every output
    SELECT = auto()  # one output per connection, by weight
    FAST_FAILOVER = auto()  # the first output whose port is up


@dataclass(frozen=True, slots=True)
class Meter:
    """Drops what exceeds a rate, in kbit/s or packets per second. Rules with equal keys share a meter."""

    key: Hashable
    rate: int
    burst: int
    per_packet: bool = False


class Rule(NamedTuple):
    """A flow entry, with the group entry that it alone uses if it has a ``group``. No outputs means drop.

    Traffic enters a route at its ``ingress`` rules, which count what is offered to it. A rule that ``yields``
    carries traffic that must leave reserved bandwidth alone.
    """

    dpid: int
    priority: int
    in_port: int | None
    match: Match
    outputs: tuple[Output, ...]
    group: GroupType | None = None
    meter: Meter | None = None
    ingress: bool = False
    yields: bool = False
    idle_timeout_s: int = 0
    table: int = 0

    @property
    def slot(self) -> "Slot":
        """What a switch tells its entries apart by."""
        return self.dpid, self.table, self.priority, self.in_port, self.match

    def acts_like(self, other: "Rule") -> bool:
        """A timeout does not count: changing one would mean replacing the rule and restarting its timer."""
        return self[:7] == other[:7] and self.table == other.table

    def with_timeout_of(self, installed: "Rule") -> "Rule":
        """Return it as it stands in a switch that holds a rule which acts like it."""
        timeout_s = installed.idle_timeout_s
        return self if timeout_s == self.idle_timeout_s else self._replace(idle_timeout_s=timeout_s)


Slot = tuple[int, int, int, int | None, Match]

ANYTHING = Match()
ANY_GROUP, ANY_HOST = "01:00:00:00:00:00/01:00:00:00:00:00", "00:00:00:00:00:00/01:00:00:00:00:00"
TO_CONTROLLER, ONWARD = (Output(CONTROLLER_PORT),), (Output(NEXT_TABLE),)
# IGMP has a rule of its own, lest a report follow its group's tree.
CONTROL_MATCHES = Match(eth_type=ETH_LLDP), Match(eth_type=ETH_IPV4, ip_proto=IP_IGMP)


def onward(metadata: int) -> tuple[Output]:
    return (Output(NEXT_TABLE, metadata=metadata),)


def leads_nowhere(dead_ports: Container[int], rule: Rule) -> bool:
    """Whether it is a flow's rule with no group to fall back on, and sends into a dead port."""
    return not (rule.table or rule.group) and any(o.port in dead_ports and not o.others for o in rule.outputs)


def by_number(outputs: tuple[Output, ...], in_port: int | None) -> tuple[Output, ...]:
    """Return outputs that were read from a switch as the core writes them, with no IN_PORT."""
    return tuple(o._replace(port=in_port) if o.port == IN_PORT and in_port else o for o in outputs)


def fixed_rules(dpid: int, radios: Iterable[tuple[int, str]] = (), *, hands_on: bool = False) -> list[Rule]:
    """The rules that every switch holds, and two for each radio, given by its port and its address.

    What matches no rule of table 0 goes to the standing routes if it ``hands_on``, or else to the controller.

    A radio drops what it only overhears. What is addressed to it and matches no route comes to us, as it
    would from a cable: Open vSwitch's cache can lag a confirmed rule, and must not drop the first packet.
    """
    rules = [
        Rule(dpid, Priority.MISS, None, ANYTHING, ONWARD if hands_on else TO_CONTROLLER),
        *(Rule(dpid, Priority.CONTROL, None, match, TO_CONTROLLER) for match in CONTROL_MATCHES),
    ]
    for port, mac in radios:
        rules.append(Rule(dpid, Priority.RADIO, port, ANYTHING, ()))
        rules.append(Rule(dpid, Priority.RADIO + 1, port, Match(eth_dst=mac), TO_CONTROLLER))
    return rules
