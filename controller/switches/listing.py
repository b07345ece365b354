"""Rules and groups just as a switch lists them, whoever made them. Fields have Ryu's names.

Each also says what it is in the core's terms, or ``None`` if it is of a kind that Flowloom does not install.
Rules share their instructions and groups their buckets, so nothing here may be changed.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from controller.packets.frames import TAGGED
from controller.switches.match_fields import Field, Value, match_of
from controller.switches.rules import NEXT_TABLE, POP_LABEL, PRIORITY_SHIFT, GroupType, Output, Rule

_GROUP_TYPES = {"all": GroupType.ALL, "select": GroupType.SELECT, "fast failover": GroupType.FAST_FAILOVER}


class Action(NamedTuple):
    """``kind`` is OpenFlow's name in lower case, such as ``output``. Only ``set_field`` has a ``field``."""

    kind: str
    value: Value | None = None
    field: str | None = None


_SENDING = "output", "group"
_GOING_ON = Action("output", NEXT_TABLE)


@dataclass
class Instructions:
    """What a rule in ``table`` does. An instruction of unknown kind is among ``applied``."""

    table: int
    meter: int | None = None
    applied: tuple[Action, ...] = ()
    clears: bool = False
    written: tuple[Action, ...] = ()
    metadata: tuple[int, int] | None = None
    next_table: int | None = None

    @cached_property
    def outputs(self) -> tuple[Output | int, ...] | None:
        """A number among them is the id of a group. An output to IN_PORT stands for the rule's input port."""
        bits, mask = self.metadata or (0, 0)
        if self.clears or self.written or bits != mask or self.next_table not in (None, self.table + 1):
            return None
        if self.next_table is None:
            return None if bits else _outputs(self.applied)
        # The next table gets the packet as the last output left it, unless later actions change it again.
        sent = max((n for n, step in enumerate(self.applied, 1) if step.kind in _SENDING), default=0)
        outputs, last = _outputs(self.applied[:sent]), _outputs((*self.applied[sent:], _GOING_ON))
        if outputs is None or not last or isinstance(last[0], int):
            return None
        return *outputs, last[0]._replace(metadata=bits)


class ListedRule(NamedTuple):
    priority: int
    cookie: int
    packets: int
    idle_timeout_s: int
    match: tuple[Field, ...]
    instructions: Instructions
    octets: int = 0
    hard_timeout_s: int = 0
    age_s: int = 0

    @property
    def table(self) -> int:
        return self.instructions.table

    def as_rule(self, dpid: int) -> Rule | None:
        """Return it with no outputs, since those may depend on groups."""
        if (found := match_of(self.match)) is None:
            return None
        table, timeout_s = self.instructions.table, self.idle_timeout_s
        return tuple.__new__(
            Rule, (dpid, self.priority, *found, (), None, None, False, False, timeout_s, table)
        )


class FlowList(NamedTuple):
    """Some of a switch's rules. An audit needs no match, so ``rule`` parses one on demand, by position."""

    cookies: Sequence[int]
    packets: Sequence[int]
    octets: Sequence[int]
    instructions: Sequence[Instructions]
    rule: Callable[[int], ListedRule]


@dataclass
class Bucket:
    actions: tuple[Action, ...]
    weight: int = 0
    watch_port: int | None = None
    watch_group: int | None = None

    @cached_property
    def output(self) -> Output | None:
        match _outputs(self.actions):
            case (Output() as output,):
                return output._replace(weight=self.weight)
        return None


@dataclass
class ListedGroup:
    """``kind`` is ``all``, ``select``, ``indirect`` or ``fast failover``."""

    id: int
    kind: str
    buckets: tuple[Bucket, ...]

    @property
    def type(self) -> GroupType | None:
        return _GROUP_TYPES.get(self.kind) if len(self.outputs) == len(self.buckets) else None

    @cached_property
    def outputs(self) -> tuple[Output, ...]:
        """An output to IN_PORT stands for the input port of the rule that uses the group."""
        outputs = tuple(bucket.output for bucket in self.buckets if bucket.output)
        return outputs if len(outputs) == len(self.buckets) else ()


def _outputs(actions: Iterable[Action]) -> tuple[Output | int, ...] | None:
    outputs: list[Output | int] = []
    rewritten: dict[str | None, str | None] = {"eth_dst": None, "eth_src": None}
    label = queue = 0
    for kind, value, field in actions:
        if field in rewritten and isinstance(value, str):
            rewritten[field] = value
        elif kind in ("push_vlan", "pop_vlan") and not label:
            label = POP_LABEL if kind == "pop_vlan" else TAGGED
        elif field in ("vlan_vid", "vlan_pcp") and isinstance(value, int) and label > 0:
            label |= value if field == "vlan_vid" else value << PRIORITY_SHIFT
        elif kind == "set_queue" and isinstance(value, int):
            queue = value
        elif kind == "output" and isinstance(value, int):
            outputs.append(
                Output(value, rewritten["eth_dst"], rewritten["eth_src"], label=label, queue=queue)
            )
            queue = 0  # Flowloom names it anew for each output.
        elif kind == "group" and isinstance(value, int):
            outputs.append(value)
        else:
            return None
    return tuple(outputs)
