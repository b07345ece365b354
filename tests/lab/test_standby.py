"""Two controllers on three members of etcd, with real switches. tests/soak has the long form."""

import random

import pytest

from mininet_scripts.standby_faults import cut_off, ended, paused
from tests.lab.steps import TRIANGLE
from tests.lab.upheaval import shake

pytestmark = pytest.mark.lab


def test_no_answer_is_broken_while_leaders_and_members_fail(start_lab):
    lab = start_lab(TRIANGLE, standby=True)
    assert shake(lab, random.Random(0), [(paused, None), (cut_off, ended)]) > 10
