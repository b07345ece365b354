"""When the controller looks for cycles."""

import gc
import weakref

import pytest

from controller.adapter.garbage import collect_a_core


class Cycle:
    def __init__(self):
        self.itself = self


@pytest.mark.parametrize("another_leads", [True, False])
def test_a_replaced_core_is_freed_unless_switches_may_be_waiting(another_leads, monkeypatch):
    later = []
    monkeypatch.setattr("ryu.lib.hub.spawn_after", lambda _, action: later.append(action))
    gc.disable()
    try:
        core = weakref.ref(Cycle())
        collect_a_core(lambda: another_leads)
        assert core() is not None
        later.pop()()
        assert (core() is None) == another_leads
    finally:
        gc.enable()
