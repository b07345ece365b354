"""How much could be booked between two places, over time."""

import heapq
import math
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Sequence
from datetime import datetime
from itertools import groupby, repeat
from operator import itemgetter
from typing import Annotated, NamedTuple, Self

from pydantic import BaseModel, BeforeValidator, Field, model_validator

from controller.network.host_sets import as_network
from controller.reservations.model.endpoints import Endpoints
from controller.reservations.operations.admission import once_found
from controller.reservations.placing.refusals import RefusedError, refusals
from controller.routing.context import Context
from solvers.calendar import NEVER, Span, as_date
from solvers.ledger import BITS_PER_MBIT, Kind, Ledger, Resource
from solvers.request import Flow
from solvers.request_files.times import Moment
from solvers.shortage import is_barred, media
from solvers.usage import airtime_of, flow_table
from topologies.errors import InputError
from topologies.forms import Form, Name

MAX_INTERVALS = 1000

_ARCS_PER_TURN = 5000
_MOST_PER_TURN = 256


def _with_its_plus(text: object) -> object:
    """In a query, a plus that is not percent-encoded arrives as a space."""
    return (
        f"{text[:-6]}+{text[-5:]}" if isinstance(text, str) and text[-6:-5] == " " and text[16:-6] else text
    )


_QueryMoment = Annotated[Moment, BeforeValidator(_with_its_plus)]


class AvailabilityQuery(Form):
    field_noun = "parameter"

    source: Name = Field(description="A node, or whatever a flow may name as its source.")
    destination: Name = Field(description="Likewise.")
    since: _QueryMoment | None = Field(None, alias="from", description="RFC 3339. Without it, from now.")
    until: _QueryMoment | None = Field(None, description="RFC 3339. Without it, for good.")

    @model_validator(mode="after")
    def _ends_after_it_starts(self) -> Self:
        if self.since and self.until and self.until <= self.since:
            raise ValueError("until should be later than from")
        return self


class Interval(BaseModel, populate_by_name=True):
    since: datetime = Field(alias="from")
    until: datetime | None = Field(default=None, description="Absent if it has no end.")
    mbps: float = Field(description="The most that one flow could have at each moment of it.")


class AvailabilityReport(BaseModel, populate_by_name=True):
    source: str = Field(description="Its node.")
    destination: str
    since: datetime = Field(alias="from")
    until: datetime | None = None
    mbps: float = Field(description="The most that one flow could book for the whole time, on one route.")
    intervals: list[Interval] = Field(description="In order and without gaps. Neighbours differ in `mbps`.")
    truncated: bool = Field(
        default=False, description=f"There are over {MAX_INTERVALS:,}; ask again from the end of the last."
    )
    notes: list[str] | None = None


class _Naming(NamedTuple):
    source: str
    destinations: list[str]
    is_ipv6: bool
    vlan: int | None = None


async def availability(context: Context, query: AvailabilityQuery) -> AvailabilityReport | RefusedError:
    try:
        with refusals(context.journal, "a question about availability"):
            source, target = [await _node_of(context, name) for name in (query.source, query.destination)]
            if source == target:
                raise InputError(f"both ends are at node {source}, so no link limits them")
            now = context.timeline.unix_time
            start = max(now, query.since.timestamp() if query.since else now)
            span = Span(start, query.until.timestamp() if query.until else NEVER)
            if span.end <= now:
                raise InputError("until: that time has passed")
            return await _Survey(context, Flow(source, (target,)), span).report()
    except RefusedError as refusal:
        return refusal


async def _node_of(context: Context, name: str) -> str:
    if name in context.topology.node_ids:
        return name
    endpoints = Endpoints(context, _Naming(name, [], ":" in name and bool(as_network(name))), [])
    return (await once_found(context, lambda: endpoints.find(name))).node


