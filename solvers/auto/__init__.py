"""Flowloom's own online solver."""

from dataclasses import dataclass
from typing import Annotated, ClassVar

from pydantic import Field

from solvers.auto.routing import route_flow
from solvers.ledger import Ledger
from solvers.placement import Placement, Rejection, Route
from solvers.request import Request
from solvers.solver import Feature, Solver
from solvers.usage import route_usage

_ORDERS_TRIED = 4


@dataclass(kw_only=True)
class Auto(Solver):
    """Load-aware, delay-bounded paths and Steiner trees.

    Links, cliques and tables have prices that rise steeply as they fill, so a flow takes a short route on
    an idle network and steers around what is scarce on a busy one. The flows of a request are routed one
    by one, widest first. When one finds no room, it moves to the front and the request is tried again.
    """

    supports: ClassVar[frozenset[Feature]] = frozenset(Feature)

    energy: Annotated[bool, Field(description="Prefer links that are awake.")] = False

    def place(self, request: Request, ledger: Ledger) -> Placement | Rejection:
        order = sorted(range(len(request.flows)), key=lambda index: -request.flows[index].bandwidth_mbps)
        for _ in range(_ORDERS_TRIED):
            routes: dict[int, Route] = {}
            trial = ledger.copy() if len(order) > 1 else ledger
            for index in order:
                outcome = route_flow(request.flows[index], trial, self.energy)
                if isinstance(outcome, Rejection):
                    break
                routes[index] = outcome
                if trial is not ledger:
                    trial.book(route_usage(ledger.network, request.flows[index], outcome))
            else:
                return Placement(tuple(routes[index] for index in sorted(routes)))
            if not routes:
                break
            order.insert(0, order.pop(len(routes)))
        assert isinstance(outcome, Rejection)
        return outcome
