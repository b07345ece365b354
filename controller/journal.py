"""The controller's log: one line per event, and a summary in place of a flood."""

import logging
import sys
from collections import Counter, deque
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from enum import StrEnum
from functools import partial
from itertools import count
from typing import NamedTuple

from controller.timeline import Timeline
from topologies.errors import printable

_SUMMARY_PERIOD_S = 2.0
_LINES_PER_S = 5.0
_BURST = 50.0
# These come in bursts as large as the network, and each line is wanted.
_LARGE_BURSTS = {"switch": 2000.0, "link": 5000.0, "host": 2000.0, "reservation": 500.0}
_LINES_KEPT = 500

INTERNAL_ERROR = "an internal error; see the controller's log"

Fields = Mapping[str, object]


class Topic(StrEnum):
    """Rare lines that are also kept apart, where a flood of others cannot push them out."""

    WARNINGS = "warnings"  # Errors too.
    ENGINEERING = "engineering"


class Line(NamedTuple):
    number: int
    at: float
    level: int
    event: str
    text: str
    fields: Fields


@dataclass
class _Allowance:
    lines: float
    at: float


class Journal:
    """An event is named ``subject.verb``. Each name has its own allowance, so none drowns another.

    ``counts`` and followers see every event; ``recent`` holds the last lines that were logged, and
    ``recent_on`` those of each topic.
    """

    def __init__(self, timeline: Timeline) -> None:
        self.counts: Counter[str] = Counter()
        self.recent: deque[Line] = deque(maxlen=_LINES_KEPT)
        self.recent_on = {topic: deque[Line](maxlen=_LINES_KEPT) for topic in Topic}
        self._numbers = count(1)
        self._followers: dict[str, list[Callable[[Fields], None]]] = {}
        self._timeline = timeline
        self._log = logging.getLogger("flowloom")
        self._allowances: dict[str, _Allowance] = {}
        self._held_back: Counter[str] = Counter()
        self._held_back_level = logging.INFO
        timeline.on_fault = partial(self.fault, "a timer")
        timeline.every(_SUMMARY_PERIOD_S, self._summarise)

    def follow(self, event: str, follower: Callable[[Fields], None]) -> None:
        self._followers.setdefault(event, []).append(follower)

    def info(self, event: str, text: str, **fields: object) -> None:
        self._record(logging.INFO, event, text, fields)

    def warning(self, event: str, text: str, **fields: object) -> None:
        self._record(logging.WARNING, event, text, fields)

    def fault(self, subject: str) -> None:
        """Log the exception that is being handled. It is a bug, which has cost ``subject`` and no more."""
        text = f"internal error in {subject}; please report it: {sys.exception()!r}"
        self._record(logging.ERROR, "internal.error", text, {"subject": subject})

    def contain(self, subject: str, *actions: Callable[[], object]) -> None:
        """Do the first action. If it raises, log that and do the next, which clears up after it."""
        for action in actions:
            try:
                action()
            except Exception:
                self.fault(subject)
            else:
                return

    def holds_back(self, event: str, fields: Fields) -> bool:
        """Record an event if its line would be left out anyway. That spares the caller making the text."""
        if event not in self._held_back:
            return False
        self._record(logging.INFO, event, "", fields)
        return True

    def _record(self, level: int, event: str, text: str, fields: Fields) -> None:
        self.counts[event] += 1
        for follower in self._followers.get(event, ()):
            follower(fields)
        if event not in self._held_back and self._spend(event):
            self._write(level, event, text, fields)
        else:
            self._held_back[event] += 1
            self._held_back_level = max(self._held_back_level, min(level, logging.WARNING))

    def _write(self, level: int, event: str, text: str, fields: Fields) -> None:
        line = Line(next(self._numbers), self._timeline.now, level, event, printable(text), fields)
        self.recent.append(line)
        if level >= logging.WARNING:
            self.recent_on[Topic.WARNINGS].append(line)
        if event.startswith("engineering."):
            self.recent_on[Topic.ENGINEERING].append(line)
        extra = {"fields": {"event": event, **fields}}
        self._log.log(level, "%s", line.text, exc_info=level >= logging.ERROR, extra=extra)

    def _spend(self, event: str) -> bool:
        now, burst = self._timeline.now, _LARGE_BURSTS.get(event.partition(".")[0], _BURST)
        allowance = self._allowances.setdefault(event, _Allowance(burst, now))
        allowance.lines = min(burst, allowance.lines + (now - allowance.at) * _LINES_PER_S)
        allowance.at = now
        if allowance.lines < 1:
            return False
        allowance.lines -= 1
        return True

    def _summarise(self) -> None:
        if self._held_back:
            counts = ", ".join(
                f"{times} x {event.replace('.', ' ')}" for event, times in self._held_back.items()
            )
            text = f"also in the last {_SUMMARY_PERIOD_S:g} s: {counts}"
            self._write(self._held_back_level, "summary", text, {"counts": dict(self._held_back)})
            self._held_back.clear()
            self._held_back_level = logging.INFO
