"""Chooses which flows on standing routes get rules of their own. Changing rules slows a switch down."""

from collections.abc import Hashable

from controller.timeline import Timeline

_BURST_S = 2.0
_LASTING_S, _SIGHTINGS = 0.1, 3
_MEMORY_S, _MAX_REMEMBERED = 10.0, 50_000


class _Budget:
    """A token bucket. If it is also charged in vain, then under churn it stays empty."""

    def __init__(self, rate: float, now: float) -> None:
        self._rate = rate
        self._tokens, self._at = _BURST_S * rate, now

    def spend(self, now: float, *, even_in_vain: bool) -> bool:
        self._tokens = min(_BURST_S * self._rate + 1, self._tokens + self._rate * (now - self._at))
        self._at, is_enough = now, self._rate > 0 and self._tokens >= 1
        if is_enough or even_in_vain:
            self._tokens = max(-self._rate / 2, self._tokens - 1)
        return is_enough


class Promotion:
    """While few flows come, each is promoted at first sight. Otherwise one is when it is seen to last.

    The copies are a sample of the packets, so that happens the sooner the heavier a flow is. Two sightings
    are too few, because short connections soon use the same ports again.
    """

    def __init__(self, timeline: Timeline, per_s: float) -> None:
        self._timeline = timeline
        self._for_new, self._for_lasting = _Budget(per_s, timeline.now), _Budget(per_s, timeline.now)
        self._seen: dict[Hashable, tuple[float, int]] = {}  # Since when, and how often.
        self._seen_before: dict[Hashable, tuple[float, int]] = {}
        self._aged_at = timeline.now

    def chooses(self, flow: Hashable) -> bool:
        now = self._timeline.now
        known = self._seen.get(flow) or self._seen_before.get(flow)
        since, sightings = known or (now, 0)
        self._remember(flow, since, sightings + 1)
        if known is None:
            return self._for_new.spend(now, even_in_vain=True)
        lasts = now - since >= _LASTING_S and sightings + 1 >= _SIGHTINGS
        return lasts and self._for_lasting.spend(now, even_in_vain=False)

    def ended(self, flow: Hashable) -> None:
        """Its last packets are no new flow, and a later connection on its ports must last by itself."""
        self._remember(flow, self._timeline.now, 0)

    def _remember(self, flow: Hashable, since: float, sightings: int) -> None:
        if self._timeline.now > self._aged_at + _MEMORY_S or len(self._seen) >= _MAX_REMEMBERED:
            self._seen, self._seen_before, self._aged_at = {}, self._seen, self._timeline.now
        self._seen[flow] = since, sightings
