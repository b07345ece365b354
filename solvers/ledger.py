"""What is in use, counted in integers so that booking and releasing leave no drift."""

import json
import math
from collections import Counter
from collections.abc import Callable, Collection, Hashable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from enum import StrEnum
from functools import cached_property, lru_cache
from typing import NamedTuple, cast

from solvers.calendar import NOW, Calendar, Span, in_words
from solvers.placement import ControlPath, Hop
from topologies.model import Network

BITS_PER_MBIT = 1_000_000


def to_bits(mbps: float) -> int:
    """Convert Mbit/s to the ledger's unit, bit/s."""
    return round(mbps * BITS_PER_MBIT)


class Kind(StrEnum):
    LINK = "link"  # bit/s in one direction of a wired link
    CLIQUE = "clique"  # bit/s of airtime
    FLOW_TABLE = "flow-table"  # entries that stay until they are released
    GROUP_TABLE = "group-table"
    # The rest have no limit. Solvers read them to spread load, or to share what is there.
    EVICTABLE = "evictable"  # flow entries of best-effort traffic, which give way to others
    ROUTES = "routes"  # hops in one direction of a link, whatever their bandwidth
    MEASURED = "measured"  # bit/s that a switch counted in one direction of a link
    CONTROL = "control"  # placements that hold one in-band control path


class Resource(NamedTuple):
    """``name`` is a link id, a node id or a clique's position; ``sender`` gives a link's direction.

    A control path's name spells out the path, so that a ledger's totals alone tell which ones stand.
    """

    kind: Kind
    name: str
    sender: str = ""


Usage = Mapping[Resource, int]

_CONTROL, _LINK = Kind.CONTROL, Kind.LINK  # Looking up an enum's member costs more than booking a resource.
_BOUNDED = frozenset({Kind.LINK, Kind.CLIQUE, Kind.FLOW_TABLE, Kind.GROUP_TABLE})


def bounded(usage: Usage) -> Usage:
    """Return the part of a usage that may run into a limit."""
    return {resource: amount for resource, amount in usage.items() if resource.kind in _BOUNDED}


@lru_cache(maxsize=4096)
def control_resource(path: ControlPath) -> Resource:
    """Return the resource that counts the holders of ``path``."""
    hops = [(hop.link, hop.source, hop.target, to_bits(hop.bandwidth_mbps)) for hop in path.hops]
    return Resource(Kind.CONTROL, json.dumps([path.controller, path.switch, path.upstream, hops]))


@lru_cache(maxsize=4096)
def _control_path(resource: Resource) -> ControlPath:
    controller, switch, upstream, fields = json.loads(resource.name)
    hops = tuple(Hop(link, source, target, bits / BITS_PER_MBIT) for link, source, target, bits in fields)
    return ControlPath(controller, switch, upstream, hops)


def _control_usage(path: ControlPath) -> Counter[Resource]:
    """Bandwidth on each hop and a flow entry on each node, as for a route."""
    usage = Counter(Resource(Kind.FLOW_TABLE, hop.source) for hop in path.hops[:1])
    for hop in path.hops:
        usage[Resource(Kind.LINK, hop.link, hop.source)] += to_bits(hop.bandwidth_mbps)
        usage[Resource(Kind.ROUTES, hop.link, hop.source)] += 1
        usage[Resource(Kind.FLOW_TABLE, hop.target)] += 1
    return usage


class _Limits(dict[Resource, int | None]):
    """The size of each resource of one network, worked out when it is first wanted."""

    def __init__(self, network: Network) -> None:
        self._network = network

    @cached_property
    def has_tables(self) -> bool:
        return any(
            node.flow_table is not None or node.group_table is not None for node in self._network.nodes
        )

    def __missing__(self, resource: Resource) -> int | None:
        network, limit = self._network, None
        match resource.kind:
            case Kind.LINK:
                limit = to_bits(network.link[resource.name].capacity_mbps)
            case Kind.CLIQUE:
                limit = to_bits(network.link[network.cliques[int(resource.name)][0]].capacity_mbps)
            case Kind.FLOW_TABLE:
                limit = network.node[resource.name].flow_table
            case Kind.GROUP_TABLE:
                limit = network.node[resource.name].group_table
            case Kind.CONTROL:
                return None  # Their names have no bound, so they are not kept.
        self[resource] = limit
        return limit


