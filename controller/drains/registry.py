"""The drains, scheduled or in force, kept until they end or are released, across restarts too."""

import math
from collections import defaultdict
from dataclasses import dataclass, field

from pydantic import AwareDatetime, BaseModel, TypeAdapter, ValidationError

from controller.drains.forms import DrainForm, DrainReport, DrainState, StuckReport
from controller.drains.planning import booked_moves
from controller.network.closures import Closure
from controller.network.drains import DrainTarget
from controller.reservations.model.ids import Ids
from controller.reservations.model.registry import PER_TURN
from controller.reservations.operations.moves import described, make_moves
from controller.reservations.service import Reservations
from controller.standing.planner import Planner
from controller.steering.registry import PairRoutes
from controller.store import Store, StoreError
from controller.switches.owner import Owner
from solvers.calendar import NEVER, NOW, Span
from topologies.errors import InputError, unknown

_REVIEW_PERIOD_S, _DRAINED_PERIOD_S = 0.1, 1.0


class _StoredDrain(BaseModel):
    target: DrainTarget
    starts_at: AwareDatetime | None = None
    ends_at: AwareDatetime | None = None
    has_begun: bool = False  # So that it stays in force under a clock that is behind.

    def span(self, unix_time: float) -> Span:
        start = self.starts_at.timestamp() if self.starts_at and not self.has_begun else NOW
        return Span(start if start > unix_time else NOW, self.ends_at.timestamp() if self.ends_at else NEVER)


# Until version 3 of the state file, a drain was its target alone.
_STORED: TypeAdapter[_StoredDrain | DrainTarget] = TypeAdapter(_StoredDrain | DrainTarget)


@dataclass(eq=False)
class Drain:
    """Until it ``is_final``, its reservations are being moved by plan, and it may yet be called off."""

    closure: Closure
    report: DrainReport
    is_final: bool = True
    leaving: set[Owner] = field(default_factory=set)  # Until their old rules are gone.
    reviewed_at: float = -math.inf

    @property
    def target(self) -> DrainTarget:
        return self.closure.target

    @property
    def name(self) -> str:
        return self.closure.name

    @property
    def is_scheduled(self) -> bool:
        return self.closure.span.start != NOW


