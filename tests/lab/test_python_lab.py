"""`flowloom.Lab`, on a network with hosts, datapath ids and ports of its own."""

import re
import subprocess
import sys
import time
from pathlib import Path

import pytest

import flowloom
from flowloom import Demand

pytestmark = pytest.mark.lab

EXAMPLES = Path(__file__).parents[2] / "examples"
OWN = {
    "nodes": [
        {
            "id": "west",
            "dpid": "0xa1",
            "hosts": [
                {"id": "ann", "ip": "192.168.7.1/24"},
                {"id": "bob", "ip": "192.168.7.2/24", "port": 9},
            ],
        },
        {"id": "core", "dpid": 1},
        {
            "id": "east",
            "dpid": 2**63,
            "hosts": [
                {"id": "cat", "ip": "192.168.7.3/24"},
                {"id": "dan", "ip": "192.168.7.4/24", "loss_percent": 20},
            ],
        },
    ],
    "links": [
        {"id": "direct", "source": "west", "target": "east", "capacity_mbps": 10, "source_port": 1},
        {
            "id": "thin",
            "source": "west",
            "target": "east",
            "capacity_mbps": 0.5,
            "source_port": 7,
            "target_port": 7,
        },
        {"source": "west", "target": "core", "capacity_mbps": 5},
        {"source": "core", "target": "east", "capacity_mbps": 5},
    ],
}


@pytest.fixture(scope="module")
def lab():
    with flowloom.Lab(OWN, options={"idle_timeout_max_s": 20, "energy": False}) as running:
        yield running
    assert "Flowloom is up" in running.log()
    assert "Traceback" not in running.log()
    with pytest.raises(flowloom.LabError, match="not running"):
        running.run("true")


def test_lab_and_controller_use_the_networks_own_names_and_numbers(lab, tmp_path, monkeypatch):
    assert (lab.switches, lab.hosts) == (("west", "core", "east"), ("ann", "bob", "cat", "dan"))
    found = lab.api("GET", "/v1/topology")
    assert {node["id"]: node["dpid"] for node in found["nodes"]} == {"west": 0xA1, "core": 1, "east": 2**63}
    ports = {link["id"]: link["source_port"] for link in found["links"]}
    assert (ports["direct"], ports["thin"]) == (1, 7)
    assert [(h["node"], h["port"]) for h in found["hosts"]] == [
        ("west", 2),
        ("west", 9),
        ("east", 1),
        ("east", 2),
    ]
    monkeypatch.chdir(tmp_path)
    lab.run(f"ping -c1 -W5 {lab.address('cat')} > answer", host="ann")
    assert "1 received" in (tmp_path / "answer").read_text()


@pytest.mark.parametrize("fault", ["cut_link", "silence_link"])
def test_a_reserved_stream_is_counted_through_a_fault(lab, fault):
    def carried():
        return {(c.link, c.source): c.packets for c in lab.counters()}["core-east", "core"]

    video = Demand("ann", "cat", 1)
    reservation = lab.reserve(video, solver="spd")
    assert reservation.links == (("direct",),)
    before, stream = carried(), lab.stream(video).start()
    lab.wait_for(lambda: len(stream.packets("cat")) > 20)
    with getattr(lab, fault)("direct"):
        lab.wait_for(lambda: lab.reservations()[0].links == (("west-core", "core-east"),))
        repaired, sent = time.time(), stream.sent
        lab.wait_for(lambda: stream.sent > sent + 50)
        whole = stream.finish(timeout_s=0.3)
    assert carried() - before >= 50
    assert (whole.expected, stream.delivery(since=repaired + 0.1).lost) == (stream.sent, 0)
    assert 0 < whole.delay_ms < 100
    if fault == "silence_link":
        assert whole.gap_ms == pytest.approx(10 * whole.lost, abs=100)
        assert whole.lost > 10
    lab.release(reservation)
    lab.wait_until_whole()
    assert lab.reservations() == []


def test_a_lossy_cable_loses_its_share_of_a_multicast_stream(lab):
    lecture = Demand("ann", ["bob", "dan"], 2, port=6000)
    reservation = lab.reserve(lecture)
    stream = lab.stream(lecture, frame_bytes=500)
    stream.send(500)
    assert 0.06 < stream.finish(timeout_s=0.2).loss < 0.14
    assert len(stream.packets("bob")) == 500
    lab.release(reservation)


def test_tables_and_a_capture_show_the_same_packets_by_the_networks_own_names(lab):
    lecture = Demand("ann", ["bob", "cat"], 1, port=6001)
    reservation = lab.reserve(lecture, solver="auto")
    with lab.capture("cat-eth0", host="cat") as capture, lab.stream(lecture, frame_bytes=500) as stream:
        stream.burst(10)
        counted = lab.settle(stream)
        entries = lab.flow_entries("udp", "tp_dst=6001")
        assert lab.group_entries() == [flowloom.GroupEntry(switch="west", type="all", buckets=2)]
    assert (counted.expected, counted.lost) == (20, 0)
    assert {(e.switch, e.from_host, e.from_link, e.packets) for e in entries if e.packets} == {
        ("west", "ann", None, 10),
        ("east", None, "direct", 10),
    }
    frames = [frame for frame in capture.read() if len(frame.data) == 500]
    assert [frame.outgoing for frame in frames] == [False] * 10
    assert all(sent <= frame.at <= time.time() for sent, frame in zip(stream.sent_at, frames, strict=True))
    assert lab.sleeping_links() == []
    lab.release(reservation)


