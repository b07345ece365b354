"""New random histories on the fake network. SEEDS="7 12" repeats those, and HISTORIES sets how many."""

import os
import random

import pytest

from tests.controller.histories.chance import play_seed

_GIVEN = [int(seed) for seed in os.environ.get("SEEDS", "").split()]
_FIRST = random.randrange(10**9)


@pytest.fixture(scope="session")
def _labs_can_run():
    """These need no lab."""


@pytest.mark.parametrize("seed", _GIVEN or range(_FIRST, _FIRST + int(os.environ.get("HISTORIES", "200"))))
def test_the_controller_keeps_its_promises(seed):
    play_seed(seed)
