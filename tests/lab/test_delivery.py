"""Field cases: an active reservation delivers, and says so when it does not."""

import time
from contextlib import ExitStack

import pytest

from mininet_scripts.experiments.guarantees import NETWORK
from mininet_scripts.faults.network import silent_link
from mininet_scripts.system.programs import wait_for
from mininet_scripts.traffic.bulk import BulkTransfer, total_mbps
from mininet_scripts.traffic.streams import Receiver, Sender, Tap, tally
from tests.controller.fakes.network import flow
from tests.controller.fakes.packets import arp_frame, udp_frame
from tests.lab.steps import ALL_ARRIVED, TRIANGLE, reserve, shell, udp_outcome, wait_for_log
from tests.lab.test_failures import running, wait_until_flowing

pytestmark = pytest.mark.lab


def test_tcp_small_packets_and_fragments_get_their_rates_beside_floods_both_ways(start_lab):
    lab = start_lab(NETWORK)
    reserve(lab, flow(1, 4, mbps=4, match={"ip_proto": 6, "dst_port": 5000}, two_way=True))
    reserve(lab, flow(1, 4, mbps=0.3, port=5001), flow(3, 4, mbps=2, port=5002, packet_bytes=4000), id="r")
    with ExitStack() as stack:
        for source, target in ((2, 4), (4, 2)):
            stack.enter_context(Receiver(lab, target, 6000))
            stack.enter_context(Sender(lab, source, f"10.0.0.{target}", 6000, size=1400)).start(0.00075)
        pairs = [
            (
                stack.enter_context(Sender(lab, source, "10.0.0.4", port, size=size)),
                stack.enter_context(Receiver(lab, 4, port)),
            )
            for source, port, size in ((1, 5001, 160), (3, 5002, 4000))
        ]
        pairs[0][0].start(8 * 160 / 0.3e6)
        pairs[1][0].start(8 * 4000 / 2e6)
        with BulkTransfer(lab, 1, 4, 5000, "cubic") as transfer:
            time.sleep(1)  # The policer's first burst is no part of the rate.
            assert total_mbps([transfer], 5) >= 0.95 * 4
        for sender, _ in pairs:
            sender.stop()
        assert tally(pairs)[1:] == ALL_ARRIVED

    def counted():
        traffic = lab.api.get("/v1/requests/r")["traffic"]
        return [(t["offered_packets"], t["policed_packets"], t["delivered_packets"]) for t in traffic]

    small, fragments = pairs[0][0].sent, 3 * pairs[1][0].sent
    wait_for(lambda: counted() == [(small, 0, small), (fragments, 0, fragments)], "the counters")
    assert f"{small:,}" in shell(lab, "flowloom request list")
    assert "is down" not in lab.log()


def test_a_reservation_outlasts_altered_rules_impostors_and_links_that_lie(start_lab):
    lab = start_lab(TRIANGLE)
    reserve(lab, flow(1, 2, port=5000), id="r")
    reserve(lab, flow(2, 3, port=5001, protect=True), id="protected")
    with Tap(lab, 3) as impostor:
        for claim in (udp_frame(2, 1), arp_frame(3, address="10.0.0.2")):
            impostor.send(claim)
        wait_for_log(lab, "from c port 1: it still answers at b port 1", count=2)
        assert (udp_outcome(lab, 1, 2), impostor.udp_to("10.0.0.2")) == (ALL_ARRIVED, 0)
    with ExitStack() as stack:
        pairs = running(stack, lab, 1, "10.0.0.2", 5000, 2) + running(stack, lab, 2, "10.0.0.3", 5001, 3)
        shell(lab, "ovs-ofctl -O OpenFlow13 mod-flows s2 udp,tp_dst=5000,actions=drop")
        wait_for_log(lab, "put right a rule of r on b")
        wait_until_flowing(pairs)

        swallow = "priority=50000,in_port=2,udp"
        shell(lab, f"ovs-ofctl -O OpenFlow13 add-flow s2 {swallow},actions=drop")
        wait_for_log(lab, "of its packets vanish on link ab, from a to b")
        wait_until_flowing(pairs)
        shell(lab, f"ovs-ofctl -O OpenFlow13 --strict del-flows s2 {swallow}")

        with silent_link(lab, "bc"):
            wait_for_log(lab, "link bc is down")
            wait_until_flowing(pairs)
