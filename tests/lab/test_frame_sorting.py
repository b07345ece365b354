"""The filter of a lab's links, run by the kernel on a cable that leads nowhere."""

import re

import pytest
from ryu.lib.packet import arp, ethernet, icmpv6, ipv4, ipv6, tcp, udp

from controller.routing.tags import route_tag
from mininet_scripts.plan.lab_plan import LabPlan
from mininet_scripts.running.lab import Lab
from mininet_scripts.system.frame_sorting import BYTECODE, Queue
from mininet_scripts.traffic.streams import Tap
from tests.controller.fakes.packets import serialized, tagged
from tests.solvers.cases import network_of

pytestmark = pytest.mark.lab

HOST = "00:00:00:00:00:02"
TIMESTAMPS = [tcp.TCPOptionTimestamps(1, 1), tcp.TCPOptionNoOperation(), tcp.TCPOptionNoOperation()]


def v4(*layers, to=HOST, proto=6, **fields):
    return serialized(ethernet.ethernet(to), ipv4.ipv4(proto=proto, **fields), *layers)


def v6(*layers, proto=6):
    return serialized(ethernet.ethernet(HOST, ethertype=0x86DD), ipv6.ipv6(nxt=proto), *layers)


def segment(flags=0):
    return tcp.tcp(bits=tcp.TCP_ACK | flags, option=TIMESTAMPS)


FRAMES = {
    Queue.RESERVED: [
        v4(segment(), payload, to=tag)
        for tag in (route_tag(1, 0, is_reserved=True), "0e:f6:00:00:00:01")
        for payload in (b"", b"data")
    ],
    Queue.NEIGHBOURS: [
        serialized(ethernet.ethernet(HOST, ethertype=0x0806), arp.arp()),
        *(v6(icmpv6.icmpv6(kind, data=icmpv6.nd_neighbor()), proto=58) for kind in (135, 136)),
    ],
    Queue.ACKNOWLEDGEMENTS: [
        v4(segment()),
        v4(segment(tcp.TCP_ECE), flags=2),
        v4(tcp.tcp(bits=tcp.TCP_ACK))[:54],
        v4(segment(), to=route_tag(1, 0, is_reserved=False)),
        v6(segment()),
    ],
    Queue.USUAL: [
        *(ip(segment(flag)) for ip in (v4, v6) for flag in (tcp.TCP_SYN, tcp.TCP_FIN, tcp.TCP_RST)),
        *(ip(segment(), b"1") for ip in (v4, v6)),
        *(ip(segment(), proto=17) for ip in (v4, v6)),
        v4(segment(), flags=1),
        v4(segment(), offset=9),
        v4(udp.udp(), proto=17, to=route_tag(1, 0, is_reserved=False)),
        v6(icmpv6.icmpv6(128, data=icmpv6.echo()), proto=58),
        v4(segment())[:30],
    ],
}


@pytest.fixture(scope="module")
def lab():
    with Lab(LabPlan(network_of("ab"), controller=False)) as lab:
        lab.run("ip", "link", "add", "near", "type", "veth", "peer", "name", "far")
        for end in ("near", "far"):
            lab.run("ip", "link", "set", end, "addrgenmode", "none")
            lab.run("ip", "link", "set", end, "up")
        lab.run("sh", "-c", f"tc qdisc add dev near root handle 1: htb default {Queue.USUAL:x}")
        for queue in Queue:
            lab.run("sh", "-c", f"tc class add dev near parent 1: classid 1:{queue:x} htb rate 1gbit")
        lab.run("sh", "-c", f"tc filter add dev near parent 1: bpf bytecode '{BYTECODE}'")
        yield lab


def sent(lab, queue):
    shown = lab.run("sh", "-c", f"tc -statistics class show dev near classid 1:{queue:x}")
    return int(re.search(r"(\d+) pkt", shown)[1])


@pytest.mark.parametrize("queue", Queue)
def test_each_frame_takes_its_queue_under_no_tag_or_one_or_two(lab, queue):
    with Tap(lab, None, "near") as tap:
        for frame in FRAMES[queue]:
            before = sent(lab, queue)
            for variant in (frame, tagged(frame, 5), tagged(tagged(frame, 5), 0xFFF)):
                tap.send(variant)
            assert sent(lab, queue) == before + 3, frame.hex()
