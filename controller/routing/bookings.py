"""Books each owner's rules and bandwidth in the ledger, and hands the rules to the reconciler."""

from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import repeat

from controller.journal import INTERNAL_ERROR, Journal
from controller.network.hosts import Host
from controller.network.topology import Topology
from controller.routing.detours import Detours
from controller.routing.loans import Loans
from controller.routing.policing import LinkShares
from controller.switches.owner import Owner
from controller.switches.reconciler import Reconciler
from controller.switches.rules import Output, Rule
from controller.switches.switch import Switch
from solvers.calendar import MEANWHILE, NEVER, NOW, Span
from solvers.ledger import Kind, Resource, Usage, bounded
from solvers.placement import Route
from solvers.request import Flow
from solvers.usage import evictable_entries, flow_table, route_usage
from topologies.model import Link

_TABLE_KINDS = (Kind.FLOW_TABLE, Kind.GROUP_TABLE, Kind.EVICTABLE)


_ROUTES = Kind.ROUTES  # Looking up an enum's member is slow.


@dataclass(slots=True)
class _Booking:
    """Most bookings take one of each resource, and then keep no ``amounts``."""

    resources: tuple[Resource, ...]
    amounts: tuple[int, ...] | None
    needs: tuple[Hashable, ...]
    carried: Sequence[tuple[Flow, Route]]

    @property
    def usage(self) -> Usage:
        return dict(zip(self.resources, self.amounts or repeat(1), strict=False))

    @property
    def links(self) -> list[str]:
        return [resource[1] for resource in self.resources if resource[0] is _ROUTES]


