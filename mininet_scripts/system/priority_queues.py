"""Gives the cables between a lab's switches a priority queue, on either datapath.

Open vSwitch tells a controller of the HTB classes of any port whose QoS is ``linux-htb``: class 1:N is its
queue N-1. It also keeps setting the classes that it has made, with bursts too small to fill a fast link. So
the lab names that type, and then puts classes of its own in their place, which Open vSwitch only reports.

``set_queue`` does nothing on the userspace datapath, so a filter sorts the frames by their tag.
"""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

from mininet_scripts.system.programs import run
from mininet_scripts.system.shaping import FRAME_BYTES, burst_bytes, queue_frames, to_bits

PRIORITY_QUEUE = 7  # The controller's default.

_LINK, _FIRST, _USUAL, _NEIGHBOURS = 0xFFF0, PRIORITY_QUEUE + 1, 0x100, 0x101
# The share of the link that each class is sure of, and its turn for the rest. ARP has a class of its own, or
# a flood would keep a reservation's sender from finding its receiver.
_CLASSES = {_FIRST: (0.97, 0), _USUAL: (0.02, 1), _NEIGHBOURS: (0.01, 1)}
_DELAYED_FRAMES = 10**6  # A limit, and not an allocation.
_PORTS_AT_ONCE = 500
_NEW_QOS = (
    "-- --id=@unused create queue other_config={} -- --id=@qos create qos type=linux-htb queues:0=@unused"
)

# Classic BPF: an operation, how many to skip if it holds and if not, and its operand.
_LOAD_BYTE, _LOAD_TWO, _LOAD_BYTE_AT_X, _LOAD_TWO_AT_X, _SET_X = 0x30, 0x28, 0x50, 0x48, 0x01
_IS, _HAS_BIT, _RETURN = 0x15, 0x45, 0x06
_FILTER = (
    (_LOAD_TWO, 0, 0, 0),  # The tags of controller/routing/tags.py that go first:
    (_IS, 3, 0, 0x0EF6),  # a control path's,
    (_IS, 0, 3, 0x0EF1),  # and a route's
    (_LOAD_BYTE, 0, 0, 4),
    (_HAS_BIT, 1, 0, 0x80),  # that has a policer.
    (_RETURN, 0, 0, 1 << 16 | _FIRST),
    (_SET_X, 0, 0, 0),
    (_LOAD_TWO, 0, 0, 12),
    (_IS, 0, 1, 0x8100),  # Skip a VLAN tag.
    (_SET_X, 0, 0, 4),
    (_LOAD_TWO_AT_X, 0, 0, 12),
    (_IS, 6, 0, 0x0806),  # ARP,
    (_IS, 0, 6, 0x86DD),  # or IPv6
    (_LOAD_BYTE_AT_X, 0, 0, 20),
    (_IS, 0, 4, 58),  # with ICMP
    (_LOAD_BYTE_AT_X, 0, 0, 54),
    (_IS, 1, 0, 135),  # that asks for a neighbour,
    (_IS, 0, 1, 136),  # or answers.
    (_RETURN, 0, 0, 1 << 16 | _NEIGHBOURS),
    (_RETURN, 0, 0, 0),
)
_BYTECODE = ",".join([str(len(_FILTER)), *(" ".join(map(str, step)) for step in _FILTER)])


class Cable(NamedTuple):
    """One direction. ``netem`` holds that qdisc's arguments, and ``frames`` limits best effort's queue."""

    mbps: float
    netem: str = ""
    frames: int | None = None


def are_wanted(options: Mapping[str, str]) -> bool:
    """Take the controller's options."""
    return options.get("priority_queue", "").strip() in ("", str(PRIORITY_QUEUE))


def add_priority_queues(cables: Mapping[str, Cable]) -> None:
    """Shape these ports of running switches, in place of whatever shaped them."""
    ports = list(cables)
    for start in range(0, len(ports), _PORTS_AT_ONCE):
        some = ports[start : start + _PORTS_AT_ONCE]
        settings = (word for port in some for word in ("--", "set", "port", port, "qos=@qos"))
        run("ovs-vsctl", *_NEW_QOS.split(), *settings)
    if ports:
        run("tc", "-batch", "-", stdin=[line for item in cables.items() for line in _lines(*item)])


def _lines(interface: str, cable: Cable) -> Iterator[str]:
    """Frames are delayed before they queue, so that a full queue drops only its own class's.

    It drops its oldest, because a frame that is refused ends the userspace datapath's whole batch.
    """
    bits, device, place = to_bits(cable.mbps), f"dev {interface}", "parent 10:1" if cable.netem else "root"

    def class_line(parent: int, number: int, share: float) -> str:
        burst = burst_bytes(bits)
        return (
            f"class add {device} parent 1:{parent:x} classid 1:{number:x} htb quantum {FRAME_BYTES} "
            f"rate {round(share * bits)}bit burst {max(FRAME_BYTES, round(share * burst))} "
            f"ceil {bits}bit cburst {burst}"
        )

    yield f"qdisc replace {device} root handle 9: pfifo"  # Unlike a deletion, this works whatever is there.
    if cable.netem:
        yield f"qdisc replace {device} root handle 10: netem {cable.netem} limit {_DELAYED_FRAMES}"
    yield f"qdisc replace {device} {place} handle 1: htb default {_USUAL:x}"
    yield class_line(0, _LINK, 1)
    for number, (share, turn) in _CLASSES.items():
        frames = (number == _USUAL and cable.frames) or queue_frames(bits)
        yield f"{class_line(_LINK, number, share)} prio {turn}"
        yield f"qdisc add {device} parent 1:{number:x} pfifo_head_drop limit {frames}"
    yield f"filter add {device} parent 1: prio 1 bpf bytecode '{_BYTECODE}'"
