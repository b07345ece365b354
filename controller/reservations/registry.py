"""The requests that came through the API, kept until they are released, across restarts too."""

from collections.abc import Callable
from ipaddress import IPv4Network
from itertools import count

from pydantic import TypeAdapter, ValidationError

from controller.reservations.forms import (
    LastRoute,
    LiveFlowForm,
    ReservationForm,
    ReservationReport,
    ReservationState,
)
from controller.reservations.reservation import Outcome, Reservation, Verdict
from controller.routing.fabric import Fabric
from controller.store import Store, StoredReservation, StoreError
from controller.switches.rules import Match

_REPAIR_PERIOD_S = 1.0
# Open vSwitch waits up to 8 s between attempts to reconnect.
_RESTORING_S = 12.0
_CHOSEN_GROUPS = IPv4Network("239.192.0.0/14")  # Organisation-local scope (RFC 2365).
_FLOWS = TypeAdapter(list[LiveFlowForm])


class Reservations:
    """``claimed`` tells which reservation carries which traffic. A packet can follow only one route."""

    def __init__(self, fabric: Fabric, store: Store) -> None:
        self.fabric = fabric
        self.claimed: dict[Match, str] = {}
        self._store = store
        self._numbers = count(1)
        self._unsaved_routes: dict[str, str] = {}
        self._restoring_until = fabric.timeline.now + _RESTORING_S
        self.by_id = {stored.id: self._read(stored) for stored in store.reservations()}
        self._to_restore = list(self.by_id.values())
        fabric.timeline.after(0, self.repair)
        fabric.timeline.every(_REPAIR_PERIOD_S, self.repair)

    def submit(self, form: ReservationForm, reply: Callable[[Outcome], None]) -> None:
        """Repeating a request with the same id and body books nothing more."""
        id_ = form.id or next(name for number in self._numbers if (name := f"r{number}") not in self.by_id)
        reservation = self.by_id.get(id_)
        if reservation is None:
            reservation = self.by_id[id_] = Reservation(self, id_, form, self._with_groups(form.flows))
            reservation.waiters.append(reply)
            reservation.attempt()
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

    def release(self, id_: str, when_gone: Callable[[], None]) -> None:
        """Raises StoreError, and changes nothing, if the release cannot be stored."""
        self._store.delete_reservation(id_)
        self.by_id[id_].end(when_gone)
        if self.by_id.pop(id_, None):
            self.fabric.journal.info("reservation.released", f"released {id_}", id=id_)

    def repair(self) -> None:
        for reservation in list(self.by_id.values()):
            if reservation.state in (ReservationState.BROKEN, ReservationState.DEGRADED):
                reservation.attempt()

    def is_restoring(self) -> bool:
        """Whether stored reservations still wait for their old routes. Until then, nothing may take those."""
        while self._to_restore and not self._to_restore[-1].to_restore:
            self._to_restore.pop()
        return bool(self._to_restore) and self.fabric.timeline.now < self._restoring_until

    def restore_for_at_least(self, seconds: float) -> None:
        if self.is_restoring():
            self._restoring_until = max(self._restoring_until, self.fabric.timeline.now + seconds)

    def save(self, reservation: Reservation, route: LastRoute) -> None:
        """A new reservation must be on disk. For a known one the route is only a hint, and may be stale."""
        if reservation.is_accepted:
            if (
                not self._unsaved_routes
            ):  # Those of one turn are written together, before their rules are sent.
                self.fabric.timeline.after(0, self._save_routes)
            self._unsaved_routes[reservation.id] = route.model_dump_json()
            return
        request = reservation.form.model_dump_json(by_alias=True, exclude_defaults=True)
        flows = _FLOWS.dump_json(reservation.flows, by_alias=True, exclude_defaults=True).decode()
        try:
            self._store.save_reservation(
                StoredReservation(reservation.id, request, flows, route.model_dump_json())
            )
        except StoreError as error:
            self.fabric.journal.warning("store.failed", str(error))
            raise

    def discard(self, reservation: Reservation) -> None:
        del self.by_id[reservation.id]
        try:
            self._store.delete_reservation(reservation.id)
        except StoreError as error:
            self.fabric.journal.warning("store.failed", str(error))

    def _save_routes(self) -> None:
        routes, self._unsaved_routes = self._unsaved_routes, {}
        try:
            self._store.save_routes(routes)
        except StoreError as error:
            self.fabric.journal.warning("store.failed", str(error))

    def _read(self, stored: StoredReservation) -> Reservation:
        try:
            form, flows = (
                ReservationForm.model_validate_json(stored.request),
                _FLOWS.validate_json(stored.flows),
            )
        except ValidationError:
            raise StoreError(
                f"{self._store.path}: reservation {stored.id!r} is damaged; the file is left as it is"
            ) from None
        try:
            route = LastRoute.model_validate_json(stored.route)
        except ValidationError:
            route = LastRoute()
        return Reservation(self, stored.id, form, flows, route)

    def _with_groups(self, flows: list[LiveFlowForm]) -> list[LiveFlowForm]:
        if all(flow.group or len(flow.destinations) == 1 for flow in flows):
            return flows
        taken = {flow.group for other in self.by_id.values() for flow in other.flows} | {
            f.group for f in flows
        }
        free = (group for group in map(str, _CHOSEN_GROUPS.hosts()) if group not in taken)
        return [
            flow
            if flow.group or len(flow.destinations) == 1
            else flow.model_copy(update={"group": next(free)})
            for flow in flows
        ]
