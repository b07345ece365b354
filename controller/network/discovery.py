"""Finds links by LLDP, and tells ports that lead to switches from ports that lead to hosts."""

import math
import secrets
from array import array
from collections import defaultdict
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from enum import Enum, auto
from functools import partial
from statistics import median_high
from typing import Protocol, cast

from controller.journal import Journal
from controller.network.absent_switches import AbsentSwitches
from controller.network.bridges import Bridges
from controller.network.reception import Reception
from controller.packets.addresses import scoped
from controller.packets.frames import CONTROLLER_MAC, ETH_LLDP, Frame
from controller.packets.lldp import Probe, ProbeCodec
from controller.packets.neighbours import claim_of, who_has
from controller.ports import Cable, PortId
from controller.switches.counter_reader import CounterReader, CounterReading
from controller.switches.messages import Port, Query
from controller.switches.rules import Output
from controller.switches.switch import State, Switch
from controller.timeline import Timeline
from topologies.model import Network

_ROUND_S = 0.6
_MAX_PROBES_PER_S = 2000  # Beyond 600 links, rounds get longer.
_ROUNDS_UNTIL_SILENT = 3
_ROUNDS_UNTIL_OUT_OF_RANGE = 10  # Radios lose frames, and do not repeat a broadcast.
_ROUNDS_PER_EDGE_PROBE = 5
# A new port is probed after each of these pauses, and leads to hosts if no switch has answered by the end.
_SETTLING_PAUSES_S = (0.05, 0.15, 0.2)
_PROBE_LIFETIME_S = 3.0
_SUSPICION_PAUSE_S = 0.1
_REUNION_S = 2.0  # For a switch that is back to answer its neighbours.
_PACKETS_OF_A_BUSY_LINK = 3  # In a round.
_DELAYS_KEPT, _DELAYS_FOR_A_SPREAD = 32, 4
_PROBES_PER_MEASUREMENT = 8


class Role(Enum):
    UNSETTLED = auto()
    EDGE = auto()
    # Stays until the port goes down, even if the link falls silent: flooding into a link could loop.
    TRUNK = auto()
    BLOCKED = auto()  # A bridge joins it to another port, and would close a loop.


class DiscoveryListener(Protocol):
    def link_found(self, cable: Cable, delay_ms: float) -> None: ...

    def link_measured(self, cable: Cable, delay_ms: float, error_ms: float, spread_ms: float) -> None:
        """``spread_ms`` is by how much a typical probe took longer than the quickest."""

    def link_lost(self, cable: Cable, cause: str) -> None: ...

    def role_changed(self, port: PortId, role: Role | None) -> None:
        """``None`` means that the port is down or gone."""


@dataclass
class _Hearing:
    """What one port hears of another. ``received`` is its packet counter, read since it last heard it."""

    probes: int = 0
    rounds_missed: int = 0
    doubted_at: float = 0.0
    received: int | None = None
    journeys_s: "array[float]" = field(
        default_factory=lambda: array("f")
    )  # A deque takes ten times the room.


@dataclass(eq=False)
class _PortState:
    id: PortId
    role: Role = Role.UNSETTLED
    suspected_at: float = 0.0
    heard_by: dict[PortId, _Hearing] = field(default_factory=dict)
    hears: set[PortId] = field(default_factory=set)


