"""The filter that chooses a frame's queue on a lab's link, in classic BPF, which needs no compiler."""

from collections.abc import Iterator, Sequence
from enum import IntEnum
from typing import NamedTuple

PRIORITY_QUEUE = 7  # The controller's default.


class Queue(IntEnum):
    """The numbers of the HTB classes. Open vSwitch reports class 1:N as its queue N-1."""

    RESERVED = PRIORITY_QUEUE + 1
    USUAL = 0x100
    NEIGHBOURS = 0x101
    ACKNOWLEDGEMENTS = 0x102


class _Step(NamedTuple):
    """A test goes on at the label ``yes`` or ``no``, or at the next step if that is not given."""

    operation: int
    operand: int = 0
    yes: str | None = None
    no: str | None = None


# A is the accumulator, and X is added to the place of a load.
_LOAD_BYTE_AT_X, _LOAD_TWO_AT_X, _LOAD_LENGTH, _SET_A, _SET_X = 0x50, 0x48, 0x80, 0x00, 0x01
_ADD_X, _SHIFT_RIGHT, _A_TO_X = 0x0C, 0x74, 0x07
_IS, _IS_X, _HAS_BIT, _RETURN = 0x15, 0x1D, 0x45, 0x06
_TCP, _ICMP6, _SYN_FIN_RST = 6, 58, 0x07


def _into(queue: Queue) -> _Step:
    return _Step(_RETURN, 1 << 16 | queue)


def _skip(size: int) -> tuple[_Step, ...]:
    return _Step(_SET_A, size), _Step(_ADD_X), _Step(_A_TO_X)


_PROGRAM = (
    _Step(_SET_X, 0),
    _Step(_LOAD_TWO_AT_X, 0),  # The tags of controller/routing/tags.py that go first:
    _Step(_IS, 0x0EF6, yes="reserved"),  # a control path's,
    _Step(_IS, 0x0EF1, no="unreserved"),  # and a route's
    _Step(_LOAD_BYTE_AT_X, 4),
    _Step(_HAS_BIT, 0x80, yes="unreserved"),  # that has a policer.
    "reserved",
    _into(Queue.RESERVED),
    "unreserved",
    *(
        step
        for rest in ("one tag", "no tag")  # A detour's label, and a host's own VLAN.
        for step in (_Step(_LOAD_TWO_AT_X, 12), _Step(_IS, 0x8100, no=rest), *_skip(4), rest)
    ),
    _Step(_LOAD_TWO_AT_X, 12),
    _Step(_IS, 0x0806, yes="neighbours"),  # ARP.
    _Step(_IS, 0x86DD, yes="IPv6"),
    _Step(_IS, 0x0800, no="usual"),
    _Step(_LOAD_BYTE_AT_X, 14),
    _Step(_IS, 0x45, no="usual"),  # IPv4 without options,
    _Step(_LOAD_TWO_AT_X, 20),
    _Step(_HAS_BIT, 0x3FFF, yes="usual"),  # and no fragment.
    _Step(_LOAD_BYTE_AT_X, 23),
    _Step(_IS, _TCP, yes="TCP", no="usual"),
    "IPv6",
    *_skip(20),  # Its header is that much longer.
    _Step(_LOAD_BYTE_AT_X, 0),
    _Step(_IS, _TCP, yes="TCP"),
    _Step(_IS, _ICMP6, no="usual"),
    _Step(_LOAD_BYTE_AT_X, 34),
    _Step(_IS, 135, yes="neighbours"),  # It asks for a neighbour,
    _Step(_IS, 136, no="usual"),  # or answers.
    "neighbours",
    _into(Queue.NEIGHBOURS),
    "TCP",  # Only a segment that takes no sequence number may overtake the data of its connection.
    *_skip(34),
    _Step(_LOAD_BYTE_AT_X, 13),
    _Step(_HAS_BIT, _SYN_FIN_RST, yes="usual"),
    _Step(_LOAD_BYTE_AT_X, 12),
    _Step(_SHIFT_RIGHT, 2),  # The length of its header.
    _Step(_ADD_X),
    _Step(_A_TO_X),
    _Step(_LOAD_LENGTH),
    _Step(_IS_X, no="usual"),
    _into(Queue.ACKNOWLEDGEMENTS),
    "usual",
    _into(Queue.USUAL),
)


def _assemble(program: Sequence[_Step | str]) -> Iterator[str]:
    """Yield the parts of ``tc``'s bytecode: the number of steps, and then each step."""
    steps, places = list[_Step](), dict[str, int]()
    for item in program:
        if isinstance(item, str):
            places[item] = len(steps)
        else:
            steps.append(item)
    yield str(len(steps))
    for following, step in enumerate(steps, 1):
        yes, no = (places[label] - following if label else 0 for label in (step.yes, step.no))
        yield f"{step.operation} {yes} {no} {step.operand}"


BYTECODE = ",".join(_assemble(_PROGRAM))
