"""Gives each new IP flow a path and exact rules."""

import math
from collections.abc import Collection, Sequence
from functools import partial
from itertools import pairwise

from controller.flows.best_effort import HOLDING, ROUTED, BestEffortFlow, FlowTable
from controller.flows.dealing import Dealer, Hops, hops_of
from controller.flows.promotion import Promotion
from controller.network.hosts import Host
from controller.packets.addresses import scoped
from controller.packets.frames import ETH_IPV4, Frame
from controller.ports import PortId
from controller.routing.context import Context
from controller.routing.policy import BEST_EFFORT, Service
from controller.routing.solver_session import Cause, Failure
from controller.standing.on_demand import OnDemand
from controller.switches.owner import Owner
from controller.switches.rules import Match
from solvers.admission import Decision
from solvers.pair_routes import Pair
from solvers.placement import Hop, Placement, Route
from solvers.request import Request, best_effort_request

_PATIENCE_S = 2.0
_SHORTEST_PAUSE_S, _LONGEST_PAUSE_S = 0.005, 0.2


class UnicastFlow(BestEffortFlow):
    is_leaving = False
    _version = 0

    def __init__(
        self, router: "Unicast", origin: PortId, match: Match, sender: str, service: Service
    ) -> None:
        super().__init__(router.context, router.table, origin, match, sender, service)
        self._router = router
        self._new_since = self._context.timeline.now  # NaN once the switches have confirmed its first route.

    @property
    def may_move(self) -> bool:
        return self.stage is ROUTED and self.is_best_effort

    @property
    def pair(self) -> Pair | None:
        """The ends of its path, if it has one that a pair route may replace."""
        if self.hops and self.is_best_effort and self.stage in (HOLDING, ROUTED):
            return self.hops[0].source, self.hops[-1].target
        return None

    @property
    def is_changing(self) -> bool:
        """Whether the switches have yet to confirm its path."""
        return self._news is not None and self.stage in (HOLDING, ROUTED)

    def request(self) -> Request | None:
        return self._request(self._host())

    def move(self, hops: Hops, why: str) -> None:
        """If the path does not serve, the flow loses its rules."""
        if (request := self.request()) and self._passes(request.flows[0], hops):
            self._change_route(request, Route(hops), None, why)
        else:
            self.expired()

    def leave(self, why: str) -> None:
        """Ask for another path."""
        if not self.is_leaving:
            self.is_leaving = True
            self._context.solving.ask(self.choice, _Departure(self, why))

    def vacate(self) -> bool:
        if is_in_the_way := self.is_on_a_drain:
            self.leave("off a drained or suspect link")
        return is_in_the_way

    def reroute(self, request: Request, route: Route, decision: Decision, why: str) -> None:
        """A flow whose pair has a route keeps to that, whatever the solver has found."""
        if request != self.request():
            self.expired()
        elif not self.pair or not (paths := self._router.dealer.usable(self.pair)):
            self._change_route(request, route, decision, why)
        elif self.hops not in map(hops_of, paths):
            self.move(self._router.dealer.deal(self.pair) or (), why)

    def _change_route(self, request: Request, route: Route, decision: Decision | None, why: str) -> None:
        """Make before break. Paths that must not mix are kept apart by a version, or by the loss of one."""
        host = self._host()
        assert host is not None
        if route.hops == self.hops:
            return
        if not self._context.bookings.is_converged(self):
            self.expired()
            return
        if self._version or not _may_mix(self.hops, route.hops):
            self._version = 1 - self._version
        self._install(request.flows[0], route, (host.port,), (host,), decision, self._version, why)

    @property
    def has_a_standing_route(self) -> bool:
        return self._context.forwarding.carries(self._origin.dpid, self._match.eth_dst or "")

    def receivers(self) -> Collection[PortId]:
        host = self._host()
        return [host.port] if host else []

    def start(self) -> None:
        """Wait, for a while, until the destination is known and links lead to it."""
        context, host = self._context, self._host()
        if self.stage is not HOLDING:
            return
        if (
            host
            and host.port.dpid in context.topology.nodes
            and context.topology.connected(self._origin.dpid, host.port.dpid)
        ):
            if not (self._router.dealer.routes and self._takes_its_pair_route(host)):
                self._ask_solver()
        elif host and context.topology.connected(self._origin.dpid, host.port.dpid, despite_doubt=True):
            self._go_without_rules("a switch on its way is disconnected")
        elif host is None and context.delivery.segments.host(self._match.eth_dst or ""):
            self._go_without_rules("its destination sits on a link between switches")
        elif host is None and (context.hosts.crowded or context.delivery.segments.is_crowded):
            self._search()
            self._go_without_rules("there is no room to learn its destination")
        elif host is None and self._match.eth_type != ETH_IPV4:
            self.expired()  # We cannot ask for it. Its packets go to all hosts, until it answers.
        elif (waited_s := context.timeline.now - self._new_since) < _PATIENCE_S:
            if host is None:
                self._search()
            context.timeline.after(
                min(_LONGEST_PAUSE_S, max(_SHORTEST_PAUSE_S, waited_s)), partial(self.carefully, self.start)
            )
        else:
            reason = (
                "no links lead to its destination" if host else f"no host answers for {self._match.eth_dst}"
            )
            context.journal.info("flow.unreachable", f"cannot route {self.name}: {reason}", flow=self.name)
            self.expired()

    def adopt(self, hops: tuple[Hop, ...]) -> bool:
        """Take over a path that is on the switches already."""
        host = self._host() if self._router.dealer.allows(hops) else None
        if host and (request := self._request(host)) and self._passes(flow := request.flows[0], hops):
            return self._install(flow, Route(hops), [host.port], [host])
        self.expired()
        return False

    def _ask_solver(self) -> None:
        if self._context.solving.is_down:
            self._go_without_rules("the solver service is down", Cause.FAILURE)
        elif not self._is_one_too_many():
            self._context.solving.ask(self.choice, self)
            self._stop_waiting_if_carried()

    def _stop_waiting_if_carried(self) -> None:
        """On a standing route its packets would not have waited either."""
        forwarding = self._context.forwarding
        if (
            not forwarding.why_reactive
            and self.has_a_standing_route
            and not forwarding.waits_for(self._solver)
        ):
            self.stop_waiting()

    def _takes_its_pair_route(self, host: Host) -> bool:
        """Say whether the flow is dealt with."""
        if self._service is not BEST_EFFORT or (request := self._request(host)) is None:
            return False
        flow = request.flows[0]
        hops = self._router.dealer.deal((flow.source, flow.destinations[0])) if flow.destinations else None
        if hops is None or not self._passes(flow, hops):
            return False
        if not self._is_one_too_many():
            self._stop_waiting_if_carried()
            self._install(flow, Route(hops), (host.port,), (host,), why="by its pair route")
        return True

    def question(self) -> tuple[Owner, Request] | None:
        if self.stage is HOLDING and (request := self._request(self._host())):
            return self, request
        self.start()
        return None

    def answer(self, request: Request, decision: Decision) -> None:
        host = self._host()
        current = self._request(host) if self.stage is HOLDING else None
        if host is None or current is None or request.flows != current.flows:
            self.start()
        elif self._router.dealer.routes and self._takes_its_pair_route(host):
            pass  # It was set while the solver worked.
        elif isinstance(decision.outcome, Placement):
            self._install(request.flows[0], decision.outcome.routes[0], (host.port,), (host,), decision)
        else:
            self.fail(Failure(decision.outcome.reason, cause=Cause.REFUSAL))

    def fail(self, failure: Failure) -> None:
        if self.stage is HOLDING and self._ask_for_less(failure):
            self.start()

    def squeezed(self) -> None:
        """Its next packet asks for a path afresh."""
        if not self._service.bandwidth_mbps:
            self.expired()

    def installed(self) -> None:
        """Only a flow whose first packets waited for their route is said to be routed."""
        news, since, self._news, self._new_since = self._news, self._new_since, None, math.nan
        if news is None or (news.solve_ms is None and not news.why):
            return
        is_new = not math.isnan(since)
        if not is_new:
            event, headline = "flow.moved", "moved {}:"
        elif self._waits_for_rules:
            event, headline = "flow.routed", "routed {}:"
        else:
            event, headline = "flow.promoted", "promoted {}: later packets go"
        setup_ms = 1000 * (self._context.timeline.now - since) if is_new else None
        if not self._context.journal.holds_back(event, {"solve_ms": news.solve_ms, "setup_ms": setup_ms}):
            path = [self._context.topology.node_name(self._origin.dpid), *(hop.target for hop in self.hops)]
            subject = f"{self.name} {news.why}".rstrip()
            self._log_route(event, headline.format(subject), news, path=path, setup_ms=setup_ms)

    def _search(self) -> None:
        self._context.delivery.search(scoped(self._match.ip_dst or "", self._match.vlan or 0), self._origin)

    def _host(self) -> Host | None:
        return self._context.hosts.by_mac.get(self._match.eth_dst or "")

    def _request(self, host: Host | None) -> Request | None:
        nodes = self._context.topology.nodes
        if host is None or self._origin.dpid not in nodes or host.port.dpid not in nodes:
            return None
        source, target = nodes[self._origin.dpid].id, nodes[host.port.dpid].id
        if self._service is BEST_EFFORT:
            return best_effort_request(source, target)
        return Request(self.name, (self._service.flow(source, () if target == source else (target,)),))

    def _go_without_rules(self, reason: str, cause: Cause = Cause.NO_RULES) -> None:
        super()._go_without_rules(reason, cause)
        topology = self._context.topology
        if self.has_a_standing_route:
            return
        if (host := self._host()) and {self._origin.dpid, host.port.dpid} <= topology.nodes.keys():
            self._router.on_demand.open(self._origin.dpid, host)

    def _relay(self, data: bytes) -> None:
        delivery = self._context.delivery
        if host := self._host() or delivery.segments.host(self._match.eth_dst or ""):
            delivery.to_ports(self._origin, [host.port], data)
        else:
            delivery.to_all(self._origin, data)


