"""Builds a network in Mininet: switches, hosts, shaped links, radios and limited tables."""

from collections.abc import Container, Iterator
from pathlib import Path

from mininet.link import Intf
from mininet.log import setLogLevel
from mininet.net import Mininet
from mininet.node import OVSSwitch, RemoteController

from mininet_scripts.plan.in_band import controller_address
from mininet_scripts.plan.lab_plan import OPENFLOW_PORT, LabPlan
from mininet_scripts.plan.medium import Medium
from mininet_scripts.radios.air import create_radios
from mininet_scripts.system.kernel import Kernel
from mininet_scripts.system.namespaces import announce
from mininet_scripts.system.open_vswitch import version
from mininet_scripts.system.priority_queues import Cable, add_priority_queues, are_wanted
from mininet_scripts.system.programs import run
from mininet_scripts.system.shaping import LINK_MTU


class _UnprobedController(RemoteController):
    def checkListening(self) -> None:  # noqa: N802 - Mininet's name
        """Mininet would probe it with telnet, and crash if its HELLO came in time to be read as text."""


class Emulation:
    """To be used inside a sealed lab only: it takes the machine to be its own, and never cleans up."""

    def __init__(self, plan: LabPlan, kernel: Kernel) -> None:
        self._plan, self._roster, self._kernel = plan, plan.roster, kernel
        setLogLevel("error")
        Mininet.inited = True  # Its own initialisation changes settings of the whole machine.
        # Its own check of Open vSwitch gives up after one second, which a busy machine can exceed.
        OVSSwitch.isSetup, OVSSwitch.OVSVersion = True, version()
        self.net = Mininet(controller=None, build=False)
        self._add_nodes()
        for _, source, source_port, target, target_port in self._roster.cables:
            ends = self._roster.switch(source), self._roster.switch(target)
            self.net.addLink(*ends, source_port, target_port)
        self.medium = self._add_radios() if plan.radios.links else None
        self.net.build()
        self._prepare_hosts()
        trunks = (end for cable in self._roster.cables for end in self._roster.ends(cable))
        run("ip", "-batch", "-", stdin=[f"link set {end} mtu {LINK_MTU}" for end in trunks])

    def start_switches(self) -> None:
        """Create the bridges complete with their limits, in as few transactions as will hold them."""
        controllers = [
            _UnprobedController(f"c{n}", ip="127.0.0.1", port=OPENFLOW_PORT + n)
            for n in range(len(self._plan.api_ports))
        ]
        for number, (node, switch) in enumerate(
            zip(self._plan.network.nodes, self.net.switches, strict=True), 1
        ):
            if self._plan.wiring:
                controllers = [_UnprobedController("c0", ip=controller_address(number), port=OPENFLOW_PORT)]
            switch.start(controllers)
            # Packet-ins beyond this queue are dropped, and the default is 100.
            switch.vsctl(f"-- set bridge {switch} other_config:controller-queue-size=512")
            if node.flow_table is not None:
                limit = f"flow_limit={min(node.flow_table, 2**32 - 1)} overflow_policy=refuse"
                switch.vsctl(f"-- --id=@{switch}table create Flow_Table {limit}")
                switch.vsctl(f"-- set bridge {switch} flow_tables:0=@{switch}table")
        OVSSwitch.batchStartup(self.net.switches, run=lambda command, shell: run("sh", "-c", command))
        # Open vSwitch resets a port's queues when it takes the port, so shaping comes after.
        add_priority_queues(queued := self._cables_with_queues())
        run("tc", "-batch", "-", stdin=list(self._shaping(queued)))
        if self._plan.wiring:
            run("sh", "-e", stdin=list(self._plan.wiring.script()))
        self._kernel.ports_added()

    def announce_hosts(self) -> None:
        for host in self._roster.hosts:
            announce(Path("/run/netns", host.name), host.interface, host.mac, host.address)

    def _add_nodes(self) -> None:
        for name, dpid in zip(self._roster.switches, self._plan.network.dpids.values(), strict=True):
            self.net.addSwitch(
                name,
                cls=OVSSwitch,
                dpid=f"{dpid:016x}",
                protocols="OpenFlow10,OpenFlow12,OpenFlow13" if self._plan.app else "OpenFlow13",
                datapath="kernel" if self._kernel.datapath == "kernel" else "user",
                batch=True,
            )
        for host in self._roster.hosts:
            self.net.addHost(host.name, ip=host.ip, mac=host.mac)
            self.net.addLink(host.name, self._roster.switch(host.switch), 0, host.port)

    def _add_radios(self) -> Medium:
        medium = create_radios(self._plan.radios, self._plan.air, self._kernel.datapath == "kernel")
        for radio in self._plan.radios.neighbours:
            Intf(radio.interface, node=self.net[self._roster.switch(radio.switch)], port=radio.port, up=None)
        return medium

    def _prepare_hosts(self) -> None:
        run("ip", "-batch", "-", stdin=[f"netns attach {host} {host.pid}" for host in self.net.hosts])
        for host in self._roster.hosts:
            shell, cable = self.net[host.name], host.described
            shell.cmd(f"ip route add 224.0.0.0/4 dev {host.interface}")
            if self._kernel.datapath == "userspace":
                # This datapath forwards frames whose checksums were left to the hardware, and TCP hangs.
                shell.cmd(f"ethtool -K {host.interface} tx off")
            shaping = self._kernel.shaper.shape(
                host.interface, cable.capacity_mbps, cable.delay_ms, cable.loss_percent
            )
            if lines := list(shaping):
                run("tc", "-netns", host.name, "-batch", "-", stdin=lines)

    def _cables_with_queues(self) -> dict[str, Cable]:
        shaper, cables = self._kernel.shaper, dict[str, Cable]()
        for cable in self._roster.cables if shaper.loses and are_wanted(self._plan.options) else ():
            netem = f"delay {cable.link.delay_ms:.3f}ms" if shaper.delays and cable.link.delay_ms else ""
            cables |= dict.fromkeys(self._roster.ends(cable), Cable(cable.link.capacity_mbps, netem))
        return cables

    def _shaping(self, queued: Container[str]) -> Iterator[str]:
        shape = self._kernel.shaper.shape
        for cable in self._roster.cables:
            link = cable.link
            for interface in self._roster.ends(cable):
                mbps, delay_ms = (None, 0.0) if interface in queued else (link.capacity_mbps, link.delay_ms)
                yield from shape(interface, mbps, delay_ms, link.loss_percent)
        for host in self._roster.hosts:
            interface, given = self._roster.interface(host.switch, host.port), host.described
            yield from shape(interface, given.capacity_mbps, given.delay_ms, given.loss_percent)
        for radio in self._plan.radios.neighbours:
            yield from shape(radio.interface, self._plan.network.channels[radio.channel])
