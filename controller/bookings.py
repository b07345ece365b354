"""Books each owner's rules and bandwidth in the ledger, and hands the rules to the reconciler."""

from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Hashable, Mapping, Sequence
from dataclasses import dataclass

from controller.reconciler import Reconciler
from controller.rules import Rule
from controller.switch import Switch
from controller.table import Owner
from solvers.ledger import Kind, Ledger, Resource, Usage

_TABLE_KINDS = (Kind.FLOW_TABLE, Kind.GROUP_TABLE, Kind.EVICTABLE)


@dataclass(frozen=True, slots=True)
class _Booking:
    rules: Sequence[Rule]
    usage: Usage
    needs: Collection[Hashable]


class Bookings:
    """The only writer of the ledger, whose table counts therefore equal the desired rules.

    A booking names what it ``needs``: switches, link ids and hosts. When one goes, its owner is told.
    """

    def __init__(self, switches: Mapping[int, Switch], ledger: Ledger, reconciler: Reconciler) -> None:
        self._switches = switches
        self._ledger = ledger
        self._reconciler = reconciler
        self._bookings: dict[Owner, _Booking] = {}
        self._needed_by: defaultdict[Hashable, dict[Owner, None]] = defaultdict(dict)

    def __contains__(self, owner: Owner) -> bool:
        return owner in self._bookings

    def usage_of(self, owner: Owner) -> Usage:
        return self._bookings[owner].usage if owner in self._bookings else {}

    def rules_of(self, owner: Owner) -> Sequence[Rule]:
        return self._bookings[owner].rules if owner in self._bookings else ()

    def owners_needing(self, thing: Hashable) -> list[Owner]:
        return list(self._needed_by.get(thing, ()))

    def usage_for(self, owner: Owner, rules: Sequence[Rule], planned: Usage) -> Counter[Resource]:
        """Return ``planned`` with its table entries counted from the rules themselves.

        A solver plans for nodes, and cannot know that two receivers on one switch take a group.
        """
        usage = Counter(
            {resource: amount for resource, amount in planned.items() if resource.kind not in _TABLE_KINDS}
        )
        for rule in rules:
            node = self._switches[rule.dpid].node
            usage[Resource(Kind.EVICTABLE if owner.evictable else Kind.FLOW_TABLE, node)] += 1
            if rule.group is not None:
                usage[Resource(Kind.GROUP_TABLE, node)] += 1
        return usage

    def book(
        self, owner: Owner, rules: Sequence[Rule], usage: Usage, needs: Collection[Hashable] = ()
    ) -> None:
        """Replace the owner's booking. The caller has made sure that the new one fits."""
        self._unbook(owner)
        needs = {*needs, *(self._switches[rule.dpid] for rule in rules)}
        needs.update(resource.name for resource in usage if resource.kind is Kind.ROUTES)
        self._bookings[owner] = _Booking(rules, usage, needs)
        self._ledger.book(usage)
        for thing in needs:
            self._needed_by[thing][owner] = None
        self._reconciler.want(owner, rules)

    def release(self, owner: Owner, when_gone: Callable[[], None] = lambda: None) -> None:
        self._unbook(owner)
        self._reconciler.withdraw(owner, when_gone)

    def lose(self, thing: Hashable, reason: str) -> None:
        for owner in self.owners_needing(thing):
            if owner in self._needed_by.get(thing, ()):
                owner.lost(reason)

    def _unbook(self, owner: Owner) -> None:
        if booking := self._bookings.pop(owner, None):
            self._ledger.release(booking.usage)
            for thing in booking.needs:
                del self._needed_by[thing][owner]
                if not self._needed_by[thing]:
                    del self._needed_by[thing]
