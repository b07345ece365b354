"""Holds OpenFlow's master role for a leader, and the slave role for a standby."""

import random
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from enum import Enum, auto
from itertools import cycle

from controller.switches.messages import (
    Connected,
    ControllerRole,
    Disconnected,
    Event,
    Message,
    PortChanged,
    Refused,
    Reply,
    SetRole,
)

# Ryu numbers its messages up from 0, and the core from somewhere in the upper half.
_XIDS = range(2**31 - 2**16, 2**31)
_FIRST_XIDS_OF_A_CORE = range(2**31, 2**32 - 2**25)


def latest(first: int, second: int) -> int:
    """Generation ids wrap round, and a switch that has none reports the one before 0."""
    return first if (first - second) % 2**64 < 2**63 else second


class _Stage(Enum):
    ASKED = auto()  # For its generation id.
    WAITING = auto()  # Until etcd confirms that we still lead.
    CLAIMED = auto()
    MASTERED = auto()  # The core has it.
    DOUBTED = auto()  # It has refused the core as a slave, and is asked for its generation id.
    YIELDED = auto()


@dataclass
class _Connection:
    """``greeting`` has the ports as they are now. ``generation`` is the switch's, as it last told us."""

    greeting: Connected
    stage: _Stage = _Stage.ASKED
    xid: int = 0
    generation: int = 0


class Mastership:
    """Stands between the connections and the core, which hears of a switch only once we are its master.

    A connection starts with the right to write, and a switch that restarts forgets its generation id. So
    a leader claims a switch only while its lease ``is_valid``, or if the switch still has this leader's id.

    ``on_outranked`` is told the id of a later leader that a switch has seen, and must end our lead.
    ``on_roleless`` is told of a switch that knows no roles, and so would obey a deposed leader too.
    """

    def __init__(
        self,
        is_valid: Callable[[], bool],
        on_outranked: Callable[[int], None],
        on_roleless: Callable[[int], None],
    ) -> None:
        self.latest_seen = 0
        self._requests: list[tuple[int, int, Message]] = []
        self._to_close: list[int] = []
        self._is_valid = is_valid
        self._on_outranked = on_outranked
        self._on_roleless = on_roleless
        self._ours: int | None = None
        self._leaders = 0
        self._connections: dict[int, _Connection] = {}
        self._xids = cycle(_XIDS)

    def __len__(self) -> int:
        return len(self._connections)

    def lead(self, generation: int) -> None:
        """Call with a new core, which then hears of every switch."""
        self._ours = generation
        self._start_over()

    def follow(self) -> None:
        """Call once the core that led is gone."""
        self._ours = None
        self._start_over()

    def note_leader(self, generation: int) -> None:
        """A standby tells restarted switches the leader's id too, which shuts out earlier leaders."""
        self._leaders = generation

    def effects(self) -> tuple[list[tuple[int, int, Message]], list[int]]:
        """Return the messages to send, each with its connection and xid, and the connections to close."""
        effects, self._requests, self._to_close = (self._requests, self._to_close), [], []
        return effects

    def review(self) -> None:
        for number, connection in self._connections.items():
            if connection.stage is _Stage.WAITING and self._is_valid():
                self._request(number, _Stage.CLAIMED)

    def sift(self, number: int, events: Iterable[Event]) -> list[Event]:
        """Return those of a connection's events that are for the core."""
        passed: list[Event] = []
        ours = self._ours
        for event in events:
            if isinstance(event, Connected):
                self._connections[number] = _Connection(event)
                self._request(number, _Stage.ASKED)
            elif connection := self._connections.get(number):
                passed += self._sift(number, connection, event)
        return passed if ours == self._ours else []

    def _sift(self, number: int, connection: _Connection, event: Event) -> list[Event]:
        match event:
            case Reply(xid) | Refused(xid) if xid in _XIDS:
                return self._answered(number, connection, event) if xid == connection.xid else []
            case Refused(code="IS_SLAVE") if connection.stage is _Stage.MASTERED:
                self._request(number, _Stage.DOUBTED)
            case PortChanged(port, deleted):
                others = [other for other in connection.greeting.ports if other.number != port.number]
                connection.greeting.ports = others if deleted else [*others, port]
            case Disconnected():
                del self._connections[number]
                return [event]
        return [event] if connection.stage is _Stage.MASTERED else []

    def _answered(self, number: int, connection: _Connection, answer: Reply | Refused) -> list[Event]:
        if isinstance(answer, Reply):
            connection.generation = answer.items[0]
            self.latest_seen = latest(self.latest_seen, connection.generation)
        elif answer.code == "STALE":
            self._request(number, _Stage.ASKED)
            return []
        elif connection.stage is _Stage.CLAIMED:
            self._on_roleless(connection.greeting.dpid)
        if connection.stage is _Stage.CLAIMED:
            connection.stage = _Stage.MASTERED
            # Answers to an earlier core must not pass for answers to this one.
            return [replace(connection.greeting, first_xid=random.choice(_FIRST_XIDS_OF_A_CORE))]
        if connection.stage is not _Stage.YIELDED:
            self._decide(number, connection)
        return []

    def _decide(self, number: int, connection: _Connection) -> None:
        if self._ours is None:
            self._request(number, _Stage.YIELDED)
        elif latest(self._ours, connection.generation) != self._ours:
            self._on_outranked(connection.generation)
        elif connection.stage is _Stage.DOUBTED:  # Somebody has used our id. The core has missed answers.
            self._to_close.append(number)
        elif connection.generation == self._ours or self._is_valid():
            self._request(number, _Stage.CLAIMED)
        else:
            connection.stage = _Stage.WAITING

    def _start_over(self) -> None:
        is_sure = self._ours is not None and self._is_valid()
        for number in self._connections:
            self._request(number, _Stage.CLAIMED if is_sure else _Stage.ASKED)

    def _request(self, number: int, stage: _Stage) -> None:
        connection = self._connections[number]
        connection.stage, connection.xid = stage, next(self._xids)
        if stage is _Stage.CLAIMED and self._ours is not None:
            message = SetRole(ControllerRole.MASTER, self._ours)
        elif stage is _Stage.YIELDED:
            message = SetRole(ControllerRole.SLAVE, latest(self._leaders, connection.generation))
        else:
            message = SetRole(ControllerRole.UNCHANGED, 0)
        self._requests.append((number, connection.xid, message))
