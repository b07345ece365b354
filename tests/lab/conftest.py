import os
from contextlib import ExitStack

import pytest

from mininet_scripts.plan.lab_plan import LabPlan
from mininet_scripts.running.lab import Lab
from mininet_scripts.system.programs import obstacle


@pytest.fixture(scope="session", autouse=True)
def _labs_can_run():
    if problem := obstacle():
        (pytest.fail if os.environ.get("CI") else pytest.skip)(problem)


@pytest.fixture
def start_lab():
    """Start labs that end with the test. A failed test shows their logs, and no log may hold a traceback."""
    labs = []

    def start(network, **plan):
        labs.append(stack.enter_context(Lab(LabPlan(network, **plan))))
        return labs[-1]

    with ExitStack() as stack:
        yield start
        for lab in labs:
            if lab.path(lab.plan.log).exists():
                print(lab.log()[-20_000:])
                assert "Traceback" not in lab.log()
