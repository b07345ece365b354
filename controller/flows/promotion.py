"""Chooses which flows on standing routes get rules of their own. Changing rules slows a switch down."""

from collections.abc import Hashable

from controller.timeline import Timeline

_BURST_S = 2.0
_LASTING_S = 0.1
_MEMORY_S, _MAX_REMEMBERED = 30.0, 50_000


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
    """While few flows come, each is promoted at first sight. Otherwise one is when it is seen again later.

    The copies are a sample of the packets, so that happens the sooner the heavier a flow is.
    """

    def __init__(self, timeline: Timeline, per_s: float) -> None:
        self._timeline = timeline
        self._for_new, self._for_lasting = _Budget(per_s, timeline.now), _Budget(per_s, timeline.now)
        self._seen: dict[Hashable, float] = {}
        self._seen_before: dict[Hashable, float] = {}
        self._aged_at = timeline.now

    def chooses(self, flow: Hashable) -> bool:
        now = self._timeline.now
        if now > self._aged_at + _MEMORY_S or len(self._seen) >= _MAX_REMEMBERED:
            self._seen, self._seen_before, self._aged_at = {}, self._seen, now
        first_seen = self._seen.get(flow) or self._seen_before.get(flow)
        self._seen[flow] = first_seen or now
        if first_seen is None:
            return self._for_new.spend(now, even_in_vain=True)
        return now - first_seen >= _LASTING_S and self._for_lasting.spend(now, even_in_vain=False)
