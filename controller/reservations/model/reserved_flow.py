"""One flow of a reservation: it holds a route's rules and bandwidth, and keeps what of them still works."""

from collections.abc import Callable, Collection
from typing import NamedTuple, Protocol
from weakref import proxy

from controller.reservations.forms import LiveFlowForm
from controller.reservations.model.delivery_watch import DeliveryWatch
from controller.reservations.model.endpoints import Endpoints
from controller.reservations.model.flow_packets import FlowPackets
from controller.reservations.model.installed_path import (
    Compiled,
    InstalledPath,
    check_room,
    compiled,
    without_entries,
)
from controller.reservations.model.life_cycle import FLOW_MOVES, FlowEvent, FlowStage
from controller.reservations.model.sizing import Size, stated_size
from controller.reservations.model.timing import UNTIMED, Timing
from controller.reservations.stored import LastRoute
from controller.routing.claims import clash
from controller.routing.compiler import UninstallableError, next_version
from controller.routing.context import Context
from controller.routing.pruning import is_plain_tree, surviving
from controller.switches.owner import Owner
from solvers.calendar import NEVER, Span, in_words
from solvers.ledger import Usage
from solvers.placement import Route
from solvers.request import Flow


class FlowTerms(NamedTuple):
    """What a flow asks for."""

    form: LiveFlowForm
    endpoints: Endpoints
    size: Size


class OpenTransaction(Protocol):
    def flow_confirmed(self) -> None: ...

    def roll_back(self, reason: str) -> None: ...


class _Rules(Owner):
    """Rules that were given up are followed by a new owner's, which wait until they have left."""

    def __init__(self, flow: "ReservedFlow") -> None:
        self.name = flow.name
        self.counters = flow.watch.counters
        self._flow = flow

    def installed(self) -> None:
        self._flow.confirm()

    def lost(self, reason: str) -> None:
        if self is self._flow.owner:
            self._flow.abandon(reason)

    def disturbed(self, reason: str) -> None:
        self._flow.review(reason)

    def in_doubt(self, reason: str) -> None:
        if self._flow.stage is FlowStage.CARRYING:
            self._flow.assess(reason)
        elif self._flow.stage is not FlowStage.RESTORING:
            self._flow.abandon(reason)

    def vacate(self) -> bool:
        return self._flow.vacate()


