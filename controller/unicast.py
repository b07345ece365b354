"""Gives each new IP flow a path and exact rules."""

from collections.abc import Collection
from functools import lru_cache

from controller.best_effort import BestEffortFlow, FlowTable, Stage
from controller.fabric import Fabric
from controller.frames import ETH_IPV4, Frame
from controller.hosts import Host
from controller.owner import Owner
from controller.policy import BEST_EFFORT, Service
from controller.rules import Match, Output, PortId
from controller.shared_routes import SharedRoutes
from controller.solving import Failure
from controller.stencils import Stencils
from solvers.admission import Decision
from solvers.placement import Hop, Rejection, Route
from solvers.request import Flow, Request

_PATIENCE_S = 2.0
_SHORTEST_PAUSE_S, _LONGEST_PAUSE_S = 0.005, 0.2


@lru_cache(maxsize=20_000)
def _best_effort_flow(source: str, target: str) -> Flow:
    return BEST_EFFORT.flow(source, () if target == source else (target,))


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
        if self.stage is not Stage.HOLDING:
            return
        if host and fabric.topology.connected(self._origin.dpid, host.port.dpid):
            if fabric.solving.is_down:
                self._go_without_rules("the solver service is down")
            elif not self._is_one_too_many():
                self._ask(self, self._service.solver or fabric.settings.solver)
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
        flow, host = self._flow(), self._host()
        if flow and host and self._passes(flow, hops):
            return self._install(flow, Route(hops), [host.port], [host])
        self.expired()
        return False

    def question(self) -> tuple[Owner, Request] | None:
        flow = self._flow()
        if flow is None or self.stage is not Stage.HOLDING:
            self.start()
            return None
        return self, Request(self.name, (flow,))

    def answer(self, request: Request, result: Decision | Failure) -> None:
        flow, host = self._flow(), self._host()
        outcome = result if isinstance(result, Failure) else result.outcome
        if self.stage is not Stage.HOLDING or host is None or flow != request.flows[0]:
            self.start()
        elif isinstance(outcome, Failure | Rejection):
            if self._lose_service(outcome.reason):
                self.start()
            else:
                self._go_without_rules(outcome.reason)
        elif isinstance(result, Decision):
            self._solve_ms = result.solve_ms
            if not self._stamp(flow, outcome.routes[0], host):
                self._install(flow, outcome.routes[0], [host.port], [host])

    def _stamp(self, flow: Flow, route: Route, host: Host) -> bool:
        """Do what ``_install`` does, from a stencil, where nothing is out of the ordinary."""
        stencil = self._router.stencils.find(flow, route)
        timeouts_s = stencil and self._fabric.space.timeouts_if_roomy(stencil.switches)
        if stencil is None or not timeouts_s or host.port == self._origin:
            return False
        rules = stencil.rules(self._match, (Output(host.port.number),), timeouts_s)
        self._fabric.bookings.book_needing(self, rules, stencil.usage, (self._origin, host, *stencil.needs))
        self.hops, self._outputs = stencil.route.hops, rules[0].outputs
        return True

    def squeezed(self) -> None:
        """Its next packet asks for a path afresh."""
        if not self._service.bandwidth_mbps:
            self.expired()

    def installed(self) -> None:
        if self._solve_ms is not None:
            path = [self._fabric.topology.node_name(self._origin.dpid), *(hop.target for hop in self.hops)]
            self._fabric.journal.info(
                "flow.routed",
                f"routed {self.name}: {' - '.join(path)}",
                flow=self.name,
                path=path,
                solve_ms=self._solve_ms,
                setup_ms=1000 * (self._fabric.timeline.now - self._arrived_at),
            )
            self._solve_ms = None

    def _host(self) -> Host | None:
        return self._fabric.hosts.by_mac.get(self._match.eth_dst or "")

    def _flow(self) -> Flow | None:
        host, topology = self._host(), self._fabric.topology
        source = topology.node_name(self._origin.dpid)
        if host is None or source not in topology.network.node:
            return None
        target = topology.node_name(host.port.dpid)
        if self._service is BEST_EFFORT:
            return _best_effort_flow(source, target)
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
        self.stencils = Stencils(fabric)
        self.shared = SharedRoutes(fabric)

    def receive(self, origin: PortId, frame: Frame) -> None:
        """The rules also match the Ethernet destination, so that a packet can pass a router and come back."""
        assert frame.ip is not None
        match = Match(origin.number, frame.eth_type, frame.destination, *frame.ip)
        if flow := self.table.flows.get((origin.dpid, match)):
            flow.receive(frame.data)
        else:
            new_flow = _UnicastFlow(
                self, origin, match, frame.source, self.fabric.policy.service_for(frame.ip, frame.dscp)
            )
            new_flow.receive(frame.data)
            new_flow.start()

    def adopt(self, origin: PortId, match: Match, sender: str, hops: tuple[Hop, ...]) -> bool:
        return _UnicastFlow(self, origin, match, sender, BEST_EFFORT).adopt(hops)