class Ledger:
    """The use of each resource of ``network``. Booking does not refuse: ask ``shortage`` first.

    Control paths are shared. A path's bandwidth and entries are booked with its first holder and released
    with its last, in whatever order holders come and go.

    It counts what is in use now. Its ``calendar`` says what of that will end, and what is yet to start.
    """

    def __init__(self, network: Network) -> None:
        self._used: dict[Resource, int] = {}
        self._held_paths: set[Resource] = set()
        self._watchers: list[dict[Resource, int]] = []
        self.calendar: Calendar[Resource] = Calendar()
        self.network = network

    @property
    def network(self) -> Network:
        return self._network

    @network.setter
    def network(self, network: Network) -> None:
        self._network = network
        self._limits = _Limits(network)
        self._standing: tuple[ControlPath, ...] | None = None

    @property
    def limits_tables(self) -> bool:
        """Whether any node has a flow table or a group table of limited size."""
        return self._limits.has_tables

    @property
    def in_use(self) -> Mapping[Resource, int]:
        """As ``totals``, but it is no copy."""
        return self._used

    def used(self, resource: Resource) -> int:
        return self._used.get(resource, 0)

    def limit(self, resource: Resource) -> int | None:
        """Return the resource's size, or ``None`` where it has no limit."""
        return self._limits[resource]

    def free(self, resource: Resource) -> float:
        """Return what is left of the resource, which is infinite where it has no limit."""
        limit = self.limit(resource)
        return math.inf if limit is None else max(0, limit - self.used(resource))

    def load(self, resource: Resource, more: int = 0) -> float:
        """Return the share in use, with ``more`` added: from 0, also where there is no limit, to 1."""
        limit = self.limit(resource)
        return 0.0 if limit is None else min(1.0, (self.used(resource) + more) / (limit or 1))

    def fullest_link(self) -> tuple[str | None, float]:
        """Return the link with the highest load, if any has one, and that load. A radio has its clique's."""
        links, cliques = self._network.link, self._network.cliques
        loads = (
            (resource.name if resource.kind is _LINK else cliques[int(resource.name)][0], self.load(resource))
            for resource in self._used
            if resource.kind is Kind.CLIQUE or (resource.kind is _LINK and resource.name in links)
        )
        return max(loads, key=lambda found: found[1], default=(None, 0.0))

    def fits(self, resource: Resource, amount: int) -> bool:
        limit = self._limits[resource]
        return limit is None or amount == 0 or self._used.get(resource, 0) + amount <= limit

    def lacks(self, resource: Resource, amount: int) -> bool:
        """Whether ``amount`` more would be too much. A resource that the network has lost lacks nothing."""
        limit = self.limit(resource) if self._has(resource) else None
        return limit is not None and self.used(resource) + amount > limit

    def fits_on_cables(self, hops: Iterable[Hop], bits: int) -> bool:
        """As ``fits``, for the link of each hop, in a third of the time."""
        links, used = self._network.link, cast("Mapping[tuple[Kind, str, str], int]", self._used)
        for hop in hops:
            wanted = used.get((_LINK, hop.link, hop.source), 0) + bits
            if wanted > round(links[hop.link].capacity_mbps * BITS_PER_MBIT):
                return False
        return True

    def shortage(self, usage: Usage) -> str | None:
        """Describe the first resource that has no room for ``usage``, or return ``None``."""
        limits, used = self._limits, self._used
        for resource, amount in self._with_control_paths(usage, releasing=False).items():
            limit = limits[resource]
            if limit is not None and amount and used.get(resource, 0) + amount > limit:
                return self._describe_shortage(resource, amount)
        return None

    def book(self, usage: Usage) -> None:
        used = self._used
        usage = self._with_control_paths(usage, releasing=False)
        self.overwrite({resource: used.get(resource, 0) + amount for resource, amount in usage.items()})

    def release(self, usage: Usage) -> None:
        used = self._used
        usage = self._with_control_paths(usage, releasing=True)
        remaining = {resource: used.get(resource, 0) - amount for resource, amount in usage.items()}
        if remaining and min(remaining.values()) < 0:
            raise ValueError("released more than was booked")
        self.overwrite(remaining)

    def tally(self, resources: Collection[Resource], step: int) -> None:
        """Book (1) or release (-1) one of each: the quick way for a path that reserves no bandwidth."""
        used, totals = self._used, {}
        for resource in resources:
            total = totals[resource] = used[resource] = used.get(resource, 0) + step
            if not total:
                del used[resource]
        for changed in self._watchers:
            changed.update(totals)

    def overwrite(self, totals: Usage) -> None:
        """Set the use of some resources outright, as a copy does to follow its original."""
        used = self._used
        used.update(totals)
        for resource, total in totals.items():
            if not total:
                del used[resource]
            if resource[0] is _CONTROL and bool(total) != (resource in self._held_paths):
                self._held_paths ^= {resource}
                self._standing = None
        for changed in self._watchers:
            changed.update(totals)

    @contextmanager
    def trial(self) -> Iterator[Callable[[Usage], None]]:
        """Give a function that books until the block ends. Unlike a copy, this costs only what it books."""
        booked: list[Usage] = []

        def book(usage: Usage) -> None:
            self.book(usage)
            booked.append(usage)

        try:
            yield book
        finally:
            for usage in reversed(booked):
                self.release(usage)

    @contextmanager
    def without(self, usage: Usage) -> Iterator["Ledger"]:
        """Treat a booking as released while its replacement is looked for."""
        if not usage:
            yield self
            return
        self.release(usage)
        try:
            yield self
        finally:
            self.book(usage)

    def totals(self) -> dict[Resource, int]:
        """Return every resource in use, with its amount."""
        return dict(self._used)

    def is_active(self, link_id: str) -> bool:
        """Whether a route or a control path crosses the link, in either direction."""
        link = self.network.link[link_id]
        return any(Resource(Kind.ROUTES, link_id, end) in self._used for end in (link.source, link.target))

    def control_paths(self) -> tuple[ControlPath, ...]:
        """Return the standing control paths, without those that a change of the network has broken."""
        if self._standing is None:
            network = self.network
            self._standing = tuple(
                path
                for path in map(_control_path, sorted(self._held_paths))
                if path.controller in (network.controllers or network.node)
                and all(hop.link in network.link for hop in path.hops)
            )
        return self._standing

    def copy(self, *, with_calendar: bool = False) -> "Ledger":
        """Return a ledger to try bookings on."""
        ledger = Ledger(self.network)
        ledger._used, ledger._held_paths, ledger._limits = self.totals(), set(self._held_paths), self._limits
        if with_calendar:
            ledger.calendar = self.calendar.copy()
        return ledger

    def during(self, span: Span, ignoring: Iterable[Hashable] = ()) -> "Ledger":
        """Return a ledger, to be read only, that has each resource at its fullest during ``span``.

        The calendar's entries with the keys in ``ignoring`` do not count.
        """
        if span.start == NOW and not self.calendar.ahead:
            return self
        ledger, used = self.copy(), self._used
        with self.calendar.ignoring(ignoring):
            peaks = {r: used.get(r, 0) + more for r, more in self.calendar.peaks(span) if more}
        ledger.overwrite({r: n for r, n in peaks.items() if r.kind is not Kind.CLIQUE or self._has(r)})
        return ledger

    def dated(
        self, reason: str, span: Span, ignoring: Iterable[Hashable] = (), freed: Usage | None = None
    ) -> str:
        """Add to a shortage of ``during(span, ignoring)``, less what is ``freed``, when it first occurs."""
        with self.calendar.ignoring(ignoring):
            fullest = self.during(span).copy()
            fullest.release(freed or {})
            for resource in bounded(fullest._used):
                if (
                    resource.name in reason
                    and self._has(resource)
                    and fullest._describe_room(resource) in reason
                ):
                    moment, _ = max(self.calendar.levels(resource, span), key=lambda level: level[1])
                    break
            else:
                moment = span.start
        return reason if moment == NOW or " free, " not in reason else f"{reason}, at {in_words(moment)}"

    def overbooked(self) -> set[Resource]:
        """Return the resources that have become smaller than their use."""
        return {resource for resource in bounded(self._used) if self.lacks(resource, 0)}

    def follow(self, other: "Ledger") -> None:
        """Take on another's network and use, and tell the watchers only of what differs."""
        if self._network is not other.network:
            self.network = other.network
        ours, theirs = self._used, other._used
        self.overwrite(dict.fromkeys(ours.keys() - theirs.keys(), 0) | dict(theirs.items() - ours.items()))

    def watch(self) -> dict[Resource, int]:
        """Return a dictionary that collects the new use of each resource that changes.

        The caller empties it.
        """
        self._watchers.append({})
        return self._watchers[-1]

    def _has(self, resource: Resource) -> bool:
        network = self._network
        if resource.kind is Kind.CLIQUE:
            return int(resource.name) < len(network.cliques)
        return resource.name in (network.link if resource.sender else network.node)

    def _with_control_paths(self, usage: Usage, releasing: bool) -> Usage:
        """Add the use of each control path that ``usage`` is the first to book or the last to release."""
        alone = [
            resource
            for resource, holders in usage.items()
            if resource[0] is _CONTROL and holders and self.used(resource) == (holders if releasing else 0)
        ]
        if not alone:
            return usage
        whole = Counter(usage)
        for resource in alone:
            whole.update(_control_usage(_control_path(resource)))
        return whole

    def _describe_shortage(self, resource: Resource, needed: int) -> str:
        is_table = resource.kind in (Kind.FLOW_TABLE, Kind.GROUP_TABLE)
        amount = needed if is_table else f"{needed / BITS_PER_MBIT:.12g}"
        return f"{self._describe_room(resource)}, {amount} needed"

    def _describe_room(self, resource: Resource) -> str:
        free = self.free(resource)
        if resource.kind in (Kind.FLOW_TABLE, Kind.GROUP_TABLE):
            table = resource.kind.replace("-", " ")
            return f"{table} of {resource.name} has {free} entries free"
        if resource.kind is Kind.LINK:
            what = f"link {resource.name}"
        else:
            members = self.network.cliques[int(resource.name)]
            what = (
                f"clique {resource.name} (channel {self.network.link[members[0]].channel}, link {members[0]})"
            )
        return f"{what} has {free / BITS_PER_MBIT:.12g} Mbit/s free"
