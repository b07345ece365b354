"""What unicast and multicast flows that arrive unannounced have in common."""

import math
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable, Collection, Hashable
from enum import Enum, auto
from functools import cached_property, partial
from typing import NamedTuple

from controller.packets.addresses import group_mac
from controller.packets.frames import IP_TCP, IP_UDP
from controller.ports import PortId
from controller.routing.compiler import Traffic, UninstallableError
from controller.routing.context import Context
from controller.routing.eviction import Timeout
from controller.routing.policing import policer
from controller.routing.policy import BEST_EFFORT, Service
from controller.routing.solver_session import Cause, Choice, Failure
from controller.routing.wording import all_groups, clauses, groups_on, solved_by, way
from controller.switches.owner import Owner
from controller.switches.rules import GroupType, Match, Output, Priority
from solvers.admission import Decision
from solvers.checker import ViolationError, check
from solvers.ledger import to_bits
from solvers.placement import Hop, Placement, Route
from solvers.registry import DEFAULT_SOLVER
from solvers.request import Flow, Request
from solvers.usage import within_group_tables

MAX_FLOWS_PER_PORT, MAX_FLOWS = 20_000, 500_000

_MAX_BATCH = 256
_MAX_HELD_PACKETS = 2048
# More held packets than this would overflow a link's queue. On a named solver's route the others follow a
# few at a time, at a share of its narrowest link. Elsewhere all are handed straight to the receivers.
_MAX_BURST, _LATER_BURSTS, _BACKLOG_SHARE = 100, 10, 0.25
_MAX_HELD_BYTES = 64 * 2**20
_RELAY_S = 1.0
_PROTOCOL_NAMES = {1: "icmp", IP_TCP: "tcp", IP_UDP: "udp", 58: "icmpv6"}


class Stage(Enum):
    HOLDING = auto()  # Its packets wait for a route.
    ROUTED = auto()  # Packets that were on their way to us are sent after the others.
    RELAYED = auto()  # It got no rules. We hand its packets to the receivers, and soon try again.
    ENDED = auto()


# Looking up an enum's member is slow.
HOLDING, ROUTED = Stage.HOLDING, Stage.ROUTED
_PRIORITY, _SELECT = Priority.BEST_EFFORT, GroupType.SELECT


class _News(NamedTuple):
    """What the log is to say of a route, once the switches have confirmed it."""

    solver: str
    solve_ms: float | None  # None if no solver had a part in this change.
    timeout: Timeout | None
    bypassed: int = 0  # Held packets that were handed straight to the receivers.
    why: str = ""  # For a flow that has moved, or whose path no solver chose.


class FlowTable:
    """The flows by their first port and match, and the memory that their held packets take."""

    def __init__(self) -> None:
        self.flows: dict[tuple[PortId, Match], BestEffortFlow] = {}
        self.count_from: Counter[PortId] = Counter()
        self.held_bytes = 0
        self.choices: dict[tuple[int, str], Choice] = {}  # By the ``id`` of a policy's rule, and the solver.


