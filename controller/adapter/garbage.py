"""Decides when Python looks for garbage that refers to itself."""

import gc
import sys
from collections.abc import Callable

from ryu.lib import hub

_TICK_S = 0.1
_TICKS_BETWEEN_WHOLE_SCANS, _TICKS_IN_A_DAY = 150, 864_000
_LAST_CALLS_S = 5.0  # Until they have ended, they hold on to their core.
_FEW_BLOCKS = 150_000  # Of memory: some 3,000 flows, which are scanned in tens of milliseconds.


class Collector:
    """Flows and reservations live long and leave no cycles, so Python would keep scanning them in vain.

    New objects are scanned once, and often. Python would wait until they outnumber those that have gone,
    and by then a switch's counters may have been replaced many times over.

    A switch that has left does leave cycles. All objects are therefore scanned now and then while they are
    too few for that to stall us, and otherwise at most once a day.
    """

    def __init__(self) -> None:
        gc.freeze()
        gc.set_threshold(10_000, -1, _TICKS_IN_A_DAY)
        self._blocks_at_start = sys.getallocatedblocks()

    def run(self) -> None:
        while True:
            for _ in range(_TICKS_BETWEEN_WHOLE_SCANS):
                hub.sleep(_TICK_S)
                gc.collect(1)
            if sys.getallocatedblocks() - self._blocks_at_start < _FEW_BLOCKS:
                gc.collect()


def collect_a_core(another_leads: Callable[[], object]) -> None:
    """Call when a leader's core, which is full of cycles, is replaced. No switch waits for a standby."""
    hub.spawn_after(_LAST_CALLS_S, lambda: another_leads() and gc.collect())
