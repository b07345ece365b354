"""What the release left behind, and today's controller started on it."""

import json
import shutil
from pathlib import Path

import flowloom
from controller.store import Store
from tests.controller.fakes.network import FakeNetwork

RELEASE = Path(__file__).with_name("0.1.0")


def stored(name):
    return json.loads((RELEASE / name).read_text())


def asleep_in(topology):
    return {link["id"] for link in topology["links"] if link["asleep"]}


def upgraded(folder, **options):
    """Start on a copy of the state file. The switches have no rules, and the sleeping link is still off."""
    net = FakeNetwork(flowloom.load_network(RELEASE / "network.json"), **options)
    for link in asleep_in(stored("topology.json")):
        net.disabled.update(net.cables[link])
    net.store = Store(Path(shutil.copy(RELEASE / "state.sqlite3", folder)))
    net.start_controller()
    return net.started().run(15)
