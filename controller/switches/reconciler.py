"""Closes the difference between the rules that owners want and those that switches hold."""

from collections import defaultdict, deque
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import islice

from controller.journal import INTERNAL_ERROR, Journal
from controller.switches.entry import Entry
from controller.switches.owner import STALE, Owner
from controller.switches.rules import Priority, Rule, Slot
from controller.switches.switch import State, Switch
from controller.timeline import Timeline

_BLOCKED_LIMIT_S = 5.0
_PAUSE_AFTER_REFUSAL_S = 0.1
# How long the rules of a replaced route stay, for the packets that are still on it.
_LINGER_S = 0.25
_STEPS_PER_RUN, _REVISIONS_PER_RUN = 256, 128  # Of owners, so that no turn takes long.
_LEAST_STEPS = 64  # In a turn that is overrunning.

Revision = Callable[[Owner, Sequence[Rule]], Sequence[Rule]]


@dataclass(eq=False, slots=True)
class _Plan:
    """One owner's rules: those that it wants are ``held``, ``missing``, or stranded on switches away.

    The next step waits until no message of the last is ``unconfirmed``.
    """

    owner: Owner
    missing: Sequence[Rule]
    held: list[Entry]
    unwanted: Sequence[Entry] = ()
    is_stranded: bool = False
    unconfirmed: int = 0
    linger_until: float | None = None  # None until its owner has been told that all is installed.
    when_converged: tuple[Callable[[], None], ...] = ()

    @property
    def is_withdrawn(self) -> bool:
        return not (self.held or self.missing or self.is_stranded)


