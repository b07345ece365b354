"""A connected switch: its state, ports and table, and the questions that keep them current."""

from array import array
from collections.abc import Awaitable, Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from enum import Enum, auto
from functools import cached_property
from typing import Any

from controller.switches.channel import Channel
from controller.switches.flow_table import Table
from controller.switches.messages import Port, Query
from controller.timeline import Timeline
from solvers.ledger import Resource
from solvers.usage import evictable_entries, flow_table

_ROUND_TRIPS_KEPT = 32


class State(Enum):
    QUESTIONED = auto()  # We have asked for its limits and its rules.
    PREPARED = auto()  # Our orphans are being deleted and the fixed rules added.
    READY = auto()  # It is part of the network.
    GONE = auto()


@dataclass(eq=False)
class Switch:
    """``answered_echo_of`` is when the last echo that it answered was sent. ``silent_checks`` counts the
    checks that it has let pass, with an echo unanswered, since its last message of any kind.
    ``stalled`` is the batch that it last owed a barrier for, and for how many checks.

    It ``is_faulty`` after an exception in work for it. Its connection is then closed, to start afresh.
    """

    dpid: int
    node: str
    address: str
    channel: Channel
    table: Table
    ports: dict[int, Port]
    state: State = State.QUESTIONED
    dormant_ports: set[int] = field(default_factory=set)
    mesh_ports: set[int] = field(default_factory=set)  # Radios that lead to switches, and not to stations.
    evictions: int = 0
    packet_ins: int = 0
    open_echoes: int = 0
    answered_echo_of: float = 0.0
    silent_checks: int = 0
    stalled: tuple[int | None, int] = None, 0
    is_faulty: bool = False
    kept_its_rules: bool = False  # From an earlier connection, so it is no new switch with an old id.
    audited_whole_at: float = float("-inf")
    round_trip_s: float = 0.0  # The least of the recent ones, since queueing only ever adds.
    _round_trips_s: "array[float]" = field(default_factory=lambda: array("f"))

    @cached_property
    def entry_resources(self) -> tuple[Resource, Resource]:
        """What the ledger counts its lasting and its evictable flow entries under."""
        return flow_table(self.node), evictable_entries(self.node)

    def later(self, timeline: Timeline, delay_s: float, chore: Callable[[], object]) -> None:
        """For a chore on whose completion the next one depends."""

        def do() -> None:
            with self._faulty_if_it_raises():
                chore()

        timeline.after_about(delay_s, do)

    def start(self, timeline: Timeline, chore: Awaitable[None]) -> None:
        """As ``later``, for one that begins at once and may take several turns."""

        async def do() -> None:
            with self._faulty_if_it_raises():
                await chore

        timeline.start(do())

    @contextmanager
    def _faulty_if_it_raises(self) -> Iterator[None]:
        try:
            yield
        except Exception:
            self.is_faulty = True
            raise

    def echo(self, timeline: Timeline, then: Callable[[], None] = lambda: None) -> None:
        sent_at = timeline.now
        self.open_echoes += 1

        def answered(_: list[Any] | None) -> None:
            self.open_echoes -= 1
            self.answered_echo_of = sent_at
            self._round_trips_s.append(timeline.now - sent_at)
            del self._round_trips_s[:-_ROUND_TRIPS_KEPT]
            self.round_trip_s = min(self._round_trips_s)
            then()

        self.channel.ask(Query.ECHO, answered)
