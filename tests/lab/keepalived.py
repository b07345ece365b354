"""Two routers that run keepalived, and every way in which one takes over from the other."""

import select
import socket
import time
from contextlib import ExitStack, contextmanager
from itertools import count
from subprocess import STDOUT
from typing import NamedTuple

from controller.packets.frames import IP_VRRP
from mininet_scripts.system.programs import wait_for
from mininet_scripts.system.shaping import losing
from tests.lab.steps import shell
from tests.lab.switching import eventually

CLIENT, FIRST, SECOND = 1, 3, 4
PORT = 5112

# It announces a new master once only, so that no repeat makes up for an announcement that was lost.
_CONFIGURATION = """
global_defs {{
    vrrp_version {version}
    vrrp_garp_master_delay 0
}}
track_file handicap {{
    file {folder}/handicap
    weight -1
}}
track_file fault {{
    file {folder}/fault
    weight 0
}}
vrrp_instance gateway {{
    interface h{host}-eth0
    virtual_router_id {number}
    priority {priority}
    advert_int {interval_s}
    {more}
    track_file {{
        handicap
        fault
    }}
    virtual_ipaddress {{
        {address}
    }}
}}
"""
_numbers = count(100)


class Style(NamedTuple):
    """``more`` are lines of the instance's configuration."""

    more: str = ""
    is_ipv6: bool = False
    version: int = 3


STYLES = {
    "plain": Style(),
    "virtual MAC": Style("use_vmac"),
    "version 2": Style("use_vmac", version=2),
    "advertising from the real MAC": Style("use_vmac\nvmac_xmit_base"),
    "unicast": Style("unicast_peer {{\n10.0.0.{peer}\n}}"),
    "IPv6": Style(is_ipv6=True),
    "IPv6 with a virtual MAC": Style("use_vmac", is_ipv6=True),
}


class Router:
    def __init__(self, lab, host, folder, style, number, address):
        self.host, self._lab, self._folder, self._address = host, lab, folder, address
        self._number = number
        self._process = None
        folder.mkdir()
        (folder / "configuration").write_text(
            _CONFIGURATION.format(
                version=style.version,
                folder=folder,
                host=host,
                number=number,
                priority=150 if host == FIRST else 100,
                interval_s=1 if style.version == 2 else 0.3,
                more=style.more.format(peer=FIRST + SECOND - host),
                address=f"{address}/64" if style.is_ipv6 else address,
            )
        )
        self.set(handicap=0, fault=0)

    def set(self, **tracked):
        for name, value in tracked.items():
            (self._folder / name).write_text(f"{value}\n")

    def start(self):
        folder = self._folder
        files = f"-f {folder}/configuration -p {folder}/parent.pid -r {folder}/vrrp.pid".split()
        with (folder / "log").open("a") as log:
            self._process = self._lab.spawn(
                "keepalived", "-nlGP", *files, host=self.host, stdout=log, stderr=STDOUT
            )

    def signal(self, name, which):
        shell(self._lab, f"kill -{name} {(self._folder / f'{which}.pid').read_text().strip()}")

    @contextmanager
    def paused(self):
        self.signal("STOP", "vrrp")
        try:
            yield
        finally:
            self.signal("CONT", "vrrp")

    @property
    def has_unread_advertisements(self):
        sockets = map(str.split, self._lab.run("ss", "-Hwan", host=self.host).splitlines())
        return any(int(unread) and local.endswith(f":{IP_VRRP}") for _, unread, _, local, *_ in sockets)

    def stop(self):
        if self._process.poll() is None:
            self.signal("TERM", "parent")
        self._process.wait(30)

    def crash(self):
        """Its kernel keeps the address, and goes on answering for it."""
        self.signal("STOP", "vrrp")  # Or it might see its parent die, and clean up.
        self.signal("KILL", "parent")
        self.signal("KILL", "vrrp")
        self._process.wait(30)

    def reboot(self):
        script = f"ip link del vrrp.{self._number} || ip address flush to {self._address}"
        shell(self._lab, script, self.host)
        self.start()

    @property
    def has_the_address(self):
        return f" {self._address}/" in self._lab.run("ip", "address", host=self.host)


