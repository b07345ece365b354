"""Asks the solver service what would fit, on a copy of the ledger. Nothing is booked for real."""

from collections.abc import Callable, Sequence
from dataclasses import replace

from controller.network.closures import Closed
from controller.routing.fabric import Fabric
from controller.routing.solver_session import Choice, Failure
from controller.routing.solver_view import View
from solvers.admission import Decision
from solvers.checker import ViolationError, check
from solvers.ledger import Ledger, Usage
from solvers.placement import Placement, Rejection
from solvers.request import Request
from solvers.service.protocol import SOLVE_PATH, Job, SolveCall, SolveReply
from solvers.usage import placement_usage
from topologies.node_link import to_node_link


def objection(
    ledger: Ledger, closed: Closed, request: Request, placement: Placement, replaces: Usage
) -> str | None:
    """Say why a reservation may not have a placement in the stead of a booking."""
    try:
        with ledger.without(replaces):
            check(request, placement, ledger)
    except ViolationError as violation:
        return str(violation)
    return closed.objection_to(request, placement)


class Trial:
    """Its placements have been checked, but against ``ledger``: the real one may have changed since.

    If the service fails, ``on_failure`` is called in place of the caller's ``done``.
    """

    def __init__(
        self, fabric: Fabric, on_failure: Callable[[Failure], None], closed: Closed | None = None
    ) -> None:
        self.ledger = fabric.topology.ledger.copy()
        self._closed = closed or fabric.topology.closed
        self._solving = fabric.solving
        self._on_failure = on_failure

    def take(self, job: Job, placement: Placement) -> str | None:
        """Book a placement on the copy, or say why not."""
        if reason := objection(self.ledger, self._closed, job.request, placement, dict(job.replaces)):
            return reason
        self.ledger.release(dict(job.replaces))
        self.ledger.book(
            placement_usage(self.ledger.network, job.request, replace(placement, control_paths=()))
        )
        return None

    def place_all(self, choice: Choice, jobs: Sequence[Job], done: Callable[[list[Decision]], None]) -> None:
        """Each job sees what those before it took."""
        made: list[Decision] = []

        def go_on(decisions: Sequence[Decision]) -> None:
            for job, decision in zip(jobs[len(made) :], decisions, strict=False):
                reason = isinstance(decision.outcome, Placement) and self.take(job, decision.outcome)
                made.append(replace(decision, outcome=Rejection(reason)) if reason else decision)
            if len(made) < len(jobs):
                self._ask(choice, jobs[len(made) :][: choice.batch_size], go_on)
            else:
                done(made)

        go_on(())

    def find_first(
        self, choice: Choice, jobs: Sequence[Job], done: Callable[[int, Decision], None], start: int = 0
    ) -> None:
        """``done`` gets the position and decision of the first job that fits, or else of the last."""

        def look(decisions: Sequence[Decision]) -> None:
            for position, decision in enumerate(decisions, start):
                job, outcome = jobs[position], decision.outcome
                if isinstance(outcome, Placement):
                    reason = objection(self.ledger, self._closed, job.request, outcome, dict(job.replaces))
                    outcome = Rejection(reason) if reason else outcome
                if isinstance(outcome, Placement) or position == len(jobs) - 1:
                    done(position, replace(decision, outcome=outcome))
                    return
            self.find_first(choice, jobs, done, start + len(decisions))

        self._ask(choice, jobs[start:][: choice.batch_size], look)

    def _ask(self, choice: Choice, jobs: Sequence[Job], done: Callable[[list[Decision]], None]) -> None:
        def read(reply: SolveReply | Failure) -> None:
            if isinstance(reply, Failure):
                self._on_failure(reply)
            elif len(reply.decisions) != len(jobs):
                self._on_failure(Failure("the solver service did not give one answer to each request"))
            else:
                done(reply.decisions)

        view = View(self.ledger.network, self._closed.unused | choice.avoid)
        call = SolveCall(
            network=to_node_link(view.network),
            used=view.amounts(self.ledger.totals().items()),
            solver=choice.solver,
            parameters=choice.parameters,
            jobs=list(map(view.job, jobs)),
        )
        self._solving.call_once(SOLVE_PATH, call, choice.timeout_s, SolveReply, read)
