"""Lets flows with a ceiling borrow bandwidth that nobody has booked or uses, by raising their policers.

A loan is not in the ledger, so it never stands in a booking's way. Rates are in kbit/s of whole frames.
"""

import math
from collections import Counter, defaultdict, deque
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from operator import add
from typing import NamedTuple

from controller.routing.max_min import Demand, fair_shares
from controller.routing.policing import TOLERANCE, LinkShares, Share, raised
from controller.switches.counter_reader import CounterReader, CounterReading, Subscriber
from controller.switches.messages import Query
from controller.switches.owner import Owner
from controller.switches.rules import Meter, Rule
from controller.switches.switch import State, Switch
from controller.timeline import Timeline
from solvers.ledger import Kind, Usage

_READINGS_KEPT = 4  # What was wanted or used in these still counts.
_STALE_S, _KEPT_S = 2.0, 10.0
# Of a link: this stays unlent, so that new best-effort traffic can show itself by taking half of it.
_HEADROOM = 0.03
_WITH_HEADERS = 1.05  # Best effort's share is one of payload, as a reservation's is.
# Of a policer's rate: a flow that sends this much fills it, and any other keeps this much room to grow.
_FILLED, _ROOM_TO_GROW = 0.85, 1.25
# Setting a meter refills its bucket. So a small change is left out, and a modest rise has to wait.
_SMALL, _MODEST, _PAUSE_S = 0.01, 0.05, 2.0
_QUERIES = Query.METER_DROPS, Query.QUEUES


class _Gauge:
    """Turns one counter's readings into rates. ``source`` names the counter, which may be replaced."""

    def __init__(self) -> None:
        self.at = -math.inf
        self._source: Hashable = None
        self._octets = 0

    def kbps(self, source: Hashable, octets: int, at: float) -> float | None:
        seconds, grown, is_same = at - self.at, octets - self._octets, source == self._source
        self.at, self._source, self._octets = at, source, octets
        return grown / 125 / seconds if is_same and seconds > 0 and grown >= 0 else None


@dataclass(eq=False)
class _Borrower:
    """``weights`` says how many times its traffic crosses each link direction. ``wants`` are loans."""

    dpid: int
    policer: Meter
    most: float
    weights: dict[Hashable, float]
    loan: int = 0
    burst: float = 0.0
    set_at: float = -math.inf
    filled_at: float = -math.inf
    offered: _Gauge = field(default_factory=_Gauge)
    wants: deque[float] = field(default_factory=lambda: deque([0.0], _READINGS_KEPT))

    def note_offer(self, kbps: float, at: float) -> None:
        if kbps >= _FILLED * (self.policer.rate + self.loan):
            self.filled_at = at
            self.wants.append(self.most)
        else:
            self.wants.append(min(self.loan, max(0.0, _ROOM_TO_GROW * kbps - self.policer.rate)))


class _Use(NamedTuple):
    """What best-effort traffic sent on a link. It ``is_pressed`` if that is all that loans have left it."""

    kbps: float
    is_pressed: bool


_UNKNOWN = _Use(math.inf, is_pressed=True)


@dataclass
class _Link:
    borrowers: set[_Borrower] = field(default_factory=set)
    sent: _Gauge = field(default_factory=_Gauge)
    uses: deque[_Use] = field(default_factory=lambda: deque(maxlen=_READINGS_KEPT))


