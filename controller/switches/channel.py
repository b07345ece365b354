"""One connection to a switch: puts messages in a safe order, and pairs each answer with its question."""

from collections import defaultdict, deque
from collections.abc import Callable, Iterable
from enum import IntEnum
from typing import Any, NamedTuple

from controller.switches.messages import Message, PacketOut, Query, Refused, Reply
from controller.switches.rules import Output

OnRefusal = Callable[[Refused], None]
OnAnswer = Callable[[list[Any] | None], None]

_BARRIER = Query.BARRIER
_LAST_FIRST_XID = 2**32 - 2**24  # A batch has consecutive xids, which must fit in 32 bits.


class Phase(IntEnum):
    """A switch may reorder messages, except across a barrier. So one stands between any two phases."""

    DELETE_FLOWS = 0  # First, to make room.
    DELETE_GROUPS = 1  # And meters. Deleting either deletes the flows that use it.
    SET_GROUPS = 2  # And meters and ports. A flow can only name what exists.
    ADD_FLOWS = 3
    DELETE_REPLACED_GROUPS = 4


class _Question(NamedTuple):
    on_answer: OnAnswer
    items: list[Any]


class _Batch(NamedTuple):
    """``on_refusal`` is keyed by the ``id`` of a message."""

    first_xid: int
    messages: list[Message]
    on_refusal: dict[int, OnRefusal]
    confirmations: list[Callable[[], None]]


class Channel:
    """``pending`` is shared by all channels, and holds those with something to send.

    ``on_other_refusal`` is told of refused messages that were sent without an ``on_refusal``.
    """

    def __init__(self, connection: int, first_xid: int, pending: "dict[Channel, None]") -> None:
        self.connection = connection
        self.on_other_refusal: Callable[[Message, Refused], None] = lambda message, refusal: None
        self._xid = first_xid
        self._pending = pending
        self._packets: list[Message] = []
        self._phases: defaultdict[Phase, list[Message]] = defaultdict(list)
        self._on_refusal: dict[int, OnRefusal] = {}
        self._queries: list[tuple[Query, OnAnswer]] = []
        self._confirmations: list[Callable[[], None]] = []
        self._questions: dict[int, _Question] = {}
        self._unconfirmed: deque[_Batch] = deque()

    def send_packet(self, outputs: tuple[Output, ...], data: bytes) -> None:
        if outputs:
            self.send_packet_out(PacketOut(outputs, data))

    def send_packet_out(self, packet: PacketOut) -> None:
        """Packets leave in order, and ahead of the rules of their batch, so that none is overtaken."""
        self._packets.append(packet)
        self._pending[self] = None

    def send(self, phase: Phase, message: Message, on_refusal: OnRefusal | None = None) -> None:
        self._phases[phase].append(message)
        self._pending[self] = None
        if on_refusal:
            self._on_refusal[id(message)] = on_refusal

    def ask(self, query: Query, on_answer: OnAnswer) -> None:
        """``on_answer`` gets the items of all the reply's parts, or ``None`` if the switch refuses.

        Queries come last in their batch, so that the answers reflect everything before.
        """
        self._queries.append((query, on_answer))
        self._pending[self] = None

    def when_confirmed(self, action: Callable[[], None]) -> None:
        """Act once the switch has dealt with all that was sent so far. Refusals come before that."""
        self._confirmations.append(action)
        self._pending[self] = None

    @property
    def awaited_xid(self) -> int | None:
        """The first xid of the oldest batch that the switch has yet to confirm."""
        return self._unconfirmed[0].first_xid if self._unconfirmed else None

    def take_batch(self) -> Iterable[tuple[int, Message]]:
        """Return what is to be sent, with xids."""
        first_xid = self._xid if self._xid < _LAST_FIRST_XID else 0
        messages, self._packets = self._packets, []
        if self._phases or self._confirmations:
            for phase in sorted(self._phases) or [Phase.ADD_FLOWS]:
                messages += self._phases[phase]
                messages.append(_BARRIER)
            self._unconfirmed.append(_Batch(first_xid, messages, self._on_refusal, self._confirmations))
            self._questions[first_xid + len(messages) - 1] = _Question(self._confirm, [])
            self._phases.clear()
            self._on_refusal, self._confirmations = {}, []
        for query, on_answer in self._queries:
            self._questions[first_xid + len(messages)] = _Question(on_answer, [])
            messages.append(query)
        self._queries.clear()
        self._xid = first_xid + len(messages)
        return enumerate(messages, first_xid)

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
            if 0 <= (position := refusal.xid - batch.first_xid) < len(batch.messages):
                message = batch.messages[position]
                if on_refusal := batch.on_refusal.get(id(message)):
                    on_refusal(refusal)
                else:
                    self.on_other_refusal(message, refusal)

    def _confirm(self, _: object) -> None:
        for action in self._unconfirmed.popleft().confirmations:
            action()