class Bookings:
    """Every rule is booked here, so the ledger's table counts equal the desired rules.

    A booking depends on its links, which stand for their switches, and on what else it ``needs``: hosts,
    ports and datapath ids. When one of them goes, its owner is told.

    The groups of evictable owners are not in the ledger, since they give way to others. Their bandwidth,
    which a policy gives them, is theirs only until the calendar wants it.
    """

    def __init__(
        self,
        topology: Topology,
        reconciler: Reconciler,
        journal: Journal,
        detours: Detours,
        shares: LinkShares,
        loans: Loans,
    ) -> None:
        self.detours = detours
        self.shares = shares
        self.loans = loans
        self._journal = journal
        self._topology = topology
        self._ledger = topology.ledger
        self._reconciler = reconciler
        self._bookings: dict[Owner, _Booking] = {}
        self._needed_by: defaultdict[Hashable, dict[Owner, None]] = defaultdict(dict)
        self._links_being_left: Counter[str] = Counter()

    def __contains__(self, owner: Owner) -> bool:
        return owner in self._bookings

    def usage_of(self, owner: Owner) -> Usage:
        return self._bookings[owner].usage if owner in self._bookings else {}

    def rules_of(self, owner: Owner) -> Sequence[Rule]:
        return self._reconciler.wanted_by(owner)

    def owners_needing(self, thing: Hashable) -> list[Owner]:
        return list(self._needed_by.get(thing, ()))

    def owners_on(self, switch: Switch) -> list[Owner]:
        links = (arc.link.id for arc in self._topology.known.arcs_from.get(switch.node, ()))
        return list({owner: None for thing in (switch.dpid, *links) for owner in self.owners_needing(thing)})

    def usage_for(self, owner: Owner, rules: Sequence[Rule], planned: Usage) -> Counter[Resource]:
        """Return ``planned`` with its table entries counted from the rules themselves.

        A solver plans for nodes, and cannot know that two receivers on one switch take a group.
        """
        usage = Counter(
            {resource: amount for resource, amount in planned.items() if resource.kind not in _TABLE_KINDS}
        )
        for rule in rules:
            node = self._topology.node_name(rule.dpid)
            table = evictable_entries(node) if owner.evictable else flow_table(node)
            usage[table] = usage.get(table, 0) + 1
            if rule.group is not None and not owner.evictable:
                usage[Resource(Kind.GROUP_TABLE, node)] += 1
        return usage

    def book(
        self,
        owner: Owner,
        rules: Sequence[Rule],
        usage: Usage,
        needs: Collection[Hashable] = (),
        carried: Sequence[tuple[Flow, Route]] = (),
        until: float = NEVER,
    ) -> None:
        """Replace the owner's booking. The caller has made sure that the new one fits."""
        if owner in self._bookings:
            self._unbook(owner)
        resources, amounts = tuple(usage), tuple(usage.values())
        # Only the ledger's general way knows what a control path takes.
        is_one_of_each = owner.evictable and amounts.count(1) == len(amounts)
        booking = self._bookings[owner] = _Booking(
            resources,
            None if is_one_of_each else amounts,
            tuple(needs),
            carried if carried and self._ledger.network.cliques else (),
        )
        if not (links := booking.links) and not owner.turn_of:
            booking.needs += tuple({rule.dpid for rule in rules})
        if is_one_of_each:
            self._ledger.tally(resources, 1)
        else:
            self._ledger.book(usage)
            self.shares.note(owner, rules, carried)
            self.loans.note(owner, rules, usage)
            if owner.evictable or until != NEVER:
                self.set_end(owner, MEANWHILE.end if owner.evictable else until)
        for thing in (*booking.needs, *links):
            self._needed_by[thing][owner] = None
        if owner.toward:
            rules = self.detours.apply(owner.toward, rules)
        self._reconciler.want(owner, self.shares.apply(rules))

    def set_end(self, owner: Owner, until: float) -> None:
        """Let others book its room from that Unix time on. It keeps it until it is released, or must go."""
        if until != NEVER and (usage := bounded(self.usage_of(owner))):
            self._ledger.calendar.enter(owner, usage, Span(NOW, until))
        else:
            self._ledger.calendar.remove(owner)

    def make_way(self, more: Usage, unix_time: float, name: str) -> None:
        """Take the room for ``more`` from those whose time is up, the newest first."""
        ledger = self._ledger

        def is_short(resource: Resource) -> bool:
            return resource in more and ledger.lacks(resource, more[resource])

        for owner, (usage, span) in (
            list(ledger.calendar.entries.items())[::-1] if any(map(is_short, more)) else ()
        ):
            if span.end <= unix_time and isinstance(owner, Owner) and any(map(is_short, usage)):
                text = f"{owner.name} gives way to {name}, which has booked its room"
                self._journal.warning("booking.displaced", text, owner=owner.name, by=name)
                self._tell(owner, owner.lost, f"displaced by {name}")

    def set_detours(
        self, egress: int, hosts: Iterable[Host], next_hops: Mapping[int, Sequence[Output]]
    ) -> None:
        """Give the routes that end at the hosts of a switch the detours of its standing routes."""
        if self.detours.toward.get(egress) != next_hops:
            self.detours.toward[egress] = next_hops
            owners = (
                owner for host in hosts for owner in self.owners_needing(host) if owner.toward == host.mac
            )
            self._reconciler.revise(owners, self._with_detours)

    def _with_detours(self, owner: Owner, rules: Sequence[Rule]) -> Sequence[Rule]:
        return self.detours.apply(owner.toward, rules) if owner.toward else rules

    def list_outputs(self, owner: Owner, dpid: int) -> None:
        """Have an evictable owner's rules on a switch do without their ALL groups."""
        rules = [rule._replace(group=None) if rule.dpid == dpid else rule for rule in self.rules_of(owner)]
        self._reconciler.want(owner, rules)

    def keep_until_replaced(self, owner: Owner) -> None:
        """Call before a booking is replaced. Its entries and links stay in use until its rules have left."""
        usage = self.usage_of(owner)
        entries = {r: count for r, count in usage.items() if r.kind is Kind.FLOW_TABLE}
        links = Counter(r.name for r in usage if r.kind is Kind.ROUTES)

        def let_go() -> None:
            self._ledger.release(entries)
            self._links_being_left -= links

        if entries:
            self._ledger.book(entries)
            self._links_being_left += links
            self._reconciler.when_converged(owner, let_go)

    def when_converged(self, owner: Owner, action: Callable[[], None]) -> None:
        """Act once the rules that a booked owner no longer wants have left."""
        self._reconciler.when_converged(owner, action)

    def is_converged(self, owner: Owner) -> bool:
        return self._reconciler.is_converged(owner)

    def uses_link(self, link: str) -> bool:
        return self._ledger.is_active(link) or link in self._links_being_left

    def release(self, owner: Owner, when_gone: Callable[[], None] = lambda: None) -> None:
        self._unbook(owner)
        self.loans.end(owner)
        self._reconciler.withdraw(owner, when_gone)

    def lose(self, thing: Hashable, reason: str) -> None:
        for owner in self.owners_needing(thing):
            if owner in self._needed_by.get(thing, ()):
                self._tell(owner, owner.disturbed, reason)

    def doubt(self, switch: Switch) -> None:
        for owner in self.owners_on(switch):
            if owner in self._bookings:
                self._tell(owner, owner.in_doubt, f"switch {switch.node} is disconnected")

    def link_added(self, link: Link) -> None:
        self.shares.link_added(link)

    def share_links(self) -> None:
        """Keep best-effort traffic and borrowers out of what has been booked since the last call."""
        links = self.shares.follow_ledger()
        if self.shares.must_recall_loans:
            self.shares.must_recall_loans = False
            self.loans.review()
            links += self.shares.follow_ledger()
        if links:  # Those that yield go first, before the booked traffic meets them.
            owners = {owner: None for link in links for owner in self.owners_needing(link)}
            self._reconciler.revise(sorted(owners, key=lambda owner: bool(owner.counters)), self._with_shares)
        while self.shares.squeezed:
            direction = self.shares.squeezed.pop()
            for owner in self.owners_needing(direction.name):
                if owner.evictable and direction in self.usage_of(owner):
                    owner.squeezed()

    def _with_shares(self, _: Owner, rules: Sequence[Rule]) -> Sequence[Rule]:
        return self.shares.reapply(rules)

    def recount_airtime(self) -> None:
        """Book each route's airtime afresh, after a change of the wireless links has changed the cliques."""
        network = self._ledger.network
        for owner, booking in self._bookings.items():
            if not booking.carried:
                continue
            usage = Counter({r: amount for r, amount in booking.usage.items() if r.kind is not Kind.CLIQUE})
            for flow, route in booking.carried:
                hops = tuple(hop for hop in route.hops if hop.link in network.link)
                counted = route_usage(network, flow, replace(route, hops=hops, backup=()))
                usage.update({r: amount for r, amount in counted.items() if r.kind is Kind.CLIQUE})
            if usage != booking.usage:
                self._ledger.release(booking.usage)
                self._ledger.book(usage)
                booking.resources, booking.amounts = tuple(usage), tuple(usage.values())
                if entry := self._ledger.calendar.entries.get(owner):
                    self.set_end(owner, entry.span.end)

    def _tell(self, owner: Owner, notice: Callable[[str], None], reason: str) -> None:
        try:
            notice(reason)
        except Exception:
            self._journal.fault(owner.name)
            self._journal.contain(owner.name, partial(owner.lost, INTERNAL_ERROR))

    def _unbook(self, owner: Owner) -> None:
        if (booking := self._bookings.pop(owner, None)) is not None:
            if booking.amounts is None:
                self._ledger.tally(booking.resources, -1)
            else:
                self._ledger.release(booking.usage)
                self._ledger.calendar.remove(owner)
                self.shares.note(owner)
            for thing in {*booking.needs, *booking.links}:
                del self._needed_by[thing][owner]
                if not self._needed_by[thing]:
                    del self._needed_by[thing]