class _Survey:
    """Goes through the calendar's changes in order, on a copy, and finds the widest path after each."""

    def __init__(self, context: Context, flow: Flow, span: Span) -> None:
        topology, network = context.topology, context.topology.network
        self._timeline = context.timeline
        self._flow = flow
        self._span = span
        self._ledger = topology.ledger.copy(with_calendar=True)
        self._arcs = [arc for arc in network.arcs if not is_barred(network, flow, arc)]
        self._needs = [
            [*media(network, arc), flow_table(arc.source), flow_table(arc.target)] for arc in self._arcs
        ]
        # Arcs go by their places in those lists.
        self._arcs_from = defaultdict[str, list[tuple[int, str]]](list)
        self._arcs_on = defaultdict[Resource | str, list[int]](list)
        for place, arc in enumerate(self._arcs):
            self._arcs_from[arc.source].append((place, arc.target))
            self._arcs_on[arc.link.id].append(place)
            for resource in self._needs[place]:
                self._arcs_on[resource].append(place)
        self._closures = {
            link: [closure.span for closure in closures if closure.span.overlaps(span)]
            for link, closures in topology.closures.of_link.items()
        }

    async def report(self) -> AvailabilityReport:
        flow, span = self._flow, self._span
        fullest = self._ledger.during(span)
        whole = self._widest([self._room(arc, fullest, self._closures.get) for arc in range(len(self._arcs))])
        steps = await self._steps(fullest)
        ends = [*(moment for moment, _ in steps[1:]), span.end]
        intervals = [
            Interval.model_validate({"from": as_date(start), "until": as_date(end), "mbps": _mbps(bits)})
            for (start, bits), end in zip(steps[:MAX_INTERVALS], ends, strict=False)
        ]
        notes = ["the radio hops of one route share their airtime, so it may get less"]
        return AvailabilityReport.model_validate(
            {
                "source": flow.source,
                "destination": flow.destinations[0],
                "from": as_date(span.start),
                "until": as_date(span.end),
                "mbps": _mbps(whole),
                "intervals": intervals,
                "truncated": len(steps) > MAX_INTERVALS,
                "notes": notes if self._ledger.network.cliques else None,
            }
        )

    async def _steps(self, fullest: Ledger) -> list[tuple[float, float]]:
        """Return each moment at which the widest path gets another width, with that width."""
        present, then, drains = self._ledger, self._ledger.copy(), Counter[str]()
        rooms = [self._room(arc, then, drains.get) for arc in range(len(self._arcs))]
        steps: list[tuple[float, float]] = []
        per_turn = min(_MOST_PER_TURN, 1 + _ARCS_PER_TURN // (1 + len(rooms)))
        async for moment, changes in self._timeline.in_turns(
            groupby(self._changes(fullest), itemgetter(0)), per_turn
        ):
            touched = set[int]()
            for _, thing, amount in changes:
                if isinstance(thing, Resource):
                    then.overwrite({thing: present.used(thing) + amount})
                else:
                    drains[thing] += amount
                touched.update(self._arcs_on.get(thing, ()))
            may_differ = not steps
            for arc in touched:
                was, rooms[arc] = rooms[arc], self._room(arc, then, drains.get)
                low, high = sorted((was, rooms[arc]))
                may_differ = may_differ or (low != high and low <= steps[-1][1] <= high)
            bits = self._widest(rooms) if may_differ else steps[-1][1]
            if not steps or bits != steps[-1][1]:
                steps.append((moment, bits))
            if len(steps) > MAX_INTERVALS:
                break
        return steps

    def _changes(self, fullest: Ledger) -> Iterator[tuple[float, Resource | str, int]]:
        """Yield a resource's use beyond the present one, or by how many the drains on a link change."""
        start, end = self._span
        drains = [
            (max(start, time), link, step)
            for link, spans in self._closures.items()
            for span in spans
            for time, step in zip(span, (1, -1), strict=True)
            if time < end
        ]
        uses = (
            map(_of, repeat(resource), self._ledger.calendar.levels(resource, self._span))
            for resource in self._arcs_on
            if isinstance(resource, Resource) and self._may_limit(resource, fullest)
        )
        return heapq.merge([(start, "", 0), *sorted(drains)], *uses, key=itemgetter(0))

    def _may_limit(self, resource: Resource, fullest: Ledger) -> bool:
        """A flow table matters only if it is full at some time."""
        return (
            resource.kind is not Kind.FLOW_TABLE
            or min(fullest.free(resource), self._ledger.free(resource)) < 1
        )

    def _room(self, arc: int, ledger: Ledger, is_drained: Callable[[str], object]) -> float:
        if is_drained((link := self._arcs[arc].link).id):
            return 0
        room = math.inf
        for resource in self._needs[arc]:
            if resource.kind is not Kind.FLOW_TABLE:
                room = min(room, ledger.free(resource))
            elif ledger.free(resource) < 1:
                return 0
        return room * BITS_PER_MBIT // airtime_of(self._flow, link, BITS_PER_MBIT)

    def _widest(self, rooms: Sequence[float]) -> float:
        """Dijkstra's search, with a path's narrowest arc in place of its length."""
        queue, seen = [(-math.inf, self._flow.source)], set()
        while queue:
            width, node = heapq.heappop(queue)
            if node in self._flow.destinations:
                return -width
            if node not in seen:
                seen.add(node)
                for arc, target in self._arcs_from[node]:
                    if rooms[arc] and target not in seen:
                        heapq.heappush(queue, (max(width, -rooms[arc]), target))
        return 0


def _of(resource: Resource, level: tuple[float, int]) -> tuple[float, Resource | str, int]:
    return level[0], resource, level[1]


def _mbps(bits: float) -> float:
    return bits / BITS_PER_MBIT
