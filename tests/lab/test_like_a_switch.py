"""What hosts do on a learning switch, they can do under Flowloom, but for differences that the manual lists.

Each behaviour runs under Open vSwitch's NORMAL action and in both forwarding modes. It returns a function
that says what has come of it.
"""

import time
from contextlib import ExitStack
from itertools import count
from pathlib import Path

import pytest

from controller.packets.frames import BROADCAST_MAC, ethernet, mac_bytes
from mininet_scripts.plan.lab_plan import host_address, host_mac
from mininet_scripts.system.programs import wait_for
from mininet_scripts.traffic.streams import Tap, unanswered_pings
from tests.controller.fakes.packets import arp_frame, tagged, udp_frame
from tests.lab.keepalived import lower_priority, routers_in
from tests.lab.steps import reserve, shell
from tests.lab.switching import SWITCHINGS, eventually, lab_under

pytestmark = pytest.mark.lab

MANUAL = Path(__file__).parents[2] / "docs" / "tasks" / "own-network.md"
EXPERIMENTAL = 0x88B5
NOBODY, EVERYONE = [], [2, 3, 4]
BEHAVIOURS = {}
_marks = count()


class Hosts:
    def __init__(self, lab, switching, stack):
        self.lab, self.switching = lab, switching
        self.taps = {host: stack.enter_context(Tap(lab, host)) for host in lab.hosts}

    def send(self, host, *frames):
        """Return a function that lists who has got them since, once for each copy."""
        before = {other: len(tap.frames) for other, tap in self.taps.items()}
        for frame in frames:
            self.taps[host].send(frame)
        return lambda: [n for n, tap in self.taps.items() for got in tap.frames[before[n] :] if got in frames]

    def raw(self, to, eth_type=EXPERIMENTAL):
        return self.send(1, ethernet(to, host_mac(1), eth_type, mark()))

    def flush(self):
        """Wait for a broadcast, and so for any stray copy of what was sent before."""
        got = self.raw(BROADCAST_MAC)
        wait_for(lambda: got() == EVERYONE, "a broadcast")
        time.sleep(0.05)

    def add(self, host, number):
        """Give a host another interface, which is like the silent host ``number``."""
        script = (
            f"ip link add name v{number} link h{host}-eth0 address {host_mac(number)} type macvlan",
            f"echo 1 >/proc/sys/net/ipv6/conf/v{number}/disable_ipv6",
            f"echo 1 >/proc/sys/net/ipv4/conf/v{number}/arp_ignore",
            f"ip address add {host_address(number)}/32 dev v{number}",
            f"ip link set v{number} up",
        )
        shell(self.lab, "\n".join(script), host)

    def announce(self, host, number, address=None):
        got = self.send(host, arp_frame(number, address=address))
        wait_for(lambda: len(got()) == 3, "the announcement")

    def neighbour(self, address):
        """Return the number of the host that h1 takes for the holder of an address."""
        words = shell(self.lab, f"ip neighbour show {address}", 1).split()
        return int(words[words.index("lladdr") + 1].replace(":", ""), 16) if "lladdr" in words else None


@pytest.fixture(scope="module", params=SWITCHINGS)
def hosts(request):
    with lab_under(request.param) as lab, ExitStack() as stack:
        assert unanswered_pings(lab, [(1, other) for other in EVERYONE]) == []
        yield Hosts(lab, request.param, stack)


def mark():
    return b"mark %08d" % next(_marks) + bytes(40)


def behaviour(outcome, but=None):
    """``but`` is what Flowloom makes of it, and the words in which the manual says so."""

    def register(function):
        BEHAVIOURS[function.__name__] = function, outcome, but

    return register


@behaviour([3])
def a_frame_for_a_known_host(hosts):
    return hosts.raw(host_mac(3))


@behaviour(EVERYONE)
def a_frame_for_an_unknown_host(hosts):
    return hosts.raw("02:00:00:00:99:99")


@behaviour(EVERYONE)
def a_packet_for_an_unknown_host(hosts):
    return hosts.send(1, udp_frame(1, 99, payload=mark()))


@behaviour(NOBODY)
def a_frame_for_its_own_sender(hosts):
    return hosts.raw(host_mac(1))


@behaviour(EVERYONE)
def multicast_that_is_not_ip(hosts):
    return hosts.raw("01:1b:19:00:00:00", 0x88F7)  # PTP


@behaviour(EVERYONE)
def a_frame_with_a_length_in_place_of_a_type(hosts):
    return hosts.send(1, ethernet("09:00:2b:00:00:05", host_mac(1), 56, b"\xfe\xfe\x03" + mark()))  # IS-IS


@behaviour(EVERYONE)
def link_local_multicast(hosts):
    return hosts.send(1, udp_frame(1, "224.0.0.251", 5353, mark()))


@behaviour(EVERYONE)
def a_broadcast_in_a_vlan(hosts):
    """A receiver's kernel takes the tag off before a tap sees the frame."""
    frame = ethernet(BROADCAST_MAC, host_mac(1), EXPERIMENTAL, mark())
    hosts.send(1, tagged(frame, 7))
    return lambda: [host for host, tap in hosts.taps.items() for got in tap.frames if got == frame]


@behaviour(NOBODY)
def frames_for_the_reserved_addresses(hosts):
    return hosts.send(
        1, *(ethernet(f"01:80:c2:00:00:0{n:x}", host_mac(1), 0x888E, mark()) for n in range(1, 16))
    )


@behaviour(EVERYONE)
def a_frame_for_the_address_after_the_reserved_ones(hosts):
    return hosts.raw("01:80:c2:00:00:10")


