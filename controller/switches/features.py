"""Asks switches for the size of their table, without stopping the traffic that they carry."""

from collections import deque
from collections.abc import Callable
from functools import partial

from controller.switches.messages import Query
from controller.switches.switch import State, Switch
from controller.timeline import Timeline

_FEW_TABLES = 8
_PATIENCE_S = 1.0

_Turn = tuple[Switch, Callable[[], None]]


class TableSizes:
    """Switches at one address take turns, unless their answers prove short.

    Open vSwitch takes some 15 ms to describe the 254 tables of one bridge, and its userspace datapath
    forwards nothing meanwhile. After a restart, all its bridges at once would overflow its ports' queues.

    ``said`` holds the last answer of each switch: per table, its id and its size.
    """

    def __init__(self, timeline: Timeline) -> None:
        self.said: dict[int, list[tuple[int, int]]] = {}
        self._timeline = timeline
        self._queues: dict[str, deque[_Turn]] = {}  # The first of each has been asked.
        self._brief: set[str] = set()

    def ask(self, switch: Switch, then: Callable[[], None]) -> None:
        """``then`` is called once the question is sent, so that later ones are answered after it."""
        host = switch.address.rpartition(":")[0]
        if host in self._brief:
            self._send(host, (switch, then))
        elif host in self._queues:
            self._queues[host].append((switch, then))
        else:
            self._queues[host] = deque([(switch, then)])
            self._send(host, (switch, then))

    def note(self, switch: Switch, sizes: list[tuple[int, int]]) -> None:
        self.said[switch.dpid] = sizes
        switch.table.later_sizes = dict(sizes)
        switch.table.size = switch.table.later_sizes.pop(0, None) or None

    def _send(self, host: str, turn: _Turn) -> None:
        switch, then = turn
        switch.channel.ask(Query.TABLE_SIZE, partial(self._read, host, switch))
        self._timeline.after(_PATIENCE_S, partial(self._end_turn, host, switch))
        then()

    def _read(self, host: str, switch: Switch, sizes: list[tuple[int, int]] | None) -> None:
        self.note(switch, sizes or [])
        if len(sizes or ()) <= _FEW_TABLES:
            self._brief.add(host)
        self._end_turn(host, switch)

    def _end_turn(self, host: str, switch: Switch) -> None:
        queue = self._queues.get(host)
        if not queue or queue[0][0] is not switch:
            return
        del self._queues[host]
        for waiting, then in list(queue)[1:]:
            if waiting.state is not State.GONE:
                self.ask(waiting, then)
