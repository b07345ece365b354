"""What the rest of the controller may ask of the reservations, and the timers that keep them."""

from collections.abc import Callable
from functools import partial

from controller.reservations.forms import ChangeForm, ReservationForm, ReservationReport, ReservationState
from controller.reservations.model.registry import PER_TURN, Registry, by_priority
from controller.reservations.model.reservation import Reservation
from controller.reservations.operations.admission import admit
from controller.reservations.operations.change import change
from controller.reservations.operations.following_hosts import FollowingHosts
from controller.reservations.operations.rebooking import Rebooking
from controller.reservations.operations.reoptimization import Reoptimization
from controller.reservations.operations.repair import Repairs
from controller.reservations.operations.replanning import ReplanForm, ReplanReport, replan
from controller.reservations.operations.resizing import resize
from controller.reservations.operations.restoration import Restoration, restore_plan
from controller.reservations.operations.starting import start
from controller.reservations.operations.tagging import tag
from controller.reservations.placing.refusals import Outcome, RefusedError, Verdict, answered
from controller.reservations.stored import Terms
from controller.routing.context import Context
from controller.store import Store, StoreError
from controller.switches.owner_counts import OwnerCounts
from controller.timeline import Future

_REPAIR_PERIOD_S, _REOPTIMIZING_PERIOD_S = 1.0, 0.25
_ROUTERS_PERIOD_S = _CLOCK_PERIOD_S = 0.1
_DUE_PER_TURN = 16
_COUNTED_PER_TURN = 32


