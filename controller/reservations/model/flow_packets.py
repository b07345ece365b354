"""A reserved flow's packets: which are its own, who hands on those without a rule, and what they show."""

import math
from collections.abc import Collection, Sequence
from typing import TYPE_CHECKING

from controller.packets.frames import Frame, ports_of_first_fragment
from controller.ports import PortId
from controller.reservations.model.endpoints import End, Ends
from controller.reservations.model.installed_path import claims_on, matches_of
from controller.reservations.model.life_cycle import FlowStage
from controller.reservations.model.sizing import Size, measured_mbps, misses_fragments
from controller.routing.claims import Claim, covers
from controller.routing.context import Context
from controller.switches.counters import Count
from solvers.calendar import Span

if TYPE_CHECKING:
    from controller.reservations.model.reserved_flow import ReservedFlow

_MENDING_S = 3.0


class FlowPackets:
    """It holds the flow's ``claims``. ``needed_size`` is what the packets have shown the flow to need, where
    that is not what it has.
    """

    def __init__(self, context: Context, flow: "ReservedFlow") -> None:
        self.name = flow.name
        self.claims: list[Claim] = []
        self.needed_size: Size | None = None
        self._context = context
        self._flow = flow
        self._mending: tuple[Ends, float] | None = None
        self._measured = Count(), context.timeline.now
        self._sized_at = -math.inf

    @property
    def span(self) -> Span:
        return self._flow.span

    def claim(self, claims: list[Claim]) -> None:
        if claims != self.claims:
            for claim in self.claims:
                self._context.claims.remove(claim, self)
            self.claims = claims
            for claim in claims:
                self._context.claims.add(claim, self)

    def reclaim(self) -> None:
        """Claim those of the hosts that the flow was admitted for."""
        flow, holder_of = self._flow, self._context.claims.holder_of
        if addresses := flow.endpoints.addresses:
            matches = matches_of(flow.form, flow.leg, addresses[0], addresses[1], flow.size.covers_fragments)
            claims = claims_on(flow.leg, addresses[0], addresses[1], matches)
            self.claim([claim for claim in claims if flow.timing.is_scheduled or not holder_of(claim)])

    def mend(self, ends: Ends) -> None:
        """Relay them for a moment. Best-effort rules would hold up the flow's own, which are on the way."""
        self._mending = ends, self._context.timeline.now + _MENDING_S

    @property
    def is_mending(self) -> bool:
        return self._mending is not None and self._context.timeline.now < self._mending[1]

    def stop_mending(self) -> None:
        self._mending = None

    def intercept(self, origin: PortId, frame: Frame, *, is_copy: bool) -> bool:
        """Hand on the packets that no rule does, and notice fragments."""
        if frame.ip is None or not self.claims:
            return False
        if (ports := ports_of_first_fragment(frame)) and covers(
            self.claims[0].match,
            frame.ip._replace(source_port=ports[0], destination_port=ports[1]),
            frame,
        ):
            self._cover_fragments(origin)
        source, receivers, outlets = self._relaying()
        if (
            source is None
            or source.port != origin
            or not (frame.destination == receivers[0].mac or frame.is_for_many)
            or not any(covers(claim.match, frame.ip, frame) for claim in self.claims)
        ):
            return False
        if not is_copy:
            self._context.delivery.to_ports(origin, outlets, frame.data)
        return True

    def take_counts(self, answered: set[int]) -> None:
        flow, watch = self._flow, self._flow.watch
        if flow.path is None or flow.stage is not FlowStage.CARRYING:
            return
        loss, now = watch.loss, self._context.timeline.now
        watch.take_counts(flow.path, answered, now)
        (before, then), self._measured = self._measured, (watch.counters.offered, now)
        offered = self._measured[0].less(before)
        if watch.loss != loss:
            flow.assess()
        elif flow.size.mbps and offered.packets:
            mbps = measured_mbps(flow.form, flow.size.mbps, offered, now - then, now - self._sized_at)
            if mbps != flow.size.mbps:
                self._need(flow.size._replace(mbps=mbps))

    def take_needed_size(self) -> Size | None:
        size, self.needed_size, self._sized_at = self.needed_size, None, self._context.timeline.now
        return size

    def _relaying(self) -> tuple[End | None, Sequence[End], Collection[PortId]]:
        """While it is being mended, its receivers may have moved."""
        if self._mending and self._context.timeline.now < self._mending[1]:
            source, receivers = self._mending[0][:2]
            return source, receivers, {end.host.port for end in receivers if end.host}
        if (path := self._flow.path) and path.relayed:
            return path.ends.source, path.relayed, {end.port for end in path.relayed}
        return None, (), ()

    def _cover_fragments(self, origin: PortId) -> None:
        flow, path = self._flow, self._flow.path
        if (
            path
            and origin in (path.ends.members.senders if path.ends.members else [path.ends.source.port])
            and misses_fragments(flow.form)
            and not flow.size.covers_fragments
        ):
            self._need(flow.size._replace(covers_fragments=True))

    def _need(self, size: Size) -> None:
        self.needed_size = size
        self._flow.on_change()
