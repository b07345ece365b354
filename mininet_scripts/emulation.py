"""Builds a network in Mininet: one switch and one host per node, shaped links, radios and limited tables."""

import resource
import socket
import struct
from collections.abc import Iterator
from pathlib import Path

from mininet.link import Intf
from mininet.log import setLogLevel
from mininet.net import Mininet
from mininet.node import OVSSwitch, RemoteController

from mininet_scripts.errors import LabError
from mininet_scripts.namespaces import socket_in
from mininet_scripts.open_vswitch import has_kernel_datapath, switch_daemon
from mininet_scripts.plan import OPENFLOW_PORT, host_address, host_mac
from mininet_scripts.programs import run, succeeds
from mininet_scripts.radios.air import create_radios
from mininet_scripts.radios.layout import Radios
from mininet_scripts.radios.medium import AirPlan, Medium
from mininet_scripts.send_buffer import lift_send_limit
from topologies.model import Network
from topologies.ports import HOST_PORT, attachments

_FRAME_BYTES = 1514
_QUEUE_MS = 50
_MIN_QUEUE_FRAMES = 200


class _UnprobedController(RemoteController):
    def checkListening(self) -> None:  # noqa: N802 - Mininet's name
        """Mininet would probe it with telnet, and crash if its HELLO came in time to be read as text."""


class Emulation:
    """To be used inside a sealed lab only: it takes the machine to be its own, and never cleans up."""

    def __init__(self, network: Network, air: AirPlan) -> None:
        self._network = network
        self._radios = Radios(network)
        self._cables = [cable for cable in attachments(network) if cable.link.channel is None]
        self.datapath = "kernel" if has_kernel_datapath() else "userspace"
        self.delays_links = succeeds("tc", "qdisc", "add", "dev", "lo", "root", "netem")
        succeeds("tc", "qdisc", "del", "dev", "lo", "root")
        if self.datapath == "userspace" and not Path("/dev/net/tun").exists():
            raise LabError("Open vSwitch needs its kernel module or /dev/net/tun, and neither is here")
        self.isolates_links = self.datapath == "kernel" or lift_send_limit(switch_daemon())
        _, most_files = resource.getrlimit(resource.RLIMIT_NOFILE)
        resource.setrlimit(resource.RLIMIT_NOFILE, (most_files, most_files))
        setLogLevel("error")
        Mininet.inited = True  # Its own initialisation changes settings of the whole machine.
        # Its own check of Open vSwitch gives up after one second, which a busy machine can exceed.
        OVSSwitch.isSetup = True
        OVSSwitch.OVSVersion = ".".join(run("ovs-vsctl", "--version").split()[3].split(".")[:2])
        self.net = Mininet(controller=None, build=False)
        self._add_nodes()
        for _, source, source_port, target, target_port in self._cables:
            self.net.addLink(f"s{source}", f"s{target}", source_port, target_port)
        self.medium = self._add_radios(air) if self._radios.links else None
        self.net.build()
        self._prepare_hosts()

    def start_switches(self) -> None:
        """Create the bridges complete with their limits, in as few transactions as will hold them."""
        controller = _UnprobedController("c0", ip="127.0.0.1", port=OPENFLOW_PORT)
        for node, switch in zip(self._network.nodes, self.net.switches, strict=True):
            switch.start([controller])
            # Packet-ins beyond this queue are dropped, and the default is 100.
            switch.vsctl(f"-- set bridge {switch} other_config:controller-queue-size=512")
            if node.flow_table is not None:
                limit = f"flow_limit={min(node.flow_table, 2**32 - 1)} overflow_policy=refuse"
                switch.vsctl(f"-- --id=@{switch}table create Flow_Table {limit}")
                switch.vsctl(f"-- set bridge {switch} flow_tables:0=@{switch}table")
        OVSSwitch.batchStartup(self.net.switches, run=lambda command, shell: run("sh", "-c", command))
        # Open vSwitch resets a port's queues when it takes the port, so shaping comes after.
        run("tc", "-batch", "-", stdin=list(self._shaping()))

    def announce_hosts(self) -> None:
        """Have each host send a gratuitous ARP, as a machine does when it boots."""
        for number in range(1, len(self._network.nodes) + 1):
            mac = bytes.fromhex(host_mac(number).replace(":", ""))
            address = socket.inet_aton(host_address(number))
            arp = struct.pack("!HHBBH", 1, 0x0800, 6, 4, 1) + mac + address + bytes(6) + address
            with socket_in(Path(f"/run/netns/h{number}"), socket.AF_PACKET, socket.SOCK_RAW) as sender:
                sender.sendto(b"\xff" * 6 + mac + b"\x08\x06" + arp, (f"h{number}-eth0", 0))

    def _add_nodes(self) -> None:
        datapath = "kernel" if self.datapath == "kernel" else "user"
        for number in range(1, len(self._network.nodes) + 1):
            switch = self.net.addSwitch(
                f"s{number}",
                cls=OVSSwitch,
                dpid=f"{number:016x}",
                protocols="OpenFlow13",
                datapath=datapath,
                batch=True,
            )
            host = self.net.addHost(f"h{number}", ip=f"{host_address(number)}/8", mac=host_mac(number))
            self.net.addLink(host, switch, 0, HOST_PORT)

    def _add_radios(self, air: AirPlan) -> Medium:
        medium = create_radios(self._radios, air, self.datapath == "kernel")
        for radio in self._radios.neighbours:
            Intf(radio.interface, node=self.net[f"s{radio.switch}"], port=radio.port, up=None)
        return medium

    def _prepare_hosts(self) -> None:
        run("ip", "-batch", "-", stdin=[f"netns attach {host} {host.pid}" for host in self.net.hosts])
        for host in self.net.hosts:
            host.cmd(f"ip route add 224.0.0.0/4 dev {host}-eth0")
            if self.datapath == "userspace":
                # This datapath forwards frames whose checksums were left to the hardware, and TCP hangs.
                host.cmd(f"ethtool -K {host}-eth0 tx off")

    def _shaping(self) -> Iterator[str]:
        for link, source, source_port, target, target_port in self._cables:
            delay_ms = link.delay_ms if self.delays_links else 0.0
            for interface in (f"s{source}-eth{source_port}", f"s{target}-eth{target_port}"):
                yield from self._shape(interface, link.capacity_mbps, delay_ms)
        for radio in self._radios.neighbours:
            yield from self._shape(radio.interface, self._network.channels[radio.channel], 0.0)

    def _shape(self, interface: str, capacity_mbps: float, delay_ms: float) -> Iterator[str]:
        bits = max(1000, round(capacity_mbps * 1e6))
        burst = max(10 * _FRAME_BYTES, bits // 8000)
        frames = max(_MIN_QUEUE_FRAMES, round(bits / 8 * (_QUEUE_MS + delay_ms) / 1000 / _FRAME_BYTES))
        queue = f"netem delay {delay_ms:.3f}ms" if delay_ms else "pfifo"
        yield f"qdisc replace dev {interface} root handle 1: htb default 1"
        yield (
            f"class add dev {interface} parent 1: classid 1:1 "
            f"htb rate {bits}bit burst {burst} cburst {burst} quantum {_FRAME_BYTES}"
        )
        yield f"qdisc add dev {interface} parent 1:1 {queue} limit {frames}"
