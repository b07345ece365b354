"""Reads each switch's table: when it connects, often while it is filling, and slowly otherwise."""

import math
from collections.abc import Awaitable, Callable, Sequence
from functools import partial

from controller.journal import Journal
from controller.network.topology import Topology
from controller.routing.arp_refresh import ArpRefresh
from controller.routing.bookings import Bookings
from controller.routing.eviction import TableSpace
from controller.routing.forwarding import Forwarding
from controller.routing.user_rules import UserRules
from controller.switches.capabilities import Feature
from controller.switches.comparison import Comparison, Differences
from controller.switches.counter_reader import CounterReader, CounterReading
from controller.switches.features import TableSizes
from controller.switches.messages import MeterFeatures, Query
from controller.switches.owner import Owner
from controller.switches.reconciler import Reconciler
from controller.switches.rules import ONWARD, fixed_rules
from controller.switches.switch import State, Switch
from controller.timeline import Timeline
from solvers.ledger import Kind, Resource

_FAST_S, _SLOW_S = 0.5, 5.0
# A large table is read less often.
_PAUSE_PER_ENTRY_S = 0.001
# The slow audits of all switches take turns, so that their cost has a bound however many rules there are.
_TURN_S, _TURN_PER_ENTRY_S = 0.005, 0.00005
_ON_TIME_S = 0.03
_LOOKS_PER_S = 400  # At whether a table has begun to fill, over all switches.
_INHERITED_PER_TURN = 100  # For each switch.
_PARTS_PER_TURN = 8  # Of a list of flows. Each has some 500.
_RETRY_S = 30.0  # For what a switch lacks.

_Reader = Callable[[Comparison, CounterReading], Awaitable[None]]


class _FixedRules(Owner):
    """Its booking also stands for the rules of other apps, which take room that is not ours to free."""

    name = "the fixed rules"

    def __init__(self, on_installed: Callable[[], None], on_lost: Callable[[Owner, str], None]) -> None:
        self._on_installed = on_installed
        self._on_lost = on_lost

    def installed(self) -> None:
        self._on_installed()

    def lost(self, reason: str) -> None:
        self._on_lost(self, reason)


