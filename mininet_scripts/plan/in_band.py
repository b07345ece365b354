"""Wires a lab so that each switch reaches the controller only over the network's links."""

from collections.abc import Iterator
from ipaddress import IPv4Address

import networkx as nx

from mininet_scripts.plan.roster import Roster
from topologies.errors import InputError
from topologies.model import Network

INTERFACE, CONTROLLER_MAC = "control", "02:f1:0e:00:00:01"

_AGENTS, _CONTROLLER = IPv4Address("172.31.0.0"), IPv4Address("172.30.0.0")
_PRIORITY = 2020
_ROUTES = "table 10"


def agent_address(number: int) -> str:
    return str(_AGENTS + number)


def controller_address(number: int) -> str:
    """One daemon runs all switches, so each has its own address for the controller, routed into it."""
    return str(_CONTROLLER + number)


class Wiring:
    """The controller hangs on a port of the network's first controller node, or else of its most central."""

    def __init__(self, network: Network, roster: Roster) -> None:
        graph: nx.Graph[str] = nx.empty_graph(network.node)
        graph.add_edges_from((cable.link.source, cable.link.target) for cable in roster.cables)
        if len(roster.cables) < len(network.links) or not nx.is_connected(graph):
            raise InputError(f"{network.name}: in-band control needs a connected network without radios")
        self._roster = roster
        self.node = network.controllers[0] if network.controllers else nx.barycenter(graph)[0]
        self._switch = roster.switch_number(self.node)
        ports = [(host.switch, host.port) for host in roster.hosts]
        ports += [end for cable in roster.cables for end in (cable[1:3], cable[3:])]
        self._port = 1 + max((port for switch, port in ports if switch == self._switch), default=0)

    @property
    def option(self) -> str:
        """The controller's ``in_band``."""
        return f"{CONTROLLER_MAC}@{self.node}:{self._port}"

    def script(self) -> Iterator[str]:
        """Yield shell lines, for when the bridges are there.

        Both ends of each connection are addresses of this one namespace. Routing rules send their packets out
        all the same, and the interfaces accept them.
        """
        bridge, port = self._roster.switch(self._switch), self._roster.interface(self._switch, self._port)
        yield f"ip link add {INTERFACE} address {CONTROLLER_MAC} type veth peer name {port}"
        yield f"ip link set {port} up"
        yield f"ovs-vsctl add-port {bridge} {port} -- set interface {port} ofport_request={self._port}"
        yield from _plugging_in(INTERFACE)
        yield f"ip rule add pref 20 lookup local; ip rule del pref 0; ip rule add pref 10 iif lo {_ROUTES}"
        for number, bridge in enumerate(self._roster.switches, 1):
            own, controller = agent_address(number), controller_address(number)
            yield from _plugging_in(bridge)
            yield from self.first_rules(number)
            yield f"ip address add {own} dev {bridge}"
            # The switch is already calling. With a route but no neighbour it would ask by ARP, and with
            # the controller's address but no route it would connect over loopback.
            yield f"ip neigh replace {controller} lladdr {CONTROLLER_MAC} dev {bridge}"
            yield f"ip neigh replace {own} lladdr {_mac_of(bridge)} dev {INTERFACE}"
            yield f"ip route add {controller} dev {bridge} src {own} {_ROUTES}"
            yield f"ip route add {own} dev {INTERFACE} {_ROUTES}"
            yield f"ip address add {controller} dev {INTERFACE}"

    def first_rules(self, number: int) -> Iterator[str]:
        """Yield the shell lines that docs/tasks/own-network.md gives for a real switch."""
        bridge = self._roster.switch(number)
        for rule in (
            f"in_port=LOCAL,dl_dst={CONTROLLER_MAC},actions=ALL",
            f"ip,dl_src={CONTROLLER_MAC},nw_dst={agent_address(number)},actions=mod_dl_dst:{_mac_of(bridge)},LOCAL",
        ):
            yield f"ovs-ofctl -O OpenFlow13 add-flow {bridge} priority={_PRIORITY},{rule}"


def _mac_of(interface: str) -> str:
    return f"$(cat /sys/class/net/{interface}/address)"


def _plugging_in(interface: str) -> Iterator[str]:
    settings = f"/proc/sys/net/ipv4/conf/{interface}"
    yield f"echo 1 >{settings}/accept_local; echo 0 | tee {settings}/rp_filter {settings}/../all/rp_filter"
    yield f"ethtool -K {interface} tx off; ip link set {interface} up"
