"""Rules and groups just as a switch lists them, whoever made them. Fields have Ryu's names."""

from collections.abc import Mapping
from typing import NamedTuple

Value = int | str


class Action(NamedTuple):
    """``kind`` is OpenFlow's name in lower case, such as ``output``. Only ``set_field`` has a ``field``."""

    kind: str
    value: Value | None = None
    field: str | None = None


class ListedRule(NamedTuple):
    """A value in ``match`` may come with its mask. An instruction of unknown kind is among ``applied``."""

    table: int
    priority: int
    cookie: int
    packets: int
    match: Mapping[str, Value | tuple[Value, Value]]
    meter: int | None = None
    applied: tuple[Action, ...] = ()
    clears: bool = False
    written: tuple[Action, ...] = ()
    metadata: tuple[int, int] | None = None
    next_table: int | None = None


class Bucket(NamedTuple):
    actions: tuple[Action, ...]
    weight: int = 0
    watch_port: int | None = None
    watch_group: int | None = None


class ListedGroup(NamedTuple):
    """``kind`` is ``all``, ``select``, ``indirect`` or ``fast failover``."""

    kind: str
    buckets: tuple[Bucket, ...]
