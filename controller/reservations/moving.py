"""Makes planned moves one by one, each new route before the old one goes."""

from collections import deque
from collections.abc import Callable, Iterable
from functools import partial

from controller.journal import INTERNAL_ERROR
from controller.network.topology import Topology
from controller.reservations.registry import Reservations
from solvers.admission import Decision
from solvers.replanning import Move
from solvers.results import ResultReport, report

# Longer than the entries of a route stay after its reservation has moved.
_SETTLING_S = 0.5


class Moving:
    """``done`` gets the moves that were made, and those that no longer fitted."""

    def __init__(
        self,
        reservations: Reservations,
        moves: Iterable[Move],
        done: Callable[[list[Move], list[Move]], None],
    ) -> None:
        self._reservations = reservations
        self._moves = deque(moves)
        self._done = done
        self._made: list[Move] = []
        self._skipped: list[Move] = []
        self._has_just_moved = False
        self._ticket: object = None

    def go_on(self) -> None:
        if not self._moves:
            self._done(self._made, self._skipped)
            return
        move, ticket = self._moves[0], object()
        tried, self._ticket = partial(self._tried, ticket), ticket
        if held := self._reservations.by_id.get(move.request.id):
            make = partial(held.move, move.request, move.placement, tried)
            self._reservations.fabric.journal.contain(held.id, make, partial(tried, INTERNAL_ERROR))
        else:
            tried("it was released")

    def _tried(self, ticket: object, setback: str | None) -> None:
        """A move may need the entries that the last ones are still leaving, so it gets a second chance."""
        if ticket is not self._ticket:
            return
        self._ticket, succeeded = None, setback is None
        delay_s = 0.0
        if succeeded:
            self._made.append(self._moves.popleft())
        elif self._has_just_moved:
            delay_s = _SETTLING_S
        else:
            self._skipped.append(self._moves.popleft())
        self._has_just_moved = succeeded
        self._reservations.fabric.timeline.after(delay_s, self.go_on)


def describe(topology: Topology, move: Move) -> ResultReport:
    """A link of the move may have gone since. Its routes are then left out."""
    hops = (hop for route in move.placement.routes for hop in route.hops)
    if all(hop.link in topology.known.link for hop in hops):
        return report(topology.known, move.request, Decision(move.placement, 0.0))
    return ResultReport(id=move.request.id, accepted=True, solve_ms=0.0)
