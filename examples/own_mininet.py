"""An ordinary Mininet script, with a loop in its network, against a Flowloom controller.

.venv/bin/ryu-manager controller.app          # in one terminal
sudo .venv/bin/python examples/own_mininet.py  # in another
"""

import json
from functools import partial
from pathlib import Path
from urllib.request import urlopen

from mininet.log import setLogLevel
from mininet.net import Mininet
from mininet.node import OVSSwitch, RemoteController

datapath = "kernel" if Path("/sys/module/openvswitch").exists() else "user"
setLogLevel("output")
net = Mininet(switch=partial(OVSSwitch, protocols="OpenFlow13", datapath=datapath), waitConnected=True)
net.addController("c0", controller=RemoteController, ip="127.0.0.1", port=6653)
switches = [net.addSwitch(f"s{number}") for number in range(1, 5)]
for number, switch in enumerate(switches, 1):
    net.addLink(net.addHost(f"h{number}"), switch)
    net.addLink(switch, switches[number % len(switches)])

net.start()
try:
    for host in net.hosts:
        # The userspace datapath does not fill in checksums that the host leaves to its hardware.
        host.cmd(f"ethtool -K {host.defaultIntf()} tx off")
    net.pingAll(timeout=5)
    with urlopen("http://127.0.0.1:8080/v1/topology") as answer:
        found = {name: len(items) for name, items in json.load(answer).items() if isinstance(items, list)}
    print("Flowloom found {nodes} switches, {links} links and {hosts} hosts".format(**found))
finally:
    net.stop()
