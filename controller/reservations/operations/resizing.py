"""Gives a flow the booking and the rules that its packets have shown it to need."""

from controller.reservations.model.registry import Registry
from controller.reservations.model.reservation import Reservation
from controller.reservations.model.reserved_flow import ReservedFlow
from controller.reservations.placing.refusals import RefusedError, refusals
from controller.reservations.placing.transaction import Goal, Horizon, Transaction
from solvers.placement import Placement


async def resize(registry: Registry, held: Reservation, flow: ReservedFlow) -> None:
    """The route stays as it is."""
    journal, path, size = registry.context.journal, flow.path, flow.packets.take_needed_size()
    if not (path and size):
        return
    is_for_fragments = size.covers_fragments != flow.size.covers_fragments
    what = (
        "rules for its fragments"
        if is_for_fragments
        else f"{size.mbps:.3g} Mbit/s for the headers of its packets"
    )
    try:
        with refusals(journal, flow.name):
            goal = Goal.like(flow, path)._replace(terms=flow.terms._replace(size=size))
            transaction = Transaction(registry, held, [goal], horizon=Horizon.AS_BOOKED)
            await transaction.commit(Placement((path.at_rate(size.mbps).route,)))
    except RefusedError as refusal:
        journal.warning("traffic.uncovered", f"{flow.name} needs {what}, but {refusal}", id=flow.name)
    else:
        journal.info("reservation.resized", f"{flow.name} now has {what}", id=flow.name)