@behaviour(EVERYONE)
def a_broadcast_from_a_host_without_an_address(hosts):
    frame = udp_frame(20, 20, 67, mark(), 68)
    return hosts.send(1, b"\xff" * 6 + frame[6:26] + bytes(4) + b"\xff" * 4 + frame[34:])  # As DHCP has it.


@behaviour(True)
def a_check_of_an_address_that_is_taken(hosts):
    tap = hosts.taps[1]
    hosts.send(1, arp_frame(21, "10.0.0.3", address="0.0.0.0"))
    return lambda: any(frame[:12] == mac_bytes(host_mac(21)) + mac_bytes(host_mac(3)) for frame in tap.frames)


@behaviour(True)
def a_check_of_an_ipv6_address_that_is_taken(hosts):
    shell(hosts.lab, "ip address add fd00::22/64 dev h3-eth0 nodad", 3)
    shell(hosts.lab, "ip address add fd00::22/64 dev h2-eth0", 2)
    return lambda: "dadfailed" in shell(hosts.lab, "ip address", 2)


@behaviour(True)
def proxy_arp(hosts):
    script = "ip link add inner up type veth; ip address add 10.23.0.1/24 dev inner"
    shell(hosts.lab, f"{script}; echo 1 | tee /proc/sys/net/ipv4/ip_forward", 3)
    shell(hosts.lab, "ip link set veth0 up; ip neighbour add proxy 10.23.0.2 dev h3-eth0", 3)
    shell(hosts.lab, "echo 0 >/proc/sys/net/ipv4/neigh/h3-eth0/proxy_delay", 3)
    with hosts.lab.socket(1) as sender:
        sender.sendto(b"", ("10.23.0.2", 9))
    return lambda: hosts.neighbour("10.23.0.2") == 3


@behaviour([4])
def a_machine_that_migrates(hosts):
    hosts.add(3, 24)
    hosts.announce(3, 24)
    shell(hosts.lab, "ip link del v24", 3)
    hosts.add(4, 24)
    got = hosts.send(4, ethernet(BROADCAST_MAC, host_mac(24), 0x8035, mark()))  # RARP, as from QEMU.
    wait_for(lambda: len(got()) == 3, "the announcement")
    return _newest(lambda: hosts.raw(host_mac(24)))


@behaviour(4)
def an_address_that_is_announced_before_its_holder_lets_go(hosts):
    shell(hosts.lab, "ip address add 10.0.0.25/32 dev h3-eth0", 3)
    shell(hosts.lab, f"ip neighbour add 10.0.0.25 lladdr {host_mac(3)} dev h1-eth0 nud stale", 1)
    hosts.announce(3, 3, "10.0.0.25")
    hosts.flush()
    shell(hosts.lab, "ip address add 10.0.0.25/32 dev h4-eth0", 4)
    hosts.send(4, arp_frame(4, address="10.0.0.25"))
    time.sleep(0.5)
    shell(hosts.lab, "ip address del 10.0.0.25/32 dev h3-eth0", 3)
    return lambda: hosts.neighbour("10.0.0.25")


@behaviour([2] * 200)
def many_hosts_behind_one_port(hosts):
    frames = [udp_frame(number, 2, payload=mark()) for number in range(1000, 1200)]
    seen = []
    for start in range(0, len(frames), 50):  # No more at once than a switch queues for its controller.
        seen.append(got := hosts.send(1, *frames[start : start + 50]))
        wait_for(lambda got=got: len(got()) >= 50, "their packets")
    return lambda: [host for got in seen for host in got()]


@behaviour([1, 2, 4], but=(NOBODY, "A second host with a live host's address"))
def a_second_host_with_the_same_address(hosts):
    return hosts.send(3, arp_frame(3, address="10.0.0.2", opcode=2))


@behaviour(EVERYONE, but=(NOBODY, "Multicast that nobody has joined"))
def multicast_that_nobody_has_joined(hosts):
    return hosts.send(1, udp_frame(1, "239.9.9.9", payload=mark()))


@behaviour(NOBODY, but=(EVERYONE, "Spanning tree's frames"))
def spanning_tree(hosts):
    return hosts.send(1, ethernet("01:80:c2:00:00:00", host_mac(1), 56, b"\x42\x42\x03" + mark()))


@behaviour(NOBODY, but=(EVERYONE, "Vendors' control frames"))
def a_vendors_discovery_protocol(hosts):
    return hosts.send(1, ethernet("01:00:0c:cc:cc:cc", host_mac(1), 56, b"\xaa\xaa\x03" + mark()))


def _newest(send):
    """For what holds once the switches have caught up: each look is at a new frame."""

    def look():
        got = send()
        time.sleep(0.1)
        return got()

    return look


@pytest.mark.parametrize("name", BEHAVIOURS)
def test_a_behaviour_has_the_same_outcome_or_the_manual_says_why_not(hosts, name):
    act, outcome, difference = BEHAVIOURS[name]
    if difference and hosts.switching != "NORMAL":
        outcome, words = difference
        assert f"| {words}" in MANUAL.read_text()
    look = act(hosts)
    eventually(look, outcome)
    hosts.flush()
    assert eventually(look, outcome, 2) == outcome


def test_a_master_with_a_virtual_mac_hands_over(hosts, tmp_path):
    """tests/soak has every other style and handover."""
    with routers_in(hosts.lab, tmp_path, "virtual MAC") as routers:
        if hosts.switching == "auto":
            asked = {"source": "10.0.0.1", "destinations": [routers.address], "bandwidth_mbps": 1}
            reserve(hosts.lab, asked)
            forged = ethernet(BROADCAST_MAC, routers.mac, EXPERIMENTAL, mark())
            got = hosts.send(2, forged)
            wait_for(lambda: f"ignored a claim to {routers.mac} from b" in hosts.lab.log(), "the refusal")
            assert got() == NOBODY
            routers.expect(routers.first)
        lower_priority(routers)
