"""Reads each switch's table: when it connects, often while it is filling, and slowly otherwise."""

from collections.abc import Callable
from functools import partial
from typing import Any

from controller.bookings import Bookings
from controller.journal import Journal
from controller.messages import Query
from controller.reconciler import Reconciler
from controller.rules import fixed_rules
from controller.switch import State, Switch
from controller.table import Entry, Owner
from controller.table_space import TableSpace
from controller.timeline import Timeline
from controller.topology import Topology
from solvers.ledger import Kind, Resource

_FAST_S, _SLOW_S = 0.5, 5.0
_FILL_WORTH_WATCHING = 0.1
# Reading an entry costs the controller about 0.1 ms, so a large table is read less often.
_PAUSE_PER_ENTRY_S = 0.001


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
    """Takes a switch from connected to ready, and then keeps our picture of its table true."""

    def __init__(
        self,
        timeline: Timeline,
        journal: Journal,
        topology: Topology,
        reconciler: Reconciler,
        bookings: Bookings,
        space: TableSpace,
        on_ready: Callable[[Switch], None],
    ) -> None:
        self._timeline = timeline
        self._journal = journal
        self._topology = topology
        self._reconciler = reconciler
        self._bookings = bookings
        self._space = space
        self._on_ready = on_ready

    def start(self, switch: Switch) -> None:
        switch.echo(self._timeline)
        switch.channel.ask(Query.TABLE_SIZE, partial(self._table_size_read, switch))
        switch.channel.ask(Query.GROUP_LIMIT, partial(self._group_limit_read, switch))
        fixed = _FixedRules(partial(self._prepared, switch), partial(self._unprepared, switch))
        switch.channel.when_confirmed(partial(self._audit, switch, fixed))

    def _table_size_read(self, switch: Switch, sizes: list[int] | None) -> None:
        switch.table.size = sizes[0] if sizes and sizes[0] else None

    def _group_limit_read(self, switch: Switch, limits: list[int] | None) -> None:
        if limits and limits[0]:
            switch.table.group_limit = limits[0]
        else:
            switch.table.do_without_groups("it reports none of type ALL")

    def _audit(self, switch: Switch, fixed: Owner) -> None:
        expected = list(switch.table.entries.values())
        if switch.table.groups_work:
            switch.channel.ask(Query.GROUPS, lambda stats: switch.table.audit_groups(stats or ()))
        switch.channel.ask(
            Query.FLOWS, partial(self._flows_read, switch, fixed, expected, self._timeline.now)
        )

    def _flows_read(
        self, switch: Switch, fixed: Owner, expected: list[Entry], asked_at: float, stats: list[Any] | None
    ) -> None:
        foreign_before = switch.table.foreign
        if stats is not None:
            for entry in switch.table.audit_flows(expected, stats, self._timeline.now):
                if entry.cookie in switch.table.by_cookie:
                    self._reconciler.entry_vanished(switch, entry, expired=entry.rule.idle_timeout_s > 0)
            self._space.counters_read(switch, asked_at, fresh_for_s=2 * self._fast_period_s(switch))
        if switch.state is State.QUESTIONED:
            switch.state = State.PREPARED
            self._topology.limit_tables(switch)
        if fixed not in self._bookings or switch.table.foreign != foreign_before:
            rules = fixed_rules(switch.dpid)
            self._bookings.book(
                fixed, rules, {Resource(Kind.FLOW_TABLE, switch.node): len(rules) + switch.table.foreign}
            )
            self._space.shed_overflow(switch)
        self._timeline.after(
            self._fast_period_s(switch), partial(self._audit_if_due, switch, fixed, asked_at)
        )

    def _audit_if_due(self, switch: Switch, fixed: Owner, last_at: float) -> None:
        if switch.state is State.GONE:
            return
        if self._space.fill(switch) >= _FILL_WORTH_WATCHING or self._timeline.now - last_at >= _SLOW_S:
            self._audit(switch, fixed)
        else:
            self._timeline.after(
                self._fast_period_s(switch), partial(self._audit_if_due, switch, fixed, last_at)
            )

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
