"""The requests that came through the API, kept until they are released, across restarts too."""

import math
from collections.abc import Callable
from functools import partial
from ipaddress import IPv4Network, IPv6Network
from itertools import count

from pydantic import ValidationError

from controller.journal import INTERNAL_ERROR
from controller.reservations import stored
from controller.reservations.forms import (
    LiveFlowForm,
    ReservationForm,
    ReservationReport,
    ReservationState,
)
from controller.reservations.life_cycle import FlowStage
from controller.reservations.repair_order import RepairOrder
from controller.reservations.reservation import Outcome, Reservation, Verdict
from controller.reservations.restoration import Restoration
from controller.reservations.stored import LastRoute, Terms
from controller.routing.fabric import Fabric
from controller.routing.solver_session import Failure
from controller.store import Store, StoredReservation, StoreError
from controller.switches.owner_counts import OwnerCounts

_REPAIR_PERIOD_S = 1.0
# Open vSwitch waits up to 8 s between attempts to reconnect.
_RESTORING_S = 12.0
_QUIET_S, _RESTORING_PERIOD_S = 2.0, 0.05
_CHOSEN_GROUPS = IPv4Network("239.192.0.0/14")  # Organisation-local scope (RFC 2365).
_CHOSEN_IPV6_GROUPS = IPv6Network("ff18::f10e:0/112")
_ROUTERS_PERIOD_S = _LEASES_PERIOD_S = 0.1


