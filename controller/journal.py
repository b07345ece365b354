"""The controller's log: one line per event, and a summary in place of a flood."""

import logging
from collections import Counter
from dataclasses import dataclass

from controller.timeline import Timeline
from topologies.errors import printable

_SUMMARY_PERIOD_S = 2.0
_LINES_PER_S = 5.0
_BURST = 50.0
# These come in bursts as large as the network, and each line is wanted.
_LARGE_BURSTS = {"switch": 2000.0, "link": 5000.0, "host": 2000.0, "reservation": 500.0}


@dataclass
class _Allowance:
    lines: float
    at: float


class Journal:
    """An event is named ``subject.verb``. Each name has its own allowance, so none drowns another."""

    def __init__(self, timeline: Timeline) -> None:
        self.counts: Counter[str] = Counter()
        self._timeline = timeline
        self._log = logging.getLogger("flowloom")
        self._allowances: dict[str, _Allowance] = {}
        self._held_back: Counter[str] = Counter()
        timeline.every(_SUMMARY_PERIOD_S, self._summarise)

    def info(self, event: str, text: str, **fields: object) -> None:
        self._record(logging.INFO, event, text, fields)

    def warning(self, event: str, text: str, **fields: object) -> None:
        self._record(logging.WARNING, event, text, fields)

    def _record(self, level: int, event: str, text: str, fields: dict[str, object]) -> None:
        self.counts[event] += 1
        if event not in self._held_back and self._spend(event):
            self._log.log(level, "%s", printable(text), extra={"fields": {"event": event, **fields}})
        else:
            self._held_back[event] += 1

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
                f"{count} x {event.replace('.', ' ')}" for event, count in self._held_back.items()
            )
            fields = {"event": "summary", "counts": dict(self._held_back)}
            self._log.info("also in the last %g s: %s", _SUMMARY_PERIOD_S, counts, extra={"fields": fields})
            self._held_back.clear()
