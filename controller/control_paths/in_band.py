"""Brings switches in that reach the controller only over the data links, and keeps them connected."""

from collections import Counter
from ipaddress import IPv4Address

from controller.control_paths.agent import Agent, Knock, Seat
from controller.control_paths.survey import PathPair, Survey
from controller.packets.frames import ETH_IPV4, mac_bytes
from controller.ports import PortId
from controller.routing.context import Context
from controller.settings import Place
from controller.switches.rules import LOCAL_PORT
from controller.switches.switch import Switch
from solvers.ledger import Resource

_REVIEW_PERIOD_S, _PAUSE_PER_SWITCH_S = 0.02, 0.002
_PATIENCE_S = 3.0  # For a connection to follow a knock.
_MOST_KNOCKS_AT_A_PORT = 4
_CHECKS_OF_A_SILENT_SWITCH = 2
_IPV4, _IP_SOURCE = ETH_IPV4.to_bytes(2), slice(26, 30)


class InBand:
    """A switch without a path sends what is for the controller out of all its ports: it knocks.

    No switch passes a knock on, so nothing can storm. A connected one reports it, and the network grows from
    the controller's switch outwards, a hop at a time.
    """

    def __init__(self, context: Context, place: Place) -> None:
        self._context = context
        self._place = place
        self._mac = mac_bytes(place.address)
        self._agents: dict[str, Agent] = {}  # By IP address.
        self._pairs: dict[str, PathPair] = {}
        self._surveyed: object = None

    def start(self) -> None:
        pause_s = _REVIEW_PERIOD_S + _PAUSE_PER_SWITCH_S * len(self._agents)
        self._context.timeline.after(pause_s, self.start)
        self._review()

    @property
    def is_settled(self) -> bool:
        """Until it is, a path may lack the detour that a new link could give it."""
        return self._situation() == self._surveyed and all(a.is_confirmed for a in self._agents.values())

    def uses(self, port: PortId) -> bool:
        """Whether a port is for OpenFlow alone, and so no part of the network."""
        return (
            port.number == LOCAL_PORT
            or (self._context.topology.node_name(port.dpid), port.number) == self._place[1:]
        )

    def takes(self, switch: Switch, number: int, data: bytes) -> bool:
        """Deal with a packet-in if it is for the controller's own address."""
        if data[:6] != self._mac:
            return False
        port = PortId(switch.dpid, number)
        if data[12:14] == _IPV4 and len(data) > _IP_SOURCE.stop and not self.uses(port):
            self._hear(str(IPv4Address(data[_IP_SOURCE])), Knock(data, port, self._context.timeline.now))
        return True

    def _hear(self, address: str, knock: Knock) -> None:
        """A host could knock in a switch's name, so a connection that answers is left alone."""
        switch, agent, seat = self._switches().get(address), self._agents.get(address), self._seat()
        pair = self._pairs.get(self._context.topology.node_name(knock.port.dpid))
        if seat is None or pair is None or (switch and switch.silent_checks < _CHECKS_OF_A_SILENT_SWITCH):
            return
        if agent and agent.knock and knock.at < agent.knock.at + _PATIENCE_S:
            return
        if sum(a.knock.port == knock.port for a in self._agents.values() if a.knock) < _MOST_KNOCKS_AT_A_PORT:
            agent = self._agents.setdefault(address, Agent(self._context, seat, address))
            agent.knock, agent.given_up, agent.is_due = knock, switch, True
            text = f"{address} knocks at {self._context.hosts.where(knock.port)}"
            self._context.journal.info("switch.knock", text, address=address)
            self._review()

    def _review(self) -> None:
        topology, switches, seat = self._context.topology, self._switches(), self._seat()
        if seat is None:
            return
        if is_new := (situation := self._situation()) != self._surveyed:
            self._surveyed, self._pairs = situation, self._survey()
        for address in switches.keys() - self._agents.keys():
            self._agents[address] = Agent(self._context, seat, address)
        for address, agent in list(self._agents.items()):
            switch, knock = switches.get(address), agent.knock
            if switch is None and not (knock and self._context.timeline.now < knock.at + _PATIENCE_S):
                self._context.bookings.release(self._agents.pop(address))
            elif is_new or agent.is_due:
                agent.is_due = False
                if switch and switch is not agent.given_up and switch.node in self._pairs:
                    agent.reach(switch, self._pairs[switch.node])
                elif knock and (pair := self._pairs.get(topology.node_name(knock.port.dpid))):
                    agent.reach_by_knock(pair)

    def _situation(self) -> object:
        return self._context.topology.wiring, [*self._context.topology.nodes], [*self._switches().values()]

    def _survey(self) -> dict[str, PathPair]:
        topology, settings = self._context.topology, self._context.settings
        ours: Counter[Resource] = Counter()
        for agent in self._agents.values():
            ours.update(self._context.bookings.usage_of(agent))
        with topology.ledger.without(ours) as ledger:
            return Survey(ledger, self._place.node, topology.closed.unused, settings).pairs()

    def _seat(self) -> Seat | None:
        topology, (mac, node, number) = self._context.topology, self._place
        return Seat(mac, PortId(topology.dpid(node), number)) if node in topology.network.node else None

    def _switches(self) -> dict[str, Switch]:
        hosts = ((switch.address.rpartition(":")[0], switch) for switch in self._context.switches.values())
        return {host.removeprefix("::ffff:"): switch for host, switch in hosts if "." in host}