class Loans(Subscriber):
    """Borrowers share each link's pool max-min fairly. The pool is what best-effort traffic leaves unused.

    When that traffic wants more, the pool shrinks until best effort has as much as one more borrower would.
    """

    period_s = 0.5

    def __init__(
        self, switches: Mapping[int, Switch], shares: LinkShares, counters: CounterReader, timeline: Timeline
    ) -> None:
        self._switches = switches
        self._shares = shares
        self._counters = counters
        self._timeline = timeline
        self._borrowers: dict[Owner, _Borrower] = {}
        self._links: defaultdict[Hashable, _Link] = defaultdict(_Link)
        self._borrowers_at: dict[int, list[_Borrower]] = {}
        self._links_at: dict[int, list[Share]] = {}
        self._has_news = False

    def borrowed_mbps(self, owner: Owner) -> float:
        """In the terms of a booking, without the policer's tolerance."""
        return self._borrowers[owner].loan / 1000 / TOLERANCE if owner in self._borrowers else 0.0

    def obstacle(self, owner: Owner) -> str | None:
        """Say why a borrower gets nothing, however idle its links are."""
        directions = self._borrowers[owner].weights if owner in self._borrowers else ()
        return next(filter(None, map(self._shares.against_loans, directions)), None)

    def note(self, owner: Owner, rules: Sequence[Rule], usage: Usage) -> None:
        """Call when an owner is booked. A loan lasts only while its policer, ceiling and links do."""
        ingress = next((rule for rule in rules if rule.ingress), None) if owner.may_borrow_mbps else None
        if not (ingress and ingress.meter):
            self.end(owner)
            return
        bits = 1000 * ingress.meter.rate / TOLERANCE
        weights: dict[Hashable, float] = {
            direction: max(1, round(usage.get(direction, 0) / bits))
            for direction in (r._replace(kind=Kind.LINK) for r in usage if r.kind is Kind.ROUTES)
        }
        terms = ingress.dpid, ingress.meter, 1000 * TOLERANCE * owner.may_borrow_mbps, weights
        if not (
            (was := self._borrowers.get(owner)) and (was.dpid, was.policer, was.most, was.weights) == terms
        ):
            self.end(owner)
            borrower = self._borrowers[owner] = _Borrower(*terms)
            for direction in weights:
                self._links[direction].borrowers.add(borrower)

    def end(self, owner: Owner) -> None:
        if borrower := self._borrowers.pop(owner, None):
            self._grant(borrower, 0, 0.0)
            self._set_policer(borrower)
            for direction in borrower.weights:
                self._links[direction].borrowers.remove(borrower)
                if not self._links[direction].borrowers:
                    del self._links[direction]

    # Measuring. Meters and queues count without the lag of a rule's counters.

    def begin_round(self) -> list[Switch]:
        if self._has_news:  # Some switch has not answered.
            self.review()
        self._borrowers_at, self._links_at = {}, {}
        for borrower in self._borrowers.values():
            self._borrowers_at.setdefault(borrower.dpid, []).append(borrower)
        for share in filter(None, map(self._shares.of, self._links)):
            self._links_at.setdefault(share.port.dpid, []).append(share)
        switches = map(self._switches.get, self._borrowers_at.keys() | self._links_at.keys())
        return [switch for switch in switches if switch and switch.state is State.READY]

    def queries_for(self, switch: Switch) -> Sequence[Query]:
        return _QUERIES

    def take(self, reading: CounterReading, *, is_last: bool) -> None:
        switch, meters = reading.switch, {stat.id: stat for stat in reading.meters}
        id_of = switch.table.meters.id_of
        for borrower in self._borrowers_at.get(switch.dpid, ()):
            stat = meters.get(id_of(borrower.policer.key) or -1)
            if (
                stat
                and (kbps := borrower.offered.kbps((switch, stat.id), stat.octets, reading.at)) is not None
            ):
                borrower.note_offer(kbps, reading.at)
        unreserved: Counter[int] = Counter()
        for queue in reading.queues:
            unreserved[queue.port] += queue.sent_bytes if queue.queue != self._shares.queues.id else 0
        for share in self._links_at.get(switch.dpid, ()):
            if link := self._links.get(share.direction):
                stat = meters.get(id_of(share.port) or -1)
                octets = stat.octets - stat.dropped_octets if stat else unreserved[share.port.number]
                self._note_use(link, share, link.sent.kbps((switch, stat and stat.id), octets, reading.at))
        self._has_news = True
        if is_last:
            self.review()

    def _note_use(self, link: _Link, share: Share, kbps: float | None) -> None:
        if kbps is not None:
            left = share.spare - self._shares.lent[share.direction]
            link.uses.append(_Use(kbps, is_pressed=kbps > left - _HEADROOM / 2 * share.capacity))

    # Granting.

    def review(self) -> None:
        """What nobody else wants stays a while with who has it: TCP may take seconds to try a higher rate."""
        self._has_news, now, borrowers = False, self._timeline.now, list(self._borrowers.values())
        demands = [Demand(max(borrower.wants), borrower.weights) for borrower in borrowers]
        pools = self._pools(demands)
        wanted, idle = fair_shares(demands, pools), []
        for borrower, loan in zip(borrowers, wanted, strict=True):
            is_kept = now < borrower.filled_at + _KEPT_S
            idle.append(Demand(max(0.0, borrower.loan - loan) * is_kept, borrower.weights))
            for direction, weight in borrower.weights.items():
                pools[direction] -= weight * loan
        told = set()
        for borrower, loan in zip(borrowers, map(add, wanted, fair_shares(idle, pools)), strict=True):
            if self._is_due(borrower, round(loan), burst := self._burst_for(borrower, round(loan))):
                self._grant(borrower, round(loan), burst)
                told.add(borrower.dpid)
            self._set_policer(borrower)
        # So that it is seen that a meter's counters have begun anew, before they pass their old values.
        for switch in filter(None, map(self._switches.get, told)):
            self._counters.read(switch, [Query.METER_DROPS], lambda _: None)

    def _pools(self, demands: Sequence[Demand]) -> dict[Hashable, float]:
        """A pool never grows into what best effort uses, and never shrinks below the borrowers' fair part.

        That part is what they would get if best effort were one more of them, less the policers' tolerance.
        """
        pools: dict[Hashable, float] = dict.fromkeys(self._links, 0.0)
        unbooked, best_effort = dict(pools), []
        shares = [s for s in map(self._shares.of, pools) if s and not self._shares.against_loans(s.direction)]
        for share in shares:
            use = self._recent_use(self._links[share.direction])
            needed = math.inf if use.is_pressed else use.kbps + _HEADROOM * share.capacity
            pools[share.direction] = max(0.0, share.spare - needed)
            unbooked[share.direction] = share.unbooked
            best_effort.append(Demand(needed, {share.direction: 1.0}))
        fair = dict(
            zip(self._borrowers.values(), fair_shares([*demands, *best_effort], unbooked), strict=False)
        )
        for share in shares:
            direction, borrowers = share.direction, self._links[share.direction].borrowers
            theirs = sum(fair[borrower] * borrower.weights[direction] for borrower in borrowers)
            equal_share = _WITH_HEADERS * max(fair[borrower] for borrower in borrowers)
            floor = min(self._shares.lent[direction], theirs, share.spare - equal_share)
            pools[direction] = max(pools[direction], floor)
        return pools

    def _recent_use(self, link: _Link) -> _Use:
        if not link.uses or self._timeline.now - link.sent.at > _STALE_S:
            return _UNKNOWN
        return _Use(max(use.kbps for use in link.uses), any(use.is_pressed for use in link.uses))

    def _burst_for(self, borrower: _Borrower, loan: int) -> float:
        """A loan has no burst of its own while that would come out of best effort's share."""
        is_contested = any(self._recent_use(self._links[way]).is_pressed for way in borrower.weights)
        return 0.0 if is_contested else self._shares.burst_for(loan, borrower.weights)

    def _is_due(self, borrower: _Borrower, loan: int, burst: float) -> bool:
        policer, has_waited = borrower.policer, self._timeline.now >= borrower.set_at + _PAUSE_S
        more = (loan - borrower.loan) / (policer.rate + borrower.loan)
        longer = (burst - borrower.burst) / (policer.burst + borrower.burst)
        if more < -_SMALL or longer < -_MODEST or (borrower.loan and not loan):
            return True
        return (more > _SMALL or longer > _MODEST) if has_waited else more > _MODEST

    def _grant(self, borrower: _Borrower, loan: int, burst: float) -> None:
        for direction, weight in borrower.weights.items():
            self._shares.lend(direction, weight * (loan - borrower.loan))
        borrower.loan, borrower.burst, borrower.set_at = loan, burst, self._timeline.now

    def _set_policer(self, borrower: _Borrower) -> None:
        """Only a change is sent. A switch that has connected anew has forgotten the loan."""
        if (switch := self._switches.get(borrower.dpid)) and borrower.loan:
            switch.table.meters.retune(raised(borrower.policer, borrower.loan, borrower.burst))
        elif switch:
            switch.table.meters.take_back_tuning(borrower.policer)
