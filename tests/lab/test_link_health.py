"""What is known of a link, on real switches."""

from contextlib import ExitStack

import pytest

from mininet_scripts.system.programs import wait_for
from mininet_scripts.traffic.streams import Receiver, Sender, ping, tally
from tests.controller.fakes.network import flow
from tests.lab.steps import ALL_ARRIVED, LINE, reserve, shell, wait_for_links, wait_for_log
from tests.lab.test_failures import running, state, wait_until_flowing
from tests.solvers.cases import network_of

pytestmark = pytest.mark.lab


def links_of(lab):
    return [hop["link"] for hop in lab.api.get("/v1/requests/r")["routes"][0]["hops"]]


def test_a_reservation_that_has_left_a_link_with_a_small_mtu_is_not_put_back_on_it(start_lab):
    lab = start_lab(network_of("ab ac cb ad db"))
    for end in lab.plan.roster.ends(lab.plan.roster.cables[0]):
        shell(lab, f"ip link set {end} mtu 1000")
    reserve(lab, flow(1, 2, mbps=5, port=5000), id="r")
    with Receiver(lab, 2, 5000) as receiver:
        with Sender(lab, 1, "10.0.0.2", 5000, stream=1, size=1200).start(0.005):
            wait_for_log(lab, "link ab is suspect")
            wait_for(lambda: state(lab) == "active" and "ab" not in links_of(lab), "the repair")
        with Sender(lab, 1, "10.0.0.2", 5000, size=1200).start(0.005) as sender:
            for method, path, body in [
                ("POST", "/v1/replan", dict),
                (
                    "PATCH",
                    "/v1/requests/r",
                    lambda: {"flows": [flow(1, 2, port=5000, avoid_links=links_of(lab))]},
                ),
                ("PATCH", "/v1/requests/r", lambda: {"flows": [flow(1, 2, port=5000)]}),
                ("POST", "/v1/drains", lambda: {"link": links_of(lab)[0]}),
            ]:
                assert lab.api.call(method, path, body()).status in (200, 201)
                assert "ab" not in links_of(lab)
                wait_until_flowing([(sender, receiver)])
            sender.stop()
            assert tally([(sender, receiver)])[1:] == ALL_ARRIVED


def test_a_stalled_connection_costs_no_packet_and_a_flapping_link_cuts_nothing_off(start_lab):
    lab = start_lab(LINE, options={"forwarding": "reactive"})
    shell(lab, "ovs-vsctl set-controller s2 tcp:127.0.0.2:6653")
    wait_for_log(lab, "switch b is up", count=2)
    wait_for_links(lab, 2)
    reserve(lab, flow(1, 3, mbps=1, port=5000), id="r")
    assert ping(lab, 1, "10.0.0.3")
    with ExitStack() as stack:
        pairs = running(stack, lab, 1, "10.0.0.3", 5000, 3)
        rules = "type filter hook input priority 0; ip daddr 127.0.0.2 drop; ip saddr 127.0.0.2 drop;"
        lab.run("nft", f"add table ip stall; add chain ip stall input {{ {rules} }}")
        wait_for(lambda: "switch b has stopped answering" in lab.log(), "the controller to hang up", 30)
        lab.run("nft", "delete table ip stall")
        wait_for(lambda: lab.log().count("switch b is up") == 3 and state(lab) == "active", "its return", 30)
        pairs[0][0].stop()
        assert tally(pairs)[1:] == ALL_ARRIVED
    assert "no LLDP" not in lab.log()
    assert "is broken" not in lab.log()

    end, found = lab.plan.roster.ends(lab.plan.roster.cables[0])[0], lab.log().count("link ab is up")
    for flaps in range(1, 7):
        shell(lab, f"ip link set {end} down")
        wait_for_links(lab, 1)
        shell(lab, f"ip link set {end} up")
        wait_for_log(lab, "link ab is up", found + flaps)
    shell(lab, "ip neighbour flush all", 1)
    assert ping(lab, 1, "10.0.0.3", timeout_s=3)
    assert "link ab is suspect: it went down 6 times lately" in shell(lab, "flowloom status")
