"""One flow of a reservation: it holds a route's rules and bandwidth, and keeps what of them still works."""

import math
from collections.abc import Callable, Collection
from contextlib import suppress
from typing import NamedTuple

from controller.packets.frames import Frame, ports_of_first_fragment
from controller.ports import PortId
from controller.reservations.carriage import (
    Carriage,
    Compiled,
    check_room,
    compiled,
    matches_of,
    without_entries,
)
from controller.reservations.delivery_watch import DeliveryWatch
from controller.reservations.endpoints import End, Endpoints, Ends
from controller.reservations.forms import LiveFlowForm
from controller.reservations.life_cycle import FLOW_MOVES, FlowEvent, FlowStage
from controller.reservations.sizing import Size, measured_mbps, misses_fragments, stated_size
from controller.reservations.stored import LastRoute
from controller.routing.claims import Claim, covers
from controller.routing.compiler import UninstallableError, next_generation
from controller.routing.fabric import Fabric
from controller.routing.pruning import is_plain_tree, surviving
from controller.switches.counters import Count
from controller.switches.owner import Owner
from controller.switches.rules import Match
from solvers.ledger import Usage

_MENDING_S = 3.0


class FlowTerms(NamedTuple):
    """What a flow asks for."""

    form: LiveFlowForm
    endpoints: Endpoints
    size: Size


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

    ``setback`` says why it last had to let go of the carriage that was booked for it, or of a part of that.
    While it ``has_way_back``, the room for its former carriage is being kept for it.
    """

    def __init__(
        self,
        fabric: Fabric,
        name: str,
        form: LiveFlowForm,
        last: LastRoute | None,
        on_change: Callable[[], None],
    ) -> None:
        self.name = name
        self.leg = last.leg if last else None
        self.form = form = self.leg.narrow(form) if self.leg else form
        self.stage = FlowStage.UNPLACED
        self.carriage: Carriage | None = None
        self.size = Size(last.mbps, last.covers_fragments) if last and last.mbps else stated_size(form)
        self.shortfall: str | None = None
        self.setback: str | None = None
        self.has_way_back = False
        self.endpoints = Endpoints(fabric, form, last.addresses if last else [])
        self.watch = DeliveryWatch(fabric.topology, form, has_run_before=bool(last and last.route))
        self.owner: Owner = _Rules(self)
        self._fabric = fabric
        self._on_change = on_change
        self._cause = ""
        self._before_change: Carriage | None = None
        self._claims: list[Match] = []
        self._mending: tuple[Ends, float] | None = None
        self._measured = Count(), fabric.timeline.now
        self._sized_at = -math.inf
        self._must_leave = False
        self._last_generation = last.generation if last else 0

    @property
    def terms(self) -> FlowTerms:
        return FlowTerms(self.form, self.endpoints, self.size)

    def restate(self, terms: FlowTerms) -> None:
        """The caller books a carriage to match."""
        self.form, self.endpoints, self.size = terms
        self.watch.expect(self.form.destinations)

    @property
    def is_in_transit(self) -> bool:
        return self.stage in (FlowStage.INSTALLING, FlowStage.CHANGING)

    @property
    def is_short(self) -> bool:
        """Whether it would lack something even with all its rules in."""
        return self.stage is not FlowStage.ENDED and bool(self._lack())

    @property
    def drain(self) -> str | None:
        """Name a drained link or switch that it is on."""
        closed, carriage = self._fabric.topology.closed, self.carriage
        return closed.objection(carriage.ends.source.node, carriage.route) if carriage else None

    @property
    def must_leave(self) -> str | None:
        """The same, once the drain has no plan for it."""
        return self.drain if self._must_leave else None

    @property
    def usage(self) -> Usage:
        return self._fabric.bookings.usage_of(self.owner)

    @property
    def carries(self) -> bool:
        return self.stage in (FlowStage.CARRYING, FlowStage.CHANGING)

    @property
    def first_generation(self) -> int:
        """For a route that replaces none. It needs a tag if its packets could stray onto other rules.

        Those may be standing routes, the tree of a group's members, or what is left of its own last route.
        """
        needs_tag = self.form.group or not self._fabric.forwarding.is_reactive
        return next_generation(self._last_generation) if needs_tag else 0

    def last_route(self, carriage: Carriage | None) -> LastRoute:
        ends = (carriage.ends.source, *carriage.ends.receivers) if carriage else ()
        return LastRoute(
            addresses=self.endpoints.addresses or [end.address for end in ends],
            route=carriage.route if carriage else None,
            generation=carriage.generation if carriage else 0,
            mbps=self.size.mbps,
            covers_fragments=self.size.covers_fragments,
            leg=self.leg,
        )

    # Taking a route.

    def prepare(self, carriage: Carriage) -> Compiled:
        """Raises UninstallableError, and changes nothing."""
        made = compiled(self._fabric, self.owner, self.form, self.leg, carriage)
        for match in made.matches:
            if (holder := self._fabric.claims.holder_of(self.claim_on(match))) not in (None, self) and holder:
                raise UninstallableError(clash(f"request {holder.name}", match))
        return made

    def claim_on(self, match: Match) -> Claim:
        is_routed = self.leg and self.leg.ends.source != self.leg.traffic.source
        return Claim(match, self.leg.ends.source if self.leg and is_routed else None)

    def replaces_route(self, carriage: Carriage) -> bool:
        """Whether its rules would stand beside the present ones, and not change them in place."""
        return self.carriage is not None and self.carriage.generation != carriage.generation

    def freed_by(self, carriage: Carriage) -> Usage:
        return without_entries(self.usage) if self.replaces_route(carriage) else self.usage

    def fit(self, carriage: Carriage, *also_freed: Usage) -> Compiled:
        """As ``prepare``, and makes sure that there is room."""
        made = self.prepare(carriage)
        check_room(self._fabric.topology.ledger, [made.usage], [self.freed_by(carriage), *also_freed])
        return made

    def take(self, carriage: Carriage) -> None:
        """Raises UninstallableError, and then changes nothing."""
        self.book(self.fit(carriage))

    def book(self, made: Compiled) -> None:
        fabric, carriage = self._fabric, made.carriage
        present = {rule.slot for rule in fabric.bookings.rules_of(self.owner)}
        is_beside = self.replaces_route(carriage)
        fabric.space.force_room([rule for rule in made.rules if is_beside or rule.slot not in present])
        if is_beside:
            fabric.bookings.keep_until_replaced(self.owner)
        hosts = [end.host for end in (carriage.ends.source, *carriage.ends.receivers, *carriage.relayed)]
        self.owner.toward = None if self.form.group else carriage.ends.receivers[0].mac
        fabric.bookings.book(self.owner, made.rules, made.usage, hosts, [(made.flow, carriage.route)])
        if self.stage is FlowStage.CARRYING:
            self._before_change = self.carriage
        self.carriage, self.size, self._last_generation = carriage, carriage.size, carriage.generation
        self.endpoints.admit(carriage.ends)
        self._claim(made.matches)
        self._move(FlowEvent.BOOKED)

    def remember(self, usage: Usage) -> None:
        """Keep what it had before a restart from being given to others."""
        self._fabric.bookings.book(self.owner, [], usage)
        if addresses := self.endpoints.addresses:
            matches = matches_of(self.form, self.leg, addresses[0], addresses[1], self.size.covers_fragments)
            self._claim(
                [match for match in matches if not self._fabric.claims.holder_of(self.claim_on(match))]
            )
        self.shortfall = self._cause = "the controller has just started"
        self._move(FlowEvent.REMEMBERED)

    def confirm(self) -> None:
        before, self._before_change, self._mending = self._before_change, None, None
        if not (before and self.carriage and before.generation == self.carriage.generation):
            self.watch.route_changed()
        self._move(FlowEvent.CONFIRMED)
        self.assess()

    # Losing some or all of it.

    def vacate(self) -> bool:
        """Repair finds it another way, or else calls ``leave_drains``."""
        if self.drain and not self._must_leave:
            self._must_leave = True
            self.assess(self.drain)
        return self.drain is not None

    def leave_drains(self, reason: str) -> None:
        closed = self._fabric.topology.closed
        if self.carriage and self.carriage.ends.source.node in closed.nodes:
            self.give_up(reason)
        else:
            self.review(reason, without=closed.links)

    def review(self, cause: str | None = None, without: Collection[str] = ()) -> None:
        """Bring the rules in line with the links and hosts that there are, as far as that needs no solver."""
        if self.carriage and (kept := self.what_is_left(self.carriage, without)):
            try:
                if kept != self.carriage:
                    self.take(kept)
                    self._before_change, self.setback = None, cause or "its hosts have moved"
            except UninstallableError as error:
                self.abandon(str(error))
            else:
                self.assess(cause)
        elif self.carriage or cause:
            self.abandon(cause or self.endpoints.find_some()[1] or "its hosts have moved")

    def what_is_left(self, carriage: Carriage, without: Collection[str] = ()) -> Carriage | None:
        ends, _ = self.endpoints.find_some()
        if ends is None or ends.source != carriage.ends.source:
            return None
        known = self._fabric.topology.known.link
        links = known.keys() - without if without else known
        route, reached = surviving(carriage.route, ends.source.node, ends.nodes, links)
        served = ends.only_at(reached)
        if not served.receivers:
            return None
        # Private copies are told apart by numbers, which would shift under the packets.
        is_in_place = route == carriage.route or is_plain_tree(carriage.route)
        relayed = tuple(
            end for end in carriage.relayed if end in ends.receivers and end not in served.receivers
        )
        generation = carriage.generation if is_in_place else carriage.next_generation
        return Carriage(served, route, carriage.size, generation, relayed)

    def abandon(self, reason: str) -> None:
        """The newest rules cannot be had. Go back to those that they were to replace, or else give up."""
        before, self._before_change, self.setback = self._before_change, None, reason
        if before and (kept := self.what_is_left(before)):
            with suppress(UninstallableError):
                made = self.prepare(kept)
                if not self.has_way_back:
                    check_room(self._fabric.topology.ledger, [made.usage], [self.usage])
                self.book(made)
                self._before_change, self._cause = None, reason
                return
        self.give_up(reason)

    def fall_back(self, carriage: Carriage | None, reason: str) -> None:
        """Go back to what it had before a change that came to nothing."""
        if carriage == self.carriage:
            self.assess()
        else:
            self._before_change = carriage
            self.abandon(reason)

    def give_up(self, reason: str) -> None:
        self.setback = reason
        if self.carriage:
            self._mending = self.carriage.ends, self._fabric.timeline.now + _MENDING_S
        self._fabric.bookings.release(self.owner)
        self.owner, self.carriage, self._before_change = _Rules(self), None, None
        self._move(FlowEvent.GIVEN_UP)
        self.assess(reason)

    def end(self, when_gone: Callable[[], None]) -> None:
        self._move(FlowEvent.RELEASED)
        self.setback = "it was released"
        self.carriage = self._before_change = self._mending = None
        self._claim([])
        self._fabric.bookings.release(self.owner, when_gone)

    def stop_mending(self) -> None:
        self._mending = None

    def assess(self, cause: str | None = None) -> None:
        """A flow falls short at once, but is whole again only when the switches have confirmed."""
        self._cause, self._must_leave = cause or self._cause, self.must_leave is not None
        if (lack := self._lack()) or self.stage is FlowStage.CARRYING:
            self.shortfall = lack
        if self.stage is not FlowStage.ENDED:
            self._on_change()

    def _lack(self) -> str | None:
        if self.carriage is None:
            return self._cause
        (source, receivers), route, topology = self.carriage.ends, self.carriage.route, self._fabric.topology
        if self.watch.loss and self.stage is FlowStage.CARRYING:
            return self.watch.loss.text
        nodes = (source.node, *(hop.target for hop in (*route.hops, *route.backup)))
        if away := next((node for node in nodes if node not in topology.network.node), None):
            return f"switch {away} is disconnected, and may or may not still forward"
        if any(hop.link not in topology.network.link for hop in (*route.hops, *route.backup)):
            return self.shortfall or self._cause
        if drain := self.must_leave:
            return drain
        if unserved := [
            name for name in self.form.destinations if all(end.name != name for end in receivers)
        ]:
            return f"no guarantee for {', '.join(unserved)}: {self._cause}"
        return self._cause if self.form.protect and route.hops and not route.backup else None

    # Its packets.

    def intercept(self, origin: PortId, frame: Frame, *, is_copy: bool) -> bool:
        """Hand on the packets that no rule does, and notice fragments."""
        if frame.ip is None or not self._claims:
            return False
        if (ports := ports_of_first_fragment(frame)) and covers(
            self._claims[0], frame.ip._replace(source_port=ports[0], destination_port=ports[1]), frame.vlan
        ):
            self._cover_fragments(origin)
        source, receivers = self._relaying()
        if (
            source is None
            or source.port != origin
            or not (frame.is_for_many or frame.destination == receivers[0].mac)
            or not any(covers(match, frame.ip, frame.vlan) for match in self._claims)
        ):
            return False
        if not is_copy:
            self._fabric.delivery.to_ports(origin, {end.port for end in receivers}, frame.data)
        return True

    def take_counts(self, answered: set[int]) -> None:
        if self.carriage is None or self.stage is not FlowStage.CARRYING:
            return
        loss, now = self.watch.loss, self._fabric.timeline.now
        self.watch.take_counts(self.carriage, answered, now)
        (before, then), self._measured = self._measured, (self.watch.counters.offered, now)
        offered = self._measured[0].less(before)
        if self.watch.loss != loss:
            self.assess()
        elif self.size.mbps and offered.packets:
            mbps = measured_mbps(self.form, self.size.mbps, offered, now - then, now - self._sized_at)
            if mbps != self.size.mbps:
                self._resize(self.carriage.at_rate(mbps), f"{mbps:.3g} Mbit/s for the headers of its packets")

    def _relaying(self) -> tuple[End | None, tuple[End, ...]]:
        """A flow that is about to have rules again is spared best-effort ones, which would hold that up."""
        if self._mending and self._fabric.timeline.now < self._mending[1]:
            source, receivers = self._mending[0]
            return source, tuple(end._replace(port=end.host.port) for end in receivers)
        if self.carriage and self.carriage.relayed:
            return self.carriage.ends.source, self.carriage.relayed
        return None, ()

    def _cover_fragments(self, origin: PortId) -> None:
        carriage = self.carriage
        if (
            carriage
            and carriage.ends.source.port == origin
            and misses_fragments(self.form)
            and not self.size.covers_fragments
        ):
            self._resize(
                carriage._replace(size=self.size._replace(covers_fragments=True)), "rules for its fragments"
            )

    def _resize(self, carriage: Carriage, what: str) -> None:
        self._sized_at, journal = self._fabric.timeline.now, self._fabric.journal
        try:
            self.take(carriage)
        except UninstallableError as error:
            journal.warning("traffic.uncovered", f"{self.name} needs {what}, but {error}", id=self.name)
        else:
            journal.info("reservation.resized", f"{self.name} now has {what}", id=self.name)

    def _claim(self, matches: list[Match]) -> None:
        if matches != self._claims:
            for match in self._claims:
                self._fabric.claims.remove(self.claim_on(match))
            self._claims = matches
            for match in matches:
                self._fabric.claims.add(self.claim_on(match), self)

    def _move(self, event: FlowEvent) -> None:
        self.stage = FLOW_MOVES[self.stage].get(event, self.stage)


def clash(holder: str, match: Match) -> str:
    ends = f"{match.ip_src} > {match.ip_dst}"
    if 0 in (match.src_port, match.dst_port):
        return f"{holder} already covers the fragments of {ends}, which show no port"
    return f"{holder} already covers {ends}; tell them apart with `match`"
