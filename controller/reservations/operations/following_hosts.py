"""Gives the flows with a wide end rules for the hosts that come, and takes away those for hosts that go."""

from controller.reservations.model.registry import Registry
from controller.reservations.model.reservation import Reservation
from controller.reservations.model.reserved_flow import ReservedFlow
from controller.reservations.placing.refusals import RefusedError, refusals
from controller.reservations.placing.transaction import Goal, Horizon, Transaction

_PER_TURN = 16


class FollowingHosts:
    """One round follows another for as long as hosts change. The route and its bandwidth stay as they are."""

    def __init__(self, registry: Registry) -> None:
        self._registry = registry
        self._context = registry.context
        self._is_due = self._is_under_way = False

    def review_soon(self) -> None:
        self._is_due = self._context.claims.has_wide
        if self._is_due and not self._is_under_way:
            self._context.timeline.start(self._review())

    async def _review(self) -> None:
        self._is_under_way, timeline = True, self._context.timeline
        try:
            while self._is_due:
                await timeline.sleep(0)
                self._is_due = False
                async for name in timeline.in_turns(self._context.claims.wide_claimants(), _PER_TURN):
                    held = self._registry.by_id.get(name)
                    for flow in held.parts if held else ():
                        if held and flow.is_still:
                            await self._follow(held, flow)
        finally:
            self._is_under_way = False

    async def _follow(self, held: Reservation, flow: ReservedFlow) -> None:
        """Those that have gone are dropped first, which cannot fail."""
        if not (flow.path and flow.path.ends.members):
            return
        if flow.what_is_left(flow.path) != flow.path:
            flow.review()
        path, ends = flow.path, flow.endpoints.find_some()[0]
        if not (path and ends):
            return
        uncovered = ends.gap
        if ends.members != path.ends.members:
            grown = path._replace(ends=path.ends._replace(members=ends.members))
            try:
                with refusals(self._context.journal, flow.name):
                    goals = [Goal.like(flow, grown)]
                    await Transaction(self._registry, held, goals, horizon=Horizon.AS_BOOKED).commit_paths(
                        [grown]
                    )
            except RefusedError as refusal:
                uncovered = f"its newest hosts have no rules: {refusal}"
        if uncovered != flow.uncovered:
            flow.uncovered = uncovered
            flow.assess()
