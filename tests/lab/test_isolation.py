"""Load on some of a lab's links does not disturb the others."""

import json
from contextlib import ExitStack

import pytest

from mininet_scripts.system.programs import wait_for
from mininet_scripts.traffic.streams import Receiver, Sender, tally
from tests.controller.fakes.network import flow
from tests.lab.steps import reserve
from tests.solvers.cases import network_of

pytestmark = pytest.mark.lab

PAYLOAD = 1400
FLOODED = {"cd": (3, 4), "de": (4, 5), "ef": (5, 6)}


def interval_s(mbps):
    return 8 * PAYLOAD / (mbps * 1e6)


def queued_frames(lab):
    queues = json.loads(lab.run("tc", "-json", "-statistics", "qdisc", "show"))
    return sum(queue["qlen"] for queue in queues if queue["kind"] == "htb")


@pytest.mark.parametrize("wireless", [False, True], ids=["cables", "radios"])
def test_floods_elsewhere_cost_a_reservation_nothing(start_lab, wireless):
    links = {name: {"channel": name} if wireless else {"capacity_mbps": 1} for name in FLOODED}
    channels = {name: {"capacity_mbps": 1} for name in FLOODED if wireless}
    lab = start_lab(network_of("ab bc cd de ef", links=links, channels=channels))
    reserve(lab, flow(1, 2, mbps=4, port=5001))
    with ExitStack() as stack:
        floods = []
        for ends in FLOODED.values():
            for source, target in (ends, ends[::-1]):
                stack.enter_context(Receiver(lab, target, 5100 + source))
                flood = Sender(lab, source, f"10.0.0.{target}", 5100 + source, size=PAYLOAD)
                floods.append(stack.enter_context(flood).start(interval_s(3)))
        wait_for(lambda: all(flood.sent > 400 for flood in floods), "the floods to fill their queues")
        receiver = stack.enter_context(Receiver(lab, 2, 5001))
        sender = stack.enter_context(Sender(lab, 1, "10.0.0.2", 5001, size=PAYLOAD))
        sender.send(400, interval_s(3))
        backlog = queued_frames(lab)
        assert tally([(sender, receiver)], 1).lost == 0
        # Far more than the 92 frames that a socket's usual send buffer allows.
        assert backlog > 500
