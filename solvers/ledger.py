"""What is in use, counted in integers so that booking and releasing leave no drift."""

import json
import math
from collections import Counter
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from enum import StrEnum
from functools import lru_cache
from typing import NamedTuple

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


class Ledger:
    """The use of each resource of ``network``. Booking does not refuse: ask ``shortage`` first.

    Control paths are shared. A path's bandwidth and entries are booked with its first holder and released
    with its last, in whatever order holders come and go.
    """

    def __init__(self, network: Network) -> None:
        self.network = network
        self._used: dict[Resource, int] = {}
        self._watchers: list[set[Resource]] = []

    def used(self, resource: Resource) -> int:
        return self._used.get(resource, 0)

    def limit(self, resource: Resource) -> int | None:
        """Return the resource's size, or ``None`` where it has no limit."""
        match resource.kind:
            case Kind.LINK:
                return to_bits(self.network.link[resource.name].capacity_mbps)
            case Kind.CLIQUE:
                member = self.network.cliques[int(resource.name)][0]
                return to_bits(self.network.link[member].capacity_mbps)
            case Kind.FLOW_TABLE:
                return self.network.node[resource.name].flow_table
            case Kind.GROUP_TABLE:
                return self.network.node[resource.name].group_table
            case _:
                return None

    def free(self, resource: Resource) -> float:
        """Return what is left of the resource, which is infinite where it has no limit."""
        limit = self.limit(resource)
        return math.inf if limit is None else max(0, limit - self.used(resource))

    def load(self, resource: Resource, more: int = 0) -> float:
        """Return the share in use, with ``more`` added: from 0, also where there is no limit, to 1."""
        limit = self.limit(resource)
        return 0.0 if limit is None else min(1.0, (self.used(resource) + more) / (limit or 1))

    def fits(self, resource: Resource, amount: int) -> bool:
        limit = self.limit(resource)
        return limit is None or amount == 0 or self.used(resource) + amount <= limit

    def shortage(self, usage: Usage) -> str | None:
        """Describe the first resource that has no room for ``usage``, or return ``None``."""
        for resource, amount in self._with_control_paths(usage, releasing=False).items():
            if not self.fits(resource, amount):
                return self._describe_shortage(resource, amount)
        return None

    def book(self, usage: Usage) -> None:
        usage = self._with_control_paths(usage, releasing=False)
        self.overwrite({resource: self.used(resource) + amount for resource, amount in usage.items()})

    def release(self, usage: Usage) -> None:
        usage = self._with_control_paths(usage, releasing=True)
        remaining = {resource: self.used(resource) - amount for resource, amount in usage.items()}
        if any(amount < 0 for amount in remaining.values()):
            raise ValueError("released more than was booked")
        self.overwrite(remaining)

    def overwrite(self, totals: Usage) -> None:
        """Set the use of some resources outright, as a copy does to follow its original."""
        for resource, total in totals.items():
            if total:
                self._used[resource] = total
            else:
                self._used.pop(resource, None)
        for changed in self._watchers:
            changed.update(totals)

    @contextmanager
    def without(self, usage: Usage) -> Iterator["Ledger"]:
        """Treat a booking as released while its replacement is looked for."""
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

    def control_paths(self) -> list[ControlPath]:
        """Return the standing control paths, without those that a change of the network has broken."""
        network = self.network
        return [
            path
            for path in map(_control_path, sorted(r for r in self._used if r.kind is Kind.CONTROL))
            if path.controller in (network.controllers or network.node)
            and all(hop.link in network.link for hop in path.hops)
        ]

    def copy(self) -> "Ledger":
        """Return a ledger to try bookings on."""
        ledger = Ledger(self.network)
        ledger._used = self.totals()
        return ledger

    def watch(self) -> set[Resource]:
        """Return a set that collects the resources that change from now on. The caller empties it."""
        self._watchers.append(set())
        return self._watchers[-1]

    def _with_control_paths(self, usage: Usage, releasing: bool) -> Usage:
        """Add the use of each control path that ``usage`` is the first to book or the last to release."""
        alone = [
            resource
            for resource, holders in usage.items()
            if resource.kind is Kind.CONTROL
            and holders
            and self.used(resource) == (holders if releasing else 0)
        ]
        if not alone:
            return usage
        whole = Counter(usage)
        for resource in alone:
            whole.update(_control_usage(_control_path(resource)))
        return whole

    def _describe_shortage(self, resource: Resource, needed: int) -> str:
        free = self.free(resource)
        if resource.kind in (Kind.FLOW_TABLE, Kind.GROUP_TABLE):
            table = resource.kind.replace("-", " ")
            return f"{table} of {resource.name} has {free} entries free, {needed} needed"
        if resource.kind is Kind.LINK:
            what = f"link {resource.name}"
        else:
            members = self.network.cliques[int(resource.name)]
            what = (
                f"clique {resource.name} (channel {self.network.link[members[0]].channel}, link {members[0]})"
            )
        return f"{what} has {free / BITS_PER_MBIT:.12g} Mbit/s free, {needed / BITS_PER_MBIT:.12g} needed"
