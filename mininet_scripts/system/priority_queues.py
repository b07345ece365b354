"""Gives the cables between a lab's switches a priority queue, on either datapath.

Open vSwitch tells a controller of the HTB classes of any port whose QoS is ``linux-htb``. It also keeps
setting the classes that it has made, with bursts too small to fill a fast link. So the lab names that type,
and then puts classes of its own in their place, which Open vSwitch only reports.

``set_queue`` does nothing on the userspace datapath, so a filter sorts the frames by their tag.
"""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

from mininet_scripts.system.frame_sorting import BYTECODE, PRIORITY_QUEUE, Queue
from mininet_scripts.system.programs import run
from mininet_scripts.system.shaping import FRAME_BYTES, burst_bytes, queue_frames, to_bits

_LINK = 0xFFF0
# The share of the link that each queue is sure of, and its turn for the rest. Those with the same turn share
# it, so the two light ones get past the usual one, as they would with fq_codel, which some kernels lack.
# Without them a flood would keep a sender from finding its receiver, and slow TCP in the other direction.
_CLASSES = {
    Queue.RESERVED: (0.97, 0),
    Queue.USUAL: (0.02, 1),
    Queue.NEIGHBOURS: (0.005, 1),
    Queue.ACKNOWLEDGEMENTS: (0.005, 1),
}
_DELAYED_FRAMES = 10**6  # A limit, and not an allocation.
_PORTS_AT_ONCE = 500
_NEW_QOS = (
    "-- --id=@unused create queue other_config={} -- --id=@qos create qos type=linux-htb queues:0=@unused"
)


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
    yield f"qdisc replace {device} {place} handle 1: htb default {Queue.USUAL:x}"
    yield class_line(0, _LINK, 1)
    for number, (share, turn) in _CLASSES.items():
        frames = (number == Queue.USUAL and cable.frames) or queue_frames(bits)
        yield f"{class_line(_LINK, number, share)} prio {turn}"
        yield f"qdisc add {device} parent 1:{number:x} pfifo_head_drop limit {frames}"
    yield f"filter add {device} parent 1: prio 1 bpf bytecode '{BYTECODE}'"
