"""Follows the rules' counters, and credits what they count to pairs of switches, to flows and to ports."""

from collections import Counter, defaultdict, deque
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field

from controller.routing.context import Context
from controller.switches.cookies import is_our_cookie
from controller.switches.counter_reader import CounterReading, Subscriber
from controller.switches.entry import Entry
from controller.switches.messages import Query
from controller.switches.owner import STALE, Owner
from controller.switches.rules import Priority
from controller.switches.switch import State, Switch
from controller.traffic.drops import Drops
from controller.traffic.pairs import Key, Pairs, Share, key_of
from controller.traffic.port_counts import growth
from controller.traffic.steady import LAG_S
from controller.traffic.tally import Tally

# Open vSwitch renews its counters in a cycle. Readings that drift against it meet it at evenly spread points.
_DRIFT_S = 0.118
_RULES_PER_S = 5000  # With more, rounds get longer.
_FEW_SWITCHES, _FURTHER_SWITCHES_PER_S = 100, 50
_READINGS_OF_FLOWS = 10
_UNRESERVED = Share.UNRESERVED  # Looking up an enum's member is slow.

_FOR_DROPS_TOO = Query.PORTS, Query.METER_DROPS, Query.GROUPS, Query.GROUP_COUNTS, Query.ALL_FLOWS


@dataclass
class Ingress:
    """What has entered at one switch. ``flows`` has the last intervals, with each exact flow's bytes.

    ``in_transit`` is the part of ``pairs`` that came from other switches, by the one that counted it before.
    """

    pairs: Tally[Key] = field(default_factory=Tally)
    in_transit: defaultdict[int, Tally[Key]] = field(default_factory=lambda: defaultdict(Tally))
    drops: Drops = field(default_factory=Drops)
    flows: deque[tuple[float, float, Mapping[Owner, int]]] = field(
        default_factory=lambda: deque(maxlen=_READINGS_OF_FLOWS)
    )
    is_refused: bool = False
    # Since the last reading, which was on this connection.
    connection: int | None = None
    read_at: float = 0.0
    new_by_pair: Counter[Key] = field(default_factory=Counter)
    new_by_flow: Counter[Owner] = field(default_factory=Counter)
    new_by_next_switch: defaultdict[int, Counter[Key]] = field(default_factory=lambda: defaultdict(Counter))
    foreign_octets: int = 0


class RuleCounts(Subscriber):
    """``at`` is by datapath id. A switch that ``may_drop`` is asked for all that it holds.

    Each entry keeps the count up to which it has been credited. A rule that replaces another goes on from
    that one's count, and a rule that is removed reports its last.
    """

    is_staggered = True

    def __init__(self, context: Context, pairs: Pairs, may_drop: Callable[[Switch], bool]) -> None:
        self.at: defaultdict[int, Ingress] = defaultdict(Ingress)
        self._context = context
        self._pairs = pairs
        self._may_drop = may_drop
        self._rules_in_a_round = self._rules_listed = 0

    @property
    def period_s(self) -> float:
        many = max(0, len(self._context.switches) - _FEW_SWITCHES)
        work_s = self._rules_in_a_round / _RULES_PER_S + many / _FURTHER_SWITCHES_PER_S
        return _DRIFT_S + LAG_S * (1 + work_s // LAG_S)

    def begin_round(self) -> list[Switch]:
        self._rules_in_a_round, self._rules_listed = self._rules_listed, 0
        ready = [switch for switch in self._context.switches.values() if switch.state is State.READY]
        for switch in ready:
            switch.table.on_last_count = self._credit
        return ready

    def queries_for(self, switch: Switch) -> Sequence[Query]:
        if self._may_drop(switch):
            return _FOR_DROPS_TOO
        return (Query.ENTERING_FLOWS, *(Query.PAIR_FLOWS,) * bool(switch.table.in_later_tables))

    def take(self, reading: CounterReading, *, is_last: bool) -> None:
        switch, ingress = reading.switch, self.at[reading.switch.dpid]
        if reading.rules is None:
            if not ingress.is_refused:
                text = f"switch {switch.node} does not list its rules, so its hosts' traffic is not measured"
                self._context.journal.warning("traffic.unmeasured", text, node=switch.node)
            ingress.is_refused = True
            return
        ingress.is_refused = False
        self._rules_listed += max(switch.table.used, sum(len(part.cookies) for part in reading.rules))
        is_first = ingress.connection != switch.channel.connection
        if is_first or not reading.ports:
            ingress.drops.pause()
        self._read_rules(reading, ingress)
        if reading.ports:
            ingress.drops.take(reading)
        if not is_first:
            ingress.pairs.add(ingress.read_at, reading.at, ingress.new_by_pair)
            ingress.flows.append((ingress.read_at, reading.at, ingress.new_by_flow))
            for dpid, passed_on in ingress.new_by_next_switch.items():
                self.at[dpid].in_transit[switch.dpid].add(ingress.read_at, reading.at, passed_on)
        for passed_on in ingress.new_by_next_switch.values():
            passed_on.clear()
        ingress.connection, ingress.read_at = switch.channel.connection, reading.at
        ingress.new_by_pair, ingress.new_by_flow = Counter(), Counter()

    def note_unmatched(self, dpid: int, egress: int, octets: int) -> None:
        """Take a packet that came to the controller for want of a rule."""
        self.at[dpid].new_by_pair[key_of(_UNRESERVED, egress)] += octets

    def _read_rules(self, reading: CounterReading, ingress: Ingress) -> None:
        entries, foreign_octets = reading.switch.table.entries, 0
        for part in reading.rules or ():
            for cookie, octets, does in zip(part.cookies, part.octets, part.instructions, strict=True):
                if (entry := entries.get(cookie)) is None:
                    foreign_octets += 0 if does.table or is_our_cookie(cookie) else octets
                elif octets != entry.octets:
                    grown = self._credit(entry, octets)
                    if reading.ports:
                        ingress.drops.note_rule(does.table, does.applied, grown)
        if reading.ports:
            ingress.drops.note_rule(0, (), max(0, foreign_octets - ingress.foreign_octets))
        ingress.foreign_octets = foreign_octets

    def _credit(self, entry: Entry, octets: int) -> int:
        """Return by how much the rule's count has grown."""
        grown, entry.octets = growth(entry.octets, octets), octets
        for key in self._pairs.counted_by(entry) if grown else ():
            ingress = self.at[(rule := entry.treatment).dpid]
            ingress.new_by_pair[key] += grown
            if rule.table or rule.priority < Priority.BEST_EFFORT:
                for dpid in self._pairs.counted_again_at(rule):
                    ingress.new_by_next_switch[dpid][key] += grown
            elif key[0] is Share.UNRESERVED and entry.owner is not STALE:
                ingress.new_by_flow[entry.owner] += grown
        return grown
