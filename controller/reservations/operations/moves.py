"""Makes the moves that re-planning or a drain has planned."""

from collections.abc import Iterable, Mapping

from controller.network.topology import Topology
from controller.reservations.forms import ReservationState
from controller.reservations.model.registry import PER_TURN, Registry
from controller.reservations.model.reserved_flow import ReservedFlow
from controller.reservations.placing.refusals import RefusedError, refusals
from controller.reservations.placing.transaction import Goal, Transaction
from controller.routing.context import Context
from controller.timeline import Future
from solvers.admission import Decision
from solvers.calendar import NOW
from solvers.placement import Placement
from solvers.replanning import Move
from solvers.results import ResultReport, report

# Longer than the entries of a route stay after its reservation has moved.
_SETTLING_S = 0.5
_AT_ONCE = 8


async def make_moves(
    registry: Registry, moves: Iterable[Move], starts: Mapping[str, float] | None = None
) -> tuple[list[Move], list[Move]]:
    """Return the moves that were made, and those that no longer fitted.

    They are booked in their order, and a few are under way at a time. One that needs the room of those waits
    for them, and then for their old entries to go. One whose id is among the ``starts`` is only booked, from
    that time on.
    """
    timeline, begun = registry.context.timeline, list[tuple[Move, Future[bool]]]()

    def begin(move: Move) -> Future[bool]:
        return timeline.start(_try(registry, move, (starts or {}).get(move.request.id, NOW)), False)

    async for move in timeline.in_turns(moves, _AT_ONCE):
        if len(begun) >= _AT_ONCE:
            await begun[-_AT_ONCE][1]
        is_made = begin(move)
        if is_made.value is False and begun and begun[-1][1].value is not False:
            for _, earlier in begun[-_AT_ONCE:]:
                await earlier
            if (is_made := begin(move)).value is False:
                await timeline.sleep(_SETTLING_S)
                is_made = begin(move)
        begun.append((move, is_made))
    made, skipped = list[Move](), list[Move]()
    for move, is_made in begun:
        (made if await is_made else skipped).append(move)
    return made, skipped


async def _try(registry: Registry, move: Move, start: float) -> bool:
    held = registry.by_id.get(move.request.id)
    try:
        with refusals(registry.context.journal, move.request.id):
            if not (held and held.is_still and held.request == move.request):
                return False
            carried = [(part, routed[1]) for part in held.parts if (routed := part.routed)]
            routes = zip(carried, move.placement.routes, strict=True)
            changes = [(_goal(part), route) for (part, present), route in routes if route != present]
            transaction = Transaction(registry, held, [goal for goal, _ in changes], start=start)
            await transaction.commit(Placement(tuple(route for _, route in changes)))
    except RefusedError:
        return False
    if held.state is ReservationState.ACTIVE and start == NOW:
        registry.context.journal.contain(held.id, lambda: held.log("moved"))
    return True


def _goal(flow: ReservedFlow) -> Goal:
    if flow.path:
        return Goal.like(flow, flow.path)
    return Goal(flow, flow.terms, flow.endpoints.find_all(), flow.form.protect)


async def described(context: Context, moves: Iterable[Move]) -> list[ResultReport]:
    return [_describe(context.topology, move) async for move in context.timeline.in_turns(moves, PER_TURN)]


def _describe(topology: Topology, move: Move) -> ResultReport:
    """A link of the move may have gone since. Its routes are then left out."""
    hops = (hop for route in move.placement.routes for hop in route.hops)
    if all(hop.link in topology.known.link for hop in hops):
        return report(topology.known, move.request, Decision(move.placement, 0.0))
    return ResultReport(id=move.request.id, accepted=True, solve_ms=0.0)
