"""Decides when Python looks for garbage that refers to itself."""

import gc
import sys

from ryu.lib import hub

_PERIOD_S = 15.0
_FEW_BLOCKS = 500_000  # Of memory: some 10,000 flows, which are scanned in tens of milliseconds.


class Collector:
    """Flows live long and form no cycles, so Python would keep scanning them in vain.

    A switch that has left does form some, and so does a deposed leader's core. All objects are therefore
    scanned now and then, while they are too few for that to stall us.
    """

    def __init__(self) -> None:
        gc.freeze()
        gc.set_threshold(10_000, -1, 1200)  # With no middle generation, a new object is scanned once.
        self._blocks_at_start = sys.getallocatedblocks()

    def run(self) -> None:
        while True:
            hub.sleep(_PERIOD_S)
            if sys.getallocatedblocks() - self._blocks_at_start < _FEW_BLOCKS:
                gc.collect()
