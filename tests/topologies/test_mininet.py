"""Mininet's topologies as networks: a Topo in a file, a built-in one, and MiniEdit's drawing."""

import json

import pytest

from tests.topologies.samples import loaded, saved
from topologies.errors import InputError
from topologies.load import load_network
from topologies.model import Host

TOPO = """from mininet.topo import Topo
print("a user's file may print")

class Office(Topo):
    def build(self, mbps=10, desks=2):
        core, edge = self.addSwitch("core", dpid="1a"), self.addSwitch("s7")
        self.addLink(core, edge, port1=4, bw=mbps, delay="500us", loss=2, max_queue_size=9)
        for n in range(desks):
            self.addLink(self.addHost(f"desk{n}", ip=f"10.1.0.{n + 1}/24"), edge, bw=5)
"""
TWO = TOPO + "topos = {'office': Office, 'empty': lambda: Office(desks=0)}"


def built(folder, text, choice=""):
    return load_network(f"{saved(folder, 'topo.py', text)}{choice}", run_python=True)


def test_a_topo_keeps_its_hosts_names_numbers_and_figures(tmp_path):
    network = built(tmp_path, TWO, ":office,40,desks=3")
    (link,) = network.links
    assert (network.dpids, network.node["core"].hosts) == ({"core": 26, "s7": 7}, ())
    assert (link.capacity_mbps, link.delay_ms, link.loss_percent, link.source_port) == (40, 0.5, 2, 4)
    assert network.node["s7"].hosts[2] == Host("desk2", "10.1.0.3/24", port=4, capacity_mbps=5)
    assert network.notes == ("fields ignored: max_queue_size",)


def test_s0_gets_a_datapath_id_that_open_vswitch_takes(tmp_path):
    assert built(tmp_path, TOPO.replace("s7", "s0")).dpids == {"core": 26, "s0": 1}


def test_a_script_without_a_guard_gives_its_topo_and_starts_nothing(tmp_path):
    script = f"{TOPO}from mininet.net import Mininet\nMininet(Office(3))\nopen('{tmp_path}/started', 'w')"
    assert built(tmp_path, script).links[0].capacity_mbps == 3
    assert not (tmp_path / "started").exists()


def test_mininets_own_topologies_take_its_arguments():
    network = load_network("mininet:tree,depth=2,fanout=3")
    assert [len(node.hosts) for node in network.nodes] == [0, 3, 3, 3]


@pytest.mark.parametrize(
    ("text", "choice", "message"),
    [
        (TWO, "", "needs a topology's name after a colon; there is office, empty"),
        (TOPO, ":Office,desks=x", "line 8: TypeError"),
        ("print 'old'", "", "line 1: not Python 3"),
        ("from mininet.net import Mininet\nMininet()", "", "is for `flowloom run`"),
    ],
)
def test_a_mistake_is_named(tmp_path, text, choice, message):
    with pytest.raises(InputError, match=message):
        built(tmp_path, text, choice)


@pytest.mark.parametrize(("name", "run_python"), [("topo.py", False), ("topo.txt", True)])
def test_python_is_run_only_by_leave_and_by_name(tmp_path, name, run_python):
    path = saved(tmp_path, name, f"{TOPO}open('{tmp_path}/ran', 'w')")
    with pytest.raises(InputError, match="is run only"):
        load_network(path, run_python=run_python)
    assert not (tmp_path / "ran").exists()


def test_miniedit_has_hosts_and_switches_whose_names_share_a_number(tmp_path):
    drawing = {
        "application": {"ipBase": "192.168.0.0/16"},
        "hosts": [{"number": "3", "opts": {"hostname": "pc", "sched": "host"}}],
        "switches": [
            {"number": str(number), "opts": {"hostname": name, "switchType": kind}}
            for number, (name, kind) in enumerate(
                [("s1", "default"), ("t1", "default"), ("s2", "legacySwitch"), ("r4", "legacyRouter")], 1
            )
        ],
        "links": [{"src": a, "dest": b} for a, b in [("pc", "s1"), ("s1", "t1"), ("t1", "r4")]],
    }
    network = loaded(tmp_path, "net.mn", json.dumps(drawing))
    assert (network.dpids, list(network.link)) == ({"s1": 1, "t1": 3, "s2": 2}, ["s1-t1"])
    assert network.node["s1"].hosts == (Host("pc", "192.168.0.3/16"),)
    assert [note.rpartition(": ")[2] for note in network.notes[:2]] == ["t1=3", "r4"]
