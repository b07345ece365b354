"""What is in use, counted in integers so that booking and releasing leave no drift."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from enum import StrEnum
from typing import NamedTuple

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
    # The last two have no limit. Solvers read them to spread load.
    EVICTABLE = "evictable"  # flow entries of best-effort traffic, which give way to others
    ROUTES = "routes"  # hops in one direction of a link, whatever their bandwidth


class Resource(NamedTuple):
    """``name`` is a link id, a node id or a clique's position; ``sender`` gives a link's direction."""

    kind: Kind
    name: str
    sender: str = ""


Usage = Mapping[Resource, int]


class Ledger:
    """The use of each resource of ``network``. Booking does not refuse: ask ``shortage`` first."""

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

    def fits(self, resource: Resource, amount: int) -> bool:
        limit = self.limit(resource)
        return limit is None or amount == 0 or self.used(resource) + amount <= limit

    def shortage(self, usage: Usage) -> str | None:
        """Describe the first resource that has no room for ``usage``, or return ``None``."""
        for resource, amount in usage.items():
            if not self.fits(resource, amount):
                return self._describe_shortage(resource, amount)
        return None

    def book(self, usage: Usage) -> None:
        self.overwrite({resource: self.used(resource) + amount for resource, amount in usage.items()})

    def release(self, usage: Usage) -> None:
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
    def without(self, usage: Usage) -> Iterator[None]:
        """Treat a booking as released while its replacement is looked for."""
        self.release(usage)
        try:
            yield
        finally:
            self.book(usage)

    def totals(self) -> dict[Resource, int]:
        """Return every resource in use, with its amount."""
        return dict(self._used)

    def copy(self) -> "Ledger":
        """Return a ledger to try bookings on."""
        ledger = Ledger(self.network)
        ledger._used = self.totals()
        return ledger

    def watch(self) -> set[Resource]:
        """Return a set that collects the resources that change from now on. The caller empties it."""
        self._watchers.append(set())
        return self._watchers[-1]

    def _describe_shortage(self, resource: Resource, needed: int) -> str:
        free = max(0, (self.limit(resource) or 0) - self.used(resource))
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
