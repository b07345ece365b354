"""Finds new routes for the reservations that use what is closed."""

from collections.abc import Callable
from itertools import takewhile
from typing import NamedTuple

from controller.network.closures import Closed
from controller.reservations.carriage import total
from controller.reservations.registry import Reservations
from controller.reservations.reservation import Reservation
from controller.reservations.trial import Trial
from controller.routing.solver_session import Choice, Failure
from solvers.admission import Decision
from solvers.placement import Placement, Rejection, Route
from solvers.replanning import Move
from solvers.request import Request
from solvers.service.protocol import Job


class Plan(NamedTuple):
    """Each move fits once those before it are made. ``stuck`` says why each of the others has none."""

    moves: list[Move]
    stuck: dict[str, str]


class _Case(NamedTuple):
    """``job`` is for those flows of ``request`` that must move. The others have their ``routes``."""

    choice: Choice
    request: Request
    routes: list[Route | None]
    job: Job

    def move_to(self, placement: Placement) -> Move:
        found = iter(placement.routes)
        return Move(self.request, Placement(tuple(route or next(found) for route in self.routes)))


class Planning:
    """Each is placed by its own solver: the highest priority first, and then the largest.

    One that does not fit is tried again once others have left room behind them.
    """

    def __init__(
        self,
        reservations: Reservations,
        closed: Closed,
        done: Callable[[Plan], None],
        on_failure: Callable[[Failure], None],
    ) -> None:
        self._trial = Trial(reservations.fabric, on_failure, closed)
        self._done = done
        self._plan = Plan([], {})
        in_order = sorted(reservations.by_id.values(), key=_urgency, reverse=True)
        self._cases = [case for held in in_order if (case := _case(held, closed))]
        self._left: list[_Case] = []
        self._moves_before = 0

    def go_on(self) -> None:
        if not self._cases and len(self._plan.moves) > self._moves_before:
            self._cases, self._left, self._moves_before = self._left, [], len(self._plan.moves)
        if not self._cases:
            self._done(self._plan)
            return
        choice = self._cases[0].choice
        alike = takewhile(lambda case: case.choice == choice, self._cases)
        self._trial.place_all(choice, [case.job for case in alike], self._placed)

    def _placed(self, decisions: list[Decision]) -> None:
        for case, decision in zip(self._cases, decisions, strict=False):
            if isinstance(decision.outcome, Rejection):
                self._plan.stuck[case.request.id] = decision.outcome.reason
                self._left.append(case)
            else:
                self._plan.stuck.pop(case.request.id, None)
                self._plan.moves.append(case.move_to(decision.outcome))
        del self._cases[: len(decisions)]
        self.go_on()


def _urgency(held: Reservation) -> tuple[int, float]:
    return held.form.priority, sum(part.size.mbps for part in held.parts)


def _case(held: Reservation, closed: Closed) -> _Case | None:
    carried = [(part, part.carriage) for part in held.parts if part.carriage]
    routes = [None if closed.objection(c.ends.source.node, c.route) else c.route for _, c in carried]
    if all(routes):
        return None
    request, moving = held.request, [place for place, route in enumerate(routes) if route is None]
    freed = total(carried[place][0].usage for place in moving)
    job = Job(Request(held.id, tuple(request.flows[place] for place in moving)), list(freed.items()))
    return _Case(held.choice, request, routes, job)