class Reconciler:
    """Moves each owner's rules in steps, each confirmed by its switches before the next begins:

    1. new rules that no traffic reaches yet;
    2. ingress rules and changed rules, which turn traffic onto them;
    3. unwanted ingress rules;
    4. the other unwanted rules, which traffic no longer reaches.

    An owner may give an order of its own instead.

    A step waits while a slot is still another owner's, or a table is still full of rules on their way
    out, or a link is still waking. No switch is sent more than its table holds.

    No step waits for a switch that is away. Its rules are taken to be as they were, until it is back.
    """

    def __init__(self, switches: Mapping[int, Switch], timeline: Timeline, journal: Journal) -> None:
        self._journal = journal
        self._switches = switches
        self._timeline = timeline
        self._plans: dict[Owner, _Plan] = {}
        self._due: dict[_Plan, None] = {}
        self._to_revise: dict[tuple[Owner, Revision], None] = {}
        # Per switch, the plans that have sent it something in this run, and in earlier runs that it has yet
        # to confirm. A plan is listed once per message.
        self._sending: defaultdict[int, list[_Plan]] = defaultdict(list)
        self._sent: defaultdict[int, deque[list[_Plan]]] = defaultdict(deque)
        # For each switch that is away, the rules that each plan wants there.
        self._away: dict[int, dict[_Plan, list[Rule]]] = {}
        self._may_be_unblocked = False
        self._blocked_since: dict[_Plan, float] = {}
        self._refused: set[_Plan] = set()  # These pause, unless their owners want something else.
        timeline.every(1.0, self.retry_blocked)

    def want(self, owner: Owner, rules: Sequence[Rule]) -> None:
        """Replace what ``owner`` wants, with rules of distinct slots. Nothing is sent until ``run``."""
        plan = self._plans.get(owner)
        if plan is None:
            plan = self._plans[owner] = _Plan(owner, rules, [])
        else:
            self._forget_stranded(plan)
            entries = {entry.rule.slot: entry for entry in (*plan.held, *plan.unwanted)}
            held, missing = [], []
            for rule in rules:
                if (entry := entries.get(rule.slot)) and entry.rule.acts_like(rule):
                    entry.rule = rule.with_timeout_of(entry.treatment)
                    held.append(entries.pop(rule.slot))
                else:
                    missing.append(rule)
            plan.held, plan.missing, plan.unwanted = held, missing, list(entries.values())
            plan.linger_until = None
            self._refused.discard(plan)
        self._due[plan] = None

    def revise(self, owners: Iterable[Owner], revision: Revision) -> None:
        """Have these want what ``revision`` makes of their rules. Many take several runs, in this order."""
        self._to_revise = {(owner, revision): None for owner in owners} | self._to_revise

    def withdraw(self, owner: Owner, when_gone: Callable[[], None] = lambda: None) -> None:
        if plan := self._plans.get(owner):
            self._forget_stranded(plan)
            plan.held, plan.missing, plan.unwanted = [], (), [*plan.held, *plan.unwanted]
            plan.when_converged += (when_gone,)
            self._refused.discard(plan)
            self._due[plan] = None
        else:
            when_gone()

    def when_converged(self, owner: Owner, action: Callable[[], None]) -> None:
        """Act once an owner that has rules holds no more than it wants."""
        self._plans[owner].when_converged += (action,)

    def wanted_by(self, owner: Owner) -> list[Rule]:
        if (plan := self._plans.get(owner)) is None:
            return []
        stranded = (rule for plans in self._away.values() for rule in plans.get(plan, ()))
        return [*(entry.rule for entry in plan.held), *plan.missing, *(stranded if plan.is_stranded else ())]

    def is_converged(self, owner: Owner) -> bool:
        plan = self._plans.get(owner)
        return plan is None or not (plan.unwanted or plan.unconfirmed)

    def desired(self) -> list[Rule]:
        return [rule for owner in self._plans for rule in self.wanted_by(owner)]

    def run(self) -> None:
        if self._to_revise:
            self._journal.contain("a revision of rules", self._revise_some)
        left = _STEPS_PER_RUN
        while left > 0 and (self._due or self._may_be_unblocked):
            due, self._due = self._due, {}
            if len(due) > left:
                due, self._due = dict.fromkeys(islice(due, left)), dict.fromkeys(islice(due, left, None))
            left -= len(due)
            if self._may_be_unblocked:
                self._may_be_unblocked = False
                due = dict.fromkeys(self._blocked_since) | due
            if put_off := self._step_while_there_is_time(iter(due)):
                self._due, left = put_off | self._due, 0
        if self._due or self._may_be_unblocked or self._to_revise:
            self._timeline.after(0, lambda: None)  # The next turn goes on.
        while self._sending:
            dpid, plans = self._sending.popitem()
            self._sent[dpid].append(plans)
            self._switches[dpid].channel.when_confirmed(partial(self._confirm_oldest, dpid))

    def retry_blocked(self) -> None:
        self._may_be_unblocked = True

    def entry_vanished(self, switch: Switch, entry: Entry, expired: bool) -> None:
        """An entry left the switch unasked. Unless it expired, it is put back."""
        if switch.state is State.QUESTIONED:  # Rules that are yet to be read may share its groups.
            return
        switch.table.remove(entry, already_gone=True)
        if entry.owner is not STALE:
            self._forget(entry)
            if expired:
                entry.owner.timed_out(switch.node, entry.treatment.idle_timeout_s)

    def switch_returned(self, switch: Switch) -> None:
        """Call once its table has been read, so that the rules which it kept are taken over as they are."""
        for plan, rules in self._away.pop(switch.dpid, {}).items():
            plan.missing, plan.is_stranded = (
                [*plan.missing, *rules],
                any(plan in p for p in self._away.values()),
            )
            self._due[plan] = None

    def switch_left(self, switch: Switch) -> None:
        self._away.setdefault(switch.dpid, {})
        while self._sent[switch.dpid]:
            self._confirm_oldest(switch.dpid)
        for entry in switch.table.entries.values():
            if entry.owner is not STALE:
                self._forget(entry)

    def entry_refused(self, entry: Entry, reason: str | None) -> None:
        """The entry is out of its table again. Without a reason, it is tried once more."""
        if not (plan := self._forget(entry)).is_withdrawn and reason is not None:
            self._refused.add(plan)
            self._timeline.after(_PAUSE_AFTER_REFUSAL_S, partial(self._due_again, plan))
            entry.owner.refused(entry.treatment.dpid, reason)

    def _revise_some(self) -> None:
        for owner, revision in list(islice(self._to_revise, _REVISIONS_PER_RUN)):
            del self._to_revise[owner, revision]
            if (rules := self.wanted_by(owner)) and (revised := revision(owner, rules)) != rules:
                self.want(owner, revised)

    def _step_while_there_is_time(self, plans: Iterator[_Plan]) -> dict[_Plan, None]:
        """Return those that are left."""
        for number, plan in enumerate(plans, 1):
            if not plan.unconfirmed and self._plans.get(plan.owner) is plan and plan not in self._refused:
                try:
                    self._step(plan)
                except Exception:
                    self._journal.fault(plan.owner.name)
                    self._journal.contain(plan.owner.name, partial(plan.owner.lost, INTERNAL_ERROR))
            if not number % _LEAST_STEPS and self._timeline.is_overrunning():
                break
        return dict.fromkeys(plans)

    def _step(self, plan: _Plan) -> None:
        if plan.missing and self._away:
            self._set_aside(plan)
        if plan.owner.turn_of and (plan.missing or plan.unwanted):
            self._take_turn(plan, plan.owner.turn_of)
            return
        if plan.missing:
            self._install(plan)
            return
        if self._blocked_since:
            self._blocked_since.pop(plan, None)
        is_wanted = plan.held or plan.is_stranded
        if is_wanted and plan.linger_until is None:
            plan.linger_until, plan.held = 0.0, plan.held[:]  # A copy keeps no room to grow.
            if plan.unwanted and plan.owner.lingers:
                plan.linger_until = self._timeline.now + _LINGER_S
                self._timeline.after(_LINGER_S, partial(self._due_again, plan))
            elif plan.unwanted or plan.when_converged:
                self._due[plan] = None
            plan.owner.installed()
        elif plan.unwanted:
            if not is_wanted or self._timeline.now >= (plan.linger_until or 0.0):
                self._remove(plan, [e for e in plan.unwanted if e.treatment.ingress] or plan.unwanted)
        else:
            if not is_wanted:
                del self._plans[plan.owner]
            actions, plan.when_converged = plan.when_converged, ()
            for action in actions:
                self._journal.contain(plan.owner.name, action)

    def _set_aside(self, plan: _Plan) -> None:
        for rule in plan.missing:
            if rule.dpid in self._away:
                self._away[rule.dpid].setdefault(plan, []).append(rule)
                plan.is_stranded = True
        plan.missing = [rule for rule in plan.missing if rule.dpid not in self._away]

    def _forget_stranded(self, plan: _Plan) -> None:
        if plan.is_stranded:
            plan.is_stranded = False
            for plans in self._away.values():
                plans.pop(plan, None)

    def _install(self, plan: _Plan) -> None:
        replaced = {entry.rule.slot: entry for entry in plan.unwanted} if plan.unwanted else None
        unreached: list[Rule] = []
        turning: list[Rule] = []
        for rule in plan.missing:
            (turning if rule.ingress or (replaced and rule.slot in replaced) else unreached).append(rule)
        rules = unreached or turning
        if self._is_blocked(plan, rules):
            return
        if not unreached:
            plan.owner.downstream_ready()
        plan.missing = turning if unreached else ()
        self._send(plan, rules, replaced)

    def _take_turn(self, plan: _Plan, turn_of: Callable[[Rule], int]) -> None:
        turns = [turn_of(rule) for rule in plan.missing]
        turn = min([*turns, *(turn_of(entry.rule) for entry in plan.unwanted)])
        rules = [rule for rule, its in zip(plan.missing, turns, strict=True) if its == turn]
        if not self._is_blocked(plan, rules):
            plan.missing = [rule for rule, its in zip(plan.missing, turns, strict=True) if its != turn]
            self._send(plan, rules, {entry.rule.slot: entry for entry in plan.unwanted})
            self._remove(plan, [entry for entry in plan.unwanted if turn_of(entry.rule) == turn])

    def _is_blocked(self, plan: _Plan, rules: list[Rule]) -> bool:
        if obstacle := self._obstacle(plan, rules):
            now = self._timeline.now
            if now - self._blocked_since.setdefault(plan, now) > _BLOCKED_LIMIT_S:
                plan.owner.lost(obstacle)
        elif self._blocked_since:
            self._blocked_since.pop(plan, None)
        return obstacle is not None

    def _send(self, plan: _Plan, rules: list[Rule], replaced: dict[Slot, Entry] | None) -> None:
        owner, now = plan.owner, self._timeline.now
        for rule in rules:
            plan.held.append(self._switches[rule.dpid].table.install(rule, owner, now))
            self._sending[rule.dpid].append(plan)
        plan.unconfirmed += len(rules)
        if replaced:
            for rule in rules:
                replaced.pop(rule.slot, None)
            plan.unwanted = list(replaced.values())
            if self._blocked_since:
                self._timeline.after(0, self.retry_blocked)

    def _obstacle(self, plan: _Plan, rules: list[Rule]) -> str | None:
        added: dict[int, int] = {}
        for rule in rules:
            switch = self._switches.get(rule.dpid)
            if switch is None:
                return f"switch {rule.dpid:016x} is not connected"
            table = switch.table
            if switch.dormant_ports and _leads_into_sleep(switch, rule):
                return f"a link of {switch.node} is asleep"
            if rule.group and self._awaits_a_group(plan, switch):
                return f"group table of {switch.node} is full"
            if other := table.in_slot_of(rule):
                if other.owner is not plan.owner and other.owner is not STALE:
                    return f"{other.owner.name} matches the same traffic on {switch.node}"
            elif table.size is not None and len(table.entries) + table.foreign + len(rules) > table.size:
                count = added[rule.dpid] = added.get(rule.dpid, 0) + (not rule.table)
                if not (rule.table or table.has_room(count)):
                    table.drop_stale_rules(_is_dispensable)
                    if not table.has_room(count):
                        return f"flow table of {switch.node} is full"
        return None

    def _awaits_a_group(self, plan: _Plan, switch: Switch) -> bool:
        """Whether the group table is full, with a group in it that another owner has given up."""
        groups, limit = switch.table.groups, switch.table.group_limit
        return (
            limit is not None
            and len(groups) >= limit
            and any(
                (p := self._plans.get(e.owner)) and p is not plan and e in p.unwanted for e in groups.values()
            )
        )

    def _remove(self, plan: _Plan, entries: Sequence[Entry]) -> None:
        for entry in entries:
            self._switches[entry.treatment.dpid].table.remove(entry)
            self._sending[entry.treatment.dpid].append(plan)
        removed = set(entries)
        plan.unwanted = [entry for entry in plan.unwanted if entry not in removed]
        plan.unconfirmed += len(entries)
        self.retry_blocked()

    def _confirm_oldest(self, dpid: int) -> None:
        for plan in self._sent[dpid].popleft():
            plan.unconfirmed -= 1
            if not plan.unconfirmed:
                self._due[plan] = None

    def _due_again(self, plan: _Plan) -> None:
        self._refused.discard(plan)
        self._due[plan] = None

    def _forget(self, entry: Entry) -> _Plan:
        plan = self._plans[entry.owner]
        if entry in plan.held:
            plan.held.remove(entry)
            plan.missing = [*plan.missing, entry.rule]
        else:
            plan.unwanted = [other for other in plan.unwanted if other is not entry]
        self._due[plan] = None
        self.retry_blocked()
        return plan


def _is_dispensable(rule: Rule) -> bool:
    return not rule.table and Priority.MISS < rule.priority < Priority.RESERVED


def _leads_into_sleep(switch: Switch, rule: Rule) -> bool:
    return any(output.port in switch.dormant_ports for output in rule.outputs)