class Drains:
    def __init__(
        self, reservations: Reservations, standing: Planner, routes: PairRoutes, store: Store
    ) -> None:
        self.pair_routes = routes
        self.reservations = reservations
        self.context = reservations.context
        self.by_id: dict[str, Drain] = {}
        self._is_listing_stuck = False
        self._standing = standing
        self._store = store
        for id_, text in store.drains().items():
            try:
                found = _STORED.validate_json(text)
            except ValidationError:
                raise StoreError(
                    f"{store.path}: drain {id_!r} is damaged; the file is left as it is"
                ) from None
            stored = found if isinstance(found, _StoredDrain) else _StoredDrain(target=found)
            self._enter(id_, stored, stored.span(self.context.timeline.unix_time))
        self._ids = Ids(store, "d", self.by_id)

    @property
    def is_busy(self) -> bool:
        """Whether one is being planned or made. Each must see what the last has left."""
        return self.reservations.rebooking.is_paused

    @is_busy.setter
    def is_busy(self, is_busy: bool) -> None:
        self.reservations.rebooking.is_paused = is_busy

    def start(self) -> None:
        self._close()
        self.context.timeline.every(_REVIEW_PERIOD_S, self.review)

    def target_of(self, form: DrainForm) -> DrainTarget:
        """Raises InputError. What is down for now may be drained too."""
        topology = self.context.topology
        kind, name, known = (
            ("link", form.link, topology.link_ids) if form.link else ("node", form.node, topology.node_ids)
        )
        if name not in known:
            raise InputError(unknown(kind, name or "", sorted(known)))
        return DrainTarget(form.node, form.link, topology.unnamed_cable(form.link) if form.link else None)

    def find(self, name: str) -> Drain | None:
        """By its id, or the earliest by that of its link or node."""
        by_name = (
            drain for drain in self.by_id.values() if name in (self.report(drain).link, drain.report.node)
        )
        return self.by_id.get(name) or min(by_name, key=lambda drain: drain.closure.span, default=None)

    def report(self, drain: Drain) -> DrainReport:
        """A link that no network file names may have got another id since."""
        if drain.target.cable:
            drain.report.link = next(iter(self._links_of(drain.target)), drain.report.link)
        cut_off = drain.report.cut_off if drain.is_scheduled else sorted(self.context.topology.closed.cut_off)
        return drain.report.model_copy(update={"cut_off": cut_off})

    def add(self, closure: Closure, form: DrainForm) -> Drain:
        """Keep new routes off it. Raises StoreError, and then changes nothing."""
        id_ = self._ids.take()
        stored = self._save(id_, closure, form)
        drain = self._enter(id_, stored, closure.span)
        drain.is_final = False
        if drain.is_scheduled:
            self._close()
            self.context.journal.info(
                "drain.scheduled", f"{drain.name} is to be drained{closure.times}", id=id_
            )
        else:
            self._put_in_force(drain)
        return drain

    def release(self, drain: Drain) -> None:
        """Raises StoreError, and then changes nothing."""
        if self.by_id.get(id_ := drain.report.id or "") is drain:
            self._store.delete_drain(id_)
            del self.by_id[id_]
            self._close()
            self.reservations.repair_all()
            has_another = any(o.target == drain.target and not o.is_scheduled for o in self.by_id.values())
            is_open = not (drain.is_scheduled or has_another)
            text = f"{drain.name} is in use again" if is_open else f"drain {id_} of {drain.name} is released"
            self.context.journal.info("drain.released", text, id=id_)

    def review(self) -> None:
        """This never ends, since best effort comes back to a drained link while it has no other way."""
        self._look_at_the_clock()
        now, in_force = self.context.timeline.now, [d for d in self.by_id.values() if not d.is_scheduled]
        if len(in_force) < len(self.by_id) and not self._is_listing_stuck:
            self.context.timeline.start(self._list_stuck())
        for drain in [] if self.context.startup.is_finding else in_force:
            is_draining = drain.report.state is DrainState.DRAINING
            if drain.is_final and (is_draining or now >= drain.reviewed_at + _DRAINED_PERIOD_S):
                drain.reviewed_at = now
                if self._clear(drain) and is_draining and self._is_all_known():
                    drain.report.state = DrainState.DRAINED
                    self.context.journal.info("drain.done", f"{drain.name} is drained", id=drain.report.id)

    def _look_at_the_clock(self) -> None:
        now = self.context.timeline.unix_time
        for drain in [drain for drain in self.by_id.values() if drain.closure.span.end <= now]:
            try:
                self.release(drain)
            except StoreError as error:
                self.context.journal.warning("store.failed", str(error))
        for drain in self.by_id.values():
            start, end = drain.closure.span
            if drain.is_scheduled and drain.is_final and start <= now < end:
                self.context.timeline.start(self._begin(drain, now))

    async def _begin(self, drain: Drain, unix_time: float) -> None:
        """Reservations take the routes that they have booked. Others are left to repair, as if forced."""
        context, registry = self.context, self.reservations.registry
        drain.closure = drain.closure._replace(span=Span(NOW, drain.closure.span.end))
        drain.is_final, drain.report.state, drain.report.moves = False, DrainState.DRAINING, []
        self._put_in_force(drain)
        try:
            self._save(drain.report.id or "", drain.closure, drain.report)
        except StoreError as error:
            context.journal.warning("store.failed", str(error))
        try:
            async for move, room in context.timeline.in_turns(booked_moves(registry, unix_time), PER_TURN):
                context.bookings.make_way(room, unix_time, move.request.id)
                made, _ = await make_moves(registry, [move])
                drain.report.moves += await described(context, made)
        finally:
            drain.is_final = True

    def _save(self, id_: str, closure: Closure, times: DrainForm | DrainReport) -> _StoredDrain:
        has_begun = closure.span.start == NOW
        stored = _StoredDrain(
            target=closure.target, starts_at=times.starts_at, ends_at=times.ends_at, has_begun=has_begun
        )
        self._store.save_drain(id_, stored.model_dump_json(exclude_defaults=True))
        return stored

    def _put_in_force(self, drain: Drain) -> None:
        drain.leaving = set(self._owners_on(drain))
        self._close()
        self.context.journal.info("drain.begun", f"draining {drain.name}", id=drain.report.id)

    async def _list_stuck(self) -> None:
        """Keep each scheduled drain's list of the reservations that have no way round it."""
        rebooking, timeline, stuck = self.reservations.rebooking, self.context.timeline, defaultdict(list)
        if not (rebooking.has_flagged_all and self.context.startup.has_restored):
            return
        self._is_listing_stuck = True
        try:
            at_risk = sorted(rebooking.at_risk, key=lambda held: held.id)
            async for held in timeline.in_turns(at_risk, PER_TURN):
                closures = self.context.topology.closures
                routes = (routed for part in held.parts if part.timing.risk and (routed := part.routed))
                for closure in {
                    c for flow, route in routes for c in closures.on(flow.source, route, held.terms.span)
                }:
                    stuck[closure].append(StuckReport(id=held.id, reason=held.risk or ""))
            for drain in self.by_id.values():
                if drain.is_scheduled and drain.is_final and rebooking.has_flagged_all:
                    drain.report.stuck = stuck[drain.closure]
            await timeline.sleep(_DRAINED_PERIOD_S if len(at_risk) > PER_TURN else 0)
        finally:
            self._is_listing_stuck = False

    def _is_all_known(self) -> bool:
        """After a restart, rules that have no owner yet may still lead over it."""
        has_stale_rules = any(switch.table.stale_rules for switch in self.context.switches.values())
        is_settled = self._standing.is_settled and self.pair_routes.is_settled
        return is_settled and self.context.startup.has_restored and not has_stale_rules

    def _clear(self, drain: Drain) -> bool:
        """Tell all that is on it to leave. Say whether all has left."""
        bookings = self.context.bookings
        staying = {owner for owner in self._owners_on(drain) if owner in bookings and owner.vacate()}
        drain.leaving = staying | {owner for owner in drain.leaving if not bookings.is_converged(owner)}
        return not drain.leaving

    def _owners_on(self, drain: Drain) -> list[Owner]:
        topology, bookings, target = self.context.topology, self.context.bookings, drain.target
        links = self._links_of(target)
        switches = [topology.dpid(target.node)] if target.node and target.node in topology.known.node else []
        return list(
            {owner: None for thing in (*links, *switches) for owner in bookings.owners_needing(thing)}
        )

    def _links_of(self, target: DrainTarget) -> list[str]:
        topology = self.context.topology
        known = {**topology.in_doubt, **topology.links}
        return [link.id for cable, link in known.items() if target.covers(cable, link)]

    def _enter(self, id_: str, stored: _StoredDrain, span: Span) -> Drain:
        target, state = stored.target, DrainState.DRAINING if span.start == NOW else DrainState.SCHEDULED
        report = DrainReport(
            id=id_,
            link=target.link,
            node=target.node,
            state=state,
            starts_at=stored.starts_at,
            ends_at=stored.ends_at,
        )
        drain = self.by_id[id_] = Drain(Closure(target, span), report)
        return drain

    def _close(self) -> None:
        self.context.topology.close([drain.closure for drain in self.by_id.values()])
        self.reservations.rebooking.drains_changed()
        self._standing.review_soon()