class Auditor:
    """Takes a switch from connected to ready, and then keeps our copy of its table true.

    ``on_read_whole`` is told when a switch's later tables, which were left for later, have been read too.
    """

    def __init__(
        self,
        timeline: Timeline,
        journal: Journal,
        topology: Topology,
        reconciler: Reconciler,
        counters: CounterReader,
        forwarding: Forwarding,
        bookings: Bookings,
        space: TableSpace,
        arp: ArpRefresh,
        user_rules: UserRules,
        on_ready: Callable[[Switch], None],
        on_read_whole: Callable[[Switch], None],
    ) -> None:
        self._fixed: dict[int, Owner] = {}
        self._timeline = timeline
        self._journal = journal
        self._topology = topology
        self._reconciler = reconciler
        self._counters = counters
        self._forwarding = forwarding
        self._bookings = bookings
        self._space = space
        self._arp = arp
        self._user_rules = user_rules
        self._on_ready = on_ready
        self._on_read_whole = on_read_whole
        self._next_turn_at = 0.0
        self.sizes = TableSizes(timeline)

    def start(
        self, switch: Switch, known_sizes: list[tuple[int, int]] | None, *, later_tables_can_wait: bool
    ) -> None:
        """Standing routes are most of a switch's rules, and reservations need none of them.

        So a successor is ready sooner if they wait. Nobody may write to their tables meanwhile.
        """
        switch.table.has_unread_tables = later_tables_can_wait
        self._space.take_on(switch)
        self._fixed[switch.dpid] = _FixedRules(
            partial(self._prepared, switch), partial(self._unprepared, switch)
        )
        switch.echo(self._timeline)
        switch.channel.ask(Query.GROUP_LIMIT, partial(self._group_limit_read, switch))
        switch.channel.ask(
            Query.METER_LIMIT,
            lambda said: switch.table.meters.set_features(said[0] if said else MeterFeatures(0)),
        )
        if known_sizes is None:
            self.sizes.ask(switch, partial(self._audit, switch))
        else:
            self.sizes.note(switch, known_sizes)
            self._audit(switch)
        switch.table.on_resize = partial(self._timeline.after, 0, partial(self._resized, switch))
        switch.later(self._timeline, _RETRY_S, partial(self._try_again, switch))

    def read_later_tables(self, switches: Sequence[Switch]) -> None:
        """Do not wait for their next audit. They take turns, so that nothing else waits for more than one."""
        if unread := [s for s in switches if s.table.has_unread_tables and s.state is State.READY]:
            self._ask(unread[0], self._flows_read)
            self._timeline.after(_TURN_S, partial(self.read_later_tables, unread[1:]))

    def set_fixed_rules(self, switch: Switch, *, even_if_unchanged: bool = False) -> None:
        """Bring a switch's fixed rules in line with its radios and its standing routes."""
        fixed, hands_on = self._fixed[switch.dpid], self._forwarding.hands_on(switch)
        switch.table.meters.kept = len(switch.ports) + 1 if hands_on else 0
        radios = sorted(
            (port.number, port.mac) for port in switch.ports.values() if port.number in switch.mesh_ports
        )
        rules = fixed_rules(switch.dpid, radios, hands_on=hands_on)
        if even_if_unchanged or set(rules) != set(self._bookings.rules_of(fixed)):
            self._bookings.book(
                fixed, rules, {Resource(Kind.FLOW_TABLE, switch.node): len(rules) + switch.table.foreign}
            )
            self._space.shed_overflow(switch)

    def _resized(self, switch: Switch) -> None:
        if switch.state is State.READY and self._topology.nodes[switch.dpid].flow_table != switch.table.size:
            self._topology.add_switch(switch)
            self._space.shed_overflow(switch)

    def _try_again(self, switch: Switch) -> None:
        if switch.state is not State.GONE:
            switch.later(self._timeline, _RETRY_S, partial(self._try_again, switch))
            if switch.table.capabilities.missing and switch.ports:
                switch.table.try_again(min(switch.ports))

    def _group_limit_read(self, switch: Switch, limits: list[int] | None) -> None:
        if limits and limits[0]:
            switch.table.group_limit = limits[0]
        else:
            switch.table.capabilities.note_missing(Feature.ALL_GROUPS, "it reports none of type ALL")

    def _audit(self, switch: Switch) -> None:
        self._ask(switch, self._audited if switch.state is not State.QUESTIONED else self._inherit)

    def _ask(self, switch: Switch, then: _Reader) -> None:
        """Ask for groups and meters first, so that the flows that use them are in the later list."""
        is_first = switch.state is State.QUESTIONED
        is_due = self._timeline.now - switch.audited_whole_at >= _SLOW_S
        is_whole = is_due and not (is_first and switch.table.has_unread_tables)
        audit = Comparison(switch, is_whole=is_whole)
        if is_whole:
            switch.audited_whole_at = self._timeline.now
        if is_due:
            if switch.table.groups_work or switch.table.groups or len(switch.table.shared):
                switch.channel.ask(Query.GROUPS, partial(setattr, audit, "groups"))
            if switch.table.meters.room or is_first:
                switch.channel.ask(Query.METERS, lambda meters: audit.meters.extend(meters or ()))
        query = Query.ALL_FLOWS if is_whole else Query.FLOWS
        self._counters.read(
            switch, [query], lambda reading: switch.start(self._timeline, then(audit, reading))
        )

    async def _inherit(self, audit: Comparison, reading: CounterReading) -> None:
        switch, table = reading.switch, reading.switch.table
        self._topology.apply_description(switch)
        if table.groups_work:
            table.shared.set_table_size(table.group_limit)
        entered = table.inherit(reading.rules or [], audit.groups or [], reading.at)
        async for _ in self._timeline.in_turns(entered, _INHERITED_PER_TURN):
            if switch.state is State.GONE:
                return
        self._take_over(audit, switch)
        await self._audited(audit, reading)

    async def _audited(self, audit: Comparison, reading: CounterReading) -> None:
        await self._flows_read(audit, reading)
        again = partial(self._audit_if_due, reading.switch, reading.asked_at)
        reading.switch.later(self._timeline, self._fast_period_s(reading.switch), again)

    async def _flows_read(self, audit: Comparison, reading: CounterReading) -> None:
        switch = reading.switch
        table, foreign_before = switch.table, switch.table.foreign
        if table.has_unread_tables and audit.is_whole:
            table.inherit_later_tables(reading.rules or [], audit.groups or [], reading.at)
            self._on_read_whole(switch)
        async for part in self._timeline.in_turns(reading.rules or (), _PARTS_PER_TURN):
            if switch.state is not State.GONE:
                audit.take(part, reading.at)
        if switch.state is State.GONE:
            return
        differences = audit.finish(has_flows=reading.rules is not None)
        self._report(switch, differences)
        for entry in differences.missing:
            if entry.cookie in table.entries:
                self._reconciler.entry_vanished(switch, entry, expired=entry.treatment.idle_timeout_s > 0)
        if reading.rules is not None:
            self._user_rules.audited(switch)
            if audit.is_whole and (
                table.capabilities.lacks(Feature.SPARE_METERS)
                or table.capabilities.lacks(Feature.SPARE_GROUPS)
            ):
                table.make_good()
            if audit.is_whole and not self._forwarding.hands_on(switch):
                self._arp.in_use(table.ingress_used_since(reading.asked_at - _SLOW_S))
            if self._space.needs_watching(switch):
                self._space.counters_read(reading, fresh_for_s=2 * self._fast_period_s(switch))
        self.set_fixed_rules(switch, even_if_unchanged=table.foreign != foreign_before)

    def _take_over(self, audit: Comparison, switch: Switch) -> None:
        switch.state, table = State.PREPARED, switch.table
        switch.kept_its_rules = bool(table.stale_rules)
        if table.has_unread_tables:
            table.keep_for_later_tables(audit.groups or [], audit.meters)
        miss = table.in_slot_of(fixed_rules(switch.dpid)[0])
        if miss and miss.treatment.outputs == ONWARD:
            self._forwarding.set_handing_on(switch, hands_on=self._forwarding.serves(switch.dpid))
        self._reconciler.switch_returned(switch)

    def _report(self, switch: Switch, found: Differences) -> None:
        altered = [f"a rule of {entry.owner.name}" for entry in found.altered]
        for what in (*dict.fromkeys(altered), *(f"meter {meter_id}" for meter_id in found.altered_meters)):
            text = f"put right {what} on {switch.node}, which something else had changed"
            self._journal.warning("rule.altered", text, node=switch.node)

    def _audit_if_due(self, switch: Switch, last_at: float, turn_at: float | None = None) -> None:
        if switch.state is State.GONE:
            return
        now = self._timeline.now
        if turn_at is None and now - last_at >= _SLOW_S:
            turn_at = max(now, self._next_turn_at)
            self._next_turn_at = (
                turn_at + _TURN_S + _TURN_PER_ENTRY_S * (switch.table.used + switch.table.in_later_tables)
            )
        wait_s = math.inf if turn_at is None else turn_at - now
        if wait_s < _ON_TIME_S or self._space.needs_watching(switch):
            self._audit(switch)
        else:
            again = partial(self._audit_if_due, switch, last_at, turn_at)
            pause_s = max(self._fast_period_s(switch), len(self._fixed) / _LOOKS_PER_S)
            switch.later(self._timeline, min(wait_s, pause_s), again)

    def _fast_period_s(self, switch: Switch) -> float:
        return max(_FAST_S, switch.table.used * _PAUSE_PER_ENTRY_S)

    def _prepared(self, switch: Switch) -> None:
        if switch.state is State.PREPARED:
            switch.state = State.READY
            self._on_ready(switch)

    def _unprepared(self, switch: Switch, fixed: Owner, reason: str) -> None:
        """The next audit tries again."""
        self._bookings.release(fixed)
        if switch.state is not State.GONE:
            needed = len(fixed_rules(switch.dpid))
            text = f"switch {switch.node} cannot take Flowloom's {needed} fixed rules: {reason}"
            self._journal.warning("rule.no_room", text, node=switch.node)
