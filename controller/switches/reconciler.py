"""Closes the difference between the rules that owners want and those that switches hold."""

from collections import defaultdict, deque
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial

from controller.switches.entry import Entry
from controller.switches.owner import LEFTOVER, Owner
from controller.switches.rules import Priority, Rule
from controller.switches.switch import Switch
from controller.timeline import Timeline

_BLOCKED_LIMIT_S = 5.0
# How long the rules of a replaced route stay, for the packets that are still on it.
_LINGER_S = 0.25


@dataclass(eq=False, slots=True)
class _Plan:
    """One owner's rules: those that it wants are ``held`` or ``missing``.

    The next step waits until no message of the last is ``unconfirmed``.
    """

    owner: Owner
    missing: Sequence[Rule]
    held: list[Entry]
    unwanted: Sequence[Entry] = ()
    unconfirmed: int = 0
    announced: bool = False
    linger_until: float = 0.0
    when_tidy: tuple[Callable[[], None], ...] = ()

    @property
    def is_withdrawn(self) -> bool:
        return not (self.held or self.missing)


class Reconciler:
    """Moves each owner's rules in steps, each confirmed by its switches before the next begins:

    1. new rules that no traffic reaches yet;
    2. ingress rules and changed rules, which turn traffic onto them;
    3. unwanted ingress rules;
    4. the other unwanted rules, which traffic no longer reaches.

    A step waits while a slot is still another owner's, or a table is still full of rules on their way
    out, or a link is still waking. No switch is sent more than its table holds.
    """

    def __init__(self, switches: Mapping[int, Switch], timeline: Timeline) -> None:
        self._switches = switches
        self._timeline = timeline
        self._plans: dict[Owner, _Plan] = {}
        self._due: dict[_Plan, None] = {}
        # Per switch, the plans that have sent it something in this run, and in earlier runs that it has yet
        # to confirm. A plan is listed once per message.
        self._sending: defaultdict[int, list[_Plan]] = defaultdict(list)
        self._sent: defaultdict[int, deque[list[_Plan]]] = defaultdict(deque)
        self._may_be_unblocked = False
        self._blocked_since: dict[_Plan, float] = {}
        timeline.every(1.0, self.retry_blocked)

    def want(self, owner: Owner, rules: Sequence[Rule]) -> None:
        """Replace what ``owner`` wants, with rules of distinct slots. Nothing is sent until ``run``."""
        plan = self._plans.get(owner)
        if plan is None:
            plan = self._plans[owner] = _Plan(owner, rules, [])
        else:
            entries = {entry.rule.slot: entry for entry in (*plan.held, *plan.unwanted)}
            held, missing = [], []
            for rule in rules:
                if (entry := entries.get(rule.slot)) and entry.rule.acts_like(rule):
                    entry.rule = rule
                    held.append(entries.pop(rule.slot))
                else:
                    missing.append(rule)
            plan.held, plan.missing, plan.unwanted = held, missing, list(entries.values())
            plan.announced = False
        self._due[plan] = None

    def withdraw(self, owner: Owner, when_gone: Callable[[], None] = lambda: None) -> None:
        if plan := self._plans.get(owner):
            plan.held, plan.missing, plan.unwanted = [], (), [*plan.held, *plan.unwanted]
            plan.when_tidy += (when_gone,)
            self._due[plan] = None
        else:
            when_gone()

    def when_tidy(self, owner: Owner, action: Callable[[], None]) -> None:
        """Act once an owner that has rules holds no more than it wants."""
        self._plans[owner].when_tidy += (action,)

    def wanted_by(self, owner: Owner) -> list[Rule]:
        plan = self._plans.get(owner)
        return [*(entry.rule for entry in plan.held), *plan.missing] if plan else []

    def desired(self) -> list[Rule]:
        return [rule for owner in self._plans for rule in self.wanted_by(owner)]

    def run(self) -> None:
        while self._due or self._may_be_unblocked:
            due, self._due = self._due, {}
            if self._may_be_unblocked:
                self._may_be_unblocked = False
                due = dict.fromkeys(self._blocked_since) | due
            for plan in due:
                if not plan.unconfirmed and self._plans.get(plan.owner) is plan:
                    self._step(plan)
        while self._sending:
            dpid, plans = self._sending.popitem()
            self._sent[dpid].append(plans)
            self._switches[dpid].channel.when_confirmed(partial(self._confirm_oldest, dpid))

    def retry_blocked(self) -> None:
        self._may_be_unblocked = True

    def entry_vanished(self, switch: Switch, entry: Entry, expired: bool) -> None:
        """An entry left the switch unasked. Unless it expired, it is put back."""
        switch.table.remove(entry, already_gone=True)
        if entry.owner is not LEFTOVER:
            self._forget(entry)
            if expired:
                entry.owner.expired()

    def switch_left(self, switch: Switch) -> None:
        while self._sent[switch.dpid]:
            self._confirm_oldest(switch.dpid)
        for entry in switch.table.entries.values():
            if entry.owner is not LEFTOVER:
                self._forget(entry)

    def entry_refused(self, entry: Entry, reason: str | None) -> None:
        """The entry is out of its table again. Without a reason, it is tried once more."""
        if not self._forget(entry).is_withdrawn and reason is not None:
            entry.owner.lost(reason)

    def _step(self, plan: _Plan) -> None:
        if plan.missing:
            self._install(plan)
            return
        if self._blocked_since:
            self._blocked_since.pop(plan, None)
        if plan.held and not plan.announced:
            plan.announced = True
            if plan.unwanted and plan.owner.lingers:
                plan.linger_until = self._timeline.now + _LINGER_S
                self._timeline.after(_LINGER_S, partial(self._due_again, plan))
            elif plan.unwanted or plan.when_tidy:
                self._due[plan] = None
            plan.owner.installed()
        elif plan.unwanted:
            if not plan.held or self._timeline.now >= plan.linger_until:
                self._remove(plan, [e for e in plan.unwanted if e.treatment.ingress] or plan.unwanted)
        else:
            if not plan.held:
                del self._plans[plan.owner]
            actions, plan.when_tidy = plan.when_tidy, ()
            for action in actions:
                action()

    def _install(self, plan: _Plan) -> None:
        replaced = {entry.rule.slot: entry for entry in plan.unwanted} if plan.unwanted else None
        unreached: list[Rule] = []
        turning: list[Rule] = []
        for rule in plan.missing:
            (turning if rule.ingress or (replaced and rule.slot in replaced) else unreached).append(rule)
        rules, owner, now = unreached or turning, plan.owner, self._timeline.now
        if obstacle := self._obstacle(plan, rules):
            if now - self._blocked_since.setdefault(plan, now) > _BLOCKED_LIMIT_S:
                owner.lost(obstacle)
            return
        if self._blocked_since:
            self._blocked_since.pop(plan, None)
        if not unreached:
            owner.downstream_ready()
        for rule in rules:
            plan.held.append(self._switches[rule.dpid].table.install(rule, owner, now))
            self._sending[rule.dpid].append(plan)
        plan.unconfirmed += len(rules)
        plan.missing = turning if unreached else ()
        if replaced:
            for rule in rules:
                replaced.pop(rule.slot, None)
            plan.unwanted = list(replaced.values())

    def _obstacle(self, plan: _Plan, rules: list[Rule]) -> str | None:
        added: dict[int, int] = {}
        for rule in rules:
            switch = self._switches.get(rule.dpid)
            if switch is None:
                return f"switch {rule.dpid:016x} is not connected"
            if switch.dormant_ports and _leads_into_sleep(switch, rule):
                return f"a link of {switch.node} is asleep"
            if other := switch.table.in_slot_of(rule):
                if other.owner is not plan.owner and other.owner is not LEFTOVER:
                    return f"{other.owner.name} matches the same traffic on {switch.node}"
                continue
            count = added[rule.dpid] = added.get(rule.dpid, 0) + 1
            if not switch.table.has_room(count):
                switch.table.drop_leftovers(lambda leftover: 0 < leftover.priority < Priority.RESERVED)
                if not switch.table.has_room(count):
                    return f"flow table of {switch.node} is full"
        return None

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


def _leads_into_sleep(switch: Switch, rule: Rule) -> bool:
    return any(output.port in switch.dormant_ports for output in rule.outputs)
