"""Plans a whole set of requests together, by prices that steepen. See docs/design/solvers/balance.md.

It may use ``auto``, and only its kernels are compiled.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from solvers.auto import Auto
from solvers.balance.admitting import admit
from solvers.balance.bound import Bound
from solvers.balance.problem import Problem, load_kernels
from solvers.balance.spreading import place_on_fewest_hops, shorten, spread
from solvers.balance.workspace import Flags
from solvers.ledger import Ledger
from solvers.placement import Placement, Rejection
from solvers.request import Request
from solvers.solver import Feature, Solver
from solvers.usage import placement_usage

_Outcome = Placement | Rejection


@dataclass(kw_only=True)
class Balance(Solver):
    """A whole set planned together, so that the fullest link is as empty as it can be.

    Each flow gets one path or tree. If not all requests fit, it admits the most bandwidth. It also proves
    how empty the fullest link could be at best.
    """

    supports: ClassVar[frozenset[Feature]] = frozenset(
        {Feature.MULTICAST, Feature.DELAY_BOUNDS, Feature.WIRELESS, Feature.AVOIDANCE}
    )

    def __post_init__(self) -> None:
        self._online = Auto(control_paths=False)
        self._least_load: float | None = None

    def warm_up(self) -> None:
        load_kernels()

    def place(self, request: Request, ledger: Ledger) -> _Outcome:
        return self.plan([request], ledger)[0]

    def plan(self, requests: Sequence[Request], ledger: Ledger) -> list[_Outcome]:
        if not requests:
            return []
        problem, random = Problem(requests, ledger), np.random.default_rng(abs(self.seed))
        place_on_fewest_hops(problem, random)
        bound = spread(problem, random, np.inf)
        if not problem.fits:
            admit(problem, random)
            bound = spread(problem, random, problem.sizes)
        shorten(problem, random)
        self._least_load, planned = bound.load, problem.placements()
        if problem.is_placed.all():
            return [placement for placement in planned if placement]
        return self._with_the_rest(problem, planned, ledger)

    def proved_least_load(self) -> float | None:
        return self._least_load

    def _with_the_rest(
        self, problem: Problem, planned: Sequence[Placement | None], ledger: Ledger
    ) -> list[_Outcome]:
        """Have auto place or explain what is left. If auto alone admits more, take its answer."""
        requests = problem.requests
        left = [request for request, placement in zip(requests, planned, strict=True) if not placement]
        answers = iter(self._in_turn(left, problem.booked_on(ledger)))
        outcomes = [placement or next(answers) for placement in planned]
        rejected = (requests[number] for number in np.flatnonzero(~_accepted(outcomes)).tolist())
        if any(isinstance(self._online.place(request, ledger), Placement) for request in rejected):
            online = self._in_turn(requests, ledger.copy())
            if problem.worth @ _accepted(online) > problem.worth @ _accepted(outcomes):
                bound = Bound(problem, _accepted(online))
                bound.try_fullest(within=0.1)
                self._least_load = bound.load
                return online
        return outcomes

    def _in_turn(self, requests: Sequence[Request], ledger: Ledger) -> list[_Outcome]:
        self._online.prepare(requests, ledger)
        outcomes = []
        for request in requests:
            outcomes.append(outcome := self._online.place(request, ledger))
            if isinstance(outcome, Placement):
                ledger.book(placement_usage(ledger.network, request, outcome))
        return outcomes


def _accepted(outcomes: Sequence[_Outcome]) -> Flags:
    return np.array([isinstance(outcome, Placement) for outcome in outcomes])
