"""Gives each sender to a group one tree, which follows the group's members."""

from collections import defaultdict
from collections.abc import Collection
from dataclasses import replace
from functools import partial

from controller.flows.best_effort import BestEffortFlow, FlowTable, Stage
from controller.network.membership import Membership
from controller.packets.addresses import scoped
from controller.packets.frames import Frame
from controller.ports import PortId
from controller.routing.compiler import next_version
from controller.routing.context import Context
from controller.routing.policy import BEST_EFFORT, Service
from controller.routing.pruning import is_plain_tree, surviving
from controller.routing.solver_session import Cause, Failure
from controller.switches.owner import Owner
from controller.switches.rules import Match
from solvers.admission import Decision
from solvers.placement import Hop, Rejection, Route
from solvers.registry import DEFAULT_SOLVER
from solvers.request import Flow, Request

_PATIENCE_S, _RECHECK_S = 10.0, 0.5


class _Tree(BestEffortFlow):
    """Branches are grafted and pruned but never moved, so a join or leave costs the others no packet.

    Where that cannot be, a whole new tree is built beside it, as the next version: to leave a drained
    link, when a named solver wants other branches for the new set of members, and when it has private copies.

    Without members the tree is one rule that drops the sender's packets, and so keeps them from us.
    """

    lingers = False  # Nobody waits for the packets on a pruned branch.

    def __init__(
        self, router: "Multicast", origin: PortId, match: Match, sender: str, service: Service
    ) -> None:
        super().__init__(router.context, router.table, origin, match, sender, service)
        self._router = router
        self._source, self._group = match.ip_src or "", scoped(match.ip_dst or "", match.vlan or 0)
        self._root = self._context.topology.node_name(origin.dpid)
        self._route = Route(())
        self._served: set[PortId] | None = None
        self._asking = False
        self._is_pruning = self._keeps_branches = False
        self._is_inherited = False  # From an earlier run, whose solver may have been another.
        self._version = 0
        self._doubted_at: float | None = None
        router.trees[self._group][self] = None

    def receivers(self) -> Collection[PortId]:
        members = self._router.membership.receivers(self._group, self._source) - {self._origin}
        part = self._context.topology.part_of(self._origin.dpid, despite_doubt=self._doubted_at is not None)
        return {port for port in members if port.dpid in part}

    def refresh(self) -> None:
        """Serve the members that the tree reaches, prune the rest of it, and ask for the missing branches."""
        if self.stage in (Stage.RELAYED, Stage.ENDED):
            return
        if self._doubted_at is not None and self._waits_for_a_switch(self._doubted_at):
            return
        if self._served is None and self._is_one_too_many():
            return
        wanted = self.receivers()
        if any(map(self._context.delivery.segments.of, wanted)):
            self._go_without_rules("a member sits on a link between switches")
            return
        served = self._reached(wanted)
        # A new tree waits for its first answer whole, so that the held packets reach every member.
        if served != self._served and (self._served is not None or len(served) == len(wanted)):
            self._serve(served)
        must_move = (self.is_on_a_drain or self._is_inherited) and not self._context.solving.is_down
        if (len(served) < len(wanted) or must_move) and not self._asking:
            self._asking = True
            self._context.solving.ask(self.choice, self)
        elif not self._asking:
            self._solver = self._wanted_solver  # It gets another chance with the next member.

    def vacate(self) -> bool:
        if self.is_on_a_drain:
            self.refresh_after(0)
        return self.is_on_a_drain

    def adopt(self, hops: tuple[Hop, ...]) -> bool:
        """Take over a tree that is on the switches already."""
        self._route, self._served = Route(hops), {self._origin}  # Unlike any members, so that it is booked.
        self._is_inherited = self._solver != DEFAULT_SOLVER
        self.refresh()
        return True

    def question(self) -> tuple[Owner, Request] | None:
        if self._root not in self._context.topology.network.node and self._doubted_at is None:
            self.expired()
        if self.stage in (Stage.RELAYED, Stage.ENDED):
            return None
        # A new branch that met an old one's rules would duplicate packets.
        if self._is_pruning or self._doubted_at is not None:
            self._asking = False
            return None
        flow, self._is_inherited = self._flow(self.receivers()), False
        self._keeps_branches = (
            self._solver == DEFAULT_SOLVER and _can_graft(self._route) and not self.is_on_a_drain
        )
        return self, Request(self.name, (flow if self._keeps_branches else replace(flow, keep=()),))

    def fail(self, failure: Failure) -> None:
        self._asking = False
        if self.stage in (Stage.RELAYED, Stage.ENDED) or self._doubted_at is not None:
            return
        if self._ask_for_less(failure):
            if self.is_best_effort:
                hops = tuple(replace(hop, bandwidth_mbps=0.0) for hop in self._route.hops)
                self._route = replace(self._route, hops=hops)
            self.refresh()

    def answer(self, request: Request, decision: Decision) -> None:
        if isinstance(decision.outcome, Rejection):
            self.fail(Failure(decision.outcome.reason, cause=Cause.REFUSAL))
            return
        self._asking = False
        if self.stage in (Stage.RELAYED, Stage.ENDED) or self._doubted_at is not None:
            return
        found = decision.outcome.routes[0]
        is_grown = (
            set(self._route.hops) <= set(found.hops) and _can_graft(self._route) and not self._is_pruning
        )
        self._route = Route(found.hops, found.multicast_advantage)
        self._serve(self._reached(self.receivers()), decision, is_graft=self._keeps_branches or is_grown)
        self._solver = self._wanted_solver
        self.refresh()

    def installed(self) -> None:
        news, self._news = self._news, None
        if news and not self._context.journal.holds_back("tree.routed", {}):
            self._log_route(
                "tree.routed", f"tree for {self.name} reaches {len(self._served or ())} receivers:", news
            )

    def in_doubt(self, reason: str) -> None:
        self._doubted_at = self._context.timeline.now
        super().in_doubt(reason)
        self.refresh_after(_RECHECK_S)

    def refresh_after(self, delay_s: float) -> None:
        self._context.timeline.after(delay_s, partial(self.carefully, self.refresh))

    def expired(self) -> None:
        if self.stage is not Stage.ENDED:
            del self._router.trees[self._group][self]
            if not self._router.trees[self._group]:
                del self._router.trees[self._group]
        super().expired()

    def _waits_for_a_switch(self, since: float) -> bool:
        """While one is away the tree cannot change. New members wait a while, and then it is built anew."""
        network = self._context.topology.network
        if self._root in network.node and all(hop.link in network.link for hop in self._route.hops):
            self._doubted_at = None
            return False
        if self.receivers() != self._served:
            if self._context.timeline.now > since + _PATIENCE_S:
                self.expired()
            else:
                self.refresh_after(since + _PATIENCE_S + _RECHECK_S - self._context.timeline.now)
        return True

    def _serve(self, ports: set[PortId], decision: Decision | None = None, *, is_graft: bool = True) -> None:
        if self._served is not None and not (is_graft and _can_graft(self._route)):
            self._version, self.lingers = next_version(self._version), True
        route = self._pruned({self._node(port) for port in ports})[0]
        is_smaller = self.lingers or len(route.hops) < len(self._route.hops)
        self._route, self._served = route, ports
        if self._install(self._flow(ports), route, ports, (), decision, self._version) and is_smaller:
            self._is_pruning = True
            self._context.bookings.when_converged(self, self._pruning_done)

    def _reached(self, ports: Collection[PortId]) -> set[PortId]:
        nodes = self._pruned({self._node(port) for port in ports})[1]
        return {port for port in ports if port.dpid == self._origin.dpid or self._node(port) in nodes}

    def _pruned(self, nodes: Collection[str]) -> tuple[Route, set[str]]:
        return surviving(self._route, self._root, nodes, {hop.link for hop in self._route.hops})

    def _pruning_done(self) -> None:
        self._is_pruning = self.lingers = False
        self.refresh_after(0)

    def _flow(self, ports: Collection[PortId]) -> Flow:
        nodes = tuple(sorted({self._node(port) for port in ports} - {self._root}))
        return replace(self._service.flow(self._root, nodes), keep=self._pruned(nodes)[0].hops)

    def _node(self, port: PortId) -> str:
        return self._context.topology.node_name(port.dpid)


