"""The reservations that there are, and their rows in the state file."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from ipaddress import IPv4Network, IPv6Network
from itertools import filterfalse
from typing import TypeVar

from pydantic import ValidationError

from controller.reservations import stored
from controller.reservations.forms import LiveFlowForm
from controller.reservations.model.agenda import Agenda
from controller.reservations.model.ids import Ids
from controller.reservations.model.life_cycle import FlowStage
from controller.reservations.model.reservation import Reservation
from controller.reservations.model.reserved_flow import ReservedFlow
from controller.reservations.stored import LastRoute, Situation, Terms
from controller.routing.context import Context
from controller.store import Store, StoreError

PER_TURN = 64  # So many reservations can be planned for or repaired without holding up the switches.

_CHOSEN_GROUPS = IPv4Network("239.192.0.0/14")  # Organisation-local scope (RFC 2365).
_CHOSEN_IPV6_GROUPS = IPv6Network("ff18::f10e:0/112")

T = TypeVar("T")


class Registry:
    """``on_change`` is told of each reservation that may have changed, once the event behind that has been
    handled whole. ``writes`` counts the reservations that were stored or removed.
    """

    def __init__(self, context: Context, store: Store, on_change: Callable[[Reservation], None]) -> None:
        self.context = context
        self.by_id: dict[str, Reservation] = {}
        self.scheduled: dict[str, Reservation] = {}
        self.agenda = Agenda()
        self.writes = 0
        self._stored_routes: deque[tuple[Reservation, list[LastRoute]]] = deque()
        self._saved: dict[str, str] = {}  # The situation that the store holds, by id.
        self._store = store
        self._on_change = on_change
        self._changed: dict[Reservation, None] = {}
        for row in store.reservations():
            try:
                terms, last = stored.read(row, context.timeline.unix_time)
            except ValidationError:
                raise StoreError(
                    f"{store.path}: reservation {row.id!r} is damaged; the file is left as it is"
                ) from None
            held = self.add(row.id, terms, last)
            self._stored_routes.append((held, last.routes))
            self._note_saved(held, row.route)
            store.pause()
        self.ids = Ids(store, "r", self.by_id)

    def unscheduled(self) -> list[Reservation]:
        """Return all but those that wait for their start, of which there may be far more."""
        return list(map(self.by_id.__getitem__, filterfalse(self.scheduled.__contains__, self.by_id)))

    def take_stored_routes(self) -> Iterator[tuple[Reservation, list[LastRoute]]]:
        """Yield what the last run left, once."""
        while self._stored_routes:
            yield self._stored_routes.popleft()
            self._store.pause()

    def add(self, id_: str, terms: Terms, last: Situation | None = None) -> Reservation:
        self.by_id[id_] = Reservation(self.context, id_, terms, self._note_change, last)
        return self.by_id[id_]

    def save(self, held: Reservation) -> None:
        """Raises StoreError."""
        situation = stored.write_situation(held.situation)
        try:
            self._store.save_reservation(stored.write(held.id, held.terms, situation))
        except StoreError as error:
            self.context.journal.warning("store.failed", str(error))
            raise
        self._note_saved(held, situation)

    def remove(self, held: Reservation, reason: str, when_gone: Callable[[], None] = lambda: None) -> None:
        """Raises StoreError, and then changes nothing."""
        if held.id in self._saved:
            self._store.delete_reservation(held.id)
            del self._saved[held.id]
            self.writes += 1
        del self.by_id[held.id]
        self.scheduled.pop(held.id, None)
        self.agenda.drop(held.id)
        held.end(when_gone, reason)

    def begin(self, held: Reservation) -> None:
        """The store need not be told, since the clock says as much."""
        held.begin()
        del self.scheduled[held.id]
        self.agenda.note(held.id, held.terms)

    def lower_than(self, priority: int) -> list[Reservation]:
        """While the network is being found after a restart, room may yet turn up, so none is to give way."""
        held = () if self.context.startup.is_finding else self.by_id.values()
        return [other for other in held if other.form.priority < priority and other.is_accepted]

    async def survey(self, some: Iterable[Reservation], look: Callable[[Reservation], T | None]) -> list[T]:
        """Return what ``look`` finds. It works in turns, and looks again at any that change meanwhile."""
        turns = self.context.timeline.in_turns(list(some), PER_TURN)
        seen = [(held, _paths_of(held), look(held)) async for held in turns]
        found = (
            was if paths == _paths_of(held) else look(held) for held, paths, was in seen if not held.is_ended
        )
        return [finding for finding in found if finding is not None]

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

    def _note_saved(self, held: Reservation, situation: str) -> None:
        self._saved[held.id] = situation
        self.writes += 1
        self.agenda.note(held.id, held.terms)
        if held.terms.starts_at:
            self.scheduled[held.id] = held

    def _note_change(self, held: Reservation) -> None:
        if not self._changed:
            self.context.timeline.after(0, self._follow_changes)
        self._changed[held] = None

    def _follow_changes(self) -> None:
        changed, self._changed = self._changed, {}
        self.context.timeline.start(self._follow_in_turns(by_priority(changed)))

    async def _follow_in_turns(self, changed: list[Reservation]) -> None:
        batches = (changed[start : start + PER_TURN] for start in range(0, len(changed), PER_TURN))
        async for batch in self.context.timeline.in_turns(batches, 1):
            self._follow([held for held in batch if held.is_accepted])

    def _follow(self, changed: list[Reservation]) -> None:
        """Store the new routes in one write. They are only hints, so nothing waits for the disk."""
        unsaved = {}
        for held in changed:
            self._on_change(held)
            if not any(map(_is_between_routes, held.parts)):
                situation = stored.write_situation(held.situation)
                if situation != self._saved[held.id]:
                    self._saved[held.id] = unsaved[held.id] = situation
        try:
            if unsaved:
                self._store.save_routes(unsaved)
        except StoreError as error:
            self.context.journal.warning("store.failed", str(error))


def by_priority(some: Iterable[Reservation]) -> list[Reservation]:
    return sorted(some, key=lambda held: -held.form.priority)


def _is_between_routes(flow: ReservedFlow) -> bool:
    """Its stored route stays until it has another, or the search for one has failed."""
    return bool(flow.transaction) or flow.stage is FlowStage.RESTORING or flow.packets.is_mending


def _paths_of(held: Reservation) -> list[object]:
    return [(part.path, part.timing) for legs in held.legs for part in legs]