class Reservations:
    def __init__(self, context: Context, store: Store) -> None:
        self.context = context
        self.registry = Registry(context, store, self._changed)
        self.by_id = self.registry.by_id
        self.reoptimization = Reoptimization(self.registry)
        self.rebooking = Rebooking(self.registry)
        self.repairs = Repairs(self.registry)
        self._following = FollowingHosts(self.registry)
        self._is_attending = False
        self._admissions: dict[Reservation, Future[Outcome | RefusedError]] = {}
        self._routers_version = 0

    def start(self) -> None:
        timeline = self.context.timeline
        self.context.counters.subscribe(OwnerCounts(self.context.switches, timeline, self._take_counts))
        timeline.every(_ROUTERS_PERIOD_S, self._follow_routers)
        timeline.every(_REPAIR_PERIOD_S, self._try_repairs_again)
        timeline.every(_REPAIR_PERIOD_S, self._following.review_soon)
        timeline.every(_REOPTIMIZING_PERIOD_S, self.reoptimization.review)
        timeline.every(_CLOCK_PERIOD_S, self._look_at_the_clock)
        timeline.after(0, self._look_at_the_clock)

    def restorations(self) -> list[Restoration]:
        """Book what the stored reservations had. Call once, before any request."""
        restorations = []
        for held, routes in self.registry.take_stored_routes():
            for flow, last in zip(held.parts, routes, strict=True):
                if held.terms.starts_at:
                    restore_plan(flow, last)
                else:
                    restorations.append(Restoration(self.registry, held, flow, last))
        return restorations

    def submit(self, form: ReservationForm, reply: Callable[[Outcome | RefusedError], None]) -> None:
        """Repeating a request with the same id and body books nothing more. Raises StoreError."""
        id_ = self.registry.ids.take(form.id)
        held = self.by_id.get(id_)
        if held is None:
            flows = self.registry.with_groups(
                [flow for asked in form.flows for flow in asked.one_way_flows()]
            )
            held = self.registry.add(id_, Terms(form, flows))
            admission = self._admissions[held] = answered(self.context.timeline, admit(self.registry, held))
            admission.then(lambda _: self._admissions.pop(held))
            admission.then(reply)
        elif held.form != form:
            reason = f"a different request has the id {id_}"
            fields = {"id": id_, "accepted": False, "solve_ms": 0, "flows": form.flows, "reason": reason}
            clash = ReservationReport.model_validate(fields | {"state": ReservationState.REJECTED})
            reply(Outcome(Verdict.REJECTED, clash))
        elif held.is_accepted:
            reply(Outcome(Verdict.ACCEPTED, held.report()))
        else:
            self._admissions[held].then(reply)

    def change(
        self, id_: str, form: ChangeForm, reply: Callable[[Outcome | RefusedError], None], basis: Terms | None
    ) -> None:
        answered(self.context.timeline, change(self.registry, self.by_id[id_], form, basis)).then(reply)

    def replan(self, form: ReplanForm, reply: Callable[[ReplanReport | RefusedError], None]) -> None:
        answered(self.context.timeline, replan(self.registry, form)).then(reply)

    def release(self, id_: str, when_gone: Callable[[], None], cause: str | None = None) -> None:
        """Raises StoreError, and changes nothing, if the release cannot be stored."""
        held = self.by_id[id_]
        reason = "it was released" if held.is_accepted else "released before it was placed"
        self.registry.remove(held, reason, when_gone)
        text = f"released {id_}: {cause}" if cause else f"released {id_}"
        self.context.journal.info("reservation.released", text, id=id_)
        if held in self._admissions:  # Its solver may take a while yet.
            self._admissions[held].set(Outcome(Verdict.REJECTED, held.report()))

    def host_changed(self) -> None:
        self.context.host_sets.host_changed()
        self.rebooking.host_changed()
        self._following.review_soon()

    def repair_all(self) -> None:
        self.context.timeline.start(self._repair_all())

    def _try_repairs_again(self) -> None:
        """While the network is being found, all that are yet to be restored count as broken."""
        if not self.context.startup.is_finding:
            self.repair_all()

    async def _repair_all(self) -> None:
        short = ReservationState.BROKEN, ReservationState.DEGRADED
        in_need = by_priority(held for held in self.registry.unscheduled() if held.state in short)
        async for held in self.context.timeline.in_turns(in_need, PER_TURN):
            if held.state in short:
                self.repairs.begin(held)

    def _changed(self, held: Reservation) -> None:
        self.repairs.begin(held, only_if_changed=True)
        self.rebooking.note(held)
        for flow in held.parts:
            if flow.packets.needed_size and flow.is_still:
                self.context.timeline.start(resize(self.registry, held, flow))
            elif flow.needs_a_tag and flow.is_still:
                self.context.timeline.start(tag(self.registry, held, flow))

    def _look_at_the_clock(self) -> None:
        """A timer would miss that the clock has been set."""
        if not self._is_attending and (due := self.registry.agenda.due(self.context.timeline.unix_time)):
            self.context.timeline.start(self._attend_to(due))
        self.rebooking.go_on()

    async def _attend_to(self, due: list[str]) -> None:
        self._is_attending = True
        async for id_ in self.context.timeline.in_turns(due, _DUE_PER_TURN):
            if held := self.by_id.get(id_):
                self.context.journal.contain(id_, partial(self._start_or_end, held))
        self._is_attending = False

    def _start_or_end(self, held: Reservation) -> None:
        """One whose release cannot be stored is tried again."""
        timeline, (since, until) = self.context.timeline, held.terms.span
        if until <= timeline.unix_time:
            cause = "its time passed before it could start" if held.terms.starts_at else "its time is up"
            try:
                self.release(held.id, lambda: None, cause)
            except StoreError as error:
                self.context.journal.warning("store.failed", str(error))
        elif held.terms.starts_at and since <= timeline.unix_time:
            timeline.start(start(self.registry, held))

    def _follow_routers(self) -> None:
        """A reservation that is in a transaction gets its turn next time."""
        if self._routers_version != (version := self.context.routers.version):
            free = [held for held in self.by_id.values() if not held.is_in_a_transaction]
            self._routers_version = version if len(free) == len(self.by_id) else self._routers_version
            for held in free:
                if held.is_accepted:
                    self.context.journal.contain(held.id, held.follow_routers)

    def _take_counts(self, answered: set[int]) -> None:
        self.context.timeline.start(self._hand_out_counts(answered))

    async def _hand_out_counts(self, answered: set[int]) -> None:
        parts = (part for held in self.registry.unscheduled() for part in held.parts)
        async for part in self.context.timeline.in_turns(parts, _COUNTED_PER_TURN):
            self.context.journal.contain(part.name, partial(part.packets.take_counts, answered))
