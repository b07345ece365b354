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
from controller.routing.compiler import next_generation
from controller.routing.fabric import Fabric
from controller.routing.policy import BEST_EFFORT, Service
from controller.routing.solver_session import Failure
from controller.switches.owner import Owner
from controller.switches.rules import Match
from solvers.admission import Decision
from solvers.placement import Hop, Rejection, Route
from solvers.registry import DEFAULT_SOLVER
from solvers.request import Flow, Request

_PATIENCE_S, _RECHECK_S = 10.0, 0.5


class _Tree(BestEffortFlow):
    """Branches are grafted and pruned but never moved, so a join or leave costs the others no packet.

    To leave a drained link, a whole new tree is built beside it, as the next generation.

    Without members the tree is one rule that drops the sender's packets, and so keeps them from us.
    """

    lingers = False  # Nobody waits for the packets on a pruned branch.

    def __init__(
        self, router: "Multicast", origin: PortId, match: Match, sender: str, service: Service
    ) -> None:
        super().__init__(router.fabric, router.table, origin, match, sender, service)
        self._router = router
        self._source, self._group = match.ip_src or "", scoped(match.ip_dst or "", match.vlan or 0)
        self._root = self._fabric.topology.node_name(origin.dpid)
        self._hops: tuple[Hop, ...] = ()
        self._served: set[PortId] | None = None
        self._asking = False
        self._is_pruning = self._is_moving = False
        self._generation = 0
        self._doubted_at: float | None = None
        router.trees[self._group][self] = None

    def receivers(self) -> Collection[PortId]:
        members = self._router.membership.receivers(self._group, self._source) - {self._origin}
        part = self._fabric.topology.part_of(self._origin.dpid, despite_doubt=self._doubted_at is not None)
        return {port for port in members if port.dpid in part}

    def refresh(self) -> None:
        """Serve the members that the tree reaches, prune the rest of it, and ask for the missing branches."""
        if self.stage in (Stage.RELAYED, Stage.ENDED):
            return
        if self._doubted_at is not None and self._waits_for_a_switch(self._doubted_at):
            return
        if self._served is None and self._is_one_too_many():
            return
        reached = {self._root, *(hop.target for hop in self._hops)}
        wanted = self.receivers()
        if any(map(self._fabric.delivery.segments.of, wanted)):
            self._go_without_rules("a member sits on a link between switches")
            return
        served = {port for port in wanted if self._node(port) in reached}
        # A new tree waits for its first answer whole, so that the held packets reach every member.
        if served != self._served and (self._served is not None or len(served) == len(wanted)):
            self._serve(served)
        must_move = self.is_on_a_drain and not self._fabric.solving.is_down
        if (len(served) < len(wanted) or must_move) and not self._asking:
            self._asking = True
            # Whatever is configured, only this solver can extend a running tree.
            self._fabric.solving.ask(self._choice(DEFAULT_SOLVER), self)

    def vacate(self) -> bool:
        if self.is_on_a_drain:
            self.refresh_after(0)
        return self.is_on_a_drain

    def adopt(self, hops: tuple[Hop, ...]) -> bool:
        """Take over a tree that is on the switches already."""
        self._hops, self._served = hops, {self._origin}  # Unlike any set of members, so that it is booked.
        self.refresh()
        return True

    def question(self) -> tuple[Owner, Request] | None:
        if self._root not in self._fabric.topology.network.node and self._doubted_at is None:
            self.expired()
        if self.stage in (Stage.RELAYED, Stage.ENDED):
            return None
        # A new branch that met an old one's rules would duplicate packets.
        if self._is_pruning or self._doubted_at is not None:
            self._asking = False
            return None
        flow, self._is_moving = self._flow(self.receivers()), self.is_on_a_drain
        return self, Request(self.name, (replace(flow, keep=()) if self._is_moving else flow,))

    def fail(self, failure: Failure) -> None:
        self._asking = False
        if self.stage in (Stage.RELAYED, Stage.ENDED) or self._doubted_at is not None:
            return
        if self._lose_service(failure.reason):
            self._hops = tuple(replace(hop, bandwidth_mbps=0.0) for hop in self._hops)
            self.refresh()
        else:
            self._go_without_rules(failure.reason)

    def answer(self, request: Request, decision: Decision) -> None:
        if isinstance(decision.outcome, Rejection):
            self.fail(Failure(decision.outcome.reason))
            return
        self._asking = False
        if self.stage in (Stage.RELAYED, Stage.ENDED) or self._doubted_at is not None:
            return
        self._hops = decision.outcome.routes[0].hops
        if self._is_moving:
            self._generation, self.lingers = next_generation(self._generation), True
        reached = {self._root, *(hop.target for hop in self._hops)}
        self._serve({port for port in self.receivers() if self._node(port) in reached})
        self.refresh()

    def in_doubt(self, reason: str) -> None:
        self._doubted_at = self._fabric.timeline.now
        super().in_doubt(reason)
        self.refresh_after(_RECHECK_S)

    def refresh_after(self, delay_s: float) -> None:
        self._fabric.timeline.after(delay_s, partial(self.carefully, self.refresh))

    def expired(self) -> None:
        if self.stage is not Stage.ENDED:
            del self._router.trees[self._group][self]
            if not self._router.trees[self._group]:
                del self._router.trees[self._group]
        super().expired()

    def _waits_for_a_switch(self, since: float) -> bool:
        """While one is away the tree cannot change. New members wait a while, and then it is built anew."""
        network = self._fabric.topology.network
        if self._root in network.node and all(hop.link in network.link for hop in self._hops):
            self._doubted_at = None
            return False
        if self.receivers() != self._served:
            if self._fabric.timeline.now > since + _PATIENCE_S:
                self.expired()
            else:
                self.refresh_after(since + _PATIENCE_S + _RECHECK_S - self._fabric.timeline.now)
        return True

    def _serve(self, ports: set[PortId]) -> None:
        hops = _pruned(self._hops, {self._node(port) for port in ports})
        is_smaller = self.lingers or len(hops) < len(self._hops)
        self._hops, self._served = hops, ports
        if self._install(self._flow(ports), Route(self._hops), ports, (), self._generation):
            text = f"tree for {self.name} reaches {len(ports)} receivers over {len(self._hops)} links"
            self._fabric.journal.info(
                "tree.routed", text, flow=self.name, links=[hop.link for hop in self._hops]
            )
            if is_smaller:
                self._is_pruning = True
                self._fabric.bookings.when_tidy(self, self._pruning_done)

    def _pruning_done(self) -> None:
        self._is_pruning = self.lingers = False
        self.refresh_after(0)

    def _flow(self, ports: Collection[PortId]) -> Flow:
        nodes = tuple(sorted({self._node(port) for port in ports} - {self._root}))
        return replace(self._service.flow(self._root, nodes), keep=_pruned(self._hops, nodes))

    def _node(self, port: PortId) -> str:
        return self._fabric.topology.node_name(port.dpid)


def _pruned(hops: tuple[Hop, ...], nodes: Collection[str]) -> tuple[Hop, ...]:
    """Return the hops of a tree that lie on the way to some of ``nodes``."""
    entering = {hop.target: hop for hop in hops}
    needed: set[Hop] = set()
    for node in nodes:
        hop = entering.get(node)
        while hop and hop not in needed:
            needed.add(hop)
            hop = entering.get(hop.source)
    return tuple(hop for hop in hops if hop in needed)


class Multicast:
    def __init__(self, fabric: Fabric, table: FlowTable, membership: Membership) -> None:
        self.fabric = fabric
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
                self.fabric.policy.service_for(frame.ip, frame.dscp, frame.vlan),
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
