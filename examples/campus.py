"""An ordinary Mininet script: a ring of four switches with one slow link, and three hosts.

flowloom run examples/campus.py             # runs it, with the controller
flowloom topology show examples/campus.py   # takes its Topo as a network
"""

from mininet.cli import CLI
from mininet.link import TCLink
from mininet.net import Mininet
from mininet.node import RemoteController
from mininet.topo import Topo


class Campus(Topo):
    def build(self, mbps=20):
        lab, core, hall, dorm = map(self.addSwitch, ["lab1", "core2", "hall3", "dorm4"])
        self.addLink(lab, core, bw=mbps, delay="1ms")
        self.addLink(core, hall, bw=mbps, delay="1ms")
        self.addLink(hall, dorm, bw=mbps, delay="3ms")
        self.addLink(dorm, lab, bw=mbps / 2, delay="3ms")
        for name, switch in [("camera", lab), ("laptop", dorm), ("screen", hall)]:
            self.addLink(self.addHost(name), switch)


if __name__ == "__main__":
    net = Mininet(Campus(), link=TCLink, controller=RemoteController)
    net.start()
    CLI(net)
    net.stop()
