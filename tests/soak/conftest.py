"""Long runs in the lab. They are collected only when this folder, or a file in it, is named."""

from pathlib import Path

import pytest

from mininet_scripts.system.programs import obstacle


def pytest_ignore_collect(config):
    named = (Path(config.invocation_params.dir, argument).resolve() for argument in config.args)
    return None if any(path.is_relative_to(Path(__file__).resolve().parent) for path in named) else True


@pytest.fixture(scope="session", autouse=True)
def _labs_can_run():
    if problem := obstacle():
        pytest.fail(problem)
