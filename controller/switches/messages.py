"""What passes between the core and a switch, free of any OpenFlow library.

Nothing changes a message. They are not frozen only because that makes them three times as slow to build.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from enum import Enum, IntEnum, auto
from typing import Any, NamedTuple

from controller.switches.rules import Meter, Output, Rule

# To a switch.


@dataclass(slots=True)
class AddFlow:
    """Adds or replaces a flow entry. Without ``group_id``, the entry lists the rule's outputs itself.

    ``shared`` has for each of those the id of the group that stands for it, or 0. It may be left empty.
    """

    rule: Rule
    cookie: int
    group_id: int | None
    meter_id: int | None
    shared: tuple[int, ...] = ()


@dataclass(slots=True)
class DeleteFlow:
    cookie: int
    table: int = 0


@dataclass(slots=True)
class SetGroup:
    group_id: int
    rule: Rule
    exists: bool


@dataclass(slots=True)
class DeleteGroup:
    group_id: int


@dataclass(slots=True)
class SetMeter:
    meter_id: int
    meter: Meter
    exists: bool


@dataclass(slots=True)
class DeleteMeter:
    meter_id: int


@dataclass(slots=True)
class SetPort:
    number: int
    mac: str
    enabled: bool


@dataclass(slots=True)
class PacketOut:
    outputs: tuple[Output, ...]
    data: bytes


class ControllerRole(Enum):
    UNCHANGED = auto()
    MASTER = auto()
    SLAVE = auto()


@dataclass(slots=True)
class SetRole:
    """The one item of its Reply is the switch's generation id."""

    role: ControllerRole
    generation: int


class Query(IntEnum):
    """A request that the switch answers, and the items of its Reply."""

    BARRIER = auto()  # none
    ECHO = auto()  # none
    TABLE_SIZE = auto()  # per table, its id and its size
    GROUP_LIMIT = auto()  # how many ALL groups it can hold
    FLOWS = auto()  # FlowLists of table 0
    ENTERING_FLOWS = auto()  # The same, without a route's rules for packets from other switches
    ALL_FLOWS = auto()  # the same, of every table
    COUNTED_FLOWS = auto()  # the same, of the rules whose cookie marks them as counted
    PAIR_FLOWS = auto()  # the same, of the standing routes' rules for packets from the switch's own hosts
    GROUPS = auto()  # a ListedGroup per group
    GROUP_COUNTS = auto()  # per group, its id and the bytes of each bucket
    METER_LIMIT = auto()  # its MeterFeatures
    METERS = auto()  # a MeterConfig per meter
    METER_DROPS = auto()  # a MeterStat per meter
    PORTS = auto()  # a PortStat per port
    PORT_STATES = auto()  # a Port per port
    QUEUES = auto()  # a QueueStat per queue of each port


_Change = AddFlow | DeleteFlow | SetGroup | DeleteGroup | SetMeter | DeleteMeter | SetPort
Message = _Change | PacketOut | SetRole | Query

# From a switch.


class Port(NamedTuple):
    """A port that is ``disabled`` was switched off on purpose, and is not up."""

    number: int
    mac: str
    up: bool
    speed_mbps: float
    disabled: bool = False
    is_radio: bool = False


class MeterFeatures(NamedTuple):
    most: int
    counts_bits: bool = True
    counts_packets: bool = True


class MeterConfig(NamedTuple):
    """``meter`` has its id as its key, and is ``None`` if it is of a kind that Flowloom does not install."""

    id: int
    meter: Meter | None


class MeterStat(NamedTuple):
    """``octets`` counts all that met it."""

    id: int
    dropped_packets: int
    dropped_octets: int
    octets: int


class PortStat(NamedTuple):
    number: int
    received_packets: int
    sent_packets: int
    received_bytes: int
    sent_bytes: int


class QueueStat(NamedTuple):
    port: int
    queue: int
    sent_bytes: int


@dataclass(slots=True)
class Connected:
    """The core numbers its messages from ``first_xid``, far from those of other apps on the connection."""

    dpid: int
    address: str
    ports: Sequence[Port]
    first_xid: int
    is_auxiliary: bool = False  # A further connection of a switch, for its packet-ins.


@dataclass(slots=True)
class Disconnected:
    pass


@dataclass(slots=True)
class PacketIn:
    port: int
    data: bytes
    table: int = 0


@dataclass(slots=True)
class PortChanged:
    port: Port
    deleted: bool


@dataclass(slots=True)
class FlowRemoved:
    cookie: int
    expired: bool
    packets: int = 0
    octets: int = 0


@dataclass(slots=True)
class Reply:
    xid: int
    items: Sequence[Any] = ()
    more: bool = False


@dataclass(slots=True)
class Refused:
    """An error message, with OpenFlow's names for its type and code."""

    xid: int
    type: str
    code: str


Event = Connected | Disconnected | PacketIn | PortChanged | FlowRemoved | Reply | Refused
