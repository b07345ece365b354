"""Lets flows look for new routes in the order of their priority, so the highest get what room there is."""

from functools import partial
from typing import Protocol

from controller.journal import INTERNAL_ERROR
from controller.routing.fabric import Fabric
from controller.routing.solver_session import Failure

_RECHECK_S = 0.005
_PATIENCE_S = 2.0  # A slow solver or switch holds up lower flows for no longer than this.


class Repairing(Protocol):
    name: str

    @property
    def priority(self) -> int: ...

    @property
    def is_busy(self) -> bool:
        """Whether it may be about to take more room."""

    def start(self) -> None: ...

    def fail(self, failure: Failure) -> None: ...


class RepairOrder:
    """Those of one priority go together."""

    def __init__(self, fabric: Fabric) -> None:
        self._timeline = fabric.timeline
        self._journal = fabric.journal
        self._waiting: dict[Repairing, float] = {}
        self._busy: list[Repairing] = []
        self._timers: set[float] = set()

    def add(self, repair: Repairing) -> None:
        self._waiting.setdefault(repair, self._timeline.now)
        self._run_after(0)

    def _run_after(self, delay_s: float) -> None:
        if delay_s not in self._timers:
            self._timers.add(delay_s)
            self._timeline.after(delay_s, partial(self._run, delay_s))

    def _run(self, timer: float) -> None:
        self._timers.discard(timer)
        self._busy = [repair for repair in dict.fromkeys(self._busy) if repair.is_busy]
        highest = max((repair.priority for repair in self._busy), default=0)
        for repair in sorted(self._waiting, key=lambda repair: -repair.priority):
            if repair.priority < highest and self._timeline.now < self._waiting[repair] + _PATIENCE_S:
                self._run_after(_RECHECK_S)
                continue
            del self._waiting[repair]
            self._journal.contain(repair.name, repair.start, partial(repair.fail, Failure(INTERNAL_ERROR)))
            if repair.priority and repair.is_busy:
                self._busy.append(repair)
                highest = max(highest, repair.priority)