class ReservedFlow:
    """``shortfall`` says what it lacks of what was asked for. ``on_change`` is told when that may differ.

    Only a ``transaction`` gives it anything. By itself it only sheds what no longer works.
    """

    def __init__(
        self,
        context: Context,
        name: str,
        form: LiveFlowForm,
        last: LastRoute | None,
        on_change: Callable[[], None],
    ) -> None:
        self.name = name
        self.leg = last.leg if last else None
        self.form = form = self.leg.narrow(form) if self.leg else form
        self.stage = FlowStage.UNPLACED
        self.path: InstalledPath | None = None
        self.timing = UNTIMED
        self.size = Size(last.mbps, last.covers_fragments) if last and last.mbps else stated_size(form)
        self.shortfall: str | None = None
        self.uncovered: str | None = None  # Which hosts of a wide end have no rules, and why.
        self.transaction: OpenTransaction | None = None
        self.was_offered_a_tag = False
        self.endpoints = Endpoints(context, form, last.addresses if last else [])
        self.watch = DeliveryWatch(
            context.topology, context.health, form, has_run_before=bool(last and last.route)
        )
        self.packets = FlowPackets(context, proxy(self))
        self.owner: Owner = _Rules(self)
        self._context = context
        self.on_change = on_change
        self._cause = ""
        self._must_leave = False
        self._last_version = last.generation if last else 0

    @property
    def terms(self) -> FlowTerms:
        return FlowTerms(self.form, self.endpoints, self.size)

    def restate(self, terms: FlowTerms) -> None:
        """The caller books a path to match."""
        self.form, self.endpoints, self.size = terms
        self.packets.needed_size = None
        self.watch.expect(self.form.destinations)

    @property
    def is_in_transit(self) -> bool:
        return self.stage in (FlowStage.INSTALLING, FlowStage.CHANGING)

    @property
    def is_free(self) -> bool:
        """Whether a transaction may take it."""
        return self.transaction is None and self.stage is not FlowStage.ENDED

    @property
    def is_still(self) -> bool:
        return self.transaction is None and self.stage in (FlowStage.UNPLACED, FlowStage.CARRYING)

    @property
    def drain(self) -> str | None:
        """Name a drained link or switch that it is on."""
        closed, path = self._context.topology.closed, self.path
        return closed.objection(path.ends.source.node, path.route) if path else None

    @property
    def must_leave(self) -> str | None:
        """The same, once the drain has no plan for it."""
        return self.drain if self._must_leave else None

    @property
    def usage(self) -> Usage:
        return self._context.bookings.usage_of(self.owner)

    @property
    def routed(self) -> tuple[Flow, Route] | None:
        """What it serves, and by which route: now, or if it is scheduled, from its start."""
        if self.path:
            return self.path.flow(self.form), self.path.route
        plan = self.timing.plan
        return (plan.flow, plan.route) if plan else None

    @property
    def carries(self) -> bool:
        return self.stage in (FlowStage.CARRYING, FlowStage.CHANGING)

    @property
    def first_version(self) -> int:
        """For a route that replaces none. It needs a tag if its packets could stray onto other rules.

        Those may be standing routes, the tree of a group's members, or what is left of its own last route.
        A priority queue may know reserved packets only by their tag.
        """
        context = self._context
        needs_tag = self.form.group or not context.forwarding.is_reactive or context.bookings.shares.queues
        return next_version(self._last_version) if needs_tag else 0

    @property
    def needs_a_tag(self) -> bool:
        path, shares = self.path, self._context.bookings.shares
        is_untagged = path and path.route.hops and not (path.version or self.was_offered_a_tag)
        return bool(is_untagged) and shares.would_lend_with_a_tag(self.owner)

    @property
    def borrowed_mbps(self) -> float:
        """As the user counts, who leaves out the headers."""
        borrowed = self._context.bookings.loans.borrowed_mbps(self.owner)
        return borrowed and borrowed * self.form.bandwidth_mbps / self.size.mbps

    @property
    def against_borrowing(self) -> str | None:
        return self._context.bookings.loans.obstacle(self.owner)

    def last_route(self) -> LastRoute:
        path, until = self.path, self.timing.good_until
        plan = None if path else self.timing.plan
        ends = (path.ends.source, *path.ends.receivers) if path else ()
        return LastRoute(
            addresses=self.endpoints.addresses or [end.address for end in ends],
            route=path.route if path else plan.route if plan else None,
            generation=path.version if path else self.first_version if plan else 0,
            mbps=self.size.mbps,
            covers_fragments=self.size.covers_fragments,
            leg=self.leg,
            nodes=(plan.flow.source, *plan.flow.destinations) if plan else (),
            until=None if until == NEVER else until,
            members=self.endpoints.addresses_of(path.ends) if path and path.ends.members else (),
        )

    # Its place in the calendar.

    @property
    def span(self) -> Span:
        return self.timing.span

    def retime(self, timing: Timing) -> None:
        if timing == (before := self.timing):
            return
        self.timing, calendar, claims = timing, self._context.topology.ledger.calendar, self.packets.claims
        self._context.bookings.set_end(self.owner, timing.present.end)
        if timing.plan:
            calendar.enter(self, timing.plan.usage, timing.planned)
        else:
            calendar.remove(self)
        if before.is_scheduled and timing.span != before.span:
            self.packets.claim([])
            self.packets.claim(claims if timing.is_scheduled else [])

    def give_way(self, since: float, reason: str) -> None:
        """A running flow goes on until its room is needed."""
        timing = self.timing
        if timing.is_scheduled or since > self._context.timeline.unix_time:
            until = NEVER if timing.is_scheduled else min(since, timing.good_until)
            self.retime(Timing(timing.span, until, None, reason))
            self.assess()
        else:
            self.give_up(reason)
            self.packets.stop_mending()

    # Taking a route.

    def prepare(self, path: InstalledPath, form: LiveFlowForm, span: Span) -> Compiled:
        """Raises UninstallableError, and changes nothing."""
        made = compiled(self._context, self.owner, form, self.leg, path)
        for claim in made.claims:
            if rival := self._context.claims.rival_of(self.packets, claim, span):
                since = f" at {in_words(moment)}" if (moment := max(span.start, rival.span.start)) > 0 else ""
                raise UninstallableError(clash(f"request {rival.name}", claim, since))
        return made

    def freed_by(self, path: InstalledPath) -> Usage:
        return without_entries(self.usage) if self._would_stand_beside(path) else self.usage

    def book(self, made: Compiled) -> None:
        context, path = self._context, made.path
        present = {rule.slot for rule in context.bookings.rules_of(self.owner)}
        is_beside = self._would_stand_beside(path)
        context.space.force_room([rule for rule in made.rules if is_beside or rule.slot not in present])
        if is_beside:
            context.bookings.keep_until_replaced(self.owner)
        hosts = [end.host for end in (path.ends.source, *path.ends.receivers, *path.relayed) if end.host]
        ceiling, rate = self.form.max_mbps, self.form.bandwidth_mbps
        self.owner.may_borrow_mbps = path.size.mbps * (ceiling / rate - 1) if ceiling else 0.0
        self.owner.toward = None if self.form.group or path.ends.members else path.ends.receivers[0].mac
        context.bookings.book(
            self.owner, made.rules, made.usage, hosts, [(made.flow, path.route)], self.timing.present.end
        )
        self.path, self.size, self._last_version = path, path.size, path.version
        self.endpoints.admit(path.ends)
        self.packets.claim(made.claims)
        self._move(FlowEvent.BOOKED)
        if not made.rules:  # Its wide ends have no hosts for now, so no switch has anything to confirm.
            context.timeline.after(0, lambda: self.confirm() if self.path is path else None)

    def remember(self, usage: Usage, cause: str) -> None:
        """Keep what it had before a restart, or in the calendar, from being given to others."""
        self._context.bookings.book(self.owner, [], usage, until=self.timing.present.end)
        self.packets.reclaim()
        self.shortfall, self._cause = cause or None, cause
        self._move(FlowEvent.REMEMBERED)

    def confirm(self) -> None:
        self.packets.stop_mending()
        self.watch.follow(self.path)
        self._move(FlowEvent.CONFIRMED)
        if self.transaction:
            self.transaction.flow_confirmed()
        self.assess()

    def _would_stand_beside(self, path: InstalledPath) -> bool:
        """Whether its rules would stand beside the present ones, and not change them in place."""
        return self.path is not None and self.path.version != path.version

    # Losing some or all of it.

    def vacate(self) -> bool:
        """Repair finds it another way, or else calls ``leave_drains``."""
        if self.drain and not self._must_leave:
            self._must_leave = True
            self.assess(self.drain)
        return self.drain is not None

    def leave_drains(self, reason: str) -> None:
        closed = self._context.topology.closed
        if self.path and self.path.ends.source.node in closed.nodes:
            self.give_up(reason)
        else:
            self.review(reason, without=closed.links)

    def review(self, cause: str | None = None, without: Collection[str] = ()) -> None:
        """Bring the rules in line with the links and hosts that there are, as far as that needs no solver."""
        if self.transaction:
            self.transaction.roll_back(cause or "its hosts have moved")
        if self.path or cause:
            self.fall_back(self.path, cause, without)

    def fall_back(self, path: InstalledPath | None, cause: str | None, without: Collection[str] = ()) -> None:
        """Take what is left of the present path or, in a rollback, of one whose bandwidth was kept for it."""
        kept = path and self.what_is_left(path, without)
        try:
            if not kept:
                raise UninstallableError(cause or self.endpoints.find_some()[1] or "its hosts have moved")
            if kept != self.path:
                made = self.prepare(kept, self.form, self.timing.present)
                if path is self.path:
                    check_room(self._context.topology.ledger, [made.usage], [self.freed_by(kept)])
                self.book(made)
        except UninstallableError as error:
            self.give_up(str(error))
        else:
            self.assess(cause)

    def what_is_left(self, path: InstalledPath, without: Collection[str] = ()) -> InstalledPath | None:
        ends, _ = self.endpoints.find_some()
        if ends is None or ends.source != path.ends.source:
            return None
        known = self._context.topology.known.link
        links = known.keys() - without if without else known
        route, reached = surviving(path.route, ends.source.node, ends.nodes, links)
        served = ends.only_at(reached)
        if not served.receivers:
            return None
        if path.ends.members and ends.members:
            served = served._replace(members=path.ends.members.among(ends.members))
        # Private copies are told apart by numbers, which would shift under the packets.
        is_in_place = route == path.route or is_plain_tree(path.route)
        relayed = tuple(end for end in path.relayed if end in ends.receivers and end not in served.receivers)
        version = path.version if is_in_place else path.next_version
        return InstalledPath(served, route, path.size, version, relayed)

    def abandon(self, reason: str) -> None:
        """Its newest rules cannot be had. Unless a rollback gives it others, it is left with none."""
        path = self.path
        if self.transaction:
            self.transaction.roll_back(reason)
        if self.path is path:
            self.give_up(reason)

    def give_up(self, reason: str) -> None:
        if self.transaction:
            self.transaction.roll_back(reason)
        if self.path and not self.path.ends.members:
            self.packets.mend(self.path.ends)
        self._context.bookings.release(self.owner)
        self.owner, self.path = _Rules(self), None
        self.retime(Timing(self.span))
        self.watch.follow(None)
        self._move(FlowEvent.GIVEN_UP)
        self.assess(reason)

    def end(self, when_gone: Callable[[], None]) -> None:
        self._move(FlowEvent.RELEASED)
        if self.transaction:
            self.transaction.roll_back("it was released")
        self.path = None
        self.packets.stop_mending()
        self.packets.claim([])
        self.retime(UNTIMED)
        owner, self.owner, self.on_change = self.owner, Owner(), lambda: None  # No cycle is left to collect.
        self._context.bookings.release(owner, when_gone)

    def assess(self, cause: str | None = None) -> None:
        """A flow falls short at once, but is whole again only when the switches have confirmed."""
        self._cause, self._must_leave = cause or self._cause, self.must_leave is not None
        if (lack := self._lack()) or self.stage is FlowStage.CARRYING:
            self.shortfall = lack
        if self.stage is not FlowStage.ENDED:
            self.on_change()

    def _lack(self) -> str | None:
        if self.path is None:
            return self._cause
        ends, route, network = self.path.ends, self.path.route, self._context.topology.network
        if self.watch.loss and self.stage is FlowStage.CARRYING:
            return self.watch.loss.text
        for node in (ends.source.node, *[hop.target for hop in (*route.hops, *route.backup)]):
            if node not in network.node:
                return f"switch {node} is disconnected, and may or may not still forward"
        if not self.path.links <= network.link.keys():
            return self.shortfall or self._cause
        if drain := self.must_leave:
            return drain
        served = {end.name for end in ends.receivers}
        if unserved := [name for name in self.form.destinations if name not in served]:
            return f"no guarantee for {', '.join(unserved)}: {self._cause}"
        return self._cause if self.form.protect and route.hops and not route.backup else self.uncovered

    def _move(self, event: FlowEvent) -> None:
        self.stage = FLOW_MOVES[self.stage].get(event, self.stage)