class Discovery:
    """A port may have several neighbours. A link is up while each of its ends hears the other.

    A switch's next round of probes starts only after it has answered an echo. So a busy controller or
    switch slows the rounds down, and does not make links look silent. Nor does a full queue that
    drops the probes: a cable is up for as long as its far end counts packets.
    """

    def __init__(
        self,
        switches: Mapping[int, Switch],
        counters: CounterReader,
        timeline: Timeline,
        journal: Journal,
        listener: DiscoveryListener,
        bridged: set[Cable],
        described: Network,
    ) -> None:
        self._switches = switches
        self._counters = counters
        self._timeline = timeline
        self._listener = listener
        self._codec = ProbeCodec(secrets.token_bytes(32))
        self._ports: dict[PortId, _PortState] = {}
        self._up: set[Cable] = set()
        self._absent = AbsentSwitches(switches, described)
        self._bridges = Bridges()
        self._bridged = bridged
        self._journal = journal
        self.is_left_out: Callable[[PortId], bool] = lambda port: False
        self.reception = Reception(switches, timeline)
        self.edge_ports: defaultdict[int, set[int]] = defaultdict(set)

    def role(self, port: PortId) -> Role | None:
        state = self._ports.get(port)
        return state.role if state else None

    def known_port(self, dpid: int, number: int) -> tuple[PortId, Role | None]:
        """Return a port's role, and its id as one object that all its flows can share."""
        state = self._ports.get(cast("PortId", (dpid, number)))
        return (state.id, state.role) if state else (PortId(dpid, number), None)

    def is_at_a_bridge(self, port: PortId) -> bool:
        return port in self._bridges

    def heard_at(self, port: PortId) -> set[PortId]:
        return self._ports[port].hears

    def present_delay_ms(self, sender: PortId, receiver: PortId) -> float:
        """Probes wait in a link's queue. The quicker of the last two counts, since we too may be late."""
        hearing = self._ports[sender].heard_by.get(receiver) if sender in self._ports else None
        if hearing is None:
            return 0.0
        round_trips_s = sum(self._switches[port.dpid].round_trip_s for port in (sender, receiver))
        return max(0.0, 1000 * (min(hearing.journeys_s[-2:]) - round_trips_s / 2))

    @property
    def awaits_a_switch(self) -> bool:
        """Whether some port leads to one that is not connected."""
        return bool(self._absent)

    def add_switch(self, switch: Switch) -> None:
        for number in switch.ports:
            self.port_changed(switch, number)
        self._round(switch, 0)
        if self._absent.leading_to(switch.dpid):
            switch.later(self._timeline, _REUNION_S, partial(self._expect_no_more, switch))

    def remove_switch(self, switch: Switch) -> None:
        self._absent.switch_left(switch)
        for number in switch.ports:
            self._remove_port(PortId(switch.dpid, number), f"switch {switch.node} disconnected")
        self._arrange_bridges()

    def port_changed(self, switch: Switch, number: int) -> None:
        port = PortId(switch.dpid, number)
        if number not in switch.ports or not switch.ports[number].up or self.is_left_out(port):
            self._bridges.forget(port)
            self._absent.forget(port)
            self._remove_port(port, f"port {number} of {switch.node} is down")
            self._arrange_bridges()
        elif port not in self._ports:
            self._ports[port] = _PortState(port)
            if number in switch.mesh_ports:
                self._set_role(port, Role.TRUNK)
                self._probe(port)
            else:
                self._settle(port, self._ports[port], 0)

    def take_for_edge(self, port: PortId) -> None:
        """Do not wait for it to settle. Its probes still go out, and would show a switch there."""
        if self.role(port) is Role.UNSETTLED:
            self._set_role(port, Role.EDGE)

    def expect_link(self, port: PortId, far_dpid: int) -> None:
        if self.role(port) is Role.UNSETTLED:
            self._absent.note_link(port, far_dpid)

    def expect_some_link(self, port: PortId) -> None:
        """The switch's old rules say that the port led to a switch, but not to which."""
        if self.role(port) is Role.UNSETTLED:
            self._absent.presume_link(port)

    def check_for_a_host(self, port: PortId, frame: Frame) -> None:
        """Ask whoever speaks on a presumed link. It may have been given to a host while no controller ran.

        A switch with our rules passes on no frame of ours, so only a host on this side of it can answer.
        """
        if not self._absent.is_presumed(port):
            return
        state, claimed = self._ports[port], claim_of(frame)
        address = claimed or (frame.ip and scoped(frame.ip.source, frame.vlan))
        if claimed and frame.destination == CONTROLLER_MAC:
            self._absent.forget(port)
            self._set_role(port, Role.EDGE)
        elif address and self._timeline.now > state.suspected_at + _SUSPICION_PAUSE_S:
            state.suspected_at = self._timeline.now
            self._switches[port.dpid].channel.send_packet(
                (Output(port.number),), who_has(address, frame.source)
            )

    def suspect(self, port: PortId) -> None:
        """A frame has come in there that belongs elsewhere. Find out at once whether a bridge brought it."""
        if (state := self._ports.get(port)) and self._timeline.now > state.suspected_at + _SUSPICION_PAUSE_S:
            state.suspected_at = self._timeline.now
            self._probe(port)

    def probe_radio(self, port: PortId) -> None:
        """Between the rounds, to learn sooner what its links lose."""
        if port in self._ports:
            self._probe(port)

    def receive(self, at: PortId, frame: Frame) -> None:
        probe = self._codec.decode(frame)
        if probe is None or probe.port == at or probe.port not in self._ports or at not in self._ports:
            return
        journey_s = self._timeline.now - probe.sent_at
        sender, receiver = self._ports[probe.port], self._ports[at]
        if journey_s > _PROBE_LIFETIME_S and at not in sender.heard_by:
            return  # It may be a replay. On a known link, it only shows that we are slow.
        if frame.eth_type != ETH_LLDP:
            if not (sender.heard_by or sender.hears or receiver.heard_by or receiver.hears):
                self._bridge_crossed(probe.port, at)
            return
        self.reception.heard(probe.port, at, probe.sent_at)
        hearing = sender.heard_by.setdefault(at, _Hearing())
        hearing.rounds_missed, hearing.received = 0, None
        hearing.journeys_s.append(journey_s)
        del hearing.journeys_s[:-_DELAYS_KEPT]
        hearing.probes += 1
        cable = Cable(probe.port, at) if probe.port < at else Cable(at, probe.port)
        if cable in self._up:
            if hearing.probes < _PROBES_PER_MEASUREMENT or hearing.probes % _PROBES_PER_MEASUREMENT == 0:
                # When we are busy, every journey takes longer, and by no fixed amount.
                error_ms = 1000 * max(self._switches[port.dpid].round_trip_s for port in cable)
                self._listener.link_measured(cable, self._delay_ms(cable), error_ms, self._spread_ms(cable))
            return
        is_news = probe.port not in receiver.hears
        receiver.hears.add(probe.port)
        if self._bridges.forget(at) | self._bridges.forget(probe.port):
            self._arrange_bridges()
        for port in (at, probe.port):
            self._absent.forget(port)
            self._set_role(port, Role.TRUNK)
        if at not in sender.hears:
            if is_news:
                self._answer(at, probe.port, _SETTLING_PAUSES_S)
        elif at.dpid != probe.port.dpid:  # A cable between two ports of one switch leads nowhere.
            self._up.add(cable)
            self._arrange_bridges()  # First, so that a bridge that stood in gives up the link's name.
            self._listener.link_found(cable, self._delay_ms(cable))

    def _expect_no_more(self, switch: Switch) -> None:
        for port in self._absent.leading_to(switch.dpid):
            self._absent.forget(port)
            if self.role(port) is Role.TRUNK and port not in self._bridges:
                self._settle_afresh(port)

    def _answer(self, port: PortId, to: PortId, pauses_s: tuple[float, ...]) -> None:
        """Probe until it is heard: a switch that has only just connected may drop the first answer."""
        if port in self._ports and to in self._ports and port not in self._ports[to].hears:
            self._probe(port)
            if pauses_s:
                self._timeline.after(pauses_s[0], partial(self._answer, port, to, pauses_s[1:]))

    def _bridge_crossed(self, sender: PortId, receiver: PortId) -> None:
        if self._bridges.hear(sender, receiver):
            for port in (sender, receiver):
                self._absent.forget(port)
            self._probe(sender)
            self._arrange_bridges()

    def _arrange_bridges(self) -> None:
        before = self._bridges.arrangement
        if not (self._bridges or any(before)):
            return
        after = self._bridges.arrange(self._up, {port.dpid for port in self._ports})
        cables = {cable for cable in after.cables if all(port in self._ports for port in cable)}
        for cable in sorted(self._bridged - cables):
            self._bridged.remove(cable)
            self._listener.link_lost(cable, "its bridge no longer is the only way")
        for role, ports in (
            (Role.BLOCKED, after.blocked),
            (Role.TRUNK, after.linking),
            (Role.EDGE, after.serving),
        ):
            for port in sorted(self._ports.keys() & ports):
                self._set_role(port, role)
        for port in sorted(self._ports.keys() & (before.blocked | before.linking)):
            if port not in self._bridges and not self._ports[port].hears:
                self._settle_afresh(port)
        for port in sorted(after.blocked - before.blocked) if self._ports else ():
            node = self._switches[port.dpid].node if port.dpid in self._switches else f"{port.dpid:x}"
            text = f"blocked {node} port {port.number}: a bridge that drops LLDP would close a loop there"
            self._journal.warning("port.blocked", text, node=node, port=port.number)
        for cable in sorted(cables - self._bridged):
            self._bridged.add(cable)
            self._listener.link_found(cable, 0.0)

    def _settle_afresh(self, port: PortId) -> None:
        self._set_role(port, Role.UNSETTLED)
        self._settle(port, self._ports[port], 0)

    def _settle(self, port: PortId, state: _PortState, pauses_done: int) -> None:
        if self._ports.get(port) is not state or state.role is not Role.UNSETTLED:
            return
        if pauses_done == len(_SETTLING_PAUSES_S):
            if port in self._bridges:
                self._arrange_bridges()
            else:
                self._set_role(port, Role.TRUNK if self._absent.decide(port) else Role.EDGE)
            return
        self._probe(port)
        resume = partial(self._settle, port, state, pauses_done + 1)
        switch = self._switches[port.dpid]
        switch.channel.when_confirmed(
            partial(switch.later, self._timeline, _SETTLING_PAUSES_S[pauses_done], resume)
        )

    def _round(self, switch: Switch, number: int) -> None:
        if switch.state is not State.READY:
            return
        for port in (PortId(switch.dpid, port_number) for port_number in switch.ports):
            state = self._ports.get(port)
            if self._bridges.count_round(port, self._switches):
                self._arrange_bridges()
            if state and (
                state.role is Role.TRUNK or port in self._bridges or number % _ROUNDS_PER_EDGE_PROBE == 1
            ):
                for receiver, hearing in list(state.heard_by.items()):
                    if self._has_fallen_silent(receiver, hearing):
                        self._stop_hearing(port, receiver, "it carries no LLDP")
                self._probe(port)
        if number % _ROUNDS_PER_EDGE_PROBE == 2 and not all(
            port.up or port.number in switch.dormant_ports for port in switch.ports.values()
        ):
            switch.channel.ask(Query.PORT_STATES, partial(self._states_read, switch))
        pause_s = max(_ROUND_S, 2 * len(self._up) / _MAX_PROBES_PER_S)
        next_round = partial(self._round, switch, number + 1)
        switch.echo(self._timeline, partial(switch.later, self._timeline, pause_s, next_round))

    def _states_read(self, switch: Switch, ports: list[Port] | None) -> None:
        """Some switches do not report a port that comes up again, or report it as still down."""
        for port in ports or ():
            if port.up and port.number in switch.ports and not switch.ports[port.number].up:
                switch.ports[port.number] = port
                self.port_changed(switch, port.number)

    def _has_fallen_silent(self, receiver: PortId, hearing: _Hearing) -> bool:
        """Count a round. Probes count as lost once the receiver has answered an echo sent after them.

        A switch that has stopped answering says nothing of its links, so their count begins anew.
        """
        switch = self._switches[receiver.dpid]
        limit = _ROUNDS_UNTIL_OUT_OF_RANGE if switch.ports[receiver.number].is_radio else _ROUNDS_UNTIL_SILENT
        hearing.rounds_missed = 0 if switch.silent_checks > 1 else hearing.rounds_missed + 1
        if (
            hearing.rounds_missed > 1
            and len(self._ports[receiver].hears) == 1
            and limit == _ROUNDS_UNTIL_SILENT
        ):
            self._counters.read(switch, [Query.PORTS], partial(self._counters_read, receiver.number, hearing))
        if hearing.rounds_missed == limit - 1:
            hearing.doubted_at = self._timeline.now
        return hearing.rounds_missed > limit and switch.answered_echo_of > hearing.doubted_at

    def _counters_read(self, number: int, hearing: _Hearing, reading: CounterReading) -> None:
        received = reading.ports[number].received_packets if number in reading.ports else None
        if hearing.rounds_missed > 1 and received is not None:
            if hearing.received is not None and received - hearing.received >= _PACKETS_OF_A_BUSY_LINK:
                hearing.rounds_missed, received = 0, None
            hearing.received = received

    def _probe(self, port: PortId) -> None:
        switch = self._switches[port.dpid]
        frame = self._codec.encode(Probe(port, self._timeline.now), switch.ports[port.number].mac)
        switch.channel.send_packet((Output(port.number),), frame)
        if switch.ports[port.number].is_radio:
            self.reception.sent(port)
        if self._ports[port].role is not Role.TRUNK or port in self._bridges:
            switch.channel.send_packet(
                (Output(port.number),), self._codec.encode(Probe(port, self._timeline.now), None)
            )

    def _delay_ms(self, cable: Cable) -> float:
        """A probe's journey is the link's delay, plus half of each switch's round trip to the controller."""
        journeys = [min(self._ports[a].heard_by[b].journeys_s) for a, b in (cable, cable[::-1])]
        round_trips = [self._switches[port.dpid].round_trip_s for port in cable]
        return max(0.0, 1000 * (sum(journeys) - sum(round_trips)) / 2)

    def _spread_ms(self, cable: Cable) -> float:
        both = [self._ports[a].heard_by[b].journeys_s for a, b in (cable, cable[::-1])]
        if min(map(len, both)) < _DELAYS_FOR_A_SPREAD:
            return math.inf
        return 1000 * max(median_high(journeys) - min(journeys) for journeys in both)

    def _set_role(self, port: PortId, role: Role) -> None:
        if self._ports[port].role is not role:
            self._ports[port].role = role
            if role is Role.TRUNK and (switch := self._switches[port.dpid]).ports[port.number].is_radio:
                switch.mesh_ports.add(port.number)
            edges = self.edge_ports[port.dpid]
            (edges.add if role is Role.EDGE else edges.discard)(port.number)
            self._listener.role_changed(port, role)

    def _remove_port(self, port: PortId, cause: str) -> None:
        if state := self._ports.get(port):
            for receiver in list(state.heard_by):
                self._stop_hearing(port, receiver, cause)
            for sender in list(state.hears):
                self._stop_hearing(sender, port, cause)
            del self._ports[port]
            self.reception.remove(port)
            self.edge_ports[port.dpid].discard(port.number)
            self._listener.role_changed(port, None)

    def _stop_hearing(self, sender: PortId, receiver: PortId, cause: str) -> None:
        del self._ports[sender].heard_by[receiver]
        self._ports[receiver].hears.discard(sender)
        self.reception.forget(sender, receiver)
        cable = Cable(*sorted((sender, receiver)))
        if cable in self._up:
            self._up.remove(cable)
            self._listener.link_lost(cable, cause)
            self._timeline.after(0, self._arrange_bridges)
