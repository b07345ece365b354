"""What is known against each link, and the evidence. Every solve sees it, through ``Topology.closed``."""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple

from controller.journal import Journal
from controller.network.topology import Topology
from controller.timeline import Timeline
from topologies.model import Link

_FLAP_MEMORY_S, _FLAPS_TOLERATED, _LONGEST_DAMPING_S = 30.0, 2, 30.0
_FLAPS_KEPT = 8
_SUSPICION_S = 600.0
_RADIO_LOSS_KEPT_S = 60.0


class _Suspicion(NamedTuple):
    evidence: str
    until: float


@dataclass
class _Record:
    """``losses`` has, by sender, the share of a flow's packets that vanished, and when that was counted."""

    went_down_at: tuple[float, ...] = ()
    losses: dict[str, tuple[float, float]] = field(default_factory=dict)
    suspicion: _Suspicion | None = None


class LinkHealth:
    """A link that flaps, or a cable that loses data, is *suspect* for a while. It stays in the topology, but
    new routes keep off it wherever they have another way. A radio's loss is priced instead.

    ``on_change`` is called when the suspects have changed.
    """

    def __init__(
        self, topology: Topology, timeline: Timeline, journal: Journal, on_change: Callable[[], None]
    ) -> None:
        self._topology = topology
        self._timeline = timeline
        self._journal = journal
        self._on_change = on_change
        self._records: defaultdict[str, _Record] = defaultdict(_Record)

    def suspects(self) -> dict[str, str]:
        """Return the evidence against each."""
        return {link: record.suspicion.evidence for link, record in self._records.items() if record.suspicion}

    def counted_loss(self, link: str, sender: str) -> float:
        """Return the share of packets that a flow has lately lost on one direction of a radio link."""
        share, at = self._records[link].losses.get(sender, (0.0, 0.0))
        return share if self._timeline.now < at + _RADIO_LOSS_KEPT_S else 0.0

    def went_down(self, link: Link) -> None:
        """It may come back as another cable, so only its flapping still counts against it."""
        record = self._records[link.id]
        record.went_down_at = (*record.went_down_at, self._timeline.now)[-_FLAPS_KEPT:]
        record.losses.clear()
        self._set(link.id, None)

    def came_up(self, link: Link) -> None:
        now = self._timeline.now
        flaps = sum(now - at < _FLAP_MEMORY_S for at in self._records[link.id].went_down_at)
        if flaps > _FLAPS_TOLERATED:
            damping_s = min(_LONGEST_DAMPING_S, 2.0 ** (flaps - _FLAPS_TOLERATED))
            self._suspect(link.id, "link.damped", f"it went down {flaps} times lately", damping_s)

    def lost_packets(self, link_id: str, sender: str, share: float) -> None:
        """A flow's counters show it. That proves nothing of a link whose switch is away."""
        if link := self._topology.network.link.get(link_id):
            self._records[link_id].losses[sender] = share, self._timeline.now
            if link.channel is None and not self._records[link_id].suspicion:
                evidence = f"it lost {share:.0%} of a reservation's packets from {sender}"
                self._suspect(link_id, "link.suspect", evidence, _SUSPICION_S)

    def delivered(self, link_id: str) -> None:
        """A flow that lost packets there has got them through again."""
        record = self._records[link_id]
        link = self._topology.network.link.get(link_id)
        if record.losses and link and link.channel is None:
            record.losses.clear()
            self._clear(link_id, record.suspicion)

    def _suspect(self, link: str, event: str, evidence: str, for_s: float) -> None:
        text = f"link {link} is suspect: {evidence}; for {for_s:g} s, routes take other links where they can"
        self._journal.warning(event, text, link=link)
        self._set(link, suspicion := _Suspicion(evidence, self._timeline.now + for_s))
        self._timeline.after(for_s, partial(self._clear, link, suspicion))

    def _clear(self, link: str, suspicion: _Suspicion | None) -> None:
        if suspicion and self._records[link].suspicion is suspicion:
            self._journal.info("link.cleared", f"link {link} is no longer suspect", link=link)
            self._set(link, None)

    def _set(self, link: str, suspicion: _Suspicion | None) -> None:
        if self._records[link].suspicion != suspicion:
            self._records[link].suspicion = suspicion
            self._topology.suspect(self.suspects().keys())
            self._on_change()
