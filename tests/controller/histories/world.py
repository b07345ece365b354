"""The network in which histories happen, and what is true of it, whatever the controller believes."""

from collections import Counter

import networkx as nx

from controller.packets.frames import mac_bytes, parse_frame
from controller.ports import PortId
from mininet_scripts.plan.lab_plan import host_mac
from tests.controller.fakes.network import FakeNetwork
from tests.controller.fakes.packets import arp_frame, udp_frame
from tests.controller.fakes.switch import Quirk
from tests.solvers.cases import network_of

NETWORK = network_of(
    "ab ab2 bc cd da ac de eb",
    nodes={"a": {"flow_table": 14}, "b": {"flow_table": 9, "group_table": 1}, "c": {"flow_table": 20}},
    links={"ac": {"capacity_mbps": 30}},
)
DPIDS = {node.id: dpid for dpid, node in enumerate(NETWORK.nodes, 1)}
NEAR = (1, 2, 3, 4, 5)
ROUTER, FAR = 6, 7  # IP traffic between the near hosts and the far one goes through the router.

_LLDP = b"\x88\xcc"
_FILLING = bytes(1400)  # Small packets would make a reservation book more than its rate.


def host_of(address):
    return int(address.rpartition(".")[2])


class World(FakeNetwork):
    """The ``lossy`` links pass only LLDP. The ``unheard`` hosts have news that no controller can have had."""

    def __init__(self, seed, **options):
        super().__init__(NETWORK, seed, **options)
        self.lossy, self.unheard, self.overruns = set(), set(), bool(seed % 2)
        self.drops = lambda port, data: (
            data[12:14] != _LLDP and any(port in self.cables[link] for link in self.lossy)
        )
        self.plug(ROUTER, PortId(4, 10 + ROUTER))
        self.plug(FAR, PortId(5, 10 + FAR))

    # Hosts.

    def transmit(self, dpid, number, data, hops):
        super().transmit(dpid, number, data, hops)
        if (dpid, number) == self.hosts.get(ROUTER) and data[:6] == mac_bytes(host_mac(ROUTER)):
            ip = parse_frame(data).ip
            if ip and (target := host_of(ip.destination)) != ROUTER:
                self.send(ROUTER, _addressed(data, ROUTER, target))

    def send_udp(self, source, target, port, source_port=1234):
        """Send a new packet to a host or a group. Return a function that says who has got it how often."""
        frame = udp_frame(source, target, port, self.rng.randbytes(8) + _FILLING, source_port)
        is_routed = ROUTER in self.stops(source, target)
        self.send(source, _addressed(frame, source, ROUTER) if is_routed else frame)
        return lambda: self.copies(_addressed(frame, ROUTER, target) if is_routed else frame)

    @staticmethod
    def stops(source, target):
        """Return the hosts that a packet passes."""
        return (source, ROUTER, target) if FAR in (source, target) else (source, target)

    def let_the_unheard_speak(self):
        """A host does speak again some time. Only then can it be known where it is."""
        for host in sorted(self.unheard):
            if self.is_controlled(self.hosts[host].dpid):
                self.unheard.remove(host)
                for address in self.addresses(host):
                    self.send(host, arp_frame(host, address=address))

    # The truth.

    def is_present(self, host):
        port = self.hosts[host]
        return self.is_up(port) and self.is_controlled(port.dpid) and host not in self.unheard

    def clean_links(self):
        """Return the links that carry everything, or would if woken, between controlled switches."""
        return [link for link in self._live_links() if link not in self.lossy]

    def must_reach(self, source, target):
        """Whether best effort has to arrive. Nothing tells it of a link that loses only data."""
        stops = self.stops(source, target)
        graph = nx.Graph([[end.dpid for end in self.cables[link]] for link in self._live_links()])
        graph.add_nodes_from(self.switches)
        part = nx.node_connected_component(graph, self.hosts[source].dpid)
        return all(self.is_present(host) and self.hosts[host].dpid in part for host in stops) and not any(
            self.cables[link][0].dpid in part for link in self.lossy.intersection(self._live_links())
        )

    def can_tell_loss_on(self, links):
        """Switches that count no packets cannot show that a link loses them, unless LLDP does."""
        is_blind = any(s.quirks & {Quirk.NO_COUNTS, Quirk.NO_PACKET_COUNTS} for s in self.switches.values())
        return not is_blind or {*links} <= {*self.clean_links()}

    def free_entries(self):
        """Count, for each switch, the entries that are empty or that a best-effort flow would give up."""
        kept = Counter(
            dpid for dpid, s in self.switches.items() for held in s.in_table() if not held.rule.idle_timeout_s
        )
        return {
            dpid: s.size - 2 * (Quirk.HIDDEN_RULES in s.quirks) - kept[dpid]
            for dpid, s in self.switches.items()
        }

    def lasting_rules(self):
        return {
            (held.rule.slot, held.cookie)
            for switch in self.switches.values()
            for held in switch.flows.values()
            if not held.rule.idle_timeout_s
        }

    def _live_links(self):
        return [
            link
            for link, ends in self.cables.items()
            if all(self.is_controlled(end.dpid) and end not in self.down | self.silent for end in ends)
        ]


def _addressed(frame, sender, receiver):
    return mac_bytes(host_mac(receiver)) + mac_bytes(host_mac(sender)) + frame[12:]
