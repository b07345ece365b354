"""One trace: finds its hosts, reads the switches that the packet comes to, and says how it ends."""

from collections.abc import Callable, Hashable, Iterator
from functools import partial
from typing import NamedTuple

from controller.journal import INTERNAL_ERROR
from controller.network.membership import Membership
from controller.network.routers import Leg
from controller.packets.addresses import group_mac, is_routed_group, scoped, unscoped
from controller.ports import PortId
from controller.reservations.forms import as_address
from controller.reservations.model.endpoints import End, Endpoints, UnknownHostError
from controller.reservations.service import Reservations
from controller.routing.solver_session import Failure
from controller.steering.registry import PairRoutes
from controller.tracing.forms import TraceForm, TraceReport
from controller.tracing.packet import Packet, describe, packet_for
from controller.tracing.pipeline import Passage
from controller.tracing.reading import PATIENCE_S, Reading
from controller.tracing.walk import UnreadError, Walk, Way
from topologies.errors import InputError, listed

_HOST_PATIENCE_S, _RETRY_S = 1.0, 0.05


class _Leg(NamedTuple):
    """From one host or router to the next. ``receivers`` are named by their ports."""

    origin: PortId
    packet: Packet
    receivers: dict[PortId, str]


class Trace:
    def __init__(
        self,
        reservations: Reservations,
        membership: Membership,
        pair_routes: PairRoutes,
        form: TraceForm,
        reply: Callable[[TraceReport | Failure], None],
    ) -> None:
        self._reservations = reservations
        self._context = context = reservations.context
        self._membership = membership
        self._pair_routes = pair_routes
        self._form = form
        self._reply = reply
        self._endpoints = Endpoints(context, form, [])
        self._asked_at = context.timeline.now
        self._passages: dict[Hashable, list[Passage]] = {}
        self._readings: dict[int, Reading | None] = {}

    def go_on(self) -> None:
        self._context.journal.contain("a trace", self._go_on, partial(self._reply, Failure(INTERNAL_ERROR)))

    def _go_on(self) -> None:
        """The walk begins again with each switch that has been read."""
        form, source = self._form, None
        try:
            source = self._endpoints.find_host(form.source)
            self._reply(self._report(list(self._legs(source))))
        except UnreadError as unread:
            self._read(unread.dpid)
        except InputError as error:
            self._reply(Failure(str(error), bad_input=True))
        except UnknownHostError as error:
            if self._context.timeline.now < self._asked_at + _HOST_PATIENCE_S:
                self._context.timeline.after(_RETRY_S, self.go_on)
            elif source is None:
                self._reply(Failure(str(error), bad_input=True))
            else:
                packet, outcome = f"{form.source} > {form.destination}", f"not sent: {error}"
                self._reply(TraceReport(packet=packet, delivered=False, outcome=outcome))

    def _legs(self, source: End) -> Iterator[_Leg]:
        form, hosts, (sender, vlan) = self._form, self._context.hosts, unscoped(source.address)
        if (group := as_address(form.destination)) and is_routed_group(group):
            joined = self._membership.receivers(scoped(group, vlan), sender) - {source.port}
            members = set(self._reserved_receivers(source, group)) or joined
            packet = packet_for(form, (source.mac, group_mac(group)), (sender, group), vlan)
            yield _Leg(source.port, packet, {port: self._member_at(port) for port in sorted(members)})
            return
        target = self._endpoints.find_host(form.destination)
        if target.host is source.host:
            raise InputError(f"{form.source} and {form.destination} are the same host")
        whole = Leg(source.address, target.address)
        for leg in self._context.routers.legs(*whole) or [whole]:
            near, far = (hosts.by_address[address] for address in leg)
            addresses = sender, unscoped(target.address)[0]
            packet = packet_for(form, (near.mac, far.mac), addresses, unscoped(leg.source)[1])
            yield _Leg(near.port, packet, {far.port: unscoped(leg.destination)[0]})

    def _reserved_receivers(self, source: End, group: str) -> Iterator[PortId]:
        """A reserved tree serves its receivers, whether they have joined or not."""
        for part in (part for held in self._reservations.by_id.values() for part in held.parts):
            ends = part.endpoints.find_some()[0] if part.form.group == group else None
            if ends and ends.source.address == source.address:
                yield from (end.port for end in ends.receivers)

    def _member_at(self, port: PortId) -> str:
        here = [host for host in self._context.hosts.on_switch(port.dpid) if host.port == port]
        return unscoped(here[0].name)[0] if len(here) == 1 else self._context.hosts.where(port)

    def _report(self, legs: list[_Leg]) -> TraceReport:
        report = TraceReport(packet=describe(legs[0].packet), delivered=False, outcome="")
        for leg in legs:
            walk = Walk(self._context, self._readings, self._passages, leg.packet, leg.receivers)
            way = walk.starting_at(leg.origin)
            report.hops += way.hops.values()
            report.notes = [*(report.notes or ()), *way.notes, *self._pair_route_of(leg)] or None
            report.delivered, report.outcome = self._verdict(leg, way)
            if not report.delivered:
                break
        return report

    def _pair_route_of(self, leg: _Leg) -> list[str]:
        """A flow's own rules do not show that they follow one, and a new flow may have none yet."""
        if is_routed_group(as_address(self._form.destination) or ""):
            return []
        name = self._context.topology.node_name
        pairs = ((name(leg.origin.dpid), name(port.dpid)) for port in leg.receivers)
        return [self._pair_routes.describe(pair) for pair in pairs if pair in self._pair_routes.all]

    def _verdict(self, leg: _Leg, way: Way) -> tuple[bool, str]:
        missed = {port: name for port, name in leg.receivers.items() if port not in way.reached}
        if not leg.receivers:
            return False, "not delivered: the group has no members"
        if not missed:
            return True, f"delivered to {listed(list(leg.receivers.values()))}"
        if way.handed_up:
            part = self._context.topology.part_of(leg.origin.dpid, despite_doubt=True)
            if cut_off := [name for port, name in missed.items() if port.dpid not in part]:
                return False, f"dropped: {way.handed_up}, and no links lead to {listed(cut_off)}"
            return True, f"delivered through the controller: {way.handed_up}"
        cause = max(way.stops).text if way.stops else "no rule sends it there"
        return False, f"does not reach {listed(list(missed.values()))}: {cause}" if way.reached else cause

    def _read(self, dpid: int) -> None:
        def settle() -> None:
            if dpid not in self._readings:
                self._readings[dpid] = reading if reading and reading.is_whole else None
                self.go_on()

        switch = self._context.switches.get(dpid)
        reading = Reading(switch, settle) if switch else None
        self._context.timeline.after(PATIENCE_S if switch else 0, settle)