def _can_graft(route: Route) -> bool:
    return is_plain_tree(route) and route.multicast_advantage


class Multicast:
    def __init__(self, context: Context, table: FlowTable, membership: Membership) -> None:
        self.context = context
        self.table = table
        self.membership = membership
        self.trees: defaultdict[str, dict[_Tree, None]] = defaultdict(dict)

    def receive(self, origin: PortId, frame: Frame) -> None:
        assert frame.ip is not None
        match = Match(frame.eth_type, None, frame.ip.source, frame.ip.destination, vlan=frame.vlan)
        if flow := self.table.flows.get((origin, match)):
            flow.receive(frame.data)
        else:
            tree = _Tree(
                self,
                origin,
                match,
                frame.source,
                self.context.policy.service_for(frame.ip, frame.dscp, frame.vlan),
            )
            tree.receive(frame.data)
            tree.carefully(tree.refresh)

    def adopt(self, origin: PortId, match: Match, sender: str, hops: tuple[Hop, ...]) -> bool:
        return _Tree(self, origin, match, sender, BEST_EFFORT).adopt(hops)

    def refresh(self, group: str) -> None:
        """Follow a change of members, once the event that caused it has been dealt with whole."""
        for tree in self.trees.get(group, ()):
            tree.refresh_after(0)

    def refresh_all(self) -> None:
        for group in self.trees:
            self.refresh(group)
