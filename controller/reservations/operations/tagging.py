"""Gives a tag to a flow that has none, so that the links which it crosses may lend what it leaves idle."""

from controller.reservations.model.registry import Registry
from controller.reservations.model.reservation import Reservation
from controller.reservations.model.reserved_flow import ReservedFlow
from controller.reservations.placing.refusals import RefusedError, refusals
from controller.reservations.placing.transaction import Goal, Horizon, Transaction


async def tag(registry: Registry, held: Reservation, flow: ReservedFlow) -> None:
    """Under reactive forwarding a flow has none, if it is older than the queues. Its route stays as it is."""
    journal, path = registry.context.journal, flow.path
    assert path
    flow.was_offered_a_tag = True
    try:
        with refusals(journal, flow.name):
            transaction = Transaction(registry, held, [Goal.like(flow, path)], horizon=Horizon.AS_BOOKED)
            await transaction.commit_paths([path._replace(version=path.next_version)])
    except RefusedError as refusal:
        text = f"{flow.name} needs a tag for its links to lend, but {refusal}"
        journal.warning("reservation.untagged", text, id=flow.name)