class Routers:
    """The ``first`` has the higher priority."""

    def __init__(self, lab, folder, style):
        number = next(_numbers)
        self.lab, self._family = lab, socket.AF_INET6 if style.is_ipv6 else socket.AF_INET
        self.address = f"fd00::{number}" if style.is_ipv6 else f"10.0.0.{number}"
        self.mac = f"00:00:5e:00:{1 + style.is_ipv6:02x}:{number:02x}"
        self.first, self.second = (
            Router(lab, host, folder / f"h{host}", style, number, self.address) for host in (FIRST, SECOND)
        )
        if style.is_ipv6:
            shell(lab, f"ip address replace fd00::{CLIENT}/64 dev h{CLIENT}-eth0 nodad", CLIENT)

    def holders(self):
        return {router.host for router in (self.first, self.second) if router.has_the_address}

    def reached(self):
        """Return who gets the client's packets to the virtual address."""
        with ExitStack() as stack:
            client, *others = (
                stack.enter_context(self.lab.socket(host, family=self._family)) for host in self.lab.hosts
            )
            for other in others:
                other.bind(("", PORT))
            client.bind(("", PORT))
            client.sendto(b"who", (self.address, PORT))
            select.select(others, [], [], 0.3)
            time.sleep(0.02)
            return {host for host, other in enumerate(others, 2) if select.select([other], [], [], 0)[0]}

    def expect(self, master, holders=None):
        assert eventually(self.holders, holders or {master.host}) == (holders or {master.host})
        assert eventually(self.reached, {master.host}) == {master.host}


@contextmanager
def routers_in(lab, folder, style):
    """The second starts as the master, and the first preempts it."""
    routers = Routers(lab, folder, STYLES[style])
    # A client that asked again would hide an announcement that was lost.
    patient = "echo 3600000 | tee ipv?/neigh/h1-eth0/base_reachable_time_ms"
    patient += "; echo 3600 | tee ipv?/neigh/h1-eth0/delay_first_probe_time"
    shell(lab, f"cd /proc/sys/net; {patient}", CLIENT)
    with ExitStack() as stack:
        for router in (routers.second, routers.first):
            router.start()
            stack.callback(router.stop)
            wait_for(lambda router=router: router.has_the_address, "keepalived", 30)
            routers.expect(router)
        yield routers


# In each of these the first gives way to the second, and then preempts it again.


def lower_priority(routers):
    routers.first.set(handicap=100)
    routers.expect(routers.second)
    routers.first.set(handicap=0)
    routers.expect(routers.first)


def failed_check(routers):
    routers.first.set(fault=1)
    routers.expect(routers.second)
    routers.first.set(fault=0)
    routers.expect(routers.first)


def shutdown(routers):
    routers.first.stop()
    routers.expect(routers.second)
    routers.first.start()
    routers.expect(routers.first)


def link_down(routers):
    shell(routers.lab, f"ip link set s{FIRST}-eth1 down")
    routers.expect(routers.second)
    shell(routers.lab, f"ip link set s{FIRST}-eth1 up")
    routers.expect(routers.first)


@contextmanager
def _healing(routers):
    """Of two masters, the winner announces itself again only if it is the first to hear the other."""
    with routers.first.paused():
        yield
        wait_for(lambda: routers.first.has_unread_advertisements, "the second to be heard")


def silent_cable(routers):
    """No port goes down, and for a while both are masters."""
    ends = (f"s{FIRST}-eth1", None), (f"h{FIRST}-eth0", FIRST)
    for interface, host in ends:
        routers.lab.run("sh", "-ec", "\n".join(f"tc {line}" for line in losing(interface, 100)), host=host)
    routers.expect(routers.second, holders={FIRST, SECOND})
    with _healing(routers):
        for interface, host in ends:
            shell(routers.lab, f"tc qdisc del dev {interface} clsact", host)
    routers.expect(routers.first)


def partition(routers):
    shell(routers.lab, f"ip link set s{FIRST}-eth2 down")
    routers.expect(routers.second, holders={FIRST, SECOND})
    with _healing(routers):
        shell(routers.lab, f"ip link set s{FIRST}-eth2 up")
    routers.expect(routers.first)


def hang(routers):
    with routers.first.paused():
        routers.expect(routers.second, holders={FIRST, SECOND})
    routers.expect(routers.first)


def crash(routers):
    routers.first.crash()
    routers.expect(routers.second, holders={FIRST, SECOND})
    routers.first.reboot()
    routers.expect(routers.first)


# In these the old master's kernel goes on answering, so a reserved one keeps its address.
STUBBORN = hang, crash
YIELDING = lower_priority, failed_check, shutdown, link_down, silent_cable, partition
