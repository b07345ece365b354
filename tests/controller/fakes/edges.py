"""What people plug into switches: hosts that resolve addresses, routers, and bridges that drop LLDP."""

from collections import Counter, defaultdict, deque
from functools import partial

from ryu.lib.packet import arp, ethernet, ipv4, udp

from controller.packets.addresses import group_mac
from controller.packets.frames import BROADCAST_MAC, parse_frame
from controller.ports import PortId
from controller.switches.messages import PortChanged
from tests.controller.fakes.network import FakeNetwork
from tests.controller.fakes.packets import serialized, tagged


class Interface:
    """``addresses`` maps each to its VLAN. A subnet is the first three bytes."""

    def __init__(self, machine, number, addresses):
        self.machine = machine
        self.mac = f"02:00:00:00:01:{number:02x}"
        self.addresses = dict(addresses)
        self.send = None
        self.heard = []
        self._neighbours, self._waiting = {}, defaultdict(list)
        machine.interfaces.append(self)

    def announce(self, address):
        self._arp(1, address, address, BROADCAST_MAC)

    def emit(self, own, next_hop, packet):
        key = next_hop, self.addresses[own]
        if mac := group_mac(next_hop) if next_hop.startswith("239") else self._neighbours.get(key):
            self.send(tagged(serialized(ethernet.ethernet(mac, self.mac, 0x0800), packet), key[1]))
        else:
            self._waiting[key].append((own, packet))
            self._arp(1, own, next_hop, BROADCAST_MAC)

    def receive(self, data):
        self.heard.append(data)
        frame = parse_frame(data)
        vlan = frame.vlan & 0xFFF
        if not (frame.is_for_many or frame.destination == self.mac) or vlan not in self.addresses.values():
            return
        if frame.arp:
            key, body = (frame.arp.sender, vlan), data[frame.payload :]
            is_for_us, mac = self.addresses.get(frame.arp.target) == vlan, body[8:14].hex(":")
            if is_for_us or key in self._neighbours:
                self._neighbours[key] = mac
            if is_for_us and body[7] == 1 and frame.arp.sender != frame.arp.target:
                self._arp(2, frame.arp.target, frame.arp.sender, mac)
            for own, packet in self._waiting.pop(key, ()) if key in self._neighbours else ():
                self.emit(own, key[0], packet)
        elif frame.ip and frame.ip.protocol == 17:
            self.machine.receive(self, frame)

    def _arp(self, opcode, own, target, to):
        body = arp.arp_ip(opcode, self.mac, own, "00:00:00:00:00:00", target)
        self.send(tagged(serialized(ethernet.ethernet(to, self.mac, 0x0806), body), self.addresses[own]))


class Machine:
    """``got`` counts the payloads that were for it. The router of a subnet has its address 254."""

    def __init__(self, *, routes=False):
        self.interfaces = []
        self.got = Counter()
        self._routes = routes

    def send(self, source, target, payload, port=5000):
        interface = next(i for i in self.interfaces if source in i.addresses)
        is_near = subnet(source) == subnet(target) or target.startswith("239")
        packet = serialized(ipv4.ipv4(proto=17, src=source, dst=target), udp.udp(1234, port), payload)
        interface.emit(source, target if is_near else f"{subnet(source)}.254", packet)

    def receive(self, at, frame):
        target = frame.ip.destination
        if frame.is_for_many or at.addresses.get(target) == frame.vlan & 0xFFF:
            self.got[frame.ip_payload[8:]] += 1
        elif self._routes:
            for interface in self.interfaces:
                for own in (own for own in interface.addresses if subnet(own) == subnet(target)):
                    interface.emit(own, target, frame.data[18 if frame.vlan else 14 :])


def subnet(address):
    return address.rpartition(".")[0]


class Bridge:
    """A plain learning bridge."""

    def __init__(self, *, passes_lldp=False):
        self.sends = []
        self.passes_lldp = passes_lldp
        self._where = {}

    def receive(self, port, data):
        if data[12:14] == b"\x88\xcc" and not self.passes_lldp:
            return
        self._where[data[6:12]] = port
        for other, send in enumerate(self.sends):
            if other != port and self._where.get(data[:6], other) == other:
                send(data)


class Wires:
    """Carries frames one at a time, so that an answer never overtakes what it answers."""

    def __init__(self):
        self._frames, self._is_busy = deque(), False

    def end(self, device):
        """Return how a new port of a device receives, and how to tell it where it sends."""
        if isinstance(device, Interface):
            return device.receive, partial(setattr, device, "send")
        port = len(device.sends)
        device.sends.append(None)
        return partial(device.receive, port), partial(device.sends.__setitem__, port)

    def join(self, first, second):
        ends = [self.end(first), self.end(second)]
        for (_, connect), (receive, _) in (ends, ends[::-1]):
            connect(partial(self.carry, receive))

    def carry(self, receive, data):
        self._frames.append((receive, data))
        if not self._is_busy:
            self._is_busy = True
            for _ in range(5000):
                receive, data = self._frames.popleft()
                receive(data)
                if not self._frames:
                    break
            else:
                raise AssertionError("a storm")
            self._is_busy = False


class PlainNetwork(Wires):
    """Learning bridges in the place of the switches of a network without loops."""

    def __init__(self, described):
        super().__init__()
        self._bridges = {node.id: Bridge() for node in described.nodes}
        for link in described.links:
            self.join(self._bridges[link.source], self._bridges[link.target])

    def attach(self, device, dpid):
        self.join(device, list(self._bridges.values())[dpid - 1])

    def run(self, seconds=0.0):
        return self


class EdgeNetwork(FakeNetwork):
    def __init__(self, described, seed=0, **options):
        self._wires, self._devices = Wires(), {}
        super().__init__(described, seed, **options)
        self.join = self._wires.join

    def attach(self, device, dpid, number=None):
        port = PortId(dpid, number or 20 + len(self._devices))
        self._devices[port], connect = self._wires.end(device)
        connect(partial(self._wires.carry, partial(self._arrive, port)))
        self.switches[dpid].tell(PortChanged(self._port(port), deleted=False))
        return port

    def connect(self, dpid):
        super().connect(dpid)
        self._report([port for port in self._devices if port.dpid == dpid])

    def transmit(self, dpid, number, data, hops):
        if (port := PortId(dpid, number)) not in self._devices:
            super().transmit(dpid, number, data, hops)
        elif self.is_up(port):
            self._wires.carry(self._devices[port], data)

    def host(self, dpid, addresses, *, routes=False, number=None):
        """Plug in a machine with one interface, and return that."""
        interface = Interface(Machine(routes=routes), len(self._devices), addresses)
        interface.port = self.attach(interface, dpid, number)
        return interface

    def _arrive(self, port, data):
        if self.is_up(port):
            self.switches[port.dpid].receive(port.number, data)
