"""What one reservation holds: its claim on some traffic, and the rules and bandwidth that carry it."""

from collections.abc import Callable, Sequence
from dataclasses import replace

from controller.reservations.endpoints import LocatedFlow, locate
from controller.reservations.forms import LastRoute, LiveFlowForm
from controller.routing.compiler import UninstallableError, compile_route
from controller.routing.fabric import Fabric
from controller.switches.owner import Owner
from controller.switches.rules import Match
from solvers.checker import ViolationError, check
from solvers.ledger import Kind, Usage
from solvers.placement import Placement
from solvers.request import Request
from solvers.usage import placement_usage

_GENERATIONS = 255
_MENDING_S = 3.0


class ReservedRoutes:
    """``claimed`` is shared by all reservations.

    Rules that were given up are followed by a ``new_owner``'s.
    """

    def __init__(
        self,
        fabric: Fabric,
        claimed: dict[Match, str],
        id_: str,
        new_owner: Callable[[], Owner],
        last: LastRoute,
    ) -> None:
        self.owner = new_owner()
        self.request = Request(id_, ())
        self._fabric = fabric
        self._claimed = claimed
        self._id = id_
        self._new_owner = new_owner
        self._last = last
        self._located: list[LocatedFlow] = []
        self._claims: list[Match] = []
        self._mending: list[tuple[str | None, str | None]] = []

    @property
    def usage(self) -> Usage:
        return self._fabric.bookings.usage_of(self.owner)

    def find_hosts(self, flows: Sequence[LiveFlowForm]) -> None:
        """Bring ``request`` up to date. Raises as ``locate`` does."""
        for address in self._last.addresses:  # These find the hosts of flows that name only their nodes.
            if address not in self._fabric.hosts.by_address:
                self._fabric.delivery.search(address)
        self._located = [locate(self._fabric, flow) for flow in flows]
        self.request = Request(self._id, tuple(located.flow for located in self._located))

    def passes(self, placement: Placement) -> bool:
        try:
            with self._fabric.topology.ledger.without(self.usage) as ledger:
                check(self.request, placement, ledger)
        except ViolationError:
            return False
        return True

    def install(self, placement: Placement, generation: int, save: Callable[[LastRoute], None]) -> None:
        """Store and book a checked placement, beside the running one if there is one.

        Raises UninstallableError, or what ``save`` raises, and then changes nothing.
        """
        fabric = self._fabric
        placement = replace(placement, control_paths=())  # The controller holds those itself.
        if self.usage:
            generation = self._last.generation % _GENERATIONS + 1
        claims = [located.traffic.match for located in self._located]
        self._check_claims(claims)
        pairs = list(zip(self._located, placement.routes, strict=True))
        rules = [
            r for end, route in pairs for r in compile_route(fabric.topology, end.traffic, route, generation)
        ]
        planned = placement_usage(fabric.topology.network, self.request, placement)
        usage = fabric.bookings.usage_for(self.owner, rules, planned)
        self._check_room(usage)
        hosts = [host for located in self._located for host in located.hosts]
        addresses = [host.addresses[-1] for host in hosts]
        save(last := LastRoute(addresses=addresses, generation=generation, placement=placement))
        fabric.space.force_room(rules)
        fabric.bookings.keep_until_replaced(self.owner)
        fabric.bookings.book(self.owner, rules, usage, hosts, [(end.flow, route) for end, route in pairs])
        self._claim(claims)
        self._last = last

    def give_up(self, when_gone: Callable[[], None] = lambda: None) -> None:
        self._fabric.bookings.release(self.owner, when_gone)
        self.owner = self._new_owner()
        self._claim([])

    def begin_mending(self) -> None:
        """Spare the traffic best-effort rules, which would only hold up its repair."""
        self.end_mending()
        self._mending = [(end.traffic.match.ip_src, end.traffic.match.ip_dst) for end in self._located]
        self._fabric.mending.update(dict.fromkeys(self._mending, self._fabric.timeline.now + _MENDING_S))

    def end_mending(self) -> None:
        while self._mending:
            self._fabric.mending.pop(self._mending.pop(), None)

    def still_lead_somewhere(self) -> bool:
        """Whether each flow has all the links of its path, or of its backup."""
        links = self._fabric.topology.network.link
        return self._last.placement is not None and all(
            any(all(hop.link in links for hop in way) for way in (route.hops, route.backup or route.hops))
            for route in self._last.placement.routes
        )

    def _check_room(self, usage: Usage) -> None:
        """A running route's bandwidth may be taken over, but its entries stay until the new ones are in."""
        ledger = self._fabric.topology.ledger
        with ledger.without(self.usage):
            shortage = ledger.shortage(usage)
        if self.usage and not shortage:
            shortage = ledger.shortage({r: count for r, count in usage.items() if r.kind is Kind.FLOW_TABLE})
        if shortage:
            raise UninstallableError(shortage)

    def _check_claims(self, claims: list[Match]) -> None:
        for position, match in enumerate(claims):
            holder = self._claimed.get(match, self._id)
            if holder != self._id or match in claims[:position]:
                other = "another of its flows" if holder == self._id else f"request {holder}"
                raise UninstallableError(
                    f"{other} already covers {match.ip_src} > {match.ip_dst}; tell them apart with `match`"
                )

    def _claim(self, claims: list[Match]) -> None:
        for match in self._claims:
            del self._claimed[match]
        self._claims = claims
        self._claimed.update(dict.fromkeys(claims, self._id))
