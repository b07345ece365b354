"""Gives each new IP flow a path and exact rules."""

from collections.abc import Collection

from controller.best_effort import MAX_BATCH, SOLVE_TIMEOUT_S, BestEffortFlow, FlowTable, Stage
from controller.fabric import Fabric
from controller.frames import ETH_IPV4, Frame
from controller.hosts import Host
from controller.rules import Match, PortId
from controller.shared_routes import SharedRoutes
from controller.solving import Choice, Failure
from controller.table import Owner
from solvers.admission import Decision
from solvers.placement import Rejection
from solvers.request import Flow, Request, TrafficClass

_PATIENCE_S = 2.0
_RETRY_S = 0.1


class _UnicastFlow(BestEffortFlow):
    def __init__(self, router: "Unicast", origin: PortId, match: Match) -> None:
        super().__init__(router.fabric, router.table, origin, match)
        self._router = router
        self._deadline = self._fabric.timeline.now + _PATIENCE_S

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
            else:
                fabric.solving.ask(self._router.choice, self)
        elif fabric.timeline.now < self._deadline:
            if host is None and self._match.eth_type == ETH_IPV4 and self._match.ip_dst:
                fabric.delivery.search(self._match.ip_dst)
            fabric.timeline.after(_RETRY_S, self.start)
        else:
            reason = (
                "no links lead to its destination" if host else f"no host answers for {self._match.eth_dst}"
            )
            fabric.journal.info("flow.unreachable", f"cannot route {self.name}: {reason}", flow=self.name)
            self.expired()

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
            self._go_without_rules(outcome.reason)
        elif self._install(flow, outcome.routes[0], [host.port], [host]):
            path = [flow.source, *(hop.target for hop in outcome.routes[0].hops)]
            self._fabric.journal.info(
                "flow.routed", f"routed {self.name}: {' - '.join(path)}", flow=self.name, path=path
            )

    def _host(self) -> Host | None:
        return self._fabric.hosts.by_mac.get(self._match.eth_dst or "")

    def _flow(self) -> Flow | None:
        host, topology = self._host(), self._fabric.topology
        source = topology.node_name(self._origin.dpid)
        if host is None or source not in topology.network.node:
            return None
        destinations = () if host.port.dpid == self._origin.dpid else (topology.node_name(host.port.dpid),)
        return Flow(source, destinations, traffic_class=TrafficClass.BEST_EFFORT)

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
        self.shared = SharedRoutes(fabric)
        self.choice = Choice(
            fabric.settings.solver, fabric.settings.solver_parameters, SOLVE_TIMEOUT_S, MAX_BATCH
        )

    def receive(self, origin: PortId, frame: Frame) -> None:
        """The rules also match the Ethernet destination, so that a packet can pass a router and come back."""
        assert frame.ip is not None
        match = Match(origin.number, frame.eth_type, frame.destination, *frame.ip)
        if flow := self.table.flows.get((origin.dpid, match)):
            flow.receive(frame.data)
        else:
            new_flow = _UnicastFlow(self, origin, match)
            new_flow.receive(frame.data)
            new_flow.start()