def test_large_datagrams_and_tcp_get_through(lab):
    with lab.stream(Demand("ann", "cat", 1, port=6002), payload_bytes=4000) as stream:
        assert stream.interval_s == pytest.approx(0.032)
        stream.send(5)
        assert (lab.settle(stream).expected, len(stream.packets("cat"))) == (5, 5)
    assert lab.transfer("ann", "cat", 10_000) > 0
    with lab.bulk_transfer("ann", "cat", port=6003) as transfer:
        assert lab.wait_for(lambda: transfer.measure_mbps(0.5)) > 0


def test_a_frozen_or_stopped_controller_comes_back_with_its_reservations():
    with flowloom.Lab("grid:1x2") as lab:
        reservation = lab.reserve(Demand("h1", "h2", 1, traffic_class=flowloom.TrafficClass.BEST_EFFORT))
        assert lab.api("GET", "/v1/requests")[0]["flows"][0]["class"] == "best-effort"
        with lab.stop_controller(), pytest.raises(flowloom.LabError, match="does not answer"):
            lab.reservations()
        lab.wait_until_whole()
        ask = "import urllib.request as r; r.urlopen('http://127.0.0.1:8080/healthz', timeout=0.5)"
        with lab.freeze_controller(), pytest.raises(flowloom.LabError, match="timed out"):
            lab.run([sys.executable, "-c", ask])
        lab.wait_until_whole()
        assert lab.reservations() == [reservation]
        lab.freeze_controller()  # The lab has to end all the same.


def test_a_failed_switch_comes_back(lab):
    with lab.fail_switch("core"):
        lab.wait_for(lambda: len(lab.api("GET", "/v1/topology")["links"]) == 2)
    lab.wait_until_whole()


def test_mistakes_are_named(lab):
    assert "50" in lab.reserve(Demand("ann", "cat", 50)).reason
    for call, message in [
        (lambda: lab.run("true", host="anne"), "unknown host 'anne'; did you mean 'ann'"),
        (lambda: lab.cut_link("direkt"), "unknown link 'direkt'; did you mean 'direct'"),
        (lambda: lab.fail_switch("cor"), "unknown switch 'cor'"),
        (lambda: lab.reserve(Demand("ann", "cat", 1), solver="atuo"), "did you mean 'auto'"),
        (lambda: Demand("ann", "ann", 1), "unlike each other and its source"),
        (lambda: Demand("ann", "cat", 0), "above 0"),
        (lambda: flowloom.Lab(OWN, options={"enrgy": True}), "did you mean 'energy'"),
        (lambda: lab.capture("west-eth99"), "cannot capture on west-eth99"),
        (lambda: lab.transfer("ann", "cat", 0), "size_bytes should be from 1"),
        (lambda: lab.bulk_transfer("ann", "cat", port=0), "port should be"),
        (lambda: lab.stream(Demand("ann", "cat", 1), payload_bytes=70_000), "from 18 to 65507"),
        (lambda: flowloom.Lab("mesh20", medium="builtin"), "did you mean 'built-in'"),
        (lambda: flowloom.Lab("mesh20", medium_cliques=[["x"]]), "only the medium built-in"),
        (lambda: flowloom.Lab("mesh20", medium="built-in", medium_cliques=[["x"]]), "link 'x'"),
        (lambda: flowloom.Lab(OWN, app="missing.py"), "no such file"),
    ]:
        with pytest.raises(flowloom.InputError, match=message):
            call()
    with pytest.raises(flowloom.LabError, match="status 3: why"):
        lab.run("echo why; exit 3")
    with pytest.raises(flowloom.LabError, match="did not finish within"):
        lab.run("sleep 30", timeout_s=0.1)
    with pytest.raises(flowloom.LabError, match="inside its `with` block"):
        lab.airtime_meter().clique_loads_mbps(1)
    with lab.stream(Demand("ann", "cat", 1)), pytest.raises(flowloom.LabError, match="its own port"):
        lab.stream(Demand("bob", "cat", 1))


def test_another_ryu_app_runs_in_flowlooms_place(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("controller.py").write_text(
        "from ryu.app import simple_switch_13\nclass Mine(simple_switch_13.SimpleSwitch13): pass\n"
    )
    with flowloom.Lab("grid:1x3", app="controller.py") as baseline:
        stream = baseline.stream(Demand("h1", "h3", 1))
        stream.send(20)
        assert stream.finish().lost == 0
        assert "packet in" in baseline.log()
        with pytest.raises(flowloom.LabError, match="needs Flowloom's controller"):
            baseline.reserve(stream.demand)


def test_the_example_compares_two_solvers_beside_the_users_own_modules(tmp_path):
    source = (EXAMPLES / "compare_solvers.py").read_text()
    assert len(source.splitlines()) < 30
    (tmp_path / "compare.py").write_text(source)
    for name in ("topologies", "controller", "mininet_scripts"):
        (tmp_path / f"{name}.py").write_text("raise SystemExit('the wrong module')")
    done = subprocess.run(
        [sys.executable, "compare.py", "grid:2x2"], cwd=tmp_path, capture_output=True, text=True
    )
    assert (done.returncode, done.stderr) == (0, "")
    results = re.findall(r"^(\w+): over .*; lost (\d+) of (\d+) packets", done.stdout, re.M)
    assert [solver for solver, *_ in results] == ["auto", "larac"]
    assert all(int(lost) < 0.4 * int(sent) for _, lost, sent in results)
