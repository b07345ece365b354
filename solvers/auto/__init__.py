"""Flowloom's own online solver. See docs/design/solvers/auto.md.

The exact prices matter little; these comparisons use the studies' tuning seeds. Under overload on five wired
networks, cable prices from 1 + load^4 to 1 + 3 load^8 admit the same share to within about half a point. On
mesh20, a clique weight of 5 or an exponent of 2 loses 1.5 to 3 points, while a weight of 60, an exponent of
8, more orders, or routing each flow a second time gain less than one.

Where ``unicast`` leads in the multicast study, that comes from seeing the set in advance. Weights from 0.5 to
60 for cables and from 3 to 100 for tables gain at most 0.3 points there. Keeping the last 15 or 30% of a link
or table for multicast gains at most 0.2 points and loses up to 1.6.
"""

import multiprocessing
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated, ClassVar

from pydantic import Field

from solvers.auto.awake import as_routes, links_kept_awake
from solvers.auto.control import ControlPlan, controllable
from solvers.auto.engine import ENGINE
from solvers.auto.mirror import mirror_of
from solvers.auto.routing import Manner, route_flow
from solvers.ledger import Ledger
from solvers.parameters import ControlRate
from solvers.placement import Placement, Rejection, Route, plain_placement
from solvers.request import Flow, Request
from solvers.solver import Feature, Solver
from solvers.usage import route_usage

_ORDERS_TRIED = 4
# Links times destinations, summed over a run, from which loading the compiled kernels saves time.
_WORTH_COMPILING = 20_000


@dataclass(kw_only=True)
class Auto(Solver):
    """Load-aware, delay-bounded paths and Steiner trees.

    Links, cliques and tables have prices that rise steeply as they fill, so a flow takes a short route on
    an idle network and steers around what is scarce on a busy one. The flows of a request are routed one
    by one, widest first. When one finds no room, it moves to the front and the request is tried again.
    """

    supports: ClassVar[frozenset[Feature]] = frozenset(Feature)

    energy: Annotated[bool, Field(description="Prefer links that are awake.")] = False
    spare_links: Annotated[
        bool,
        Field(
            description="With energy, also keep idle links awake, so that no one failure parts the switches"
            " that routes join. A controller takes it from its option solver_parameters."
        ),
    ] = False
    control_paths: Annotated[
        bool, Field(description="Route in-band control too, where the network names controllers.")
    ] = True
    control_mbps: ControlRate = 1.7
    needs_groups: Annotated[
        bool,
        Field(description="Branch only with a group entry, as the published methods do, or send copies."),
    ] = False

    def __post_init__(self) -> None:
        if self.spare_links and not self.energy:
            raise ValueError("spare_links needs energy=true")
        self._manner = Manner(self.energy, self.needs_groups)

    def warm_up(self) -> None:
        """Only a pool's worker waits for the kernels: the service and short commands must answer at once."""
        if multiprocessing.parent_process() is not None:
            ENGINE.load()

    def prepare(self, requests: Sequence[Request], ledger: Ledger) -> None:
        destinations = sum(len(flow.destinations) for request in requests for flow in request.flows)
        if destinations * len(ledger.network.links) >= _WORTH_COMPILING:
            ENGINE.load()
        ENGINE.prepare(mirror_of(ledger))

    def place(self, request: Request, ledger: Ledger) -> Placement | Rejection:
        has_control = ledger.network.controllers and self.control_paths
        place = self._place_with_control if has_control else self._place
        if not self.spare_links:
            return place(request.flows, ledger)
        if ledger.network.directed:
            return Rejection("spare_links does not support one-way links")
        with ledger.trial() as book:
            book(as_routes(ledger.network, links_kept_awake(ledger)))
            return place(request.flows, ledger)

    def _place(self, flows: Sequence[Flow], ledger: Ledger) -> Placement | Rejection:
        if len(flows) == 1:
            route = route_flow(flows[0], ledger, self._manner)
            return route if isinstance(route, Rejection) else plain_placement((route,))
        order = sorted(range(len(flows)), key=lambda index: -flows[index].bandwidth_mbps)
        for _ in range(_ORDERS_TRIED):
            routes: dict[int, Route] = {}
            with ledger.trial() as book:
                for index in order:
                    outcome = route_flow(flows[index], ledger, self._manner)
                    if isinstance(outcome, Rejection):
                        break
                    routes[index] = outcome
                    if len(routes) < len(flows):
                        book(route_usage(ledger.network, flows[index], outcome))
                else:
                    return Placement(tuple(routes[index] for index in sorted(routes)))
            if not routes:
                break
            order.insert(0, order.pop(len(routes)))
        assert isinstance(outcome, Rejection)
        return outcome

    def _place_with_control(self, flows: Sequence[Flow], ledger: Ledger) -> Placement | Rejection:
        """Control goes first. If a route crosses a switch that lacks it, book that and route again."""
        mirror = mirror_of(ledger)
        if mirror.controllable is None:
            mirror.controllable = dict.fromkeys(controllable(ledger.network))
        with ledger.trial() as book:
            plan = ControlPlan(ledger, book, self.control_mbps, self.energy)
            plan.open_uplinks(mirror.controllable)
            while isinstance(outcome := self._place(flows, ledger), Placement):
                hops = (hop for route in outcome.routes for hop in (*route.hops, *route.backup))
                crossed = {node for hop in hops for node in (hop.source, hop.target)}
                switches = sorted(node for node in crossed if node in mirror.controllable)
                if all(map(plan.serves, switches)):
                    return Placement(outcome.routes, control_paths=plan.paths(switches))
                if rejection := plan.serve(switches):
                    return rejection
            return outcome
