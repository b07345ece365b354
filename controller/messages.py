"""What passes between the core and a switch, free of any OpenFlow library."""

from collections.abc import Sequence
from dataclasses import dataclass
from enum import Enum, auto
from typing import Any, NamedTuple

from controller.rules import Output, Rule

# To a switch.


@dataclass(frozen=True, slots=True)
class AddFlow:
    """Adds or replaces a flow entry. Without ``group_id``, the entry lists the rule's outputs itself."""

    rule: Rule
    cookie: int
    group_id: int | None


@dataclass(frozen=True, slots=True)
class DeleteFlow:
    cookie: int


@dataclass(frozen=True, slots=True)
class SetGroup:
    group_id: int
    rule: Rule
    exists: bool


@dataclass(frozen=True, slots=True)
class DeleteGroup:
    group_id: int


@dataclass(frozen=True, slots=True)
class PacketOut:
    outputs: tuple[Output, ...]
    data: bytes


class Query(Enum):
    """A request that the switch answers, and the items of its Reply."""

    BARRIER = auto()  # none
    ECHO = auto()  # none
    TABLE_SIZE = auto()  # the size of table 0
    GROUP_LIMIT = auto()  # how many ALL groups it can hold
    FLOWS = auto()  # a FlowStat per entry of table 0
    GROUPS = auto()  # the id of each group


Message = AddFlow | DeleteFlow | SetGroup | DeleteGroup | PacketOut | Query

# From a switch.


class Port(NamedTuple):
    number: int
    mac: str
    up: bool
    speed_mbps: float


class FlowStat(NamedTuple):
    cookie: int
    packets: int


@dataclass(frozen=True, slots=True)
class Connected:
    """The core numbers its messages from ``first_xid``, far from those of other apps on the connection."""

    dpid: int
    address: str
    ports: Sequence[Port]
    first_xid: int


@dataclass(frozen=True, slots=True)
class Disconnected:
    pass


@dataclass(frozen=True, slots=True)
class PacketIn:
    port: int
    data: bytes


@dataclass(frozen=True, slots=True)
class PortChanged:
    port: Port
    deleted: bool


@dataclass(frozen=True, slots=True)
class FlowRemoved:
    cookie: int
    expired: bool


@dataclass(frozen=True, slots=True)
class Reply:
    xid: int
    items: Sequence[Any] = ()
    more: bool = False


@dataclass(frozen=True, slots=True)
class Refused:
    """An error message, with OpenFlow's names for its type and code."""

    xid: int
    type: str
    code: str


Event = Connected | Disconnected | PacketIn | PortChanged | FlowRemoved | Reply | Refused
