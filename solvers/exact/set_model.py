"""Base of the exact solvers that admit and route a whole set of requests in one integer program."""

from abc import abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import ClassVar, NamedTuple

from solvers.exact.or_tools import TimeLimit, Unsolved, out_of_time
from solvers.exact.routing_model import BackEnd, Linear, Optimum, RoutingModel, Variable, total
from solvers.ledger import Ledger
from solvers.placement import Placement, Rejection, Route
from solvers.request import Flow, Request
from solvers.sequential import route_widest_first
from solvers.shortage import why_no_path
from solvers.solver import Solver
from solvers.usage import placement_usage

Outcomes = list[Placement | Rejection]


class Formulation(NamedTuple):
    """The cost to minimise, and for each flow a function that reads its route from a solution."""

    cost: Linear
    readers: Sequence[Callable[[Optimum], Route]]


@dataclass(kw_only=True)
class SetModel(Solver):
    """Admits the requests of most worth, then routes them at the least cost.

    A heuristic is offered the requests that the model leaves out, which tells what they are short of. When
    time runs out before a proof, the heuristic's own plan is kept if it is better.
    """

    back_end: ClassVar[BackEnd]

    time_limit_s: TimeLimit = 10.0

    @abstractmethod
    def worth(self, request: Request) -> float:
        """What admitting ``request`` gains. It is positive."""

    @abstractmethod
    def formulate(self, model: RoutingModel, flows: Sequence[tuple[Flow, Variable]]) -> Formulation:
        """Add flows to ``model``. Each comes with the variable that says whether it is admitted."""

    @abstractmethod
    def cost(self, routes: Sequence[Route], ledger: Ledger) -> float:
        """The formulation's cost, for finished routes."""

    @abstractmethod
    def heuristic(self, flow: Flow, ledger: Ledger) -> Route | Rejection:
        """Route one flow quickly."""

    def place(self, request: Request, ledger: Ledger) -> Placement | Rejection:
        return self.plan([request], ledger)[0]

    def plan(self, requests: Sequence[Request], ledger: Ledger) -> Outcomes:
        placed, admission_gap, gap = self._solve(requests, ledger)
        outcomes = self._complete(requests, placed, ledger)
        if gap:
            quick = self._complete(requests, {}, ledger)
            outcomes = min(outcomes, quick, key=lambda plan: self._rank(requests, plan, ledger))
        for position, outcome in enumerate(outcomes):
            if isinstance(outcome, Placement):
                outcomes[position] = replace(outcome, gap=gap)
            elif admission_gap:
                outcomes[position] = self._unproved(requests[position], outcome, ledger)
        return outcomes

    def _solve(
        self, requests: Sequence[Request], ledger: Ledger
    ) -> tuple[dict[int, Placement], float, float]:
        """Return the placements by position, the gap of the choice of requests, and that of the whole."""
        model, alone = RoutingModel(ledger), len(requests) == 1
        admitted = [model.integer(least=int(alone)) for _ in requests]
        choices = list(zip(requests, admitted, strict=True))
        cost, readers = self.formulate(model, [(f, chosen) for r, chosen in choices for f in r.flows])
        loss = total(-self.worth(request) * chosen for request, chosen in choices)
        best = model.minimise([cost] if alone else [loss, cost], self.time_limit_s, self.seed, self.back_end)
        if isinstance(best, Unsolved):
            gap = 0.0 if best is Unsolved.INFEASIBLE else 1.0
            return {}, gap, gap
        placed, unread = {}, iter(readers)
        for position, (request, chosen) in enumerate(choices):
            own = [next(unread) for _ in request.flows]
            if best.count(chosen):
                placed[position] = Placement(tuple(read(best) for read in own))
        return placed, best.gaps[0], best.gap

    def _complete(
        self, requests: Sequence[Request], placed: dict[int, Placement], ledger: Ledger
    ) -> Outcomes:
        trial = ledger.copy()
        for position, placement in placed.items():
            trial.book(placement_usage(ledger.network, requests[position], placement))
        others = [request for position, request in enumerate(requests) if position not in placed]
        answers = iter(route_widest_first(others, trial, self.heuristic))
        return [placed.get(position) or next(answers) for position in range(len(requests))]

    def _rank(self, requests: Sequence[Request], outcomes: Outcomes, ledger: Ledger) -> tuple[float, float]:
        placed = [(r, o) for r, o in zip(requests, outcomes, strict=True) if isinstance(o, Placement)]
        routes = [route for _, placement in placed for route in placement.routes]
        return -round(sum(self.worth(request) for request, _ in placed), 9), self.cost(routes, ledger)

    def _unproved(self, request: Request, rejection: Rejection, ledger: Ledger) -> Rejection:
        """Blame the clock, unless the request would not fit even alone."""
        for flow in request.flows:
            if reason := why_no_path(flow, ledger):
                return Rejection(reason)
        return Rejection(f"{out_of_time(self.time_limit_s).reason} (in the best plan, {rejection.reason})")
