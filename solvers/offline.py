"""Places a list of requests on one ledger, with no controller."""

from collections.abc import Iterator, Sequence

from solvers.admission import Decision, decide_all
from solvers.ledger import Ledger
from solvers.placement import Placement
from solvers.request import Request
from solvers.solver import Solver
from solvers.usage import placement_usage


def place_all(name: str, solver: Solver, requests: Sequence[Request], ledger: Ledger) -> Iterator[Decision]:
    """Yield one decision per request, in order, booking each placement in ``ledger``."""
    for request, decision in zip(requests, decide_all(name, solver, requests, ledger), strict=True):
        if isinstance(decision.outcome, Placement):
            ledger.book(placement_usage(ledger.network, request, decision.outcome))
        yield decision
