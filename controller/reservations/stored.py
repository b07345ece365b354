"""A reservation as the state file holds it."""

from collections.abc import Iterator, Sequence
from functools import lru_cache
from itertools import islice
from typing import Annotated, NamedTuple

from pydantic import BaseModel, Field, TypeAdapter, ValidationError

from controller.network.host_sets import Wide
from controller.network.routers import Leg
from controller.packets.addresses import unscoped
from controller.reservations.forms import LiveFlowForm, ReservationForm
from controller.store import StoredReservation
from solvers.calendar import NEVER, NOW, Span
from solvers.placement import Placement, Route
from solvers.request_files.times import require_time_left

_FLOWS = TypeAdapter(list[LiveFlowForm])


class Terms(NamedTuple):
    """A request as it was posted, its one-way flows with their groups, and the Unix time when it ends.

    It has ``starts_at`` only until it has started.
    """

    form: ReservationForm
    flows: list[LiveFlowForm]
    expires_at: float | None = None
    starts_at: float | None = None

    @property
    def span(self) -> Span:
        return Span(self.starts_at or NOW, self.expires_at or NEVER)

    def asked_at(self, unix_time: float) -> "Terms":
        """Return them with the times of their form. Raises InputError."""
        start, end = self.form.span(unix_time)
        require_time_left(Span(start, end), unix_time)
        return Terms(
            self.form, self.flows, None if end == NEVER else end, start if start > unix_time else None
        )


class _StoredForm(ReservationForm):
    """Earlier releases had no limit on the names of all flows together."""

    flows: list[LiveFlowForm] = Field(min_length=1)
    expires_at: float | None = None


class LegOf(BaseModel, frozen=True):
    """One of the ``count`` legs of a flow that crosses routers. ``traffic`` has the flow's own addresses."""

    ends: Leg
    traffic: Leg
    count: int

    def narrow(self, flow: LiveFlowForm) -> LiveFlowForm:
        source, destination = (w.name if (w := Wide.of(end)) else unscoped(end)[0] for end in self.ends)
        vlan = flow.vlan if Wide.of(self.ends.source) else unscoped(self.ends.source)[1] & 0xFFF
        bound = flow.max_delay_ms and flow.max_delay_ms / self.count
        fields = {
            "source": source,
            "destinations": [destination],
            "vlan": vlan,
            "max_delay_ms": bound,
        }
        return flow.model_copy(update=fields)


class LastRoute(BaseModel):
    """Where a flow ran, so that a restarted controller can take over its rules. Only a hint.

    ``addresses`` are those of its source and destinations. ``mbps`` is its booking, with headers.
    ``generation`` is the stored name of its version. The route is booked only ``until`` others need its
    room, if they do. One that is booked ahead has the ``nodes`` of its source and destinations.
    One with a wide end has an address of each of its ``members``.
    """

    addresses: list[str] = []
    route: Route | None = None
    generation: int = 0
    mbps: float | None = None
    covers_fragments: bool = False
    leg: LegOf | None = None
    nodes: tuple[str, ...] = ()
    until: float | None = None
    members: tuple[str, ...] = ()


class Situation(BaseModel):
    """How a reservation last fared: a route for each leg of each flow, and who has displaced whom."""

    routes: list[LastRoute]
    preempted: list[str] = []
    preempted_by: str | None = None


class _Version1Routes(BaseModel):
    addresses: list[str] = []
    generation: int = 0
    placement: Placement | None = None

    def of_each(self, flows: Sequence[LiveFlowForm]) -> Iterator[LastRoute]:
        addresses = self.addresses
        for flow, route in zip(flows, self.placement.routes if self.placement else (), strict=False):
            count = 1 + len(flow.destinations)
            yield LastRoute(addresses=addresses[:count], route=route, generation=self.generation)
            addresses = addresses[count:]


_Situations = Situation | list[LastRoute] | _Version1Routes  # From version 3 on, and of 2 and 1.
_SITUATIONS: TypeAdapter[_Situations] = TypeAdapter(Annotated[_Situations, Field(union_mode="left_to_right")])


def write(id_: str, terms: Terms, situation: str) -> StoredReservation:
    form = _StoredForm.model_construct(**dict(terms.form), expires_at=terms.expires_at)
    request = form.model_dump_json(by_alias=True, exclude_defaults=True)
    flows = _FLOWS.dump_json(terms.flows, by_alias=True, exclude_defaults=True).decode()
    return StoredReservation(id_, request, flows, situation)


def write_situation(situation: Situation) -> str:
    return situation.model_dump_json(exclude_defaults=True)


def read(stored: StoredReservation, unix_time: float) -> tuple[Terms, Situation]:
    """Raises ValidationError if the request is damaged. Damaged routes are only left out."""
    fields = vars(_StoredForm.model_validate_json(stored.request))
    expires_at = fields.pop("expires_at")
    is_as_asked = not fields["parameters"] and f'"flows":{stored.flows}' in stored.request
    flows = fields["flows"] if is_as_asked else _FLOWS.validate_json(stored.flows)
    start = fields["starts_at"].timestamp() if fields["starts_at"] else NOW
    terms = Terms(
        ReservationForm.model_construct(**fields), flows, expires_at, start if start > unix_time else None
    )
    if not isinstance(found := _read_situation(stored.route), Situation):
        found = Situation(routes=found if isinstance(found, list) else list(found.of_each(flows)))
    if len(by_flow(found.routes)) != len(flows):
        found = found.model_copy(update={"routes": [LastRoute() for _ in flows]})
    if terms.starts_at and any(last.route and not last.nodes for last in found.routes):
        terms = terms._replace(starts_at=None)  # It has run, so this clock is behind the one that started it.
    return terms, found


@lru_cache(1024)
def _read_situation(text: str) -> _Situations:
    """Reservations between the same hosts share theirs, so nobody may change one."""
    try:
        return _SITUATIONS.validate_json(text)
    except ValidationError:
        return []


def by_flow(routes: Sequence[LastRoute]) -> list[list[LastRoute]]:
    """The legs of a flow follow each other."""
    groups, remaining = [], iter(routes)
    for first in remaining:
        groups.append([first, *islice(remaining, max(1, first.leg.count) - 1 if first.leg else 0)])
    return groups