class Reservations:
    def __init__(self, fabric: Fabric, store: Store) -> None:
        self.fabric = fabric
        self.by_id: dict[str, Reservation] = {}
        self.repair_order = RepairOrder(fabric)
        self._store = store
        self._leased: set[Reservation] = set()
        self._numbers = count(1)
        self._routers_version = 0
        self._changed: dict[Reservation, None] = {}
        self._saved_routes: dict[str, object] = {}
        self._restorations = [restoration for row in store.reservations() for restoration in self._read(row)]
        self._deadline = self._quiet_at = fabric.timeline.now + (_RESTORING_S if self.by_id else 0.0)

    def start(self) -> None:
        for restoration in self._restorations:
            restoration.begin()
        self._restore()
        self.fabric.counters.subscribe(
            OwnerCounts(self.fabric.switches, self.fabric.timeline, self._take_counts)
        )
        self.fabric.timeline.every(_ROUTERS_PERIOD_S, self._follow_routers)
        self.fabric.timeline.every(_REPAIR_PERIOD_S, self.repair_all)
        self.fabric.timeline.every(_LEASES_PERIOD_S, self._end_leases)
        self.fabric.timeline.after(0, self._end_leases)

    def submit(self, form: ReservationForm, reply: Callable[[Outcome], None]) -> None:
        """Repeating a request with the same id and body books nothing more."""
        id_ = form.id or next(name for number in self._numbers if (name := f"r{number}") not in self.by_id)
        reservation = self.by_id.get(id_)
        if reservation is None:
            flows = self.with_groups([flow for asked in form.flows for flow in asked.one_way_flows()])
            reservation = self.by_id[id_] = Reservation(self, id_, Terms(form, flows))
            reservation.waiters.append(reply)
            self.fabric.journal.contain(
                id_, reservation.ask, partial(reservation.fail, Failure(INTERNAL_ERROR))
            )
        elif reservation.form != form:
            fields = {
                "id": id_,
                "accepted": False,
                "solve_ms": 0,
                "state": ReservationState.REJECTED,
                "flows": form.flows,
            }
            clash = ReservationReport.model_validate(
                fields | {"reason": f"a different request has the id {id_}"}
            )
            reply(Outcome(Verdict.REJECTED, clash))
        elif reservation.is_accepted:
            reply(Outcome(Verdict.ACCEPTED, reservation.report()))
        else:
            reservation.waiters.append(reply)

    def release(self, id_: str, when_gone: Callable[[], None], cause: str | None = None) -> None:
        """Raises StoreError, and changes nothing, if the release cannot be stored."""
        self._store.delete_reservation(id_)
        reservation = self.by_id[id_]
        reservation.end(when_gone)
        if self._forget(reservation):
            text = f"released {id_}: {cause}" if cause else f"released {id_}"
            self.fabric.journal.info("reservation.released", text, id=id_)

    def is_restoring(self) -> bool:
        """Whether stored reservations still wait for their old routes, and so for their rules."""
        return bool(self._restorations)

    def is_settling(self) -> bool:
        """Whether the network is still being found after a restart, so that a refusal would be premature."""
        return self.fabric.timeline.now < self._quiet_at

    def network_grew(self) -> None:
        if self.is_settling() or self._restorations:
            self._quiet_at = self.fabric.timeline.now + _QUIET_S
            self._deadline = max(self._deadline, self._quiet_at)

    def network_found(self) -> None:
        """There is no more of it to wait for."""
        self._quiet_at = self.fabric.timeline.now
        self._go_on_restoring()

    def save(self, reservation: Reservation, routes: list[LastRoute]) -> None:
        """A new reservation must be on disk before its rules are sent."""
        try:
            self._store.save_reservation(stored.write(reservation.id, reservation.terms, routes))
        except StoreError as error:
            self.fabric.journal.warning("store.failed", str(error))
            raise
        self._saved_routes[reservation.id] = routes
        if reservation.terms.expires_at:
            self._leased.add(reservation)

    def note_change(self, reservation: Reservation) -> None:
        """Those of one turn are dealt with together, once the event behind them has been handled whole."""
        if not self._changed:
            self.fabric.timeline.after(0, self._follow_changes)
        self._changed[reservation] = None

    def discard(self, reservation: Reservation) -> None:
        self._forget(reservation)
        try:
            self._store.delete_reservation(reservation.id)
        except StoreError as error:
            self.fabric.journal.warning("store.failed", str(error))

    def _forget(self, reservation: Reservation) -> bool:
        self._saved_routes.pop(reservation.id, None)
        self._leased.discard(reservation)
        return self.by_id.pop(reservation.id, None) is not None

    def _follow_changes(self) -> None:
        """Begin repairs, and store the new routes. Those are only hints, so nothing waits for the disk."""
        changed, self._changed = [held for held in self._changed if held.is_accepted], {}
        unsaved = {}
        for reservation in changed:
            reservation.repair(only_if_changed=True)
            if not reservation.is_changing and all(
                p.stage is not FlowStage.RESTORING for p in reservation.parts
            ):
                routes = [part.last_route(part.carriage) for part in reservation.parts]
                if routes != self._saved_routes.get(reservation.id):
                    self._saved_routes[reservation.id] = routes
                    unsaved[reservation.id] = stored.write_routes(routes)
        try:
            if unsaved:
                self._store.save_routes(unsaved)
        except StoreError as error:
            self.fabric.journal.warning("store.failed", str(error))

    def repair_all(self) -> None:
        for reservation in list(self.by_id.values()):
            if reservation.state in (ReservationState.BROKEN, ReservationState.DEGRADED):
                reservation.repair()

    def _end_leases(self) -> None:
        """One whose release cannot be stored is tried again."""
        now = self.fabric.timeline.unix_time
        for held in [held for held in self._leased if (held.terms.expires_at or math.inf) <= now]:
            try:
                self.release(held.id, lambda: None, "its time is up")
            except StoreError as error:
                self.fabric.journal.warning("store.failed", str(error))

    def _follow_routers(self) -> None:
        if self._routers_version != self.fabric.routers.version:
            self._routers_version = self.fabric.routers.version
            for reservation in [held for held in self.by_id.values() if held.is_accepted]:
                self.fabric.journal.contain(reservation.id, reservation.follow_routers)

    def _restore(self) -> None:
        if self._restorations:
            self.fabric.timeline.after(_RESTORING_PERIOD_S, self._restore)
            self._go_on_restoring()

    def _go_on_restoring(self) -> None:
        is_quiet, is_overdue = not self.is_settling(), self.fabric.timeline.now >= self._deadline
        self._restorations = [
            r for r in self._restorations if not r.go_on(is_quiet=is_quiet, is_overdue=is_overdue)
        ]

    def _take_counts(self, answered: set[int]) -> None:
        for reservation in list(self.by_id.values()):
            for part in reservation.parts:
                self.fabric.journal.contain(part.name, partial(part.take_counts, answered))

    def _read(self, row: StoredReservation) -> list[Restoration]:
        try:
            terms, routes = stored.read(row)
        except ValidationError:
            raise StoreError(
                f"{self._store.path}: reservation {row.id!r} is damaged; the file is left as it is"
            ) from None
        reservation = self.by_id[row.id] = Reservation(self, row.id, terms, routes)
        if terms.expires_at:
            self._leased.add(reservation)
        return [Restoration(self.fabric, *pair) for pair in zip(reservation.parts, routes, strict=True)]

    def with_groups(self, flows: list[LiveFlowForm]) -> list[LiveFlowForm]:
        if all(flow.group or len(flow.destinations) == 1 for flow in flows):
            return flows
        taken = {flow.group for other in self.by_id.values() for flow in other.flows} | {
            f.group for f in flows
        }
        free = [
            (g for g in map(str, some.hosts()) if g not in taken)
            for some in (_CHOSEN_GROUPS, _CHOSEN_IPV6_GROUPS)
        ]
        return [
            flow
            if flow.group or len(flow.destinations) == 1
            else flow.model_copy(update={"group": next(free[flow.is_ipv6])})
            for flow in flows
        ]
