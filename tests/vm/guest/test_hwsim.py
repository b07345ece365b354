"""A mesh on real 802.11: on hwsim's own medium, and under wmediumd where that is on PATH."""

import re
import shutil
from itertools import permutations
from pathlib import Path

import pytest

from mininet_scripts.errors import LabError
from mininet_scripts.plan.lab_plan import LabPlan, host_address
from mininet_scripts.plan.medium import AirPlan, Medium
from mininet_scripts.running.lab import Lab
from mininet_scripts.running.mobility import Mobility
from mininet_scripts.system.programs import wait_for
from mininet_scripts.traffic.streams import ping
from tests.lab.radio_steps import discovered_links, mesh_of, multicast, planned_links, wait_for_link

# b relays on the radio that it hears on, and d from one channel to another. wmediumd makes bg lossy.
CHANNELS = {"1": "ab bc bd bg", "6": "de"}
# The links from b are 100, 50, 300 and 80 m long. a and g are 20 m apart, and have no link.
PLACES_M = {"a": (-100, 0), "b": (0, 0), "c": (0, 50), "d": (300, 0), "e": (300, 20), "g": (-80, 0)}
A, B, C, D, E, F, G = range(1, 8)
LOSS = 0.3
PACKETS = 400


def radios_in_the_kernel():
    return list(Path("/sys/class/ieee80211").glob("*")) + list(Path("/sys/class/mac80211_hwsim").glob("*"))


@pytest.fixture(scope="module", params=["hwsim", "wmediumd", "wmediumd-positions"])
def lab(request):
    name, _, positions = request.param.partition("-")
    medium, mesh = Medium(name), mesh_of(CHANNELS, "ef", PLACES_M if positions else None)
    if medium is Medium.WMEDIUMD and not shutil.which("wmediumd"):
        pytest.skip("wmediumd is not on PATH")
    link_loss = {"bg": LOSS} if medium is Medium.WMEDIUMD else {}
    with Lab(LabPlan(mesh, air=AirPlan(medium, link_loss=link_loss))) as running:
        assert len(radios_in_the_kernel()) == 7
        yield running
        assert "Traceback" not in running.log()
    wait_for(lambda: not radios_in_the_kernel(), "the radios to go with their lab")


def test_lldp_finds_just_the_links_in_range(lab):
    assert lab.started.medium is lab.plan.air.medium
    assert discovered_links(lab) == planned_links(lab)
    assert "channel 6 (2437 MHz)" in lab.run("iw", "dev", "s5-wlan2", "info")


def test_ping_crosses_relays_channels_and_a_cable(lab):
    assert [
        pair for pair in permutations((A, C, E, F), 2) if not ping(lab, pair[0], host_address(pair[1]), 30)
    ] == []


def test_multicast_arrives_once_but_for_the_configured_loss(lab):
    tallies, sent = multicast(lab, A, [C, E, F, G], "239.1.1.1", PACKETS, 0.02)
    print({f"h{host}": tally for host, tally in tallies.items()})
    far = tallies.pop(G)
    assert tallies == dict.fromkeys((C, E, F), (PACKETS, 0, 0))
    # 0.35 of the expected loss is 4.6 standard deviations.
    assert (far.lost, far.duplicated) == (pytest.approx(lab.plan.air.loss_on("bg") * PACKETS, rel=0.35), 0)
    assert [(each.links, each.frames) for each in sent if each.sender.switch == B] == [
        ({"bc", "bd", "bg"}, PACKETS)
    ]


def signals_dbm(lab, interface):
    """Return the signal of each switch that a radio hears, below the filters."""
    dump = lab.run("iw", "dev", interface, "station", "dump")
    heard = re.findall(r"Station 02:00:00:(\w\w).*?signal:\s+(-?\d+)", dump, re.S)
    return {int(switch, 16): int(signal) for switch, signal in heard}


def test_wmediumd_keeps_to_the_links_and_their_signal_falls_with_distance(lab):
    if lab.started.medium is not Medium.WMEDIUMD:
        pytest.skip("hwsim's own medium has one signal, and its radios all hear each other")
    at_b = signals_dbm(lab, "s2-wlan2")
    print("Signals at b, in dBm:", at_b)
    assert set(signals_dbm(lab, "s1-wlan2")) == {B}
    if lab.plan.radios.have_positions:
        assert at_b[C] > at_b[G] > at_b[A] == at_b[D]
        assert at_b[C] - at_b[A] == pytest.approx(10.5, abs=1)  # Half the distance, at an exponent of 3.5.
    else:
        assert at_b == dict.fromkeys((A, C, D, G), at_b[A])


def test_a_link_goes_out_of_range_and_comes_back(lab):
    lab.set_in_range("bc", False)
    wait_for_link(lab, "bc", present=False)
    assert "ab" in discovered_links(lab)
    lab.set_in_range("bc", True)
    wait_for_link(lab, "bc", present=True)


def test_a_node_that_moves_is_heard_by_distance(lab):
    if not lab.plan.radios.have_positions:
        pytest.skip("only nodes with positions move")
    mobility = Mobility(lab)
    east_m, north_m = mobility.places["d"]
    mobility.move({"c": (east_m - 50, north_m)})
    wait_for_link(lab, "c-d@1", present=True)
    wait_for_link(lab, "bc", present=False)
    assert signals_dbm(lab, "s3-wlan2")[D] - signals_dbm(lab, "s1-wlan2")[B] == pytest.approx(10.5, abs=1)
    assert ping(lab, A, host_address(C), 30)


def test_a_wmediumd_that_fails_is_reported(tmp_path):
    program = tmp_path / "wmediumd"
    program.write_text("#!/bin/sh\necho no such option; exit 3\n")
    program.chmod(0o755)
    plan = LabPlan(mesh_of({"1": "ab"}), controller=False, air=AirPlan(wmediumd=program))
    with pytest.raises(LabError, match="wmediumd stopped with status 3: no such option"), Lab(plan):
        pass
