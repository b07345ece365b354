"""The built-in medium and the meter, with no controller."""

import json
import re
import subprocess
import time
from collections import Counter
from contextlib import ExitStack
from dataclasses import replace

import pytest

from mininet_scripts.errors import LabError
from mininet_scripts.plan.lab_plan import LabPlan
from mininet_scripts.plan.medium import AirPlan, Medium
from mininet_scripts.plan.radios import Radios
from mininet_scripts.probes.airtime import AirtimeMeter
from mininet_scripts.radios.hwsim import frequencies_mhz
from mininet_scripts.radios.reach import Reach
from mininet_scripts.radios.wmediumd import Signals, configuration
from mininet_scripts.running.lab import Lab
from mininet_scripts.running.mobility import Mobility
from mininet_scripts.system.programs import environment, wait_for
from mininet_scripts.traffic.streams import Receiver, Sender, Tap, tally
from tests.lab.radio_steps import SMALL_MESH, mesh_of
from tests.lab.steps import shell
from topologies.errors import InputError
from topologies.node_link import to_node_link

pytestmark = pytest.mark.lab

BUILT_IN = AirPlan(Medium.BUILT_IN)
EXPERIMENTAL = b"\x88\xb5"


@pytest.fixture(scope="module")
def lab():
    with Lab(LabPlan(SMALL_MESH, controller=False, air=BUILT_IN)) as running:
        yield running


def hearers(lab, interface, count=1, until=lambda heard: True):
    """Broadcast from a radio, and count the frames that reach each radio."""
    names = [radio.interface for radio in lab.plan.radios.neighbours]
    with ExitStack() as stack:
        taps = {name: stack.enter_context(Tap(lab, None, name)) for name in names}

        def heard():
            return Counter(name for name in names for f in taps[name].frames if f[12:14] == EXPERIMENTAL)

        for _ in range(count):
            taps[interface].send(b"\xff" * 6 + b"\x02" * 6 + EXPERIMENTAL + bytes(46))
        wait_for(lambda: until(heard()), "the frames")
        return heard()


@pytest.mark.parametrize(
    ("sender", "expected"),
    [("s1-wlan2", "s2-wlan2"), ("s2-wlan2", "s1-wlan2 s3-wlan2 s4-wlan2"), ("s4-wlan3", "s5-wlan2")],
)
def test_a_frame_reaches_just_the_radios_in_range_on_its_channel(lab, sender, expected):
    wanted = Counter(expected.split())
    assert hearers(lab, sender, until=lambda heard: heard >= wanted) == wanted


def test_radios_and_cables_are_ports_with_the_planned_numbers_and_addresses(lab):
    shown = lab.run("ovs-ofctl", "-O", "OpenFlow13", "show", "s5")
    assert "2(s5-wlan2): addr:02:00:00:05:00:02" in shown
    assert "3(s5-eth3)" in shown
    assert "4 of the links join 6 radios, on the built-in medium" in " ".join(lab.describe())


def test_a_link_goes_out_of_range_both_ways_and_comes_back(lab):
    lab.set_in_range("bc", False)
    assert set(hearers(lab, "s2-wlan2", until=lambda heard: len(heard) >= 2)) == {"s1-wlan2", "s4-wlan2"}
    assert not hearers(lab, "s3-wlan2")
    lab.set_in_range("bc", True)
    lab.set_in_range("bc", True)
    assert hearers(lab, "s3-wlan2", until=bool) == {"s2-wlan2": 1}
    with pytest.raises(InputError, match="unknown wireless link 'ef'"):
        lab.set_in_range("ef", False)


def test_each_link_has_its_own_loss(start_lab):
    air = AirPlan(Medium.BUILT_IN, loss=0.2, link_loss={"bc": 0.7, "bd": 0})
    lab = start_lab(SMALL_MESH, controller=False, air=air)
    heard = sum(
        (hearers(lab, "s2-wlan2", 200, lambda got: got["s4-wlan2"] == 200) for _ in range(5)), Counter()
    )
    assert heard["s1-wlan2"] == pytest.approx(800, abs=80)  # Over five standard deviations.
    assert heard["s3-wlan2"] == pytest.approx(300, abs=80)


