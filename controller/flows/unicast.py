"""Gives each new IP flow a path and exact rules."""

from collections.abc import Collection

from controller.flows.best_effort import HOLDING, BestEffortFlow, FlowTable
from controller.flows.shared_routes import SharedRoutes
from controller.network.hosts import Host
from controller.packets.frames import ETH_IPV4, Frame
from controller.ports import PortId
from controller.routing.fabric import Fabric
from controller.routing.policy import BEST_EFFORT, Service
from controller.routing.solver_session import Choice, Failure
from controller.routing.stencils import Stencils
from controller.switches.owner import Owner
from controller.switches.rules import Match
from solvers.admission import Decision
from solvers.placement import Hop, Rejection, Route
from solvers.request import Flow, Request

_PATIENCE_S = 2.0
_SHORTEST_PAUSE_S, _LONGEST_PAUSE_S = 0.005, 0.2


class _UnicastFlow(BestEffortFlow):
    def __init__(
        self, router: "Unicast", origin: PortId, match: Match, sender: str, service: Service
    ) -> None:
        super().__init__(router.fabric, router.table, origin, match, sender, service)
        self._router = router
        self._arrived_at = self._fabric.timeline.now
        self._solve_ms: float | None = None

    def receivers(self) -> Collection[PortId]:
        host = self._host()
        return [host.port] if host else []

    def start(self) -> None:
        """Wait, for a while, until the destination is known and links lead to it."""
        fabric, host = self._fabric, self._host()
        if self.stage is not HOLDING:
            return
        if host and fabric.topology.connected(self._origin.dpid, host.port.dpid):
            if fabric.solving.is_down:
                self._go_without_rules("the solver service is down")
            elif not self._is_one_too_many():
                fabric.solving.ask(self._router.choices.get(id(self._service)) or self._choose(), self)
        elif host is None and self._match.eth_type != ETH_IPV4:
            self.expired()  # We cannot ask for it. Its packets go to all hosts, until it answers.
        elif fabric.timeline.now < self._arrived_at + _PATIENCE_S:
            if host is None:
                fabric.delivery.search(self._match.ip_dst or "", self._origin)
            waited_s = fabric.timeline.now - self._arrived_at
            fabric.timeline.after(min(_LONGEST_PAUSE_S, max(_SHORTEST_PAUSE_S, waited_s)), self.start)
        else:
            reason = (
                "no links lead to its destination" if host else f"no host answers for {self._match.eth_dst}"
            )
            fabric.journal.info("flow.unreachable", f"cannot route {self.name}: {reason}", flow=self.name)
            self.expired()

    def adopt(self, hops: tuple[Hop, ...]) -> bool:
        """Take over a path that is on the switches already."""
        host = self._host()
        ends = self._ends(host)
        if host and ends and self._passes(flow := self._flow(*ends), hops):
            return self._install(flow, Route(hops), [host.port], [host])
        self.expired()
        return False

    def question(self) -> tuple[Owner, Request] | None:
        ends = self.ends()
        return (self, Request(self.name, (self._flow(*ends),))) if ends else None

    def ends(self) -> tuple[str, str] | None:
        ends = self._ends(self._host()) if self.stage is HOLDING else None
        if ends is None:
            self.start()
        return ends

    def take_path(self, ends: tuple[str, str], links: list[str], solve_ms: float) -> bool:
        """Do what ``answer`` does, from stencils, where nothing is out of the ordinary."""
        host = self._host()
        if host is None or self.stage is not HOLDING or ends != self._ends(host):
            return False
        path = self._router.stencils.path(self._origin, links, host, self._match)
        if path is None:
            return False
        self._fabric.bookings.book_path(self, path)
        self._route, self._outputs, self._solve_ms = path, path.stencils[0].outputs, solve_ms
        return True

    def answer(self, request: Request, result: Decision | Failure) -> None:
        flow, host = request.flows[0], self._host()
        ends = self._ends(host)
        outcome = result if isinstance(result, Failure) else result.outcome
        if self.stage is not HOLDING or host is None or ends is None or flow != self._flow(*ends):
            self.start()
        elif isinstance(outcome, Failure | Rejection):
            if self._lose_service(outcome.reason):
                self.start()
            else:
                self._go_without_rules(outcome.reason)
        elif isinstance(result, Decision):
            self._solve_ms = result.solve_ms
            self._install(flow, outcome.routes[0], [host.port], [host])

    def squeezed(self) -> None:
        """Its next packet asks for a path afresh."""
        if not self._service.bandwidth_mbps:
            self.expired()

    def installed(self) -> None:
        if self._solve_ms is None:
            return
        journal, setup_ms = self._fabric.journal, 1000 * (self._fabric.timeline.now - self._arrived_at)
        times = {"solve_ms": self._solve_ms, "setup_ms": setup_ms}
        self._solve_ms = None
        if not journal.holds_back("flow.routed", times):
            path = [self._fabric.topology.node_name(self._origin.dpid), *(hop.target for hop in self.hops)]
            journal.info(
                "flow.routed", f"routed {self.name}: {' - '.join(path)}", flow=self.name, path=path, **times
            )

    def _choose(self) -> Choice:
        solver = self._service.solver or self._fabric.settings.solver
        choice = self._choice(solver, in_short=self._service is BEST_EFFORT)
        return self._router.choices.setdefault(id(self._service), choice)

    def _host(self) -> Host | None:
        return self._fabric.hosts.by_mac.get(self._match.eth_dst or "")

    def _ends(self, host: Host | None) -> tuple[str, str] | None:
        nodes = self._fabric.topology.nodes
        if host and self._origin.dpid in nodes and host.port.dpid in nodes:
            return nodes[self._origin.dpid].id, nodes[host.port.dpid].id
        return None

    def _flow(self, source: str, target: str) -> Flow:
        return self._service.flow(source, () if target == source else (target,))

    def _go_without_rules(self, reason: str) -> None:
        super()._go_without_rules(reason)
        if host := self._host():
            self._router.shared.open(self._origin.dpid, host)

    def _relay(self, data: bytes) -> None:
        if self._host() is None:
            self._fabric.delivery.to_all(self._origin, data)
        else:
            super()._relay(data)


