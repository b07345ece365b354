"""``flowloom run``: Mininet scripts as their owners wrote them."""

import json
import re
import subprocess
from pathlib import Path

import pytest

from mininet_scripts.system.programs import environment

pytestmark = pytest.mark.lab

SCRIPT = """
import json, os, shutil, sys, time
from urllib.request import urlopen
from mininet import clean
from mininet.link import TCLink
from mininet.net import Mininet
from mininet.node import OVSKernelSwitch, RemoteController
from controller import SPEED

def topology():
    with urlopen(os.environ["FLOWLOOM_API"] + "/v1/topology") as answer:
        return json.load(answer)

def report(**facts):
    found = topology()
    links = {link["id"]: [link["capacity_mbps"], link["delay_ms"]] for link in found["links"]}
    print(json.dumps(facts | {"links": links, "hosts": sorted(host["node"] for host in found["hosts"])}))

# Mininet's own cleanup ends processes by name, so make sure that neither way leads to it.
assert "user_scripts.runner" in open(shutil.which("mn")).read()
assert clean.cleanup is clean.Cleanup.cleanup and clean.cleanup.__module__.startswith("mininet_scripts.")
clean.cleanup()
net = Mininet(switch=OVSKernelSwitch, link=TCLink, controller=RemoteController)
net.addController("c0", ip="127.0.0.1", port=6633)
left, right, top = net.addSwitch("left7"), net.addSwitch("right0"), net.addSwitch("top", dpid="ab")
net.addLink(left, right, bw=SPEED, delay="4ms")
net.addLink(right, top, bw=20, delay="1ms")
net.addLink(top, left, bw=30, delay="500us")
ann, bob = net.addHost("ann"), net.addHost("bob")
net.addLink(ann, left)
net.addLink(bob, right)
net.start()
loss = net.pingAll(timeout=5)
bob.popen([sys.executable, "-m", "http.server", "80"])
fetch = f"import urllib.request as r; print(r.urlopen('http://{bob.IP()}/controller.py').read().decode())"
page = ann.cmd(f'for n in $(seq 50); do {sys.executable} -c "{fetch}" 2>/dev/null && break; sleep .1; done')
for _ in range(200):
    if lends := all(all(link["lends"]) for link in topology()["links"]):
        break
    time.sleep(0.1)
mtus = [int(open(f"/sys/class/net/{intf}/mtu").read()) for intf in left.intfList()[1:]]
shaping = left.cmd("tc class show dev left7-eth1")
print(json.dumps([lends, mtus, "root rate 10Mbit" in shaping]))
report(loss=loss, page=page.strip(), may_set_sysctls=os.access("/proc/sys/fs/file-max", os.W_OK))
net.stop()

net = Mininet()
net.addController("c0")
switch = net.addSwitch("s1", protocols="OpenFlow10")
for name in ("h1", "h2"):
    net.addLink(net.addHost(name), switch)
net.start()
report(loss=net.pingAll(timeout=5))
sys.exit(int(sys.argv[2]))
"""


WITH_A_PROMPT = """
from mininet.cli import CLI
from mininet.log import setLogLevel
from mininet.net import Mininet

class Quiet(CLI):
    prompt = "=== "

setLogLevel("error")
net = Mininet()
net.addController("c0")
switch = net.addSwitch("s1")
net.addLink(net.addHost("h1"), switch)
net.start()
CLI(net)
net.addHost("log")
Quiet(net)
"""


def run(folder, script, *arguments, **options):
    Path(folder, "mine.py").write_text(script)
    env = {name: value for name, value in environment().items() if not name.lower().endswith("_proxy")}
    command = ["flowloom", "run", "mine.py", *arguments]
    return subprocess.run(
        command, cwd=folder, env=env, capture_output=True, text=True, timeout=180, **options
    )


def test_a_script_runs_unchanged_and_the_controller_learns_each_of_its_networks(tmp_path):
    (tmp_path / "controller.py").write_text("SPEED = 10")
    done = run(tmp_path, SCRIPT, "--status", "7")
    assert done.returncode == 7, done.stderr
    links, first, second = map(json.loads, done.stdout.splitlines())
    assert links == [True, [1504, 1504, 1500], True]
    assert first == {
        "loss": 0,
        "page": "SPEED = 10",
        "may_set_sysctls": False,
        "links": {"left7-right0": [10, 4], "right0-top": [20, 1], "top-left7": [30, 0.5]},
        "hosts": ["left7", "right0"],
    }
    assert second == {"loss": 0, "links": {}, "hosts": ["s1", "s1"]}


def test_log_works_at_a_scripts_prompt_and_leaves_a_node_of_that_name_its_commands(tmp_path):
    typed = [
        "log 1000",
        "log",
        "log 2",
        "log many",
        "help log",
        "exit",
        "log 1",
        "log touch made",
        "exit",
        "",
    ]
    done = run(tmp_path, WITH_A_PROMPT, input="\n".join(typed))
    assert done.returncode == 0, done.stderr
    _, whole, usual, two, mistaken, help_, _, one, *_ = re.split("mininet> |=== ", done.stdout)
    assert "switch s1 is up" in whole
    assert len(whole.splitlines()) > 2
    assert min(20, whole.count("\n")) <= usual.count("\n") <= 20
    assert (two.count("\n"), one.count("\n")) == (2, 1)
    assert (mistaken, done.stderr.count("usage: log [LINES]")) == ("", 1)
    assert "the controller's log" in help_
    assert (tmp_path / "made").exists()


def test_a_scripts_own_error_shows_its_own_lines(tmp_path):
    done = run(tmp_path, "import mininet\nraise KeyError('h9')")
    assert done.returncode == 1
    assert 'Traceback (most recent call last):\n  File "mine.py", line 2' in done.stderr


def test_a_file_that_only_describes_a_topology_is_referred_to_the_lab_command(tmp_path):
    done = run(tmp_path, "from mininet.topo import LinearTopo\ntopos = {'line': LinearTopo}")
    assert (done.returncode, "open it with `flowloom lab mine.py`" in done.stderr) == (2, True)


def test_python_2_is_refused_before_a_lab_starts(tmp_path):
    done = run(tmp_path, "print 'hello'")
    assert (done.returncode, "mine.py is not Python 3" in done.stderr) == (2, True)
