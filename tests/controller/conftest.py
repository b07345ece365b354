import pytest

from tests.controller.fakes.modes import MODES
from tests.controller.fakes.network import FakeNetwork


@pytest.fixture(params=MODES)
def forwarding(request, monkeypatch):
    """Give the mode to each fake network of the test that names none. See fakes/modes.py."""
    monkeypatch.setattr(FakeNetwork, "usual_options", {"forwarding": request.param})
    return request.param
