"""Counts what a lab's radios really send, and the load that this puts on each clique.

Nothing here comes from the controller: frames are counted as they leave a radio, and the switches in range
say which of them they take.
"""

import ctypes
import socket
import struct
from collections import Counter
from contextlib import ExitStack, suppress
from dataclasses import replace
from typing import NamedTuple, Self

from mininet_scripts.errors import LabError
from mininet_scripts.plan.radios import Radio
from mininet_scripts.running.lab import Lab
from mininet_scripts.traffic.capture import ETH_P_ALL, collect_at

_SO_ATTACH_FILTER = 26
_SOL_PACKET, _PACKET_STATISTICS = 263, 6
_HEADER_BYTES = 14 + 60 + 4
_PACKET_TYPE = 0xFFFFF004
# Classic BPF, as (operation, jump if true, jump if false, operand).
_OUTGOING_IPV4 = (
    (0x20, 0, 0, _PACKET_TYPE),
    (0x15, 0, 3, socket.PACKET_OUTGOING),
    (0x28, 0, 0, 12),  # The EtherType.
    (0x15, 0, 1, 0x0800),
    (0x06, 0, 0, 0xFFFFFFFF),  # Keep the frame.
    (0x06, 0, 0, 0),  # Leave it.
)
_WITH_PORTS: dict[int, str] = {socket.IPPROTO_TCP: "tcp", socket.IPPROTO_UDP: "udp"}


class Transmissions(NamedTuple):
    """The frames of one flow from one radio. ``links`` lead to the neighbours that took them.

    ``size`` is the sum of the frames' bytes, Ethernet headers included.
    """

    sender: Radio
    destination: str
    links: frozenset[str]
    frames: int
    size: int


class _Flow(NamedTuple):
    sender: Radio
    eth_dst: str
    ip_dst: str
    other_fields: str


class AirtimeMeter:
    """Counts IPv4 frames from ``with`` on. Read it while the traffic's rules are still in the switches.

    Between two readings the kernel holds the frames, about 200,000 for each radio.
    """

    def __init__(self, lab: Lab) -> None:
        network = lab.plan.network
        self._lab = lab
        self._network = replace(network, cliques=lab.plan.air.cliques or network.cliques)
        self._stack: ExitStack | None = None
        self._taps: dict[Radio, socket.socket] = {}
        self._frames: Counter[_Flow] = Counter()
        self._sizes: Counter[_Flow] = Counter()
        self._links: dict[_Flow, frozenset[str]] = {}

    def __enter__(self) -> Self:
        with ExitStack() as stack:
            for radio in self._lab.plan.radios.neighbours:
                tap = stack.enter_context(self._lab.socket(None, socket.SOCK_RAW, socket.AF_PACKET))
                self._taps[radio] = _listening(tap, radio)
            self._stack = stack.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        assert self._stack
        self._stack.close()
        self._stack = None

    def transmissions(self) -> list[Transmissions]:
        if self._stack is None:
            raise LabError("read an airtime meter inside its `with` block")
        for radio, tap in self._taps.items():
            self._read(radio, tap)
        for flow in self._frames.keys() - self._links.keys():
            self._links[flow] = self._links_served(flow)
        return [
            Transmissions(flow.sender, flow.ip_dst, self._links[flow], frames, self._sizes[flow])
            for flow, frames in self._frames.items()
        ]

    def clique_loads_mbps(self, duration_s: float) -> list[float]:
        """Return the load on each clique of the medium, for traffic that lasted ``duration_s``.

        A frame counts once in every clique that holds a link which it served.
        """
        network = self._network
        sizes = [0] * len(network.cliques)
        for sent in self.transmissions():
            for clique in {clique for link_id in sent.links for clique in network.cliques_of[link_id]}:
                sizes[clique] += sent.size
        return [8 * size / duration_s / 1e6 for size in sizes]

    def _read(self, radio: Radio, tap: socket.socket) -> None:
        header = bytearray(_HEADER_BYTES)
        with suppress(BlockingIOError):
            while True:
                size = tap.recv_into(header, 0, socket.MSG_TRUNC)
                flow = _flow_of(radio, header)
                self._frames[flow] += 1
                self._sizes[flow] += size
        _, missed = struct.unpack("II", tap.getsockopt(_SOL_PACKET, _PACKET_STATISTICS, 8))
        if missed:
            raise LabError(f"{missed} frames of {radio.interface} went uncounted; read the meter more often")

    def _links_served(self, flow: _Flow) -> frozenset[str]:
        neighbours = self._lab.plan.radios.neighbours[flow.sender]
        addressed = [link.id for radio, link in neighbours.items() if radio.address == flow.eth_dst]
        return frozenset(addressed or (link.id for r, link in neighbours.items() if self._takes(r, flow)))

    def _takes(self, radio: Radio, flow: _Flow) -> bool:
        frame = f"in_port={radio.port},{flow.other_fields},dl_dst={flow.eth_dst},nw_dst={flow.ip_dst}"
        trace = self._lab.run(
            "ovs-appctl", "ofproto/trace", self._lab.plan.roster.switch(radio.switch), frame
        )
        return "Datapath actions: drop" not in trace


def _listening(tap: socket.socket, radio: Radio) -> socket.socket:
    program = ctypes.create_string_buffer(b"".join(struct.pack("HBBI", *step) for step in _OUTGOING_IPV4))
    where = struct.pack("HP", len(_OUTGOING_IPV4), ctypes.addressof(program))
    tap.setsockopt(socket.SOL_SOCKET, _SO_ATTACH_FILTER, where)
    collect_at(tap, (radio.interface, ETH_P_ALL))
    return tap


def _flow_of(sender: Radio, frame: bytearray) -> _Flow:
    protocol, transport = frame[23], 14 + 4 * (frame[14] & 0xF)
    is_later_fragment = int.from_bytes(frame[20:22]) & 0x1FFF
    fields = f"ip,nw_proto={protocol},nw_ttl=64,dl_src={frame[6:12].hex(':')}"
    fields += f",nw_src={socket.inet_ntoa(frame[26:30])}"
    if (name := _WITH_PORTS.get(protocol)) and not is_later_fragment:
        source_port, target_port = struct.unpack_from("!HH", frame, transport)
        fields += f",{name}_src={source_port},{name}_dst={target_port}"
    return _Flow(sender, frame[:6].hex(":"), socket.inet_ntoa(frame[30:34]), fields)
