"""Puts a scheduled reservation into force, on the routes that it has booked."""

from controller.reservations.model.life_cycle import FlowStage
from controller.reservations.model.registry import Registry
from controller.reservations.model.reservation import Reservation
from controller.reservations.operations.restoration import Restoration

_LOOK_AGAIN_S = 0.02
_LATE_S, _HOST_PATIENCE_S = 0.5, 3.0


async def start(registry: Registry, held: Reservation) -> None:
    """Its bookings pass from the calendar to the ledger at once. From there it goes on as after a restart."""
    context, timeline = registry.context, registry.context.timeline
    booked = [(flow, flow.last_route(), flow.timing) for flow in held.parts]
    registry.begin(held)
    waiting = {}
    for flow, last, timing in booked:
        if timing.plan:
            waiting[flow] = Restoration(registry, held, flow, last, cause="")
        else:
            flow.assess(timing.risk or "no route is booked for it")
    began_at = timeline.now
    while waiting:
        waited_s, startup = timeline.now - began_at, context.startup
        for flow, restoration in list(waiting.items()):
            lack = flow.endpoints.find_some()[1]
            is_quiet = not startup.is_finding and (not lack or waited_s >= _HOST_PATIENCE_S)
            if restoration.go_on(is_quiet=is_quiet, is_overdue=is_quiet and startup.has_restored):
                del waiting[flow]
            elif waited_s >= _LATE_S and flow.stage is FlowStage.RESTORING and not flow.shortfall:
                flow.assess(lack or "the controller has just started")
        await timeline.sleep(_LOOK_AGAIN_S)
    if await timeline.until(lambda: held.is_ended or held.is_still, _HOST_PATIENCE_S) and held.is_accepted:
        held.follow_routers()
