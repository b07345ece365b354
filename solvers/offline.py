"""Places a list of requests on one ledger, with no controller."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import groupby

from solvers.admission import Decision, decide_all
from solvers.calendar import ALWAYS, NOW, Span
from solvers.ledger import Ledger, control_resource
from solvers.placement import Placement, Rejection
from solvers.request import Request, span_of
from solvers.solver import Solver
from solvers.usage import placement_usage


def place_all(name: str, solver: Solver, requests: Sequence[Request], ledger: Ledger) -> Iterator[Decision]:
    """Yield one decision per request, in order, booking each placement in ``ledger`` or in its calendar."""
    if any(span_of(request) != ALWAYS for request in requests):
        yield from _place_over_time(name, solver, requests, ledger)
        return
    for request, decision in zip(requests, decide_all(name, solver, requests, ledger), strict=True):
        if isinstance(decision.outcome, Placement):
            ledger.book(placement_usage(ledger.network, request, decision.outcome))
        yield decision


def _place_over_time(
    name: str, solver: Solver, requests: Sequence[Request], ledger: Ledger
) -> Iterator[Decision]:
    """A solver that plans whole sets gets those together that follow each other and have the same times."""
    view = Ledger(ledger.network)
    for span, group in groupby(requests, span_of):
        alike = list(group)
        view.follow(ledger.during(span))
        for request, decision in zip(alike, decide_all(name, solver, alike, view), strict=True):
            if isinstance(outcome := decision.outcome, Rejection):
                outcome = Rejection(ledger.dated(outcome.reason, span))
            elif reason := _book(ledger, request, outcome, span):
                outcome = Rejection(reason)
            else:
                view.follow(ledger.during(span))
            yield replace(decision, outcome=outcome)


def _book(ledger: Ledger, request: Request, placement: Placement, span: Span) -> str | None:
    """Control paths are shared, so they stay for good. Say why not, if they do not fit for so long."""
    usage, key = placement_usage(ledger.network, request, replace(placement, control_paths=())), object()
    present = usage if span.start == NOW else {}
    ledger.book(present)
    ledger.calendar.enter(key, usage, span)
    control = Counter(map(control_resource, placement.control_paths))
    if control and (shortage := ledger.during(ALWAYS).shortage(control)):
        ledger.calendar.remove(key)
        ledger.release(present)
        return f"its control paths would stay for good, and {shortage}"
    ledger.book(control)
    return None