def test_the_radios_of_a_clique_share_its_capacity_and_other_cliques_keep_theirs(start_lab):
    """Radios a, c and g each send nearly all that a channel carries. Only g's link is in no clique of a's."""
    lab = start_lab(mesh_of({"1": "ab bc cd de ef fg"}, mbps=0.8), controller=False, air=BUILT_IN)
    radios = list(lab.plan.radios.neighbours)
    pairs = [(radios[sender], radios[receiver]) for sender, receiver in ((0, 1), (2, 1), (6, 5))]
    with ExitStack() as stack:
        taps = {radio: stack.enter_context(Tap(lab, None, radio.interface)) for radio in radios}
        frames = {
            sender: bytes.fromhex((receiver.address + sender.address).replace(":", ""))
            + EXPERIMENTAL
            + bytes(986)
            for sender, receiver in pairs
        }
        started = time.monotonic()
        for _ in range(200):
            for sender, frame in frames.items():
                taps[sender].send(frame)
            time.sleep(0.01)
        wait_for(lambda: taps[radios[5]].frames.count(frames[radios[6]]) == 200, "all of the frames of g")
        shared = sum(taps[receiver].frames.count(frames[sender]) for sender, receiver in pairs[:2])
        room = 100 * (1 + time.monotonic() - started) / 0.986 + 2  # The bucket holds a second's worth.
    assert 270 < shared <= room


def test_range_and_loss_follow_distance_once_a_node_has_moved(start_lab):
    places_m = {"a": (0, 0), "b": (50, 0), "c": (300, 0), "d": (310, 0)}
    lab = start_lab(mesh_of({"1": "ab bc cd"}, places_m=places_m), controller=False, air=BUILT_IN)
    mobility = Mobility(lab)
    mobility.move({"a": (200, 0)})
    heard = hearers(lab, "s1-wlan2", 200, lambda got: got["s3-wlan2"] == 200)
    assert heard == {"s3-wlan2": 200, "s4-wlan2": pytest.approx(100, abs=36)}
    assert "s2-wlan2" in hearers(lab, "s3-wlan2", until=lambda got: len(got) == 3)  # Neither has moved.
    mobility.move({"a": (0, 0)})
    assert hearers(lab, "s1-wlan2", until=bool) == {"s2-wlan2": 1}


def test_wmediumd_is_restarted_for_new_neighbours_and_now_and_then_for_drift():
    still = Reach(
        Radios(mesh_of({"1": "ab bc"}, places_m={"a": (0, 0), "b": (50, 0), "c": (99, 0)})), AirPlan()
    )
    signals = Signals(still)
    moves = [(0, 1), (1, 30), (9, 2), (9, 30)]
    restarts = [signals.follow(replace(still, moved={"a": (east, 0)}), now) for now, east in moves]
    assert restarts == [True, False, False, True]


def test_the_meter_counts_a_frame_once_in_each_clique_whose_link_takes_it(start_lab):
    network = mesh_of({"1": "ab bc cd de"})
    assert network.cliques == (("ab", "bc", "cd"), ("bc", "cd", "de"))
    lab = start_lab(network, controller=False, air=BUILT_IN)
    for switch, rule in [
        (2, "udp,in_port=1,actions=output:2"),
        (1, "udp,in_port=2,actions=output:1"),
        (3, "udp,in_port=2,tp_dst=5002,actions=output:1"),
    ]:
        shell(lab, f"ovs-ofctl -O OpenFlow13 add-flow s{switch} {rule}")
    with AirtimeMeter(lab) as meter:
        for port, count in [(5001, 10), (5002, 30)]:
            with Receiver(lab, 1, port) as receiver, Sender(lab, 2, "239.1.1.1", port, size=958) as sender:
                receiver.join("239.1.1.1")
                sender.send(count, 0.002)
                assert tally([(sender, receiver)]) == (count, 0, 0)
        counted = {(sent.sender.interface, sent.links, sent.frames) for sent in meter.transmissions()}
        assert counted == {("s2-wlan2", frozenset({"ab"}), 10), ("s2-wlan2", frozenset({"ab", "bc"}), 30)}
        assert meter.clique_loads_mbps(2.0) == pytest.approx([0.16, 0.12])


def flowloom(folder, *arguments, **options):
    (folder / "mesh.json").write_text(json.dumps(to_node_link(SMALL_MESH)))
    command = ["flowloom", *arguments]
    options.setdefault("env", environment())
    return subprocess.run(command, cwd=folder, capture_output=True, text=True, timeout=90, **options)


def test_the_prompt_and_a_command_move_links(tmp_path):
    count = "sh echo copies=$(nft list ruleset | grep -c dup)\n"
    typed = f"range ab out\n{count}sh flowloom range ab in\n{count}range ba in\nrange ab\n"
    done = flowloom(tmp_path, "lab", "mesh.json", "--no-controller", "--medium", "built-in", input=typed)
    said = done.stdout + done.stderr
    assert said.index("copies=6") < said.index("copies=8")
    for line in ("on the built-in medium", "unknown wireless link 'ba'", "usage: range LINK out|in"):
        assert line in said


