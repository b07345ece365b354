"""Finds the ports that have a priority queue, and tries out whether reserved packets reach it."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from controller.journal import Journal
from controller.network.topology import Topology
from controller.packets.frames import ETH_LLDP, ethernet
from controller.packets.lldp import identity
from controller.routing.tags import route_tag
from controller.switches.counter_reader import CounterReader, CounterReading, Subscriber
from controller.switches.counters import UNAVAILABLE
from controller.switches.messages import Query
from controller.switches.rules import Output
from controller.switches.switch import State, Switch

_PERIOD_S, _PAUSE_PER_SWITCH_S = 1.0, 0.05
_QUERIES = (Query.QUEUES,)
_TRIAL_TAG, _TRIAL = route_tag(1, 0, is_reserved=True), identity(b"flowloom:queue")


class QueuePorts(NamedTuple):
    """The numbers of a switch's ports that list the queue, and of those whose queue has sent something."""

    listed: frozenset[int] = frozenset()
    working: frozenset[int] = frozenset()


_NONE = QueuePorts()


class PriorityQueues(Subscriber):
    """OpenFlow lists a port's queues, but not which goes first. So the options name its ``id``, or give 0.

    A listed queue may be out of reach: Open vSwitch's userspace datapath accepts ``set_queue`` and ignores
    it. So a link's queue is sent a frame as a reservation would send it, and has to count that.

    ``changed`` collects the switches whose queues differ from before. Those that are away keep theirs.
    """

    is_staggered = True

    def __init__(
        self,
        id_: int,
        switches: Mapping[int, Switch],
        topology: Topology,
        counters: CounterReader,
        journal: Journal,
    ) -> None:
        self.id = id_
        self.changed: set[str] = set()
        self._switches = switches
        self._topology = topology
        self._counters = counters
        self._journal = journal
        self._ports: dict[int, QueuePorts] = {}

    def __bool__(self) -> bool:
        return bool(self._ports)

    def at(self, dpid: int) -> QueuePorts:
        return self._ports.get(dpid, _NONE)

    def look_at(self, switch: Switch) -> None:
        """Do not wait for the next round."""
        if self.id:
            self._counters.read(switch, _QUERIES, self._try_out)

    @property
    def period_s(self) -> float:
        return _PERIOD_S + _PAUSE_PER_SWITCH_S * len(self._switches)

    def begin_round(self) -> list[Switch]:
        return [switch for switch in self._switches.values() if self.id and switch.state is State.READY]

    def queries_for(self, switch: Switch) -> Sequence[Query]:
        return _QUERIES

    def take(self, reading: CounterReading, *, is_last: bool) -> None:
        self._try_out(reading)

    def _try_out(self, reading: CounterReading) -> None:
        switch, topology, found = reading.switch, self._topology, self._found_in(reading)
        arcs = topology.network.arcs_from.get(switch.node, ()) if found.listed != found.working else ()
        on_links = {topology.port(arc.link.id, switch.node) for arc in arcs if arc.link.channel is None}
        untried = (found.listed - found.working) & on_links & switch.ports.keys()
        for port in untried:
            frame = ethernet(_TRIAL_TAG, switch.ports[port].mac, ETH_LLDP, _TRIAL)
            switch.channel.send_packet((Output(port, queue=self.id),), frame)
        if untried:
            self._counters.read(switch, _QUERIES, self._believe)
        else:
            self._believe(reading)

    def _believe(self, reading: CounterReading) -> None:
        switch, found = reading.switch, self._found_in(reading)
        if found == (before := self.at(switch.dpid)):
            return
        self.changed.add(switch.node)
        self._ports[switch.dpid] = found
        if not found.listed:
            del self._ports[switch.dpid]
        for port in sorted(before.working - found.working):
            text = f"port {port} of {switch.node} has lost its priority queue, so it lends nothing"
            self._journal.warning("queue.lost", text, node=switch.node, port=port)

    def _found_in(self, reading: CounterReading) -> QueuePorts:
        sent = {stat.port: stat.sent_bytes for stat in reading.queues if stat.queue == self.id}
        return QueuePorts(frozenset(sent), frozenset(port for port in sent if 0 < sent[port] < UNAVAILABLE))