class Unicast:
    def __init__(self, fabric: Fabric, table: FlowTable) -> None:
        self.fabric = fabric
        self.table = table
        self.stencils = Stencils(fabric.switches, fabric.topology, fabric.space.timeout_if_roomy)
        self.choices: dict[int, Choice] = {}  # By the ``id`` of a rule of the policy.
        self.shared = SharedRoutes(fabric)

    def receive(self, origin: PortId, frame: Frame) -> None:
        """The rules also match the Ethernet destination, so that a packet can pass a router and come back."""
        assert frame.ip is not None
        match = Match._make((None, frame.eth_type, frame.destination, *frame.ip, None))
        if flow := self.table.flows.get((origin, match)):
            flow.receive(frame.data)
        elif self.fabric.mending and (host := self._awaits_repair(match)):
            self.fabric.delivery.to_ports(origin, [host.port], frame.data)
        else:
            new_flow = _UnicastFlow(
                self, origin, match, frame.source, self.fabric.policy.service_for(frame.ip, frame.dscp)
            )
            new_flow.receive(frame.data)
            new_flow.start()

    def adopt(self, origin: PortId, match: Match, sender: str, hops: tuple[Hop, ...]) -> bool:
        return _UnicastFlow(self, origin, match, sender, BEST_EFFORT).adopt(hops)

    def _awaits_repair(self, match: Match) -> Host | None:
        """Return the receiver, if a reservation between the same hosts is about to have rules again."""
        is_due = self.fabric.timeline.now < self.fabric.mending.get((match.ip_src, match.ip_dst), 0.0)
        return self.fabric.hosts.by_mac.get(match.eth_dst or "") if is_due else None