class _Departure:
    """Asks for another path for a running flow. If there is none, the flow loses its rules."""

    def __init__(self, flow: UnicastFlow, why: str) -> None:
        self.name = flow.name
        self._flow = flow
        self._why = why

    def question(self) -> tuple[Owner, Request] | None:
        if self._flow.stage is ROUTED and (request := self._flow.request()):
            return self._flow, request
        self._flow.is_leaving = False
        return None

    def answer(self, request: Request, decision: Decision) -> None:
        self._flow.is_leaving = False
        if isinstance(decision.outcome, Placement) and self._flow.stage is ROUTED:
            self._flow.reroute(request, decision.outcome.routes[0], decision, self._why)
        else:
            self._flow.expired()

    def fail(self, failure: Failure) -> None:
        self._flow.expired()


def _may_mix(old: Sequence[Hop], new: Sequence[Hop]) -> bool:
    """Two paths share a rule after each common hop. A packet could circle only if those differ in order."""
    if any(a.target != b.source for hops in (old, new) for a, b in pairwise(hops)):
        return False
    before, after = ([(hop.link, hop.source) for hop in hops] for hops in (old, new))
    return [arc for arc in before if arc in after] == [arc for arc in after if arc in before]


class Unicast:
    def __init__(self, context: Context, table: FlowTable, dealer: Dealer) -> None:
        self.context = context
        self.dealer = dealer
        self.table = table
        self.on_demand = OnDemand(context)
        self._promotion = Promotion(context.timeline, context.settings.promotions_per_s)

    def receive(self, origin: PortId, frame: Frame, *, is_copy: bool = False) -> None:
        """The rules also match the Ethernet destination, so that a packet can pass a router and come back.

        Of a copy, the switches have forwarded the packet.
        """
        assert frame.ip is not None
        match = tuple.__new__(
            Match, (frame.eth_type, frame.destination, *frame.ip, None, frame.vlan, None, None)
        )
        if flow := self.table.flows.get((origin, match)):
            if not is_copy:
                flow.receive(frame.data)
            elif frame.ends_a_connection and flow.is_best_effort:
                self._promotion.ended((origin, match))
                flow.expired()  # It is over before its rules are in.
            return
        self.context.routers.note(frame, is_wanted=frame.ip[:2] in self.context.claims.by_ends)
        service = self.context.policy.service_for(frame.ip, frame.dscp, frame.vlan)
        if is_copy and service is BEST_EFFORT and not self._promotes(origin, match, frame):
            return
        new_flow = UnicastFlow(self, origin, match, frame.source, service)
        if is_copy:
            new_flow.stop_waiting()
        else:
            new_flow.receive(frame.data)
        new_flow.carefully(new_flow.start)

    def adopt(self, origin: PortId, match: Match, sender: str, hops: tuple[Hop, ...]) -> bool:
        return UnicastFlow(self, origin, match, sender, BEST_EFFORT).adopt(hops)

    def make_way_for_user_rules(self) -> None:
        """Flows that one of those may match go back to their standing routes, where they meet it."""
        for (origin, match), flow in list(self.table.flows.items()):
            is_promoted = isinstance(flow, UnicastFlow) and flow.may_move and flow.has_a_standing_route
            if is_promoted and self.context.user_rules.may_meet(origin, match):
                flow.expired()

    def _promotes(self, origin: PortId, match: Match, frame: Frame) -> bool:
        if frame.ends_a_connection:
            self._promotion.ended((origin, match))
            return False
        return self._promotion.chooses((origin, match)) and not self.context.user_rules.may_meet(
            origin, match
        )
