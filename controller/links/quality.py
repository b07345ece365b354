"""Keeps each radio link's loss current in the topology, where solvers price it."""

import math
from collections.abc import Callable
from functools import partial

from controller.network.discovery import Discovery
from controller.network.radios import notable_loss
from controller.ports import Cable, PortId
from controller.routing.context import Context
from solvers.ledger import Kind, Resource
from solvers.usage import arc_resources
from topologies.model import Link

_PERIOD_S = 0.1
_HEARINGS_PER_S = 600  # With more radios in use, they are probed less often.
# Every change is sent whole to the solver service, so the noise of counting must not be one.
_LEAST_CHANGE, _LEAST_CHANGE_SHARE = 0.02, 0.25
# Until then, the retries of routes that are about to leave a link do not stand in each other's way.
_RECOUNT_AFTER_S = 1.0


class LinkQuality:
    """A radio that sends for a booked route is probed ten times a second, on top of discovery's rounds."""

    def __init__(self, context: Context, discovery: Discovery) -> None:
        self._context = context
        self._topology = context.topology
        self._discovery = discovery
        self._warned_of: dict[str, float] = {}
        self._allowance = 0.0

    def start(self, on_change: Callable[[], None]) -> None:
        """``on_change`` is called when some link's loss has changed."""
        self._context.timeline.every(_PERIOD_S, partial(self._look, on_change))

    def delivery(self, link: Link, sender: str) -> float:
        """Return the share of frames from one end of a radio link that reach the other.

        What a flow's counters show is news if probes, which are short frames, show much less loss.
        """
        counted, probed = self._context.health.counted_loss(link.id, sender), self._probed_loss(link, sender)
        return 1 - (counted if counted > 2 * probed + _LEAST_CHANGE else probed)

    def _probed_loss(self, link: Link, sender: str) -> float:
        receiver = link.target if sender == link.source else link.source
        return self._discovery.reception.direction(
            self._radio(link, sender), self._radio(link, receiver)
        ).loss

    def _radio(self, link: Link, node: str) -> PortId:
        return PortId(self._topology.dpid(node), self._topology.port(link.id, node))

    def _look(self, on_change: Callable[[], None]) -> None:
        if not self._topology.network.cliques:
            return
        links = {cable: link for cable, link in self._topology.links.items() if link.channel is not None}
        self._probe_busy_radios(list(links.values()))
        if changed := {c: loss for c, link in links.items() if (loss := self._news(c, link)) is not None}:
            self._topology.update_losses(changed)
            self._context.timeline.after(_RECOUNT_AFTER_S, self._context.bookings.recount_airtime)
            self._react([self._topology.links[cable] for cable in changed])
            on_change()

    def _probe_busy_radios(self, links: list[Link]) -> None:
        ledger = self._topology.ledger
        busy = {
            self._radio(link, sender)
            for link in links
            for sender in (link.source, link.target)
            if ledger.used(arc_resources(link.id, sender)[0])
            and ledger.used(Resource(Kind.CLIQUE, str(ledger.network.cliques_of[link.id][0])))
        }
        self._allowance = min(0.0, self._allowance) + _HEARINGS_PER_S * _PERIOD_S
        for radio in sorted(busy) if self._allowance > 0 else ():
            self._discovery.probe_radio(radio)
            self._allowance -= self._discovery.reception.listeners(radio)

    def _news(self, cable: Cable, link: Link) -> float | None:
        """Return the loss which, in both directions, would take as many transmissions as the two measured."""
        loss = 1 - math.sqrt(self.delivery(link, link.source) * self.delivery(link, link.target))
        held = link.loss_percent / 100
        if loss < held and not self._discovery.reception.direction(*cable).is_known:
            return None
        step = max(_LEAST_CHANGE, _LEAST_CHANGE_SHARE * min(held, 1 - held))
        return loss if abs(loss - held) >= step or loss == 0 < held else None

    def _react(self, changed: list[Link]) -> None:
        """Best-effort flows give up their routes, each time that a loss has doubled, and so get new ones."""
        journal, notable = self._context.journal, notable_loss(self._topology.network)
        for link in changed:
            loss = link.loss_percent / 100
            if loss >= max(notable, 2 * self._warned_of.get(link.id, 0.0)):
                self._warned_of[link.id] = loss
                shares = (f"{self.delivery(link, end):.0%} from {end}" for end in (link.source, link.target))
                text = f"link {link.id} is lossy: it delivers {' and '.join(shares)}"
                journal.warning("link.lossy", text, link=link.id, loss_percent=link.loss_percent)
                for owner in self._context.bookings.owners_needing(link.id):
                    if owner.evictable:
                        owner.disturbed(f"link {link.id} is lossy")
            elif not loss and self._warned_of.pop(link.id, 0.0):
                journal.info("link.clean", f"link {link.id} loses nothing any more", link=link.id)
