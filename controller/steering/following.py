"""Moves running flows when their pair's route changes, a few at a time."""

from collections import defaultdict
from collections.abc import Collection
from functools import partial
from itertools import islice

from controller.flows.dealing import Dealer, Hops, deal_anew
from controller.flows.unicast import UnicastFlow
from controller.routing.context import Context
from solvers.pair_routes import Pair

_MOVES_PER_TURN = 100
_LOOK_AGAIN_S = 0.01


class Following:
    """A flow begins a move only when its last is over, since a third path could mix with the first."""

    def __init__(self, context: Context, dealer: Dealer) -> None:
        self._context = context
        self._dealer = dealer
        self._due: dict[UnicastFlow, tuple[Hops | None, str]] = {}  # Without hops, a solver is to choose.
        self._moving: set[UnicastFlow] = set()
        self._is_running = False
        dealer.on_change = self._deal_anew

    @property
    def is_settled(self) -> bool:
        return not self._is_running

    def move(self, flow: UnicastFlow, hops: Hops | None, why: str) -> None:
        """This takes the place of a move that has not begun."""
        if hops == flow.hops:
            self._due.pop(flow, None)
            return
        self._due[flow] = hops, why
        if not self._is_running:
            self._is_running = True
            self._context.timeline.start(self._run())

    def _deal_anew(self, pairs: Collection[Pair]) -> None:
        for pair, flows in self._flows_of(set(pairs)).items():
            if paths := self._dealer.usable(pair):
                dealt = deal_anew(paths, [(flow.hops, 1.0) for flow in flows])
                for flow, hops in zip(flows, dealt, strict=True):
                    self.move(flow, hops, "with its pair route")
            else:
                for flow in flows:
                    self.move(flow, None, "as its pair route is withdrawn")

    def _flows_of(self, pairs: Collection[Pair]) -> dict[Pair, list[UnicastFlow]]:
        context, flows = self._context, defaultdict(list)
        for egress in {egress for _, egress in pairs} & context.topology.network.node.keys():
            for host in context.hosts.on_switch(context.topology.dpid(egress)):
                for flow in context.bookings.owners_needing(host):
                    if isinstance(flow, UnicastFlow) and (pair := flow.pair) and pair in pairs:
                        flows[pair].append(flow)
        return flows

    async def _run(self) -> None:
        context = self._context
        try:
            await context.timeline.sleep(0)
            while self._due or self._moving:
                for flow in list(islice(filter(self._is_free, self._due), _MOVES_PER_TURN)):
                    flow.carefully(partial(self._begin, flow, *self._due.pop(flow)))
                    if context.timeline.is_overrunning():
                        break
                await context.timeline.sleep(_LOOK_AGAIN_S)
                self._moving = {f for f in self._moving if f.is_changing or (f.is_leaving and f.pair)}
        finally:
            self._is_running = False

    def _is_free(self, flow: UnicastFlow) -> bool:
        return not flow.pair or (not flow.is_changing and self._context.bookings.is_converged(flow))

    def _begin(self, flow: UnicastFlow, hops: Hops | None, why: str) -> None:
        if flow.pair:
            self._moving.add(flow)
            if hops is None:
                flow.leave(why)
            else:
                flow.move(hops, why)
