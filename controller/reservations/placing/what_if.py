"""Asks the solver service what would fit, on a copy of the ledger. Nothing is booked for real."""

from collections.abc import Sequence
from dataclasses import replace

from controller.network.drains import Closed
from controller.reservations.model.registry import PER_TURN
from controller.reservations.placing.refusals import FailedError
from controller.routing.context import Context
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


class WhatIf:
    """Its placements have been checked, but against ``ledger``: the real one may have changed since.

    Its coroutines raise FailedError.
    """

    def __init__(self, context: Context, ledger: Ledger, closed: Closed) -> None:
        self.ledger = ledger.copy()
        self._closed = closed
        self._solving = context.solving
        self._timeline = context.timeline

    def take(self, job: Job, placement: Placement) -> str | None:
        """Book a placement on the copy, or say why not."""
        if reason := self._objection(job, placement):
            return reason
        self.ledger.release(dict(job.replaces))
        self.ledger.book(
            placement_usage(self.ledger.network, job.request, replace(placement, control_paths=()))
        )
        return None

    async def place_all(self, choice: Choice, jobs: Sequence[Job]) -> list[Placement | Rejection]:
        """Each job sees what those before it took."""
        outcomes: list[Placement | Rejection] = []
        while batch := jobs[len(outcomes) :][: choice.batch_size]:
            answered = zip(batch, await self._ask(choice, batch), strict=True)
            async for job, decision in self._timeline.in_turns(answered, PER_TURN):
                reason = isinstance(decision.outcome, Placement) and self.take(job, decision.outcome)
                outcomes.append(Rejection(reason) if reason else decision.outcome)
        return outcomes

    async def find_first(self, choice: Choice, jobs: Sequence[Job]) -> tuple[int, Decision]:
        """Return the position and decision of the first job that fits, or else of the last."""
        for start in range(0, len(jobs), choice.batch_size):
            decisions = await self._ask(choice, jobs[start:][: choice.batch_size])
            for position, decision in enumerate(decisions, start):
                if isinstance(decision.outcome, Placement):
                    if not (reason := self._objection(jobs[position], decision.outcome)):
                        return position, decision
                    decision = replace(decision, outcome=Rejection(reason))
        return position, decision

    def _objection(self, job: Job, placement: Placement) -> str | None:
        return objection(self.ledger, self._closed, job.request, placement, dict(job.replaces))

    async def _ask(self, choice: Choice, jobs: Sequence[Job]) -> list[Decision]:
        view = View(self.ledger.network, choice.hidden(self._closed))
        call = SolveCall(
            network=to_node_link(view.network),
            used=view.amounts(self.ledger.totals().items()),
            solver=choice.solver,
            parameters=choice.parameters,
            jobs=list(map(view.job, jobs)),
        )
        reply = await self._solving.call_once(SOLVE_PATH, call, choice.timeout_s, SolveReply)
        if isinstance(reply, Failure):
            raise FailedError.of(reply)
        if len(reply.decisions) != len(jobs):
            raise FailedError.of(Failure("the solver service did not give one answer to each request"))
        return reply.decisions