class BestEffortFlow(Owner, ABC):
    """A flow that cannot have what was asked for it goes on with less, a step at a time: ``auto`` in place
    of a named solver, then best effort in place of its policy's service, and at last no rules of its own.
    """

    evictable = True

    def __init__(
        self, context: Context, table: FlowTable, origin: PortId, match: Match, sender: str, service: Service
    ) -> None:
        """``sender`` is the Ethernet source of its packets."""
        self.stage = HOLDING
        self.hops: tuple[Hop, ...] = ()
        self._context = context
        self._table = table
        self._origin = origin
        self._match = match
        self.toward = match.eth_dst
        self._sender = sender
        self._service = service
        self._solver = self._wanted_solver
        self._held: tuple[bytes, ...] = ()  # Flows that hold nothing share the empty tuple.
        self._waits_for_rules = True
        self._outputs: tuple[Output, ...] = ()
        # An attribute that is first set later would cost each flow a dictionary of its own.
        self._news: _News | None = None
        table.flows[origin, match] = self
        table.count_from[origin] += 1

    @cached_property
    def name(self) -> str:  # type: ignore[override]
        vlan = (self._match.vlan or 0) & 0xFFF
        return _describe(self._match) + (f" in VLAN {vlan}" if vlan else "")

    @property
    def origin(self) -> PortId:
        return self._origin

    @property
    def match(self) -> Match:
        return self._match

    @property
    def is_best_effort(self) -> bool:
        return self._service is BEST_EFFORT

    @property
    def is_on_a_drain(self) -> bool:
        unused = self._context.topology.closed.unused
        return bool(unused) and any(hop.link in unused for hop in self.hops)

    @property
    def choice(self) -> Choice:
        key = id(self._service), self._solver
        return self._table.choices.get(key) or self._table.choices.setdefault(key, self._choose())

    @property
    def _wanted_solver(self) -> str:
        return self._service.solver or self._context.settings.solver

    @abstractmethod
    def receivers(self) -> Collection[PortId]: ...

    def receive(self, data: bytes) -> None:
        if self.stage is ROUTED:
            self._context.switches[self._origin.dpid].channel.send_packet(self._outputs, data)
        elif self.stage is not HOLDING or not self._waits_for_rules:
            self._relay(data)
        elif len(self._held) < _MAX_HELD_PACKETS and self._table.held_bytes < _MAX_HELD_BYTES:
            self._held += (data,)
            self._table.held_bytes += len(data)
        else:
            self._context.journal.warning(
                "packet.dropped", f"dropped a packet of {self.name}: too many are held"
            )

    def downstream_ready(self) -> None:
        if len(self._held) > _MAX_BURST and self._solver != DEFAULT_SOLVER:
            self.stage = ROUTED
            self._send_backlog(_MAX_BURST)
            return
        if len(self._held) > _MAX_BURST:
            self._news = self._news and self._news._replace(bypassed=len(self._held))
            self._leave_holding(Stage.RELAYED)
        self._leave_holding(ROUTED)

    def timed_out(self, node: str, idle_timeout_s: int) -> None:
        journal = self._context.journal
        if self.stage is not Stage.ENDED and not journal.holds_back("flow.expired", {}):
            text = f"expired {self.name}: {node} saw no packet of it for {idle_timeout_s} s"
            journal.info("flow.expired", text, flow=self.name, node=node, idle_timeout_s=idle_timeout_s)
        self.expired()

    def lost(self, reason: str) -> None:
        if self._news:
            self._note_fallback(Cause.NO_RULES, reason, "its packets pass through the controller")
        self._context.journal.info("flow.released", f"released {self.name}: {reason}", flow=self.name)
        if self._context.settings.table_management == "timeouts":
            self._table.held_bytes -= sum(map(len, self._held))
            self._held = ()
        self.expired()

    def in_doubt(self, reason: str) -> None:
        """Keep rules that may still work, unless another way leads to every receiver."""
        topology, source = self._context.topology, self._origin.dpid
        has_way_round = source in topology.nodes and all(
            port.dpid in topology.nodes and topology.connected(source, port.dpid) for port in self.receivers()
        )
        if has_way_round or self.stage is not ROUTED:
            self.lost(reason)

    def carefully(self, action: Callable[[], None]) -> None:
        """A flow that an exception left half set up would hold its packets for ever."""
        try:
            action()
        except Exception:
            self._context.journal.fault(self.name)
            self.expired()

    def expired(self) -> None:
        if self.stage is not Stage.ENDED:
            self._context.bookings.release(self)
            del self._table.flows[self._origin, self._match]
            self._table.count_from[self._origin] -= 1
            self._leave_holding(Stage.ENDED)

    def _install(
        self,
        flow: Flow,
        route: Route,
        receivers: Collection[PortId],
        needs: Collection[Hashable],
        decision: Decision | None = None,
        version: int = 0,
        why: str = "",
    ) -> bool:
        """Book a checked route, or fall back on relaying. Say which."""
        match, origin = self._match, self._origin
        eth_dst = match.eth_dst or group_mac(match.ip_dst or "")
        mbps = flow.bandwidth_mbps
        meter = policer((origin, match), mbps, self._context.settings.burst_ms) if mbps else None
        own_tag = self.toward and self._context.forwarding.tag_toward(self.toward)
        traffic = tuple.__new__(
            Traffic, (match, _PRIORITY, origin, receivers, self._sender, eth_dst, mbps, meter, own_tag)
        )
        try:
            ingress, timeout = self._context.routes.book(
                self, traffic, flow, route, (origin, *needs), version
            )
        except UninstallableError as error:
            self._go_without_rules(str(error))
            return False
        self.hops = route.hops
        if decision or why or not self._news:
            self._news = _News(self._solver, decision.solve_ms if decision else None, timeout, 0, why)
        self._outputs = ingress.outputs[:1] if ingress.group is _SELECT else ingress.outputs
        return True

    def _is_one_too_many(self) -> bool:
        """Send the flow on without rules, if its port or the controller has all the flows that it may."""
        if self._table.count_from[self._origin] > MAX_FLOWS_PER_PORT or len(self._table.flows) > MAX_FLOWS:
            self._go_without_rules("there are too many flows")
            return True
        return False

    def _choose(self) -> Choice:
        """A search cannot be stopped. So a named solver's call outlasts the flows' patience, lest the next
        call start beside it and slow it further.
        """
        settings, solver = self._context.settings, self._solver
        own = self._service.parameters if solver == self._wanted_solver else {}
        choice = Choice.of(
            solver, settings.parameters_for(solver) | own, settings.flow_solver_timeout_s, _MAX_BATCH
        )
        if solver == DEFAULT_SOLVER:
            return choice
        longest_s = max(settings.solver_timeout_s, choice.timeout_s)
        return choice._replace(timeout_s=longest_s, patience_s=choice.timeout_s)

    def _ask_for_less(self, failure: Failure) -> bool:
        """Take the next step down, and say whether a solver is then still to be asked."""
        if self._solver != DEFAULT_SOLVER:
            self._note_fallback(failure.cause, failure.reason, f"{DEFAULT_SOLVER} is asked instead")
            self._solver = DEFAULT_SOLVER
            return True
        if self.is_best_effort:
            self._go_without_rules(failure.reason)
            return False
        service, reason = self._service.name or "its policy", failure.reason
        text = f"{self.name} goes as best effort: {service} cannot be met: {reason}"
        self._context.journal.warning("flow.demoted", text, flow=self.name, reason=reason)
        self._service = BEST_EFFORT
        self._solver = self._wanted_solver
        return True

    def _passes(self, flow: Flow, hops: tuple[Hop, ...]) -> bool:
        ledger = self._context.topology.ledger
        try:
            check(
                Request(self.name, (flow,)),
                Placement((within_group_tables(ledger, flow, Route(hops)),)),
                ledger,
            )
        except ViolationError:
            return False
        return True

    def _log_route(self, event: str, headline: str, news: _News, **fields: object) -> None:
        context, timeout = self._context, news.timeout
        groups = all_groups(context.switches, context.bookings.rules_of(self))
        text = clauses(
            f"{headline} {way(context.topology.node_name(self._origin.dpid), self.hops)}",
            groups_on(groups),
            news.solve_ms is not None and solved_by(news.solver, news.solve_ms),
            timeout,
            news.bypassed and f"its first {news.bypassed} packets were handed straight to their receivers",
        )
        if news.solve_ms is not None:
            fields |= {"solver": news.solver, "solve_ms": news.solve_ms}
        if timeout:
            fields |= {"idle_timeout_s": timeout.seconds, "fill": timeout.fill}
        links = [hop.link for hop in self.hops]
        context.journal.info(event, text, flow=self.name, links=links, groups=groups, **fields)

    def _note_fallback(self, cause: Cause, reason: str, instead: str) -> None:
        if self._solver != DEFAULT_SOLVER:
            self._context.fallbacks.note(self._solver, cause, self.name, reason, instead)

    def _go_without_rules(self, reason: str, cause: Cause = Cause.NO_RULES) -> None:
        self._note_fallback(cause, reason, "it gets no rules of its own")
        self._context.journal.info(
            "flow.shared", f"{self.name} gets no rules of its own: {reason}", flow=self.name
        )
        self._context.bookings.release(self)
        self._leave_holding(Stage.RELAYED)
        self._context.timeline.after(_RELAY_S, self.expired)

    def _relay(self, data: bytes) -> None:
        self._context.delivery.to_ports(self._origin, self.receivers(), data)

    def _send_backlog(self, count: int) -> None:
        if self._origin.dpid not in self._context.switches:
            self.expired()
        burst, self._held = self._held[:count], self._held[count:]
        for data in burst:
            self._table.held_bytes -= len(data)
            self.receive(data)
        if self._held:
            links = self._context.topology.known.link
            rates = (max(1, to_bits(links[hop.link].capacity_mbps)) for hop in self.hops if hop.link in links)
            pause_s = 8 * sum(map(len, burst)) / (_BACKLOG_SHARE * min(rates, default=math.inf))
            self._context.timeline.after(pause_s, partial(self._send_backlog, _LATER_BURSTS))

    def stop_waiting(self) -> None:
        self._waits_for_rules = False
        self._leave_holding(self.stage)

    def _leave_holding(self, stage: Stage) -> None:
        self.stage = stage
        held, self._held = self._held, ()
        for data in held:
            self._table.held_bytes -= len(data)
            self.receive(data)


def _describe(match: Match) -> str:
    if match.ip_proto is None:
        return f"{match.ip_src} > {match.ip_dst}"
    protocol = _PROTOCOL_NAMES.get(match.ip_proto, f"protocol {match.ip_proto}")
    if match.src_port is None:
        return f"{protocol} {match.ip_src} > {match.ip_dst}"
    return f"{protocol} {match.ip_src}:{match.src_port} > {match.ip_dst}:{match.dst_port}"
