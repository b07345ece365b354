"""One connection to a switch: puts messages in a safe order, and pairs each answer with its question."""

from collections import deque
from collections.abc import Callable
from enum import IntEnum
from typing import Any, NamedTuple

from controller.messages import Message, PacketOut, Query, Refused, Reply
from controller.rules import Output

OnRefusal = Callable[[Refused], None]
OnAnswer = Callable[[list[Any] | None], None]


class Phase(IntEnum):
    """A switch may reorder messages, except across a barrier. So one stands between any two phases."""

    DELETE_FLOWS = 0  # First, to make room.
    DELETE_GROUPS = 1  # And meters. Deleting either deletes the flows that use it.
    SET_GROUPS = 2  # And meters and ports. A flow can only name what exists.
    ADD_FLOWS = 3
    DELETE_REPLACED_GROUPS = 4
    QUERIES = 5  # Last, so that the answers reflect everything before.


class _Question(NamedTuple):
    on_answer: OnAnswer
    items: list[Any]


class _Batch(NamedTuple):
    refusals: dict[int, OnRefusal]
    confirmations: list[Callable[[], None]]


class Channel:
    """``pending`` is shared by all channels, and holds those with something to send."""

    def __init__(self, connection: int, first_xid: int, pending: "dict[Channel, None]") -> None:
        self.connection = connection
        self._xid = first_xid
        self._pending = pending
        self._packets: list[PacketOut] = []
        self._phases: dict[Phase, list[tuple[Message, OnRefusal | None, OnAnswer | None]]] = {}
        self._confirmations: list[Callable[[], None]] = []
        self._questions: dict[int, _Question] = {}
        self._unconfirmed: deque[_Batch] = deque()

    def send_packet(self, outputs: tuple[Output, ...], data: bytes) -> None:
        """Packets leave in order, and ahead of the rules of their batch, so that none is overtaken."""
        if outputs:
            self._packets.append(PacketOut(outputs, data))
            self._pending[self] = None

    def send(self, phase: Phase, message: Message, on_refusal: OnRefusal | None = None) -> None:
        self._phases.setdefault(phase, []).append((message, on_refusal, None))
        self._pending[self] = None

    def ask(self, query: Query, on_answer: OnAnswer) -> None:
        """``on_answer`` gets the items of all the reply's parts, or ``None`` if the switch refuses."""
        self._phases.setdefault(Phase.QUERIES, []).append((query, None, on_answer))
        self._pending[self] = None

    def when_confirmed(self, action: Callable[[], None]) -> None:
        """Act once the switch has dealt with all that was sent so far. Refusals come before that."""
        self._confirmations.append(action)
        self._pending[self] = None

    def take_batch(self) -> list[tuple[int, Message]]:
        """Return what is to be sent, with xids."""
        batch: list[tuple[int, Message]] = [(self._next_xid(), packet) for packet in self._packets]
        refusals: dict[int, OnRefusal] = {}
        queries = self._phases.pop(Phase.QUERIES, [])
        for phase in sorted(self._phases):
            for message, on_refusal, _ in self._phases[phase]:
                batch.append((self._next_xid(), message))
                if on_refusal:
                    refusals[self._xid] = on_refusal
            batch.append((self._next_xid(), Query.BARRIER))
        if self._phases or self._confirmations:
            if not self._phases:
                batch.append((self._next_xid(), Query.BARRIER))
            self._unconfirmed.append(_Batch(refusals, self._confirmations))
            self._questions[self._xid] = _Question(self._confirm, [])
        for query, _, on_answer in queries:
            batch.append((self._next_xid(), query))
            if on_answer:
                self._questions[self._xid] = _Question(on_answer, [])
        self._packets, self._phases, self._confirmations = [], {}, []
        return batch

    def receive_reply(self, reply: Reply) -> None:
        if question := self._questions.get(reply.xid):
            question.items.extend(reply.items)
            if not reply.more:
                del self._questions[reply.xid]
                question.on_answer(question.items)

    def receive_refusal(self, refusal: Refused) -> None:
        """Errors that answer other apps' messages are theirs to handle."""
        if question := self._questions.pop(refusal.xid, None):
            question.on_answer(None)
        for batch in self._unconfirmed:
            if on_refusal := batch.refusals.get(refusal.xid):
                on_refusal(refusal)

    def _confirm(self, _: object) -> None:
        for action in self._unconfirmed.popleft().confirmations:
            action()

    def _next_xid(self) -> int:
        self._xid = (self._xid + 1) & 0xFFFFFFFF
        return self._xid