def test_nodes_roam_while_a_command_runs(tmp_path):
    script = "until nft list ruleset | grep -q numgen; do sleep 0.1; done"
    arguments = "lab mesh:9 --no-controller --medium built-in --roam 50 -- timeout 30 sh -c"
    done = flowloom(tmp_path, *arguments.split(), script)
    assert done.returncode == 0, done.stderr


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("lab mesh.json --loss 5", "a loss is at least 0 and below 1"),
        ("lab mesh.json --loss ab=much", "a loss is written 0.05 or LINK=0.05"),
        ("lab mesh.json --loss abb=0.1", "unknown wireless link 'abb'; did you mean 'ab'?"),
        ("lab mesh.json --medium hwsim --loss 0.1", "hwsim's own medium loses nothing"),
        ("lab mesh.json --vm --wmediumd absent", "absent: there is no wmediumd program"),
        ("lab fattree:2 --loss 0.1", "has no wireless links"),
        ("lab mesh.json --roam 1", "for nodes to move, a needs a pos"),
        ("lab mesh20 --roam nan", "a speed is above 0"),
        ("lab mesh20 --trace mesh.json", "mesh.json: "),
        ("range ab out", "only inside a lab that has radios"),
    ],
)
def test_bad_input_exits_with_2(tmp_path, arguments, message):
    done = flowloom(tmp_path, *arguments.split())
    assert message in done.stderr
    assert done.returncode == 2


def test_two_links_between_the_same_radios_are_refused():
    with pytest.raises(InputError, match="links ab and ba join the same two radios on channel 1"):
        LabPlan(mesh_of({"1": "ab ba"}))


@pytest.mark.parametrize(
    ("has_hwsim", "has_wmediumd", "plan", "outcome"),
    [
        (False, True, AirPlan(), Medium.BUILT_IN),
        (True, False, AirPlan(), Medium.HWSIM),
        (True, True, AirPlan(), Medium.WMEDIUMD),
        (True, False, AirPlan(loss=0.1), Medium.BUILT_IN),
        (True, True, AirPlan(Medium.HWSIM), Medium.HWSIM),
        (False, False, AirPlan(Medium.HWSIM), "Add --vm"),
        (True, False, AirPlan(Medium.WMEDIUMD), "wmediumd is not on PATH"),
    ],
)
def test_the_choice_of_medium(monkeypatch, tmp_path, has_hwsim, has_wmediumd, plan, outcome):
    monkeypatch.setenv("PATH", str(tmp_path))
    if has_wmediumd:
        (tmp_path / "wmediumd").touch(0o755)
    if isinstance(outcome, Medium):
        assert plan.choose(has_hwsim) is outcome
    else:
        with pytest.raises(LabError, match=outcome):
            plan.choose(has_hwsim)


@pytest.mark.parametrize(
    ("places_m", "model", "ab_ac_bc"),
    [
        (
            {"a": (0, 0), "b": (100, 0), "c": (50, 0)},
            "snr",
            [17, -100, 28],
        ),  # a and c are near, but unlinked.
        ({"a": (0, 0), "b": (0, 0), "c": (0, 9000)}, "snr", [63, -100, 17]),
        ({"a": (0, 0), "b": (100, 0)}, "prob", [0, 1, 0.3]),
        ({"a": (0, 0), "b": (100, 0), "c": (0, 2e7)}, "prob", [0, 1, 0.3]),  # Beyond the pole.
    ],
)
def test_wmediumd_gets_signals_from_positions_or_else_losses_and_range_from_links(places_m, model, ab_ac_bc):
    text = configuration(
        Reach(Radios(mesh_of({"1": "ab bc"}, places_m=places_m)), AirPlan(link_loss={"bc": 0.3}))
    )
    rows = {(one, other): float(value) for one, other, value in re.findall(r"\((\d), (\d), (\S+)\)", text)}
    assert f'type = "{model}"' in text
    assert rows == dict(zip([("0", "1"), ("0", "2"), ("1", "2")], ab_ac_bc, strict=True))


def test_channels_keep_their_numbers_and_other_names_get_free_ones():
    assert frequencies_mhz(["north", "1", "11", "36"]) == {"1": 2412, "11": 2462, "north": 2417, "36": 2422}
